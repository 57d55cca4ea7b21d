"""Widening or narrowing the model's band until it holds 80 % of this person's recent readings."""

from array import array
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from glucast.clock import DAY, MINUTE
from glucast.signals.grid import OBSERVED_WITHIN, resample
from glucast.signals.history import History
from glucast.signals.periods import LocalPeriod
from glucast_bridge.events import Kind

COVERAGE = 0.8
BAND_MEMORY = 4 * DAY
# Checked forecasts at which half of the needed change is made. So many, because errors five minutes apart are alike.
_HALF_TRUST = 100
_LIMITS = (0.5, 2.5)  # times the model's own band


def band_misses(errors: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Each error (truth - forecast) in units of the band's reach on its side; at most 1 is inside."""
    return np.where(errors < 0, -errors / below, errors / above)


class AdaptiveBand:
    """The factor is worked out as each period starts, from what was known by then, so a restart repeats it.

    It is measured at the `checked` minutes ahead, and interpolated to the `shown` ones.
    """

    def __init__(self, checked: Sequence[int], shown: Sequence[int]) -> None:
        self._checked, self._shown = checked, shown
        self._width = 3 * len(checked)
        self._times = array("d")
        self._forecasts = array("d")
        self._reviewed: float | None = None
        self._factor = np.ones((1, len(shown)))

    def record(self, time: float, forecast: Sequence[float]) -> None:
        """`forecast` is the path at each checked minute, then the reach below at each, then that above."""
        self._times.append(time)
        self._forecasts.extend(forecast)

    def forget_after(self, time: float) -> None:
        if self._reviewed is not None and time < self._reviewed:
            self._reviewed = None
        kept = bisect_right(self._times, time)
        del self._times[kept:], self._forecasts[kept * self._width :]

    def factor(self, history: History, period: LocalPeriod) -> np.ndarray:
        review = period.local_start - period.utc_offset
        if review != self._reviewed:
            self._reviewed = review
            # Two days more are kept, because a late event can make the engine answer the last day again.
            old = bisect_right(self._times, review - BAND_MEMORY - 2 * DAY)
            del self._times[:old], self._forecasts[: old * self._width]
            self._factor = np.interp(self._shown, self._checked, self._checked_factors(history, review))[None]
        return self._factor

    def _checked_factors(self, history: History, review: float) -> list[float]:
        times, values = history[Kind.CGM].between(review - BAND_MEMORY, review)
        first = bisect_right(self._times, review - BAND_MEMORY)
        if not len(times) or first == len(self._times):
            return [1.0] * len(self._checked)
        made, forecasts = np.array(self._times[first:]), np.array(self._forecasts[first * self._width :])
        path, below, above = forecasts.reshape(len(made), 3, -1).transpose(1, 2, 0)
        factors = []
        for column, minutes in enumerate(self._checked):
            due = made + minutes * MINUTE
            truth, distance = resample(times, values, due)
            known = (distance <= OBSERVED_WITHIN) & (due <= review)
            misses = np.sort(band_misses(truth - path[column], below[column], above[column])[known])
            needed = misses[int(COVERAGE * len(misses))] if len(misses) else 1.0
            trust = len(misses) / (len(misses) + _HALF_TRUST)
            factors.append(min(max(1 + trust * (needed - 1), _LIMITS[0]), _LIMITS[1]))
        return factors
