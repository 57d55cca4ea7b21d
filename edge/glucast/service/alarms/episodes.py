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
from glucast.service.alarms.values import in_noise_window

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
    if (episode := episode_of(record, trouble)) and _HAS_RECOVERED[trouble](episode, eased, evidence, rules, now):
        # Silence that returns is a new loss of the sensor, which no earlier snooze was meant for.
        return Changed(at=now, trouble=trouble, phase=Phase.QUIET if trouble is Trouble.NO_DATA else Phase.RECOVERED)
    return None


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


def _low_has_recovered(episode: Episode, eased: Changed, evidence: Evidence, rules: Rules, now: float) -> bool:
    if all(it.is_by_meter for it in every(Changed, episode.facts) if it.level):
        return True  # a meter has no noise
    since = _readings_since(eased, evidence)
    well_clear = rules.thresholds.low + WELL_CLEAR_OF_LOW
    return episode.worst is not Alarm.LOW_SOON and bool(since) and min(it.lowest for it in since) >= well_clear


def _high_has_recovered(episode: Episode, eased: Changed, evidence: Evidence, rules: Rules, now: float) -> bool:
    if not episode.soundings:
        return True  # it did not last for `high_minutes`
    since = _readings_since(eased, evidence)
    return bool(since) and max(it.value for it in since) <= rules.thresholds.high - WELL_CLEAR_OF_HIGH


def _data_has_recovered(episode: Episode, eased: Changed, evidence: Evidence, rules: Rules, now: float) -> bool:
    return evidence.newest is None or now - evidence.newest.measured < HEARD_AGAIN


_HAS_RECOVERED = {
    Trouble.LOW: _low_has_recovered,
    Trouble.HIGH: _high_has_recovered,
    Trouble.NO_DATA: _data_has_recovered,
}


def _readings_since(eased: Changed, evidence: Evidence) -> list[Value]:
    """The last minutes of every reporting sensor; or none, until each is long enough after the trouble."""
    assert eased.last_measured is not None
    lasts = reporting(evidence.sensors)
    if any(it.measured - eased.last_measured < RECOVERED_AFTER for it in lasts):
        return []
    by_name = {it.name: it for it in evidence.sensors}
    return [it for last in lasts for it in in_noise_window(by_name[last.source], last)]
