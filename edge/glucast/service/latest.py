"""Which reading is shown, and whether it may be called current."""

from dataclasses import dataclass

from glucast.result import Alert, Result, Status
from glucast.service.alarm_keeper import AlarmKeeper
from glucast.service.alarms.levels import Alarm, severity
from glucast.service.alarms.record import Value
from glucast.service.alarms.values import Contact, steady_lag
from glucast.service.live_engine import CURRENT_FOR
from glucast_bridge.sources.base import FUTURE_TOLERANCE


@dataclass(frozen=True)
class Latest:
    result: Result  # `STALE` unless the reading is current
    answer: Result  # for the same reading as of its own time, so with its trend however late it is
    age: float | None = None  # seconds; None if it cannot be known
    sensor: str | None = None
    is_late: bool = False  # the feed steadily runs late, and this is the newest that it can give
    lag: float | None = None  # by how many seconds it does


def latest_reading(answer: Result, sensor: str | None, alarms: AlarmKeeper) -> Latest:
    """The engine's, unless another is raising the alarm, or the engine has not got to the newest."""
    moment, evidence = alarms.moment, alarms.evidence
    in_use = {it.name: it for it in evidence.sensors if it.contact is not Contact.SET_ASIDE}
    reading = alarms.reading_of(answer, sensor) if sensor in in_use else None
    if reading and reading not in in_use[reading.source].current:
        reading = None
    level, low = next(((level, low) for level, low in evidence.lows if not low.is_fingerstick), (None, None))
    if low and low != reading and not (reading and _tells_of(answer, moment.age(reading), level)):
        reading, answer = low, _unanswered(low, level)
    elif reading is None and evidence.newest and evidence.newest.time <= moment.wall + FUTURE_TOLERANCE:
        reading, answer = evidence.newest, _unanswered(evidence.newest, None)
    if answer.time is None or answer.stale_at is None:
        return Latest(answer, answer)
    stale = Result(Status.STALE, answer.time, answer.glucose, answer.calibrated, stale_at=answer.stale_at)
    if reading is None:
        return Latest(stale, answer, None, sensor)
    own = [it for it in evidence.values if it.source == reading.source and not it.is_fingerstick]
    age, lag = moment.age(reading), steady_lag(own)
    # A newer one has come whose stamp is wrong, or this clock has gone back since.
    is_in_doubt = own[-1].is_in_doubt or reading.time > moment.wall + FUTURE_TOLERANCE
    if age is not None and answer.time + age <= answer.stale_at and lag is None and not is_in_doubt:
        return Latest(answer, answer, age, reading.source)
    return Latest(stale, answer, age, reading.source, lag is not None and not evidence.is_sensor_lost, lag)


def _unanswered(reading: Value, level: Alarm | None) -> Result:
    time, calibrated, alert = reading.time, reading.calibrated or reading.value, Alert(level) if level else None
    return Result(Status.WARMING_UP, time, reading.value, calibrated, alert=alert, stale_at=time + CURRENT_FOR)


def _tells_of(answer: Result, age: float | None, level: Alarm | None) -> bool:
    """Whether the engine's own reading shows this low already, as when two sources relay one sensor."""
    is_as_bad = answer.alert is not None and severity(Alarm(answer.alert)) >= severity(level)
    return is_as_bad and age is not None and age < CURRENT_FOR
