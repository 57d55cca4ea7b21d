"""The inputs of the personal correction, one group for each kind of event.

A group is a table with a row for each of a period's readings. Where it is absent its row is NaN, never zeros.
Released bundles read these numbers, so a change to any of them needs a new method name (docs/reference/bundles.md).
"""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from glucast.clock import DAY, HOUR, MINUTE
from glucast.forecast.habits import is_weekend
from glucast.forecast.prediction import Prediction
from glucast.signals import meals
from glucast.signals.grid import MAX_BRIDGED, STEP, resample
from glucast.signals.history import History, Series
from glucast.signals.insulin import RAPID
from glucast.signals.periods import LocalPeriod
from glucast_bridge.events import Kind

CONTEXT = "context"
LOGS = (Kind.BOLUS.value, Kind.CARBS.value)
# How long after its last entry a log, or a wearable, still counts as in use.
LOG_LAPSES_AFTER = 16 * HOUR
WEARABLE_LAPSES_AFTER = 35 * MINUTE

_AGES = np.arange(6 * 60 + 1) * MINUTE
_GRID_BACK = np.array([0, 1, 3, 6, 12, 24])
_HARMONICS = np.arange(1, 6) * 2 * np.pi / DAY
_LARGEST_BOLUS, _LARGEST_MEAL = 30.0, 200.0
_BASAL_SAMPLES = np.arange(2.5, 24 * 60, 5) * MINUTE
_STEP_SPANS = np.array([0, 15, 30, 60, 120, 240, 720]) * MINUTE
_LEVEL_SPANS = np.array([0, 10, 30, 60, 180]) * MINUTE


def _hats(*minutes: float) -> np.ndarray:
    """For each age in `_AGES`, how near it is to each of these ages. Each column is one part of a response curve."""
    knots = np.array([*minutes, 360]) * MINUTE
    return np.column_stack([np.interp(_AGES, knots, unit) for unit in np.eye(len(knots))[:-1]])


_BY_AGE = _hats(0, 10, 20, 35, 55, 80, 120, 180, 270)
_BY_ROUGH_AGE = _hats(0, 15, 40, 80, 160)
_INSULIN_BY_AGE = np.column_stack(
    [_BY_AGE, RAPID.remaining(_AGES), RAPID.remaining(_AGES) - RAPID.remaining(_AGES + 45 * MINUTE)]
)
_TYPICAL_MEAL = 45.0
_CARBS_BY_AGE = np.column_stack([_BY_AGE, meals.unabsorbed(_AGES, _TYPICAL_MEAL) / _TYPICAL_MEAL])


# The columns of `context` that change what a meal or a bolus does: level, band, slope, expected change, time of day.
MODULATORS = np.array([0, 3, 7, 8, 12, 15, 16, 20, 21])
# The columns of `_entries` that say whether there was one.
ENTRY_PRESENCE = slice(-1 - _BY_ROUGH_AGE.shape[1], -1)


WIDTHS = {
    CONTEXT: 6 + len(_GRID_BACK) - 1 + 4 + 2 * len(_HARMONICS),
    Kind.BOLUS.value: _INSULIN_BY_AGE.shape[1] + _BY_ROUGH_AGE.shape[1] + 1,
    Kind.CARBS.value: _CARBS_BY_AGE.shape[1] + _BY_ROUGH_AGE.shape[1] + 1,
    Kind.BASAL_RATE.value: _BY_AGE.shape[1] + 1,
    Kind.STEPS.value: len(_STEP_SPANS) - 1,
    Kind.HEART_RATE.value: len(_LEVEL_SPANS) - 1,
    Kind.ACTIVITY.value: len(_LEVEL_SPANS) - 1,
}

Tables = dict[str, np.ndarray]


def read_groups(history: History, times: list[float], kinds: Iterable[Kind]) -> Tables:
    """The times lie within a day. A group that is absent at all of them may be left out."""
    at = np.array(times)
    tables = {kind.value: INPUTS[kind](history[kind], at) for kind in kinds if history[kind].newest > times[0] - DAY}
    return {name: table for name, table in tables.items() if table is not None}


def is_present(table: np.ndarray) -> np.ndarray:
    return np.isfinite(table[:, 0])


def context(history: History, period: LocalPeriod, population: Prediction) -> np.ndarray:
    """Glucose, what the population model expects of it, and the time of day."""
    times = np.array(period.times)[:, None]
    readings = history[Kind.CGM].between(period.times[0] - (_GRID_BACK[-1] + 1) * STEP - MAX_BRIDGED, period.times[-1])
    grid = resample(*readings, times - STEP * _GRID_BACK)[0]
    angles = _HARMONICS * ((times + period.utc_offset) % DAY)
    path, below, above, _ = population
    columns = [grid[:, :1], np.full_like(times, is_weekend(period.local_start // DAY))]
    columns += [below[:, 5:6], above[:, 5:6], below[:, 11:], above[:, 11:]]
    columns += [grid[:, :-1] - grid[:, 1:], path[:, 2::3] - grid[:, :1], np.sin(angles), np.cos(angles)]
    return np.concatenate(columns, axis=1)


def _entries(by_age: np.ndarray, largest: float, series: Series, at: np.ndarray) -> np.ndarray | None:
    """Amounts by age; and, since a logged amount is often a guess, the bare fact of an entry by age."""
    times, amounts = series.between(at[0] - LOG_LAPSES_AFTER, at[-1])
    if not len(times):
        return None
    ages = (at[:, None] - times) // MINUTE
    ages = np.where((ages < 0) | (ages >= len(_AGES)), len(_AGES) - 1, ages).astype(int)
    amounts = (np.minimum(amounts, largest) * (ages < len(_AGES) - 1))[:, None]
    presence = np.tanh(amounts / (largest / 15))
    since = _since_last(times, at)
    columns = [(amounts @ by_age[ages])[:, 0], (presence @ _BY_ROUGH_AGE[ages])[:, 0], np.log(since + 600)]
    return np.where(since < LOG_LAPSES_AFTER, np.concatenate(columns, axis=1), np.nan)


def _basal_rate(series: Series, at: np.ndarray) -> np.ndarray | None:
    """How far the pump has run above or below its mean of the last day."""
    times, rates = series.between(at[0] - DAY, at[-1])
    if not len(times):
        return None
    first = times.searchsorted(at - DAY, "right")[:, None]
    each_step = rates.take(
        np.maximum(times.searchsorted(at[:, None] - _BASAL_SAMPLES, "right") - 1, first), mode="clip"
    )
    excess = np.clip(each_step[:, :72] - each_step.mean(axis=1, keepdims=True), -5, 5)
    return np.where(_since_last(times, at) < DAY, np.hstack([excess @ _BY_AGE[2::5], excess[:, :1]]), np.nan)


def _steps(series: Series, at: np.ndarray) -> np.ndarray | None:
    times, counts = series.between(at[0] - _STEP_SPANS[-1], at[-1])
    if not len(times):
        return None
    a_minute = _sums(times, counts, at[:, None] - _STEP_SPANS)[0] / np.diff(_STEP_SPANS) * MINUTE
    return np.where(_since_last(times, at) <= WEARABLE_LAPSES_AFTER, np.sqrt(np.clip(a_minute, 0, 200)), np.nan)


def _levels(series: Series, at: np.ndarray) -> np.ndarray | None:
    """The mean over each of a few spans; a span with no value takes the mean of them all."""
    times, values = series.between(at[0] - _LEVEL_SPANS[-1], at[-1])
    if not len(times):
        return None
    sums, counts = _sums(times, values, at[:, None] - _LEVEL_SPANS)
    mean = sums.sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return np.where(_since_last(times, at) <= WEARABLE_LAPSES_AFTER, (sums + 0.01 * mean) / (counts + 0.01), np.nan)


INPUTS: dict[Kind, Callable[[Series, np.ndarray], np.ndarray | None]] = {
    Kind.BOLUS: partial(_entries, _INSULIN_BY_AGE, _LARGEST_BOLUS),
    Kind.CARBS: partial(_entries, _CARBS_BY_AGE, _LARGEST_MEAL),
    Kind.BASAL_RATE: _basal_rate,
    Kind.STEPS: _steps,
    Kind.HEART_RATE: _levels,
    Kind.ACTIVITY: _levels,
}


def _since_last(times: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A column of the seconds from the last of `times` up to each of `at`; infinite where there is none."""
    return (at - np.concatenate([[-np.inf], times])[times.searchsorted(at, "right")])[:, None]


def _sums(times: np.ndarray, values: np.ndarray, falling_edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum and the count of the values between each edge and the next."""
    counts = times.searchsorted(falling_edges, "right")
    sums = np.concatenate([[0.0], values.cumsum()])[counts]
    return sums[:, :-1] - sums[:, 1:], counts[:, :-1] - counts[:, 1:]
