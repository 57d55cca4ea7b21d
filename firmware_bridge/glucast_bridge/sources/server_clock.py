"""How far a feed's stamps are ahead of this clock, by its server's `Date` header. All numbers are seconds.

The header is evidence about the stamps, and no more: it can be wrong, or move while they do not.
"""

from glucast_bridge.sources.base import FUTURE_TOLERANCE
from glucast_bridge.sources.pace import LONGEST_LAG, STEADY_WITHIN
from glucast_bridge.timebase import CLOCK_STEP

# `Date` is in whole seconds and a reply may take 20, so less than this is no change.
_HEADER_JITTER = 30.0
# A reading that is on time by this clock, and older than this by the server's, is no coincidence.
_FAR_APART = 86_400.0


class ServerClock:
    """Each `after_` method is given the offset in use, and returns the one to use."""

    def __init__(self, skew: float) -> None:
        self.skew = skew  # the header's time less this clock's, as last seen
        self._has_moved = False
        self._on_time_here = self._on_time_there = 0  # readings in a row, by this clock and by the server's

    def likeliest(self, apparent: float, waited: float) -> float:
        """The skew of a header written at some time in the last `waited` seconds: a stall here is no wrong clock."""
        return min(max(self.skew, apparent), apparent + waited)

    def after_header(self, offset: float, skew: float | None, may_have_stepped: bool) -> float:
        if skew is None or abs(skew - self.skew) <= _HEADER_JITTER:
            return offset
        change, self.skew, self._on_time_here = skew - self.skew, round(skew), 0
        self._has_moved = not may_have_stepped
        if not may_have_stepped:
            return offset
        return 0 if abs(skew) <= CLOCK_STEP else _unless_small(offset + change)

    def after_move(self, offset: float, age: float, usual_lag: float | None) -> float:
        """The server's clock moved, and not this one. The next reading's `age` shows whether the stamps followed."""
        has_moved, self._has_moved = self._has_moved, False
        moved = _unless_small(self.skew)
        age_if_moved = age + moved - offset
        if not has_moved or age_if_moved < -FUTURE_TOLERANCE:
            return offset
        if offset < moved == 0:  # the clocks agree again, and a correction could only make old readings look fresh
            return 0
        lag = usual_lag or 0.0
        return moved if abs(age_if_moved - lag) < abs(age - lag) else offset

    def after_mending(self, offset: float, age: float, usual_lag: float | None) -> float:
        """The header, once two readings in a row have gone back to agree with it: this clock was wrong after all."""
        by_header, lag = _unless_small(self.skew), usual_lag or 0.0
        agrees = abs(age + by_header - offset - lag) <= STEADY_WITHIN < age - lag
        self._on_time_there = self._on_time_there + 1 if agrees and by_header < offset else 0
        return by_header if self._on_time_there >= 2 else offset

    def after_reading(self, offset: float, age_here: float, is_watched: bool) -> float:
        """0, once the newest stamps show the server's clock to be wrong. `age_here` is by this clock, uncorrected."""
        is_on_time = offset > LONGEST_LAG + FUTURE_TOLERANCE and abs(age_here) <= FUTURE_TOLERANCE
        self._on_time_here = self._on_time_here + 1 if is_on_time and is_watched else 0
        is_fresh_here = -FUTURE_TOLERANCE <= age_here <= 2 * LONGEST_LAG
        is_far_ahead = offset > _FAR_APART and is_fresh_here
        # A server cannot hold stamps that are ahead of its own clock, unless that is behind. But one that has just
        # appeared, and is old by this clock, fits neither: its uploader is ahead.
        is_behind = -FUTURE_TOLERANCE <= age_here < -offset - FUTURE_TOLERANCE and (is_fresh_here or not is_watched)
        return 0 if self._on_time_here >= 2 or is_far_ahead or is_behind else offset


def _unless_small(offset: float) -> float:
    return round(offset) if abs(offset) > CLOCK_STEP else 0
