"""Which sensor is being worn, and its readings paired with fingersticks."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glucast.clock import MINUTE
from glucast.signals.grid import NEW_SENSOR_SILENCE
from glucast.signals.history import History
from glucast_bridge.events import METER_HIGH, METER_LOW, SENSOR_HIGH, SENSOR_LOW, Kind

# Half of the slowest sensor's interval, and some jitter.
PAIRED_WITHIN = 8 * MINUTE
_TREND_SPAN = 30 * MINUTE
_TREND_SLACK = 10 * MINUTE
TREND_REACH = _TREND_SPAN + NEW_SENSOR_SILENCE  # the furthest back that `half_an_hour_before` reads


class Pair(NamedTuple):
    """`time` and `sensor` are the nearest reading's. `earlier` is the sensor half an hour before that, or 0."""

    stick_time: float
    reference: float
    time: float
    sensor: float
    earlier: float

    @property
    def is_exact(self) -> bool:
        """At either end of its range a sensor or a meter gives only a limit, which says nothing of the error."""
        return SENSOR_LOW + 1 < self.sensor < SENSOR_HIGH - 1 and self.reference not in (METER_LOW, METER_HIGH)


class SensorSession(NamedTuple):
    """The readings of one sensor, from its start until now."""

    times: np.ndarray
    values: np.ndarray

    def cadence(self, time: float) -> str:
        """The one sign of a sensor's make that every file has: how often it has reported up to `time`."""
        gaps = np.diff(self.times[: self.times.searchsorted(time, "right")])
        return "slow" if 2 * np.count_nonzero(gaps > 10 * MINUTE) > len(gaps) else "fast"


def half_an_hour_before(times: Sequence[float], values: Sequence[float], time: float) -> float:
    """Sensor glucose, from one sensor's readings before `time`; 0 if none is near enough."""
    wanted = time - _TREND_SPAN
    after = bisect_left(times, wanted)
    older, newer = max(after - 1, 0), after if after < len(times) and times[after] < time else after - 1
    if newer < 0 or min(abs(times[older] - wanted), abs(times[newer] - wanted)) > _TREND_SLACK:
        return 0.0
    start, first, end, last = times[older], values[older], times[newer], values[newer]
    return first + (last - first) * (wanted - start) / (end - start) if end > start else first


def current_session(history: History, since: float, time: float) -> SensorSession:
    """The readings after `since` that came from the sensor worn at `time`."""
    times, values = history[Kind.CGM].between(since, time)
    starts, _ = history[Kind.SENSOR_START].between(since, time)
    first = int(times.searchsorted(starts[-1])) if len(starts) else 0
    (silences,) = (times[first + 1 :] - times[first:-1] >= NEW_SENSOR_SILENCE).nonzero()
    if len(silences):
        first += int(silences[-1]) + 1
    return SensorSession(times[first:], values[first:])


def is_same_session(history: History, reading_time: float, time: float) -> bool:
    """True only if the sensor that gave that reading is sure to be worn at `time` still. Quicker than finding it."""
    starts = history[Kind.SENSOR_START]
    return 0 <= time - reading_time < NEW_SENSOR_SILENCE and not starts.pairs(reading_time, time)


def pair_up(session: SensorSession, stick_times: np.ndarray, references: np.ndarray) -> list[Pair]:
    """Each fingerstick that has a reading near it; of two equally near, the earlier."""
    if len(session.times) == 0:
        return []
    after = np.minimum(session.times.searchsorted(stick_times), len(session.times) - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(session.times[after] - stick_times < stick_times - session.times[before], after, before)
    times = session.times[nearest]
    columns = np.column_stack([stick_times, references, times, session.values[nearest]])
    rows = columns[np.abs(times - stick_times) <= PAIRED_WITHIN].tolist()
    first = session.times.searchsorted(stick_times.min(initial=np.inf) - PAIRED_WITHIN - TREND_REACH)
    readings = session.times[first:].tolist(), session.values[first:].tolist()
    return [
        Pair(stick, blood, time, sensor, half_an_hour_before(*readings, time)) for stick, blood, time, sensor in rows
    ]
