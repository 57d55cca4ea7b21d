"""The population model's input row: the last day of readings, the time of day, and the person's habits."""

import numpy as np

from glucast.clock import DAY, HOUR
from glucast.forecast import habits
from glucast.signals.grid import MAX_BRIDGED, STEP, resample
from glucast.signals.history import History
from glucast.signals.periods import LocalPeriod, periods
from glucast_bridge.events import Kind

# Grid steps before the reading, oldest first: every half hour of the last day, then every step of the last 3 hours.
_STEPS_BACK = np.concatenate([np.arange(288, 36, -6), np.arange(habits.LAGS - 1, -1, -1)])
_SECONDS_BACK = STEP * _STEPS_BACK
_POINTS = len(_STEPS_BACK)
_FAR = _POINTS - habits.LAGS
_NEAR_ON, _ALL = np.array([_FAR]), np.array([0])  # where the extremes of 3 hours, and of the day, are taken from


def _means_over(spans: list[tuple[int, int]]) -> np.ndarray:
    """One column for each (oldest, newest) span of steps back, which averages the grid points inside it."""
    inside = np.array([(oldest >= _STEPS_BACK) & (newest <= _STEPS_BACK) for oldest, newest in spans], float).T
    return inside / inside.sum(axis=0)


def _changes_over(edges: list[int]) -> np.ndarray:
    return np.diff(_means_over([(edge, edge) for edge in edges]), axis=1)


_CHANGES = _changes_over([72, 60, 48, 42, 36, 33, 30, 27, 24, 22, 20, 18, 16, 14, *range(12, -1, -1)])
_LEVELS = _means_over([(0, 0), (6, 6), (12, 12), (24, 24), (48, 36), (96, 54), (192, 102), (288, 198), (288, 276)])
_IMPUTED = _means_over([(1, 1), (2, 2), (3, 3), (6, 4), (12, 7), (24, 13), (36, 25), (96, 42), (288, 102)])
_BENDS = np.diff(_changes_over(list(range(habits.LAGS - 1, -1, -1))), axis=1)
# All that is linear in the grid comes from one product: the changes in units of 12 mg/dL, the levels, and the bends.
_LINEAR = np.hstack([_CHANGES / 12, _LEVELS, _BENDS])
_CHANGE_COUNT = _CHANGES.shape[1]
_FIRST_BEND = _CHANGE_COUNT + _LEVELS.shape[1]
_ROUGHNESS = np.array([np.arange(_BENDS.shape[1])[::-1] < count for count in (5, 12, 35)], float).T / (5, 12, 35)

_ANGLES = np.outer(np.arange(habits.SLOTS) * 2 * np.pi / habits.SLOTS, (1, 2, 3, 4))
_TIME_OF_DAY = np.hstack([np.sin(_ANGLES), np.cos(_ANGLES)])

# The row's groups, in order, with their widths.
GROUPS = {
    "reading": 1,
    "near_low": 1,
    "extremes": 4,
    "changes": _CHANGE_COUNT,
    "levels": _LEVELS.shape[1],
    "imputed": _IMPUTED.shape[1],
    "roughness": _ROUGHNESS.shape[1],
    "own_linear_forecast": len(habits.AHEAD),
    "time_of_day": _TIME_OF_DAY.shape[1],
    "day_profile": habits.DAY_COUNT,
    "summary": habits.SUMMARY_COUNT,
    "weekend": 1,
}
FEATURE_COUNT = sum(GROUPS.values())


class Features:
    """Use one instance for one history. Habits are learnt once a local day, from the days before it."""

    def __init__(self) -> None:
        self._learnt_for: tuple[float, float, int] | None = None
        self._by_slot = self._weights = np.empty(0)

    def at(self, history: History, period: LocalPeriod) -> np.ndarray:
        """A row for each of the period's readings."""
        _, offset, times = period
        day = period.local_start // DAY
        self._learn(history, day, offset)
        readings = history[Kind.CGM].between(times[0] - DAY - MAX_BRIDGED - STEP, times[-1])
        slots = [int((time + offset) % DAY // STEP) for time in times]
        return self._rows(*resample(*readings, np.array(times)[:, None] - _SECONDS_BACK), slots)

    def at_each(self, history: History, times: np.ndarray) -> np.ndarray:
        """For any number of readings, in order, as the trainer needs them."""
        rows = [self.at(history, period).astype(np.float32) for period in periods(history.clock, times.tolist())]
        return np.concatenate(rows) if rows else np.empty((0, FEATURE_COUNT), np.float32)

    def _rows(self, grid: np.ndarray, distance: np.ndarray, slots: list[int]) -> np.ndarray:
        reading, near, linear = grid[..., -1:], grid[..., _FAR:], grid.dot(_LINEAR)
        return np.concatenate(
            [
                reading,
                np.tanh((reading - 80.0) / 25.0),
                np.minimum.reduceat(grid, _NEAR_ON, 1),
                np.maximum.reduceat(grid, _NEAR_ON, 1),
                np.minimum.reduceat(grid, _ALL, 1),
                np.maximum.reduceat(grid, _ALL, 1),
                np.arcsinh(linear[:, :_CHANGE_COUNT]),
                np.log(linear[:, _CHANGE_COUNT:_FIRST_BEND]),
                np.sqrt(np.minimum(distance, HOUR / 2)).dot(_IMPUTED),
                np.log(np.abs(linear[:, _FIRST_BEND:]).dot(_ROUGHNESS) + 0.5),
                habits.terms(near).dot(self._weights),
                self._by_slot.take(slots, 0),
            ],
            axis=-1,
        )

    def _learn(self, history: History, day: float, offset: float) -> None:
        if (day, offset, history.old_rewrites) != self._learnt_for:
            learnt = habits.learn_habits(history, day * DAY, offset)
            whole_day = np.tile([*learnt.summary, habits.is_weekend(day)], (habits.SLOTS, 1))
            self._by_slot, self._weights = np.hstack([_TIME_OF_DAY, learnt.by_slot, whole_day]), learnt.weights
            self._learnt_for = (day, offset, history.old_rewrites)
