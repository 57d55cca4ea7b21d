"""When there are too few usable readings to forecast from, and the status that says why."""

from glucast.clock import MINUTE
from glucast.result import Status
from glucast.signals.grid import MAX_GAP, NEW_SENSOR_SILENCE
from glucast.signals.history import History
from glucast_bridge.events import SENSOR_HIGH, SENSOR_LOW, Kind

# Ten minutes of readings show a direction; one minute less allows for jitter.
MIN_SPAN = 9 * MINUTE
# Libre sensors report up to 27.8 mmol/L.
HIGHEST_READING = 501.0


def refusal(history: History, time: float, glucose: float) -> Status:
    if glucose <= SENSOR_LOW or glucose == SENSOR_HIGH or glucose > HIGHEST_READING:
        return Status.OUT_OF_RANGE
    starts = history[Kind.SENSOR_START]
    if starts.count_until(time) > starts.count_until(time - MIN_SPAN):
        return Status.WARMING_UP
    readings = history[Kind.CGM]
    old_enough = readings.count_until(time - MIN_SPAN)
    age = time - readings.time_at(old_enough - 1) if old_enough else None
    if age is None or age > NEW_SENSOR_SILENCE:
        return Status.WARMING_UP
    return Status.OK if age <= MAX_GAP else Status.TOO_MANY_GAPS
