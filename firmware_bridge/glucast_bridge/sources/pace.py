"""When a feed's readings appear. A sensor keeps its pace whatever the stamps say, and history does not. In seconds."""

import math

from glucast_bridge.protocols.beat import USUAL_INTERVAL

# The latest that a working feed is known to run (Libre's graph), and the longest gap between a sensor's readings.
LONGEST_LAG, LONGEST_INTERVAL = 20 * 60.0, 16 * 60.0
# A feed whose newest reading is older than this has lost its sensor.
SILENT_FEED = LONGEST_LAG + USUAL_INTERVAL
# Two readings that appear this near to one distance from their stamps are of one live stream.
STEADY_WITHIN = 120.0
# A poll can see one reading this much later than the one before.
_POLL_JITTER = 45.0
_NONE_YET = (math.inf, -math.inf)


class Pace:
    def __init__(self) -> None:
        self.lag: float | None = None  # how old the newest reading was when it appeared
        self.is_lag_exact = False  # it was seen to appear; otherwise the lag is at most that
        self.interval = USUAL_INTERVAL
        self._appeared = -math.inf
        self._odd = _NONE_YET  # the lag of the last reading that looked like history, and when it appeared

    def note_newest(self, time: float, previous: float, now: float, is_watched: bool) -> None:
        """A reading of `time` has appeared, and the newest before it was of `previous`."""
        self.lag, self.is_lag_exact = (now - time, is_watched) if now - time <= 2.5 * LONGEST_LAG else (None, False)
        self._appeared = now if is_watched else now - min(now - time, self.interval)
        if _POLL_JITTER < time - previous <= LONGEST_INTERVAL:
            self.interval = time - previous

    def shift(self, step: float) -> None:
        """This clock has stepped."""
        self._appeared, self._odd = self._appeared + step, _NONE_YET

    def is_overdue(self, now: float) -> bool:
        return now - self._appeared >= self._shortest_wait

    def is_just_due(self, now: float) -> bool:
        """Until one has been seen to appear, as after a restart, the next may be due at any time."""
        if self._appeared == -math.inf:
            return True
        return self.is_overdue(now) and now - self._appeared <= self.interval + STEADY_WITHIN

    def is_steady(self, odd_lag: float, now: float) -> bool:
        """Whether this reading, which looks like history, came one interval after the last such, and lags as it did."""
        (last_lag, seen), self._odd = self._odd, (odd_lag, now)
        return abs(odd_lag - last_lag) <= STEADY_WITHIN and now - seen >= self._shortest_wait

    @property
    def _shortest_wait(self) -> float:
        return self.interval - min(_POLL_JITTER, self.interval / 2)
