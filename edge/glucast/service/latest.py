"""Which reading is shown, and whether it may be called current."""

from dataclasses import dataclass

from glucast.result import Alert, Result, Status
from glucast.service.alarm_keeper import AlarmKeeper
from glucast.service.alarms.levels import Alarm, severity
from glucast.service.live_engine import CURRENT_FOR, LiveEngine


@dataclass(frozen=True)
class Latest:
    result: Result  # `STALE` unless the reading is current
    answer: Result  # for the same reading as of its own time, so with its trend however late it is
    age: float | None = None  # seconds; None if it cannot be known
    sensor: str | None = None
    is_late: bool = False  # the feed steadily runs late, and this is the newest that it can give


def latest_reading(answer: Result, engine: LiveEngine, alarms: AlarmKeeper) -> Latest:
    """The engine's, unless a lower one that it has not seen is raising the alarm."""
    age, sensor, alarm = engine.age, engine.sensor, alarms.in_force
    low = alarms.arrivals.by_sensor(engine.thresholds, is_warned=True)
    if low and low.glucose.calibrated is None and not _shows(answer, age, low.level):
        glucose = low.glucose
        age, sensor = None if glucose.is_in_doubt else alarms.now - glucose.measured, glucose.source
        stale_at = glucose.time + CURRENT_FOR
        answer = Result(
            Status.WARMING_UP, glucose.time, glucose.value, glucose.value, alert=Alert(low.level), stale_at=stale_at
        )
    if answer.time is None or answer.stale_at is None:
        return Latest(answer, answer)
    is_late = alarms.arrivals.lag is not None
    is_in_doubt = sensor == alarms.arrivals.doubted  # a newer one has come, and this one's stamp may be wrong too
    if age is not None and answer.time + age <= answer.stale_at and not (is_late or is_in_doubt):
        return Latest(answer, answer, age, sensor)
    stale = Result(Status.STALE, answer.time, answer.glucose, answer.calibrated, stale_at=answer.stale_at)
    return Latest(stale, answer, age, sensor, is_late and not (alarm and alarm.is_sensor_lost))


def _shows(answer: Result, age: float | None, level: Alarm) -> bool:
    """Whether the engine's own reading tells of this low already, as when two sources relay one sensor."""
    is_as_bad = answer.alert is not None and severity(Alarm(answer.alert)) >= severity(level)
    return is_as_bad and age is not None and age < CURRENT_FOR
