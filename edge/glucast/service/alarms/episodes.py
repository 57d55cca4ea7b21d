"""Episodes and silences: whether trouble is the same as before, and whether someone has answered it."""

from dataclasses import dataclass

from glucast.service.alarms.evidence import Evidence, is_high, reporting
from glucast.service.alarms.levels import (
    HEARD_AGAIN,
    LOWS,
    QUIET_AFTER,
    RECOVERED_AFTER,
    WELL_CLEAR_OF_HIGH,
    WELL_CLEAR_OF_LOW,
    Alarm,
    Rules,
    Trouble,
    covers,
    severity,
    trouble_of,
)
from glucast.service.alarms.record import (
    Answered,
    Changed,
    Fact,
    OfAlarm,
    Phase,
    Record,
    Resumed,
    Sounded,
    Value,
    every,
    since_last,
    starts_of_this_era,
)
from glucast.service.alarms.values import in_noise_window, newest

# The phases that end a silence, by whether it is a "Got it". A snooze outlasts a short recovery.
_ENDS_A_SILENCE = {True: (Phase.RECOVERED, Phase.QUIET), False: (Phase.QUIET,)}


@dataclass(frozen=True)
class Episode:
    facts: Record  # its own, and those of no episode that came while it ran
    began: float
    worst: Alarm
    soundings: int


def changes(record: Record, trouble: Trouble) -> list[Changed]:
    return [it for it in every(Changed, record) if it.trouble is trouble]


def episode_of(record: Record, trouble: Trouble) -> Episode | None:
    """The one that is going on."""
    facts = tuple(it for it in record if trouble_in(it) in (trouble, None))
    facts = since_last(facts, lambda it: isinstance(it, Changed) and it.phase in (Phase.RECOVERED, Phase.QUIET))
    if not (steps := every(Changed, facts)):
        return None
    worst = max((it.level for it in steps if it.level), key=severity)
    return Episode(facts, steps[0].at, worst, max((it.count for it in every(Sounded, facts)), default=0))


def trouble_in(fact: Fact) -> Trouble | None:
    return fact.trouble if isinstance(fact, Changed) else trouble_of(fact.alarm) if isinstance(fact, OfAlarm) else None


def is_answer_to(alarm: Alarm, fact: Fact) -> bool:
    return isinstance(fact, Answered) and covers(fact.alarm, alarm)


def silence_of(record: Record, alarm: Alarm, now: float) -> Answered | None:
    """The answer that keeps this alarm silent. One from before a power cut cannot be timed, and has ended."""
    answers = [it for it in every(Answered, record) if is_answer_to(alarm, it)]
    if not answers or now >= (answer := answers[-1]).ends:
        return None
    endings = [
        it for it in changes(record, trouble_of(alarm)) if it.phase in _ENDS_A_SILENCE[answer.is_acknowledgement]
    ]
    resumed = [it for it in every(Resumed, record) if it.trouble in (None, trouble_of(alarm))]
    is_ended = any(it.number > answer.number for it in (*endings, *resumed, starts_of_this_era(record)[0]))
    return None if is_ended else answer


def next_change(record: Record, trouble: Trouble, evidence: Evidence, rules: Rules, now: float) -> Changed | None:
    """None once the trouble is in the phase that the evidence gives it."""
    steps = changes(record, trouble)
    phase = steps[-1].phase if steps else Phase.QUIET
    if level := _called_for(trouble, evidence):
        is_by_meter = trouble is Trouble.LOW and all(low.is_fingerstick for _, low in evidence.lows)
        if steps and (steps[-1].level, steps[-1].is_by_meter) == (level, is_by_meter):
            return None
        return Changed(at=now, trouble=trouble, phase=Phase.ACTIVE, level=level, is_by_meter=is_by_meter)
    if phase is Phase.QUIET:
        return None
    if phase is Phase.ACTIVE:
        return Changed(
            at=now, trouble=trouble, phase=Phase.EASING, last_measured=_last_of(trouble, evidence, rules, now)
        )
    eased = [it for it in steps if it.phase is Phase.EASING][-1]
    if now - eased.at >= QUIET_AFTER:
        return Changed(at=now, trouble=trouble, phase=Phase.QUIET)
    episode = episode_of(record, trouble)
    ending = _ENDING[trouble](episode, eased, evidence, rules, now) if episode else None
    return Changed(at=now, trouble=trouble, phase=ending) if ending else None


def _called_for(trouble: Trouble, evidence: Evidence) -> Alarm | None:
    return {
        Trouble.LOW: evidence.lows[0][0] if evidence.lows else None,
        Trouble.NO_DATA: Alarm.NO_DATA if evidence.is_sensor_lost else None,
        Trouble.HIGH: Alarm.HIGH if evidence.high else None,
    }[trouble]


def _last_of(trouble: Trouble, evidence: Evidence, rules: Rules, now: float) -> float:
    """When the last value was measured that called for it."""
    lows = [it for it in evidence.values if it.level in LOWS]
    highs = [it for it in evidence.values if is_high(it, rules.thresholds)]
    return max((it.measured for it in (highs if trouble is Trouble.HIGH else lows)), default=now)


def _end_of_low(episode: Episode, eased: Changed, evidence: Evidence, rules: Rules, now: float) -> Phase | None:
    if all(it.is_by_meter for it in every(Changed, episode.facts) if it.level):
        # A meter has no noise. And the low may have been a slip, whose snooze must not hide a true one.
        test = newest([it for it in evidence.values if it.is_fingerstick])
        return Phase.QUIET if test and not test.level else Phase.RECOVERED
    since = _readings_since(eased, evidence)
    is_well_clear = since and min(it.lowest for it in since) >= rules.thresholds.low + WELL_CLEAR_OF_LOW
    return Phase.RECOVERED if is_well_clear and episode.worst is not Alarm.LOW_SOON else None


def _end_of_high(episode: Episode, eased: Changed, evidence: Evidence, rules: Rules, now: float) -> Phase | None:
    since = _readings_since(eased, evidence)
    is_well_clear = since and max(it.value for it in since) <= rules.thresholds.high - WELL_CLEAR_OF_HIGH
    return Phase.RECOVERED if is_well_clear or not episode.soundings else None  # or it did not last for `high_minutes`


def _end_of_silence(episode: Episode, eased: Changed, evidence: Evidence, rules: Rules, now: float) -> Phase | None:
    """Silence that returns is a new loss of the sensor, which no earlier snooze was meant for."""
    return Phase.QUIET if evidence.newest is None or now - evidence.newest.measured < HEARD_AGAIN else None


# The phase that an easing episode enters before `QUIET_AFTER` is up, if any.
_ENDING = {Trouble.LOW: _end_of_low, Trouble.HIGH: _end_of_high, Trouble.NO_DATA: _end_of_silence}


def _readings_since(eased: Changed, evidence: Evidence) -> list[Value]:
    """The last minutes of every reporting sensor; or none, until each is long enough after the trouble."""
    assert eased.last_measured is not None
    lasts = reporting(evidence.sensors)
    if any(it.measured - eased.last_measured < RECOVERED_AFTER for it in lasts):
        return []
    by_name = {it.name: it for it in evidence.sensors}
    return [it for last in lasts for it in in_noise_window(by_name[last.source], last)]
