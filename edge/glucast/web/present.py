"""The newest reading and the alarm in force, as JSON."""

from bisect import bisect_right
from typing import Any

from glucast.clock import MINUTE
from glucast.result import Status
from glucast.service.alarms import wording
from glucast.service.alarms.levels import LEVELS, LOWS, Alarm
from glucast.service.alarms.record import Value
from glucast.service.alarms.values import Contact, newest
from glucast.service.core import Service
from glucast.wording.glucose import beyond_meter_range, beyond_range, change_text, direction
from glucast_bridge.protocols.beat import is_on_beat

Json = dict[str, Any]

# Seconds. A nearer reading may be a second value for the same moment, and a further one is from before a gap.
_PREVIOUS_READING = (50.0, 20 * MINUTE)


def reading(service: Service) -> Json | None:
    latest, unit = service.latest, service.config.unit
    result, answer, age = latest.result, latest.answer, latest.age
    if result.time is None or result.stale_at is None:
        return None
    is_stale = age is None or result.status is Status.STALE
    is_stuck = bool(service.engine.stuck_for)
    is_telling = (latest.is_late or not is_stale) and not is_stuck
    heading = direction(answer.trend, answer.hour_change) if is_telling else None
    change, seconds = _change(service) if is_telling else (None, None)
    return {
        "time": result.time,
        "age": age,
        "is_stale": is_stale,
        "is_late": latest.is_late,
        "may_be_stuck": is_stuck,
        "current_for": 0.0 if is_stale else result.stale_at - result.time - (age or 0.0),
        "glucose": result.glucose,
        "calibrated": result.calibrated,
        "beyond_range": beyond_range(result.glucose),
        "trend": result.trend,
        "direction": None if is_stale else heading,
        "direction_then": heading if is_stale else None,
        "change": change,
        "change_over": seconds,
        "change_text": None if change is None or seconds is None else change_text(change, seconds, unit),
        "source": latest.sensor,
        "text": wording.glucose_text(result, unit),
    }


def alert(service: Service) -> Json | None:
    if (alarm := service.alarm) is None:
        return None
    silence, glucose = alarm.silence, None if alarm.alarm is Alarm.NO_DATA else alarm.glucose
    return {
        "name": alarm.alarm,
        "sounds_as": alarm.sounds_as,
        "title": LEVELS[alarm.alarm].title,
        "detail": service.alarms.detail,
        "since": service.alarms.since,
        "rests_on": glucose and _evidence(service, glucose, alarm.alarm),
        "state": "sounding" if silence is None else "acknowledged" if silence.is_acknowledgement else "snoozed",
        "silent_for": silence.ends - service.alarms.now if silence else 0.0,
        "answered_by": silence and silence.by,
        "treatment_grams": service.config.treatment_grams if alarm.sounds_as in LOWS else None,
        "snooze_minutes": alarm.snooze_minutes,
        "acknowledge_for": LEVELS[alarm.sounds_as].acknowledged * MINUTE,
    }


def sensors(service: Service) -> list[Json]:
    """Those that have given a reading lately. One server may relay several."""
    heard = service.alarms.evidence.sensors
    stand_ins = {it.name for it in heard if it.can_stand_in}
    found = []
    for sensor in heard:
        last = newest(sensor.readings) or sensor.readings[-1]
        found.append(
            {
                "name": sensor.name,
                "state": sensor.contact.value,
                "text": wording.amount(last, service.config.unit),
                "age": service.alarms.moment.age(last),
                "can_be_set_aside": sensor.contact is not Contact.SET_ASIDE and bool(stand_ins - {sensor.name}),
            }
        )
    return found


def is_newest_reading(service: Service, glucose: Value | None) -> bool:
    if glucose is None or glucose.is_fingerstick or glucose.is_in_doubt:
        return False
    return (glucose.time, glucose.value) == (service.result.time, service.result.glucose)


def _evidence(service: Service, glucose: Value, alarm: Alarm) -> Json:
    return {
        "glucose": glucose.lowest if alarm in LOWS else glucose.calibrated or glucose.value,
        "beyond_range": (beyond_meter_range if glucose.is_fingerstick else beyond_range)(glucose.value),
        "age": service.alarms.moment.age(glucose),
        "source": glucose.source,
        "is_fingerstick": glucose.is_fingerstick,
        "is_newest_reading": is_newest_reading(service, glucose),
    }


def _change(service: Service) -> tuple[float, float] | tuple[None, None]:
    """mg/dL since that sensor's reading before, and the seconds between them. LO and HI are bounds, and give none."""
    time, glucose = service.result.time, service.result.glucose
    assert time is not None and glucose is not None
    nearest, furthest = _PREVIOUS_READING
    times, values = service.engine.readings.of_sensor(service.latest.sensor or "")
    index = bisect_right(times, time - nearest) - 1
    if index >= 2 and is_on_beat(times[index - 2], times[index - 1], time):
        index -= 1  # that one was typed, and uploaded as a reading
    if index < 0 or time - times[index] > furthest or beyond_range(glucose) or beyond_range(values[index]):
        return None, None
    return glucose - values[index], time - times[index]
