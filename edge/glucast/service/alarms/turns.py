"""Who is to be told now. Each recipient has a wait, and then a repeat schedule.

the wait starts      when a level that they take first sounds unanswered
it is stopped        only by an answer to that level
it starts afresh     when the silence ends; but an urgent low keeps counting from its first sounding
it is skipped        when every output ahead of them has failed for a minute

Whoever is off duty waits at least half an hour, and the first who is on duty takes the first place in line.
"""

from dataclasses import dataclass, replace
from enum import Enum

from glucast.clock import MINUTE
from glucast.service.alarms.episodes import Episode, episode_of, is_answer_to
from glucast.service.alarms.levels import (
    FAILED_AFTER,
    LEVELS,
    OFF_DUTY_WAIT,
    Alarm,
    Recipient,
    Rules,
    covers,
    trouble_of,
)
from glucast.service.alarms.record import (
    Answered,
    Fact,
    Failed,
    Record,
    Replaced,
    Sounded,
    Told,
    WaitBegan,
    add,
    every,
    since_last,
    starts_of_this_era,
)

# Renewing a snooze early must not keep an urgent low from the next person for longer than one snooze could.
_LONGEST_URGENT_SILENCE = LEVELS[Alarm.URGENT_LOW].snoozes[-1] * MINUTE


class Turn(Enum):
    NOT_THEIRS = "not_theirs"
    WAITING = "waiting"
    DUE = "due"
    TOLD = "told"  # and not yet due again


@dataclass(frozen=True)
class Sounding:
    alarm: Alarm
    stands_for: frozenset[Alarm]  # with a lost sensor, both `no_data` and the low. It goes to whoever takes any
    episode: Episode


def in_line(rules: Rules, stands_for: frozenset[Alarm]) -> Rules:
    """With each recipient's delay for this alarm. Hours of duty change who is told first, and never how soon."""
    takers = [it for it in rules.recipients if it.alarms & stands_for]
    if not (on_duty := [it.delay for it in takers if it.is_on_duty]):
        return rules
    first = min(it.delay for it in takers)
    delays = [
        it.delay - (min(on_duty) - first) if it.is_on_duty else max(it.delay, first + OFF_DUTY_WAIT) for it in takers
    ]
    return replace(rules, recipients=tuple(replace(it, delay=delay) for it, delay in zip(takers, delays, strict=True)))


def sound(record: Record, sounding: Sounding, rules: Rules, now: float) -> Record:
    """The record, with this alarm's sounding if one is due, and the start of the waits for it."""
    last = [it.at for it in every(Sounded, _unanswered(record, sounding)) if covers(it.alarm, sounding.alarm)]
    if _is_due(last, sounding, rules, now):
        record = add(record, Sounded(at=now, alarm=sounding.alarm, count=sounding.episode.soundings + 1))
    new = [level for level in Alarm if level in sounding.stands_for and _unanswered_since(record, level) is None]
    return add(record, *(WaitBegan(at=now, alarm=level) for level in new))


def turn_of(recipient: Recipient, record: Record, sounding: Sounding, rules: Rules, now: float) -> Turn:
    """For an alarm that is not silenced, and has been through `sound`."""
    if not recipient.alarms & sounding.stands_for:
        return Turn.NOT_THEIRS
    facts = _unanswered(record, sounding)
    is_in = _told(recipient, since_last(facts, lambda it: isinstance(it, Answered)))
    if not (
        is_in or _has_waited(recipient, record, sounding, now) or _is_next_in_line(recipient, sounding, rules, now)
    ):
        return Turn.WAITING
    last = [it.began for it in _told(recipient, facts) if covers(it.alarm, sounding.alarm)]
    return Turn.DUE if _is_due(last, sounding, rules, now) else Turn.TOLD


def is_due_through_silence(recipient: Recipient, sounding: Sounding, silence: Answered, now: float) -> bool:
    """Once, for an urgent low whose silence is renewed again and again."""
    facts = sounding.episode.facts
    return (
        sounding.alarm is Alarm.URGENT_LOW
        and Alarm.URGENT_LOW in recipient.alarms
        and now - silence.since >= _LONGEST_URGENT_SILENCE
        and now - min([silence.since, *_waits(facts, Alarm.URGENT_LOW)]) >= recipient.delay
        and not any(it.alarm is Alarm.URGENT_LOW for it in _told(recipient, facts))
    )


def is_repeated(record: Record, sounding: Sounding, rules: Rules, now: float) -> bool:
    """Whether it has gone unanswered until its first repeat."""
    since = _unanswered_since(record, sounding.alarm)
    return since is not None and _is_due([since], sounding, rules, now)


def failing_since(name: str, episode: Episode) -> float | None:
    """Since when nothing has got through to this recipient, if that is so. An answer wipes the slate."""

    def is_fresh_start(fact: Fact) -> bool:
        is_theirs = isinstance(fact, Told | Replaced) and fact.recipient == name
        return isinstance(fact, Answered) or (is_theirs and not (isinstance(fact, Told) and not fact.is_sure))

    failures = every(Failed, since_last(episode.facts, is_fresh_start))
    return next((it.began for it in failures if it.recipient == name), None)


def _unanswered(record: Record, sounding: Sounding) -> Record:
    """The episode's facts since this alarm was last answered. Those of another era cannot time a repeat."""
    facts = since_last(sounding.episode.facts, lambda it: is_answer_to(sounding.alarm, it))
    answered = max((it.at for it in sounding.episode.facts if is_answer_to(sounding.alarm, it)), default=None)
    first = starts_of_this_era(record)[0].number
    # What was on its way when the answer came belongs before it.
    return tuple(
        it for it in facts if it.number > first and not (isinstance(it, Told) and answered and it.began < answered)
    )


def _told(recipient: Recipient, facts: Record) -> list[Told]:
    own = since_last(facts, lambda it: isinstance(it, Replaced) and it.recipient == recipient.name)
    return [it for it in every(Told, own) if it.recipient == recipient.name]


def _is_due(earlier: list[float], sounding: Sounding, rules: Rules, now: float) -> bool:
    repeat = min(rules.repeat_minutes.get(it, LEVELS[it].repeat) for it in sounding.stands_for) * MINUTE
    return all(now - time >= repeat for time in earlier)


def _waits(facts: Record, level: Alarm) -> list[float]:
    return [it.at for it in every(WaitBegan, facts) if it.alarm is level]


def _unanswered_since(record: Record, level: Alarm) -> float | None:
    episode = episode_of(record, trouble_of(level))
    facts = since_last(episode.facts, lambda it: is_answer_to(level, it)) if episode else ()
    return min(_waits(facts, level), default=None)


def _has_waited(recipient: Recipient, record: Record, sounding: Sounding, now: float) -> bool:
    troubles = {trouble_of(it) for it in sounding.stands_for}
    starts = [_unanswered_since(record, level) for level in recipient.alarms if trouble_of(level) in troubles]
    if Alarm.URGENT_LOW in sounding.stands_for & recipient.alarms:
        lows = episode_of(record, trouble_of(Alarm.URGENT_LOW))
        assert lows
        starts += _waits(lows.facts, Alarm.URGENT_LOW)
    return any(start is not None and now - start >= recipient.delay for start in starts)


def _is_next_in_line(recipient: Recipient, sounding: Sounding, rules: Rules, now: float) -> bool:
    ahead = [it for it in rules.recipients if it.delay < recipient.delay and it.alarms & sounding.stands_for]
    failures = [failing_since(it.name, sounding.episode) for it in ahead]
    return bool(ahead) and all(since is not None and now - since >= FAILED_AFTER for since in failures)
