"""Which values are each source's newest, and whether that source is still reporting."""

import math
from dataclasses import dataclass, replace
from enum import Enum

from glucast.clock import MINUTE, MISSING_AFTER_DUE, STALE_AFTER_DUE, USUAL_INTERVAL
from glucast.service.alarms.levels import (
    GRACE,
    LOWS,
    NOISE_WINDOW,
    OLDEST_CURRENT,
    OLDEST_LOW,
    Alarm,
    Rules,
    low_level,
    severity,
    worst,
)
from glucast.service.alarms.record import (
    Judged,
    Record,
    Redated,
    SetAside,
    Value,
    Withdrawn,
    add,
    every,
    starts_of_this_era,
)
from glucast_bridge.events import SAME_MOMENT


class Contact(Enum):
    REPORTING = "reporting"
    SILENT = "silent"
    SET_ASIDE = "set_aside"


@dataclass(frozen=True)
class Sensor:
    name: str
    contact: Contact
    readings: list[Value]  # in order of arrival
    current: list[Value]  # those that none of its own is later than: one, unless they share a moment or are in doubt
    is_stuck: bool
    can_stand_in: bool  # for one that is set aside: its newest reading is current, and it is not stuck


def known_values(record: Record) -> list[Value]:
    """In order of arrival, each with all that has been learnt of it since, and without those withdrawn."""
    values = {value.number: value for value in every(Value, record)}
    gone = set()
    for fact in record:
        if isinstance(fact, Judged):
            values[fact.of] = _judged(values[fact.of], fact)
        elif isinstance(fact, Redated):
            values[fact.of] = replace(values[fact.of], time=fact.time)
        elif isinstance(fact, Withdrawn):
            value = values[fact.of]
            if value.level in LOWS and not value.is_fingerstick:  # a feed takes back its stamp, and not the low
                values[fact.of] = _in_doubt(value)
            else:
                gone.add(fact.of)
    return [value for value in values.values() if value.number not in gone]


def _in_doubt(value: Value) -> Value:
    return replace(value, measured=value.at, is_in_doubt=True)


def _judged(value: Value, fact: Judged) -> Value:
    # A warning about a reading this late is of a time that has passed.
    is_past_warning = fact.level is Alarm.LOW_SOON and value.at - value.measured > OLDEST_CURRENT
    level = None if is_past_warning or value.is_history else fact.level
    return replace(
        value,
        level=worst(level, value.level if value.level in LOWS else None),
        calibrated=fact.calibrated or value.calibrated,
        interval=fact.interval or value.interval,
    )


def is_later(value: Value, other: Value) -> bool:
    """Whether that can be shown. Two values within `SAME_MOMENT` are of one moment."""
    return not value.is_in_doubt and value.era >= other.era and value.measured > other.measured + SAME_MOMENT


def replaces(value: Value, older: Value) -> bool:
    """For two values of one source, which knows more of their order than their times say."""
    if older.is_typed and value.number > older.number and value.measured >= older.measured - SAME_MOMENT:
        return True  # a correction
    if older.is_in_doubt and value.at > older.at and not older.is_fingerstick:
        return value.is_in_doubt or is_later(value, older) or value.time > older.time + SAME_MOMENT
    return is_later(value, older)


def current(own: list[Value]) -> list[Value]:
    return [value for value in own if not any(replaces(other, value) for other in own)]


def by_source(values: list[Value]) -> list[list[Value]]:
    return [[it for it in values if it.source == name] for name in dict.fromkeys(it.source for it in values)]


def newest(values: list[Value]) -> Value | None:
    """Of those that are dated. Of two for one time, the first to arrive."""
    return max((it for it in values if not it.is_in_doubt), key=lambda it: (it.era, it.measured), default=None)


def sensors(record: Record, values: list[Value], rules: Rules, now: float) -> list[Sensor]:
    aside = {fact.source: fact.is_aside for fact in every(SetAside, record)}
    found = []
    for own in by_source([it for it in values if not it.is_fingerstick]):
        name, latest = own[0].source, current(own)
        is_heard = any(now < silent_from(it, record, rules) for it in latest)
        contact = Contact.SET_ASIDE if aside.get(name) else Contact.REPORTING if is_heard else Contact.SILENT
        last = newest(own)
        is_stuck = last is not None and last.is_stuck
        is_current = last is not None and now - last.measured <= _interval(last) + STALE_AFTER_DUE
        can_stand_in = contact is Contact.REPORTING and is_current and not is_stuck
        found.append(Sensor(name, contact, own, latest, is_stuck, can_stand_in))
    return found


def silent_from(reading: Value, record: Record, rules: Rules) -> float:
    """When its sensor counts as silent, if nothing newer comes."""
    if not rules.has_sensor:
        return -math.inf
    next_missed = until_next_is_missed(reading)
    limits = [
        reading.at - reading.waited + max(rules.no_data_minutes * MINUTE, next_missed),
        reading.measured + OLDEST_CURRENT,
    ]
    if reading.era < (start := starts_of_this_era(record)[0]).era:  # it may be hours old
        limits.append(start.at + next_missed)
    return min(limits)


def until_next_is_missed(reading: Value) -> float:
    return _interval(reading) + MISSING_AFTER_DUE


def _interval(reading: Value) -> float:
    return max(reading.interval or USUAL_INTERVAL, USUAL_INTERVAL)


def in_noise_window(sensor: Sensor, last: Value) -> list[Value]:
    """`last` and the readings of the few minutes before it."""
    return [it for it in sensor.readings if it.era == last.era and 0 <= last.measured - it.measured <= NOISE_WINDOW]


def last_two(readings: list[Value]) -> list[Value]:
    """A sensor's newest reading, after the newest that arrived before it and not in the same burst."""
    if (last := newest(readings)) is None:
        return []
    before = newest([it for it in readings if it.at < last.at - SAME_MOMENT])
    return [before, last] if before else [last]


def steady_lag(readings: list[Value]) -> float | None:
    """Seconds by which a sensor's feed runs late, if it steadily does so by too much to be current."""
    lags = [it.at - it.waited - it.measured for it in last_two(readings)]
    return lags[-1] if len(lags) == 2 and min(lags) > STALE_AFTER_DUE else None


def arrive(record: Record, value: Value, rules: Rules) -> Record:
    """The record with this value, if it is news. A low is known by the value alone, so no model stands before it."""
    own = [it for it in known_values(record) if (it.source, it.is_fingerstick) == (value.source, value.is_fingerstick)]
    if any((it.time, it.value, it.is_in_doubt) == (value.time, value.value, value.is_in_doubt) for it in own):
        return record
    just_dated = [it.value for it in own if it.at == value.at and it.at - it.measured < OLDEST_CURRENT]
    if value.is_in_doubt and value.value in just_dated:
        return record  # its feed was unsure that it would count as the newest, and it has
    value = replace(value, level=low_level(value.value, rules.thresholds))
    if not value.is_fingerstick:
        return _arrive_reading(record, value, own, rules)
    value = replace(value, waited=value.at - _first_to_be_had(value, None, record))
    return add(record, value) if value.at - value.measured <= OLDEST_LOW else record


def _arrive_reading(record: Record, reading: Value, own: list[Value], rules: Rules) -> Record:
    last = newest(own)
    if last and last.era == reading.era and is_later(last, reading):
        if reading.time <= last.time + SAME_MOMENT:
            return record  # it fills a gap
        reading = _in_doubt(reading)  # the two clocks disagree on which is later
    if (
        reading.level
        and reading.at - reading.measured > OLDEST_LOW
        and not any(it.level in LOWS for it in current(own))
    ):
        reading = replace(reading, level=None, is_history=True)
    reading = replace(reading, waited=reading.at - _first_to_be_had(reading, last, record))
    marks = [fact for fact in every(SetAside, record) if fact.source == reading.source]
    if not (marks and marks[-1].is_aside):
        return add(record, reading)
    # After a break it may be a new sensor, and one that gets worse may have been working all along.
    is_worse = all(severity(reading.level) > severity(it.level) for it in current(own))
    if is_worse or all(reading.at >= silent_from(it, record, rules) for it in own):
        return add(record, SetAside(at=reading.at, source=reading.source, is_aside=False), reading)
    return add(record, replace(reading, is_set_aside=True))


def _first_to_be_had(reading: Value, last: Value | None, record: Record) -> float:
    """Any silence runs from then. `last` is its sensor's newest before it."""
    withdrawn = {fact.of for fact in every(Withdrawn, record)}
    for old in every(Value, record):
        is_same = (old.source, old.value) == (reading.source, reading.value) and old.number in withdrawn
        if is_same and abs(old.measured - reading.measured) <= SAME_MOMENT:  # its feed has dated it anew
            return old.at - old.waited
    since = reading.at - reading.waited
    if last and reading.at - starts_of_this_era(record)[-1].at < GRACE:  # it came while the service was down
        return min(since, reading.measured + (last.at - last.waited - last.measured))
    return since
