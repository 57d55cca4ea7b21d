"""From expected errors to calibrated glucose: a curve that rises steadily from LO to HI, whatever the models say."""

import math
from bisect import bisect_right

import numpy as np

from glucast_bridge.events import SENSOR_HIGH, SENSOR_LOW

LEVELS = np.array([SENSOR_LOW, *range(40, 130, 5), *range(130, 400, 10), SENSOR_HIGH])
# mg/dL of calibrated glucose for each of the sensor's.
LEAST_SLOPE, GREATEST_SLOPE = 0.2, 4.0
LEAST_RATIO, GREATEST_RATIO, GREATEST_OFFSET = 0.6, 2.0, 100.0

_LEVEL_LIST = LEVELS.tolist()
_FROM_LO, _TO_HI = LEVELS - SENSOR_LOW, SENSOR_HIGH - LEVELS
# Each bound keeps to the slopes above, so clipping to them keeps a curve's slopes too.
_FLOOR = np.max(
    [
        SENSOR_LOW + LEAST_SLOPE * _FROM_LO,
        LEAST_RATIO * LEVELS,
        LEVELS - GREATEST_OFFSET,
        SENSOR_HIGH - GREATEST_SLOPE / 2 * _TO_HI,
    ],
    axis=0,
)
_CEILING = np.min(
    [
        SENSOR_LOW + GREATEST_SLOPE * _FROM_LO,
        GREATEST_RATIO * LEVELS,
        LEVELS + GREATEST_OFFSET,
        SENSOR_HIGH - LEAST_SLOPE * _TO_HI,
    ],
    axis=0,
)
_GENTLEST, _STEEPEST = LEAST_SLOPE * LEVELS, GREATEST_SLOPE * LEVELS
_GENTLEST_LESS_STEEPEST = _GENTLEST - _STEEPEST
# A rise of 12 % is withheld from calibrated values up to 85 mg/dL; the margin falls to none at 105.
_CAUTION, _NEAR_A_LOW, _CLEAR_OF_A_LOW = 0.12, 85.0, 105.0
_LOW_LEVELS = [level for level in _LEVEL_LIST if level < _CLEAR_OF_A_LOW]


def cautious_near_lows(errors: np.ndarray) -> np.ndarray:
    """Showing a low too high is the worse mistake, so there only what exceeds a margin may raise a reading."""
    cautious = errors.tolist()
    for index, level in enumerate(_LOW_LEVELS):
        if 0 < (rise := cautious[index]) < 1 and (raised := level * math.exp(rise)) < _CLEAR_OF_A_LOW:
            share = (_CLEAR_OF_A_LOW - raised) / (_CLEAR_OF_A_LOW - _NEAR_A_LOW) if raised > _NEAR_A_LOW else 1.0
            cautious[index] = max(rise - _CAUTION * share, 0.0)
    return np.array(cautious)


def calibrated(errors: np.ndarray, glucose: float) -> float:
    """`errors` are expected at LEVELS, and must not depend on `glucose`. A slope is mended by lowering the curve."""
    curve = np.minimum(np.maximum(LEVELS * np.exp(np.minimum(errors, 1.0)), _FLOOR), _CEILING)
    less_steepest = (np.minimum.accumulate((curve - _GENTLEST)[::-1])[::-1] + _GENTLEST_LESS_STEEPEST).tolist()

    def at(index: int) -> float:
        return max(min(less_steepest[: index + 1]) + _STEEPEST.item(index), _FLOOR.item(index))

    above = min(max(bisect_right(_LEVEL_LIST, glucose), 1), len(LEVELS) - 1)
    share = (glucose - _LEVEL_LIST[above - 1]) / (_LEVEL_LIST[above] - _LEVEL_LIST[above - 1])
    lower = at(above - 1)
    return lower + (at(above) - lower) * min(max(share, 0.0), 1.0)
