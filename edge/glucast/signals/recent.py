"""The last two hours of readings: their slopes and their interval."""

from bisect import bisect_right
from itertools import pairwise
from statistics import median_low

from glucast.clock import HOUR, MINUTE
from glucast.signals.grid import MAX_BRIDGED, MAX_GAP, STEP
from glucast.signals.history import Series

_SHORTEST_SPAN = 4 * MINUTE  # one step of a 5-minute sensor, with jitter; less is mostly noise
_LONGEST_INTERVAL = 17 * MINUTE  # a 15-minute sensor's, with jitter; more is a gap
_INTERVALS_SEEN = 12


class Recent:
    """The readings up to the one at `time`, which is `glucose`. `trend` is the slope over the last 15 minutes."""

    def __init__(self, times: list[float], values: list[float]) -> None:
        self._times, self._values = times, values
        self.time, self.glucose = times[-1], values[-1]
        self.trend = self.slope(15, MAX_GAP)

    def ago(self, minutes: float) -> float:
        """mg/dL on the line between the readings on either side; before the first reading, that reading."""
        times, values, wanted = self._times, self._values, self.time - minutes * MINUTE
        after = bisect_right(times, wanted)
        if after == 0:
            return values[0]
        if after == len(times):
            return values[-1]
        rate = (values[after] - values[after - 1]) / (times[after] - times[after - 1])
        return rate * (wanted - times[after - 1]) + values[after - 1]

    def slope(self, minutes: float, reach: float = MAX_BRIDGED) -> float | None:
        """mg/dL a minute over `minutes`, or as many of them as the last `reach` seconds have readings for."""
        span = min(minutes * MINUTE, self.time - self._times[bisect_right(self._times, self.time - reach)])
        return (self.glucose - self.ago(span / MINUTE)) / span * MINUTE if span >= _SHORTEST_SPAN else None

    def hour_change(self) -> float | None:
        """mg/dL gained over the last hour, or over as much of it as has readings."""
        oldest = self._times[bisect_right(self._times, self.time - HOUR - MAX_GAP)]
        return self.glucose - self.ago(min(self.time - oldest, HOUR) / MINUTE) if oldest < self.time else None

    def usual_interval(self) -> float:
        """The sensor's reporting interval in seconds; 5 minutes if unknown."""
        steps = [later - earlier for earlier, later in pairwise(self._times[-_INTERVALS_SEEN - 1 :])]
        intervals = [it for it in steps if it <= _LONGEST_INTERVAL]
        return median_low(intervals) if intervals else STEP


def recent_at(readings: Series, time: float) -> Recent:
    return Recent(*readings.lists(time - MAX_BRIDGED, time))
