"""The store as Nightscout's entries and treatments, newest first."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from glucast.clock import DAY, HOUR
from glucast.service.core import Service
from glucast.service.entries import describe
from glucast.service.storage.precedence import CONTEXT, used_events
from glucast.service.storage.store import Row
from glucast.signals.grid import MAX_BRIDGED, MAX_GAP
from glucast.signals.history import Series
from glucast.signals.recent import Recent, recent_at
from glucast.web.followers.query import Document
from glucast.wording.glucose import beyond_range, direction
from glucast_bridge.events import SENSOR_HIGH, SENSOR_LOW, Event, Kind
from glucast_bridge.protocols import nightscout

# In the order of Nightscout's trend numbers.
_ARROWS = ("NONE", "DoubleUp", "SingleUp", "FortyFiveUp", "Flat", "FortyFiveDown", "SingleDown", "DoubleDown")
_NO_ARROW = "NOT COMPUTABLE"
_ARROW_OF = dict(zip(("rising fast", "rising", "steady", "falling", "falling fast"), _ARROWS[2:7], strict=True))
_DOUBLE_ARROW = 3.0  # mg/dL a minute, as on a Dexcom
DELTA_MINUTES = 5  # whatever the sensor's pace, as clients show it
_LONGEST_SEARCH = 14 * DAY
_STRETCH = 6 * HOUR  # read from the store at a time, so that a request for the newest reading costs little
_TREATED = (Kind.CARBS, Kind.BOLUS, Kind.BASAL_DOSE, Kind.FINGERSTICK, Kind.SENSOR_START)


class Reading(NamedTuple):
    entry: Document
    time: float
    sensor: Series  # the readings of the one that it came from
    change: float | None  # mg/dL in five minutes


def readings(service: Service, newest: Document, start: float, end: float, lowest: float) -> Iterator[Reading]:
    """The sensor's own values, up to the API's `newest` reading. Any later ones were stamped by a wrong clock."""
    order = service.config.cgm_order
    for first, last in _stretches(start, min(end, newest["time"])):
        rows = list(service.journal.rows(first - CONTEXT - MAX_BRIDGED, last, [Kind.CGM]))
        sensors = _by_sensor(rows, order)
        for event in reversed(list(used_events(rows, order))):
            if event.time <= first:
                break
            glucose = event.value
            # A watch must not show a safe value while the calibrated one is what sounds the alarm.
            if event.time == newest["time"] and newest["calibrated"] < service.config.thresholds_at(event.time).low:
                glucose = min(glucose, newest["calibrated"])
            yield _reading(next(own for own in sensors.values() if _holds(own, event)), event.time, glucose, lowest)


def leading_up_to(reading: Reading, seconds: float, lowest: float) -> list[Reading]:
    """It and its own sensor's earlier ones, whether or not that sensor was in use then."""
    earlier = reading.sensor.pairs(reading.time - seconds, reading.time)[:-1]
    return [reading, *(_reading(reading.sensor, time, glucose, lowest) for time, glucose in reversed(earlier))]


def _reading(sensor: Series, time: float, glucose: float, lowest: float) -> Reading:
    """The change and direction are of one sensor: between two, they would show only how far those disagree."""
    shown, recent = Event(time, Kind.CGM, min(max(glucose, lowest, SENSOR_LOW), SENSOR_HIGH)), recent_at(sensor, time)
    slope = recent.slope(DELTA_MINUTES, MAX_GAP)
    change = None if slope is None else slope * DELTA_MINUTES
    entry = nightscout.encode_entry(shown) | _identity(shown) | _movement(recent, change)
    return Reading(entry, time, sensor, None if beyond_range(recent.glucose) else change)


def _holds(sensor: Series, reading: Event) -> bool:
    return (reading.time, reading.value) in sensor.pairs(reading.time - 1, reading.time)


def _by_sensor(rows: Iterable[Row], order: Sequence[str]) -> dict[str, Series]:
    """In order of preference. Of a sensor's two values for one time, the lower counts."""
    sensors = {name: Series() for name in order}
    for time, _, value, source in sorted(rows):
        if source not in sensors:
            sensors[source] = Series()
        if time > sensors[source].newest:
            sensors[source].append(time, value)
    return sensors


def fingersticks(service: Service, start: float, end: float) -> Iterator[Document]:
    for event in _logged(service, start, end, (Kind.FINGERSTICK,)):
        yield nightscout.encode_entry(event) | _identity(event)


def treatments(service: Service, start: float, end: float) -> Iterator[Document]:
    for event in _logged(service, start, end, _TREATED):
        fields: Document
        if event.kind is Kind.FINGERSTICK:
            fields = {"eventType": "BG Check", "glucose": round(event.value), "glucoseType": "Finger", "units": "mg/dl"}
        elif event.kind is Kind.BASAL_DOSE:
            # Under `insulin`, a follower would count it as a bolus.
            fields = {"eventType": "Note", "notes": describe(event.kind, event.value, service.config.unit)}
        else:
            fields = {key: value for key, value in nightscout.encode_treatment(event).items() if value is not None}
        created = nightscout.iso(event.time)
        yield fields | _identity(event) | {"created_at": created, "timestamp": created, "enteredBy": "Glucast"}


def _stretches(start: float, end: float) -> Iterator[tuple[float, float]]:
    start = max(start, end - _LONGEST_SEARCH, 0.0)
    while end > start:
        yield max(start, end - _STRETCH), end
        end -= _STRETCH


def _logged(service: Service, start: float, end: float, kinds: tuple[Kind, ...]) -> Iterator[Event]:
    for first, last in _stretches(start, min(end, service.time.now())):
        yield from sorted({row.event for row in service.journal.rows(first, last, kinds)}, reverse=True)


def _identity(event: Event) -> Document:
    milliseconds = round(event.time * 1000)
    identity = hashlib.sha256(f"{milliseconds} {event.kind} {event.value:g}".encode()).hexdigest()[:24]
    return {"_id": identity, "device": "Glucast", "date": milliseconds, "mills": milliseconds}


def _movement(recent: Recent, change: float | None) -> Document:
    arrow = _arrow(recent)
    # py-nightscout fails on an entry with no delta.
    return {"direction": arrow, "trend": (*_ARROWS, _NO_ARROW).index(arrow), "delta": round(change or 0.0, 1)}


def _arrow(recent: Recent) -> str:
    if recent.trend is None or beyond_range(recent.glucose):
        return _NO_ARROW
    if abs(recent.trend) >= _DOUBLE_ARROW:
        return "DoubleUp" if recent.trend > 0 else "DoubleDown"
    return _ARROW_OF.get(direction(recent.trend, recent.hour_change()) or "", _NO_ARROW)
