"""Drops the facts that can no longer change a decision. The store keeps them, for looking back."""

from collections.abc import Iterable

from glucast.clock import DAY
from glucast.service.alarms.episodes import changes, episode_of, trouble_in
from glucast.service.alarms.evidence import clear_values, weigh
from glucast.service.alarms.levels import METER_OUTRANKS_FOR, Rules, Trouble
from glucast.service.alarms.record import (
    Answered,
    Fact,
    Judged,
    Phase,
    Record,
    Redated,
    Started,
    Value,
    Withdrawn,
    add,
    every,
    starts_of_this_era,
)
from glucast.service.alarms.values import in_noise_window, last_two, newest

# Seconds for which a fingerstick can be undone, and for which a sensor that has gone is remembered.
_VALUES_KEPT = DAY
# A fact is of the same sort as another if it differs only in these.
_PARTICULARS = (
    "at",
    "number",
    "began",
    "ends",
    "since",
    "count",
    "reason",
    "last_measured",
    "is_aside",
    "by",
    "waited",
)


def still_needed(record: Record, rules: Rules, now: float) -> Record:
    """For a record that has been decided on. The last fact stays, so that no number is given twice."""
    values = _needed_values(record, rules, now) | {_subject(record[-1])}
    others = _needed_others(tuple(it for it in record if _subject(it) is None), now) | {record[-1].number}
    return tuple(it for it in record if (it.number in others if _subject(it) is None else _subject(it) in values))


def _subject(fact: Fact) -> int | None:
    """The number of the value that this fact is, or is about."""
    if isinstance(fact, Judged | Withdrawn | Redated):
        return fact.of
    return fact.number if isinstance(fact, Value) else None


def _needed_values(record: Record, rules: Rules, now: float) -> set[int | None]:
    evidence = weigh(record, rules, now)
    tests = [it for it in evidence.values if it.is_fingerstick and now - it.at < _VALUES_KEPT]
    undone = add(record, *(Withdrawn(at=now, of=it.number) for it in tests))
    unresolved = evidence.lows + (weigh(undone, rules, now).lows if tests else [])
    needed = [*tests, *(low for _, low in unresolved), evidence.newest]
    for sensor in evidence.sensors:
        if now - sensor.readings[-1].at < _VALUES_KEPT or any(it in needed for it in sensor.readings):
            needed += last_two(sensor.readings)
            needed += (it for last in sensor.current for it in in_noise_window(sensor, last))
    # Whatever low any clear value has ended, one of these has ended too.
    lasting = [it for it in clear_values(record, evidence.values) if it not in tests and not it.is_in_doubt]
    for clear in ([it for it in lasting if it.is_fingerstick], [it for it in lasting if not it.is_fingerstick]):
        needed += [newest(clear), max(clear, key=lambda it: it.measured, default=None)]
    return {it.number for it in needed if it}


def _needed_others(facts: Record, now: float) -> set[int]:
    """The last of each sort; and the first too, in this era and in each episode that is going on."""
    quiet = {it for it in Trouble if all(last.phase is Phase.QUIET for last in changes(facts, it)[-1:])}
    starts = starts_of_this_era(facts)
    live = [it for it in facts if trouble_in(it) not in quiet and (it in starts or not isinstance(it, Started))]
    going_on = [it for trouble in Trouble if (episode := episode_of(facts, trouble)) for it in episode.facts]
    needed = _last_of_each_sort(live) + _last_of_each_sort(reversed([*starts, *filter(trouble_in, going_on)]))
    # An answer to a meter's low counts until that low is old, and what ended the answer must stay as long.
    for answer in every(Answered, facts):
        if now - answer.at < METER_OUTRANKS_FOR and (trouble := trouble_in(answer)) in quiet:
            needed += [answer, changes(facts, trouble)[-1]]
    return {it.number for it in needed}


def _last_of_each_sort(facts: Iterable[Fact]) -> list[Fact]:
    sorts = {(type(it), *(value for key, value in vars(it).items() if key not in _PARTICULARS)): it for it in facts}
    return list(sorts.values())
