"""The six glucose clusters of Kumari et al. 2023, and what their models are given."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from glucast.calibration.error_filter import ErrorFilter
from glucast.clock import DAY, HOUR, MINUTE
from glucast.signals.history import History
from glucast_bridge.events import Kind

# The highest sensor value of each cluster but the last.
BORDERS = (80, 115, 150, 180, 250)
# Each cluster's model answers at two sensor values inside it. A line joins the answers, and so blends across borders.
KNOTS = np.array([[55, 72], [89, 106], [124, 141], [158, 172], [197, 232], [275, 340]], float)

WEARABLE_INPUTS = (
    Kind.ACTIVITY,
    Kind.PEAK_ACCELERATION,
    Kind.POSTURE,
    Kind.HEART_RATE,
    Kind.BREATHING_RATE,
    Kind.SKIN_TEMPERATURE,
)
BODY_INPUTS = (*(kind.value for kind in WEARABLE_INPUTS), "food")
SENSOR_INPUTS = ("earlier_error", "sensor_age")
INPUTS = BODY_INPUTS + SENSOR_INPUTS

_WEARABLE_SPAN = 15 * MINUTE
_DIGESTION = 4 * HOUR
_KCAL_PER_GRAM_OF_CARBS = 4.0
_TYPICAL_LEVEL = 150.0


def cluster_of(sensor: ArrayLike) -> np.ndarray:
    return np.searchsorted(BORDERS, np.asarray(sensor, float))


def body_inputs(history: History, time: float, names: Sequence[str]) -> list[float]:
    """Of BODY_INPUTS; NaN where absent."""
    return [_food(history, time) if name == "food" else _wearable(history, time, Kind(name)) for name in names]


def sensor_inputs(error_filter: ErrorFilter, names: Sequence[str]) -> list[float]:
    """Of SENSOR_INPUTS, as at the newest believed fingerstick: between two, a tree's answer then cannot jump."""
    if error_filter.believed is None:
        return [np.nan] * len(names)
    time = error_filter.believed.time
    known = (error_filter.expect(0, time).error(_TYPICAL_LEVEL), (time - error_filter.start) / DAY)
    return [known[SENSOR_INPUTS.index(name)] for name in names]


def standardised(inputs: ArrayLike, scaling: np.ndarray) -> np.ndarray:
    """`scaling` has the rows mean, deviation, least and greatest. An absent input counts as its mean."""
    mean, deviation, least, greatest = scaling
    values = np.asarray(inputs, float)
    return np.where(np.isnan(values), 0, (np.minimum(np.maximum(values, least), greatest) - mean) / deviation)


def _wearable(history: History, time: float, kind: Kind) -> float:
    _, values = history[kind].between(time - _WEARABLE_SPAN, time)
    if len(values) == 0:
        return np.nan
    return float(values.max() if kind is Kind.PEAK_ACCELERATION else values.sum() / len(values))


def _food(history: History, time: float) -> float:
    """kcal still being digested; absent for someone who logged no food in the last day."""
    for kind, kcal in ((Kind.CALORIES, 1.0), (Kind.CARBS, _KCAL_PER_GRAM_OF_CARBS)):
        times, amounts = history[kind].between(time - DAY, time)
        if len(times):
            return kcal * float(amounts @ np.maximum(1 - (time - times) / _DIGESTION, 0))
    return np.nan
