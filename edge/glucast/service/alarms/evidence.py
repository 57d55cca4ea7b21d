"""What the values call for. Each sensor and meter is judged alone, and a low stands until there is good news."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from glucast.alerts import Thresholds
from glucast.clock import MINUTE
from glucast.service.alarms.levels import (
    LOWS,
    METER_OUTRANKS_FOR,
    WAIT_WITHOUT_HISTORY,
    WELL_CLEAR_OF_LOW,
    Alarm,
    Rules,
    covers,
    low_level,
    severity,
    worst,
)
from glucast.service.alarms.record import Answered, Judged, Record, Value, every, starts_of_this_era
from glucast.service.alarms.values import (
    Contact,
    Sensor,
    by_source,
    current,
    in_noise_window,
    is_later,
    known_values,
    newest,
    sensors,
    silent_from,
    until_next_is_missed,
)


class Standing(Enum):
    """Where a low stands, which decides whose word ends it."""

    ON_A_REPORTING_SENSOR = 1
    ON_A_SILENT_SENSOR = 2
    ON_A_FRESH_TEST = 3
    ON_AN_ANSWERED_OR_OLD_TEST = 4


class EndedBy(NamedTuple):
    """Which later clear values will do. A later value of its own source always takes a low's place."""

    readings: bool
    fingersticks: bool


ENDED_BY = {
    Standing.ON_A_REPORTING_SENSOR: EndedBy(readings=False, fingersticks=False),
    Standing.ON_A_SILENT_SENSOR: EndedBy(readings=True, fingersticks=True),
    Standing.ON_A_FRESH_TEST: EndedBy(readings=False, fingersticks=True),
    Standing.ON_AN_ANSWERED_OR_OLD_TEST: EndedBy(readings=True, fingersticks=True),
}


class Cause(NamedTuple):
    """An alarm, and the value that calls for it: for `no_data`, the last reading, if there has been one."""

    alarm: Alarm
    value: Value | None


@dataclass(frozen=True)
class Evidence:
    values: list[Value]
    sensors: list[Sensor]
    newest: Value | None  # the newest reading of all
    is_sensor_lost: bool
    lows: list[tuple[Alarm, Value]]  # worst first
    high: Value | None


def weigh(record: Record, rules: Rules, now: float, is_warned: bool = True) -> Evidence:
    """`is_warned`: a low or its warning is going on already."""
    values = known_values(record)
    heard = sensors(record, values, rules, now)
    counted = [it for it in heard if it.contact is not Contact.SET_ASIDE]
    counted = [it for it in counted if not it.is_stuck] or counted  # a stuck sensor hides no other's silence
    last = newest([reading for it in counted for reading in it.readings])
    is_lost = now >= silent_from(last, record, rules) if last else _never_heard(record, rules, now)
    found = [*_sensors_lows(heard, rules.thresholds, is_warned), *_meters_lows(record, values, now)]
    clear = clear_values(record, values)
    lows = [(level, low) for level, low, standing in found if not _is_ended(low, ENDED_BY[standing], clear)]
    lows.sort(key=lambda it: (-severity(it[0]), it[1].lowest, it[1].is_in_doubt, -it[1].number))
    highs = [it for it in reporting(heard) if is_high(it, rules.thresholds) and not (is_lost or lows)]
    return Evidence(values, heard, last, is_lost, lows, max(highs, key=lambda it: it.number, default=None))


def reporting(heard: list[Sensor]) -> list[Value]:
    """The newest dated reading of each sensor that is reporting."""
    return [last for it in heard if it.contact is Contact.REPORTING and (last := newest(it.readings))]


def is_high(reading: Value, thresholds: Thresholds) -> bool:
    return reading.level is Alarm.HIGH or (reading.calibrated or reading.value) > thresholds.high


def clear_values(record: Record, values: list[Value]) -> list[Value]:
    """Those that were good news when they arrived. Where the engine finds one low, that sounds in its own right."""
    clear = {it.number for it in every(Value, record) if not (it.level or it.is_history)}
    return [it for it in values if it.number in clear and not (it.is_set_aside or it.is_stuck)]


def under_new_levels(record: Record, rules: Rules, now: float) -> list[Judged]:
    """For current readings that the levels have risen over, as when the night begins."""
    readings = reporting(sensors(record, known_values(record), rules, now))
    levels = [(it, low_level(it.lowest, rules.thresholds)) for it in readings]
    return [Judged(at=now, of=it.number, level=level) for it, level in levels if severity(level) > severity(it.level)]


def _never_heard(record: Record, rules: Rules, now: float) -> bool:
    """Whether a first reading is overdue. A restart does not put that off."""
    if not rules.has_sensor:
        return rules.had_sensor
    waits = {True: rules.no_data_minutes * MINUTE, False: WAIT_WITHOUT_HISTORY}
    return any(now - it.at >= waits[it.has_history] for it in starts_of_this_era(record) if it.has_sensor)


def _sensors_lows(
    heard: list[Sensor], thresholds: Thresholds, is_warned: bool
) -> Iterator[tuple[Alarm, Value, Standing]]:
    for sensor in heard:
        if sensor.contact is Contact.SET_ASIDE and any(it.can_stand_in for it in heard):
            continue
        is_reporting = sensor.contact is Contact.REPORTING
        for last in sensor.current:
            window = in_noise_window(sensor, last)
            level = worst(last.level, *(it.level for it in window if _may_be_noise(last, it.level, thresholds)))
            # A warning is not yet a low, so a fast sensor's starts only when its last readings all agree.
            is_disputed = any(it.calibrated and it.level not in LOWS for it in window)
            if level in LOWS and not (level is Alarm.LOW_SOON and is_disputed and is_reporting and not is_warned):
                assert level
                yield level, last, Standing.ON_A_REPORTING_SENSOR if is_reporting else Standing.ON_A_SILENT_SENSOR


def _may_be_noise(last: Value, earlier: Alarm | None, thresholds: Thresholds) -> bool:
    """Whether a low of a few minutes ago still counts, because the last reading is not well clear of it."""
    limits = {Alarm.URGENT_LOW: thresholds.urgent_low, Alarm.LOW: thresholds.low}
    return earlier in limits and last.lowest < limits[earlier] + WELL_CLEAR_OF_LOW


def _meters_lows(record: Record, values: list[Value], now: float) -> Iterator[tuple[Alarm, Value, Standing]]:
    for own in by_source([it for it in values if it.is_fingerstick]):
        for test in current(own):
            if test.level:
                since = test.at - test.waited  # its feed may have dated it anew since it was answered
                answers = (it for it in every(Answered, record) if it.number > test.number or it.at > since)
                is_answered = any(covers(it.alarm, test.level) for it in answers)
                is_fresh = not is_answered and now - test.measured < METER_OUTRANKS_FOR
                yield test.level, test, Standing.ON_A_FRESH_TEST if is_fresh else Standing.ON_AN_ANSWERED_OR_OLD_TEST


def _is_ended(low: Value, by: EndedBy, clear: list[Value]) -> bool:
    later = [it for it in clear if is_later(it, low)]
    # What another sensor said while this one was still reporting has been overruled once, and is no news.
    news_from = low.measured if low.is_fingerstick else low.measured + until_next_is_missed(low)
    return any(by.fingersticks if it.is_fingerstick else by.readings and it.measured >= news_from for it in later)
