"""The personal correction that the device fits for itself each midnight, to the errors of the last four weeks.

Nothing of it is saved. A new engine makes the examples again from the events, and so arrives at the same fit.
"""

from array import array
from bisect import bisect_left, bisect_right
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from glucast.clock import DAY, MINUTE
from glucast.forecast.correction_inputs import (
    CONTEXT,
    LOG_LAPSES_AFTER,
    LOGS,
    WIDTHS,
    Tables,
    context,
    is_present,
    read_groups,
)
from glucast.forecast.personal import bounded
from glucast.forecast.prediction import Prediction
from glucast.forecast.ridge import FITTED_STEPS, Ridge, Scaling, design
from glucast.signals.grid import OBSERVED_WITHIN, STEP, open_slots, resample
from glucast.signals.history import History
from glucast.signals.periods import LocalPeriod
from glucast_bridge.events import Kind

_WEEK = 7 * DAY
_FITTED_SPAN = 4 * _WEEK
NIGHTLY_MEMORY = _FITTED_SPAN + DAY  # before a reading, since its fit is that of the midnight before
EXAMPLE_EVERY = 15 * MINUTE  # closer errors are so alike that they teach little more
_LEAST_LOGGED_DAYS = 14  # with fewer, the fit is as likely to harm
_LEAST_EXAMPLES = 300
_SHARE = 0.85  # of the fitted correction that is applied, since people drift
_LAST_WEEKS_LUCK = 0.03  # of the squared error: a good fit can lose this much over one week by chance
# Heart rate and basal rates added nothing to these, and a month of heart rate would not fit the device's memory.
_KINDS = (Kind.BOLUS, Kind.CARBS, Kind.STEPS)

# An example is a row of the groups, and then the forecast that is to be corrected.
_FORECAST = "forecast"
_WIDTHS = {name: WIDTHS[name] for name in (CONTEXT, *(kind.value for kind in _KINDS))} | {_FORECAST: len(FITTED_STEPS)}
_COLUMNS = {
    name: slice(end - _WIDTHS[name], end) for name, end in zip(_WIDTHS, accumulate(_WIDTHS.values()), strict=True)
}
_WIDTH = sum(_WIDTHS.values())
_AHEAD = STEP * (np.array(FITTED_STEPS) + 1)


class _Fit(NamedTuple):
    scaling: Scaling
    weights: np.ndarray


def is_logged(history: History, period: LocalPeriod) -> bool:
    """Whether a log is in use at any of the period's readings."""
    start, end = period.times[0] - LOG_LAPSES_AFTER, period.times[-1]
    return any(history[Kind(log)].count_until(end) > history[Kind(log)].count_until(start) for log in LOGS)


class NightlyCorrection:
    """Use one instance for one history, and give it the periods in order.

    `population` is that model's prediction, and `path` the forecast to be corrected: the same, or a personal part's.
    """

    def __init__(self) -> None:
        self._times, self._examples = array("d"), array("f")
        self._fitted: tuple[tuple[float, float, int], _Fit | None] | None = None

    def record(self, history: History, period: LocalPeriod, population: Prediction, path: np.ndarray) -> None:
        if is_logged(history, period):
            self._record(history, period, population, path)

    def correct(
        self, history: History, period: LocalPeriod, population: Prediction, path: np.ndarray
    ) -> tuple[np.ndarray, list[bool]]:
        """`record`, and then give the corrected path, and for each reading whether the fit was used."""
        if is_logged(history, period):
            fit = self._fit_for(history, period)
            tables, has_log = self._record(history, period, population, path)
            if fit:
                # Rounded, because a product's last digits depend on how many readings are answered together.
                shifts = bounded((design(tables, fit.scaling) @ fit.weights).round(2))
                return path + shifts * has_log[:, None], has_log.tolist()
        return path, [False] * len(path)

    def forget_after(self, time: float) -> None:
        kept = bisect_right(self._times, time)
        del self._times[kept:], self._examples[kept * _WIDTH :]

    def _record(
        self, history: History, period: LocalPeriod, population: Prediction, path: np.ndarray
    ) -> tuple[Tables, np.ndarray]:
        tables = read_groups(history, period.times, _KINDS) | {CONTEXT: context(history, period, population)}
        has_log = np.logical_or.reduce([is_present(tables[log]) for log in LOGS if log in tables])
        if chosen := [index for index in open_slots(history[Kind.CGM], period.times, EXAMPLE_EVERY) if has_log[index]]:
            rows = np.full((len(path), _WIDTH), np.nan, np.float32)
            for name, table in (tables | {_FORECAST: path[:, FITTED_STEPS]}).items():
                rows[:, _COLUMNS[name]] = table
            self._times.extend(period.times[index] for index in chosen)
            self._examples.frombytes(rows[chosen].tobytes())
        return tables, has_log

    def _fit_for(self, history: History, period: LocalPeriod) -> _Fit | None:
        midnight = period.local_start // DAY * DAY - period.utc_offset
        key = (midnight, period.utc_offset, history.old_rewrites)
        if self._fitted is None or self._fitted[0] != key:
            # Two days more are kept, because a late event can make the engine answer the last day again.
            old = bisect_left(self._times, midnight - _FITTED_SPAN - 2 * DAY)
            del self._times[:old], self._examples[: old * _WIDTH]
            self._fitted = key, self._fit(history, midnight)
        return self._fitted[1]

    def _fit(self, history: History, midnight: float) -> _Fit | None:
        """None with too few days, or unless it beats the plain forecast on weeks that it was not fitted to."""
        start = midnight - _FITTED_SPAN
        span = slice(bisect_right(self._times, start), bisect_right(self._times, midnight - _AHEAD[-1] - STEP))
        entries = [time for log in LOGS for time in history[Kind(log)].lists(start, midnight - 1)[0]]
        logged_days = {(midnight - 1 - time) // DAY for time in entries}
        if len(logged_days) < _LEAST_LOGGED_DAYS or span.stop - span.start < _LEAST_EXAMPLES:
            return None
        times, rows = np.array(self._times[span]), np.frombuffer(self._examples, np.float32).reshape(-1, _WIDTH)[span]
        tables = {name: rows[:, columns] for name, columns in _COLUMNS.items()}
        truth, distance = resample(*history[Kind.CGM].between(start, midnight - 1), (times + _AHEAD[:, None]))
        errors = np.where(distance <= OBSERVED_WITHIN, truth, np.nan).T - tables.pop(_FORECAST)
        ridge = Ridge(times, tables, errors, folds=(midnight - times) // _WEEK)
        weeks = ridge.held_out(ridge.scaling, share=_SHARE)
        if weeks.gain() <= 0 or weeks.gain(slice(1)) < -_LAST_WEEKS_LUCK:
            return None
        return _Fit(ridge.scaling, _SHARE * ridge.weights(ridge.scaling))
