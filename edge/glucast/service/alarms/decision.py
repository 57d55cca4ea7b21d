"""The record, the rules and the time go in; the alarm in force and whose turn it is come out."""

from dataclasses import dataclass
from typing import NamedTuple

from glucast.clock import MINUTE
from glucast.service.alarms.episodes import changes, episode_of, next_change, silence_of
from glucast.service.alarms.evidence import Cause, Evidence, under_new_levels, weigh
from glucast.service.alarms.levels import GRACE, LEVELS, LOWS, OLDEST_CURRENT, Alarm, Rules, Trouble, trouble_of
from glucast.service.alarms.record import Answered, Phase, Record, Value, add, starts_of_this_era
from glucast.service.alarms.turns import Sounding, Turn, in_line, is_due_through_silence, is_repeated, sound, turn_of

# Seconds. A warning that has been away for less than this starts again without waiting for readings to agree.
_STILL_WARNED = 2 * MINUTE


@dataclass(frozen=True)
class InForce:
    alarm: Alarm
    sounds_as: Alarm  # whose priority, repeats and longest silence it has: a lost sensor takes those of its low
    glucose: Value | None  # what it rests on; for `no_data`, the last reading
    is_sensor_lost: bool
    began: float  # its episode
    silence: Answered | None
    soundings: int  # in its episode
    is_repeated: bool  # it has gone unanswered until its first repeat

    @property
    def is_sounding(self) -> bool:
        return self.silence is None

    @property
    def snooze_minutes(self) -> tuple[int, ...]:
        return LEVELS[self.sounds_as].snoozes


class Decision(NamedTuple):
    record: Record
    evidence: Evidence
    in_force: InForce | None = None
    due: frozenset[str] = frozenset()  # the recipients who are to be told of it now


def decide(record: Record, rules: Rules, now: float) -> Decision:
    """The alarm in force is the worst that is not silenced, or else the worst that is."""
    record = add(record, *under_new_levels(record, rules, now))
    evidence = weigh(record, rules, now, _is_warned(record, now))
    for trouble in Trouble:
        while change := next_change(record, trouble, evidence, rules, now):
            record = add(record, change)
    if not (causes := _causes(record, evidence, rules, now)):
        return Decision(record, evidence)
    alarm, value = min(causes, key=lambda cause: silence_of(record, cause.alarm, now) is not None)
    sounds_as = evidence.lows[0][0] if evidence.lows else alarm
    stands_for = frozenset({alarm, sounds_as, Alarm.NO_DATA if evidence.is_sensor_lost else alarm})
    sounding, rules = _sounding(record, alarm, stands_for), in_line(rules, stands_for)
    if silence := silence_of(record, alarm, now):
        due = [it for it in rules.recipients if is_due_through_silence(it, sounding, silence, now)]
    elif _may_be_overtaken(record, Cause(alarm, value), sounding, evidence, now):
        due = []
    else:
        record = sound(record, sounding, rules, now)
        sounding = _sounding(record, alarm, stands_for)
        due = [it for it in rules.recipients if turn_of(it, record, sounding, rules, now) is Turn.DUE]
    episode, is_again = sounding.episode, is_repeated(record, sounding, rules, now)
    in_force = InForce(
        alarm, sounds_as, value, evidence.is_sensor_lost, episode.began, silence, episode.soundings, is_again
    )
    return Decision(record, evidence, in_force, frozenset(it.name for it in due))


def _sounding(record: Record, alarm: Alarm, stands_for: frozenset[Alarm]) -> Sounding:
    episode = episode_of(record, trouble_of(alarm))
    assert episode
    return Sounding(alarm, stands_for, episode)


def _is_warned(record: Record, now: float) -> bool:
    last = changes(record, Trouble.LOW)[-1:]
    return any(it.phase is Phase.ACTIVE or (it.phase is Phase.EASING and now - it.at < _STILL_WARNED) for it in last)


def _causes(record: Record, evidence: Evidence, rules: Rules, now: float) -> list[Cause]:
    """Worst first."""
    lows = [Cause(*low) for low in evidence.lows[:1]]
    if evidence.is_sensor_lost:
        # Without readings a warning can neither come true nor be called off, so the silence is what is said.
        return [*(it for it in lows if it.alarm is not Alarm.LOW_SOON), Cause(Alarm.NO_DATA, evidence.newest)]
    high = episode_of(record, Trouble.HIGH)
    if evidence.high and high and (high.soundings or now - high.began >= rules.high_minutes * MINUTE):
        return [Cause(Alarm.HIGH, evidence.high)]
    return lows


def _may_be_overtaken(record: Record, cause: Cause, sounding: Sounding, evidence: Evidence, now: float) -> bool:
    """Whether to give the sources a moment: after a start, and when a backfill has so far reached only an old low."""
    is_starting = now - starts_of_this_era(record)[-1].at < GRACE
    if cause.alarm not in LOWS:
        return is_starting and evidence.is_sensor_lost
    assert cause.value
    is_just_found = now - min(cause.value.at, sounding.episode.began) < GRACE
    return now - cause.value.measured > OLDEST_CURRENT and (is_starting or is_just_found)
