"""From expected errors to calibrated glucose: a curve that rises steadily from LO to HI, whatever the models say."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from glucast_bridge.events import SENSOR_HIGH, SENSOR_LOW

LEVELS = np.array([SENSOR_LOW, *range(40, 130, 5), *range(130, 400, 10), SENSOR_HIGH])
# mg/dL of calibrated glucose for each of the sensor's.
LEAST_SLOPE, GREATEST_SLOPE = 0.2, 4.0
LEAST_RATIO, GREATEST_RATIO, GREATEST_OFFSET = 0.6, 2.0, 100.0

_LEVEL_LIST = LEVELS.tolist()
_ROW = LEVELS[None]  # shaped like one reading's errors, since broadcasting doubles the cost of a numpy call
_FROM_LO, _TO_HI = _ROW - SENSOR_LOW, SENSOR_HIGH - _ROW
# Each bound keeps to the slopes above, so clipping to them keeps a curve's slopes too.
_FLOOR = np.max(
    [
        SENSOR_LOW + LEAST_SLOPE * _FROM_LO,
        LEAST_RATIO * _ROW,
        _ROW - GREATEST_OFFSET,
        SENSOR_HIGH - GREATEST_SLOPE / 2 * _TO_HI,
    ],
    axis=0,
)
_CEILING = np.min(
    [
        SENSOR_LOW + GREATEST_SLOPE * _FROM_LO,
        GREATEST_RATIO * _ROW,
        _ROW + GREATEST_OFFSET,
        SENSOR_HIGH - LEAST_SLOPE * _TO_HI,
    ],
    axis=0,
)
_GENTLEST, _STEEPEST = LEAST_SLOPE * _ROW, GREATEST_SLOPE * _ROW
_GENTLEST_LESS_STEEPEST = _GENTLEST - _STEEPEST
# A rise of 12 % is withheld from calibrated values up to 85 mg/dL; the margin falls to none at 105.
_CAUTION, _NEAR_A_LOW, _CLEAR_OF_A_LOW = 0.12, 85.0, 105.0
_MARGIN_A_MGDL = _CAUTION / (_CLEAR_OF_A_LOW - _NEAR_A_LOW)
_MARGIN_AT_ZERO, _MARGIN_LOST = _MARGIN_A_MGDL * _CLEAR_OF_A_LOW, _MARGIN_A_MGDL * _ROW


def cautious_near_lows(errors: np.ndarray) -> np.ndarray:
    """Showing a low too high is the worse mistake, so there only what exceeds a margin may raise a reading."""
    margin = np.minimum(_MARGIN_AT_ZERO - _MARGIN_LOST * np.exp(errors), _CAUTION)
    return errors - np.maximum(np.minimum(errors, margin), 0.0)


def calibrated(errors: np.ndarray, readings: Sequence[float]) -> list[float]:
    """`errors` has a row at LEVELS for each reading, which it must not depend on. A slope is mended by lowering."""
    curves = np.minimum(np.maximum(_ROW * np.exp(errors), _FLOOR), _CEILING)
    curves = np.minimum.accumulate((curves - _GENTLEST)[:, ::-1], 1)[:, ::-1] + _GENTLEST_LESS_STEEPEST
    curves = np.maximum(np.minimum.accumulate(curves, 1) + _STEEPEST, _FLOOR)
    return [_read_off(curves, row, glucose) for row, glucose in enumerate(readings)]


def _read_off(curves: np.ndarray, row: int, glucose: float) -> float:
    above = min(max(bisect_right(_LEVEL_LIST, glucose), 1), len(LEVELS) - 1)
    share = (glucose - _LEVEL_LIST[above - 1]) / (_LEVEL_LIST[above] - _LEVEL_LIST[above - 1])
    lower, upper = curves.item(row, above - 1), curves.item(row, above)
    return lower + (upper - lower) * min(max(share, 0.0), 1.0)
