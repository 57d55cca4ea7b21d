"""Whether a series of numbers behaves like glucose. Meal grams read as glucose would be urgent lows.

Real recordings can be odd: two sensors in one column, or days under 54 mg/dL. Each limit lies well beyond them.
"""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from glucast.clock import HOUR, MINUTE
from glucast_bridge.events import MGDL_PER_MMOL

Floats = NDArray[np.float64]

_ENOUGH = 12  # values, for a pattern not to be chance
_HIGHEST_MMOL = 33.4
_MEASURABLE = (30.0, 700.0)  # mg/dL
_SENSOR_ENDS = (40.0, 399.0)  # mg/dL; a sensor can stay at either for hours
_LOW, _VERY_LOW = 70.0, 54.0  # mg/dL
_LARGEST_USUAL_MEAL = 70  # g
_NEXT_READING = 16 * MINUTE  # the slowest sensors give one every 15
# A reading jumps if it is further than this from where the last two lead: mg/dL, and mg/dL more for each minute.
_JUMP, _JUMP_A_MINUTE = 12.0, 1.5
_MOST_JUMPS, _FEWEST_STEPS = 0.25, 48  # a share of at least so many; of fewer, twice that share
_PLUNGE = 50.0  # mg/dL under the readings on both sides
_MOST_PLUNGES, _FEWEST_PLUNGES = 0.006, 6  # as a share, and as a count
_MOST_APART = 1.5  # the ratio of two sensors' or meters' values at one time


def as_mgdl(written: Floats) -> Floats:
    """By the values alone: a series is judged before anyone is asked for its unit."""
    return written * MGDL_PER_MMOL if len(written) and np.median(written) <= _HIGHEST_MMOL else written


def doubt_about_glucose(times: Floats, written: Floats, *, is_titled: bool) -> str | None:
    """Why the values are not glucose, if they are not. They are positive and of one unit, and in the file's order.

    A column whose title says glucose is believed unless its values are far from it.
    """
    if len(written) < _ENOUGH:
        return None
    order = np.argsort(times, kind="stable")
    times, values = times[order], as_mgdl(written)[order]
    is_sparse = np.median(np.diff(times)) > _NEXT_READING
    if is_sparse and _are_multiples(written, 5) and np.median(written) <= _LARGEST_USUAL_MEAL:
        return "its values are small round numbers, like grams of carbohydrate"
    is_measurable = (values >= _MEASURABLE[0]) & (values <= _MEASURABLE[1])
    if (beyond := 1 - is_measurable.mean()) > (0.5 if is_titled else 0.2):
        return f"{beyond:.0%} of its values are beyond what a sensor or meter measures"
    if _jumps(times[is_measurable], values[is_measurable]):
        return "its values jump about from one minute to the next"
    if _plunges(times, values):
        return "single low values lie among its readings, like meals or doses in the same column"
    very_low = np.mean(values < _VERY_LOW)
    may_be_doses = np.median(written) <= _HIGHEST_MMOL and _are_multiples(written, 0.5)
    if is_sparse and not is_titled and very_low > (0.2 if may_be_doses else 0.4):
        return f"{very_low:.0%} of its values would be urgent lows, as meals or doses would"
    return None if is_titled else _doubt_about_course(times, values, np.diff(written))


def disagree(times: Floats, values: Floats, other_times: Floats, other_values: Floats) -> bool:
    """Whether two lists in mg/dL mostly say different things of the same minutes."""
    order = np.argsort(other_times)
    other_times, other_values = other_times[order], other_values[order]
    near = np.minimum(np.searchsorted(other_times, times - _NEXT_READING / 2), len(other_times) - 1)
    is_paired = np.abs(other_times[near] - times) <= _NEXT_READING / 2
    is_apart = np.abs(np.log(values[is_paired] / other_values[near[is_paired]])) > np.log(_MOST_APART)
    return bool(is_apart.sum() >= 2 and is_apart.mean() > 0.5)


def _jumps(times: Floats, values: Floats) -> bool:
    """The reading before the last counts too, because two sensors may take turns."""
    last, before_last, now = values[1:-1], values[:-2], values[2:]
    missed = reduce(np.minimum, (np.abs(now - expected) for expected in (last, before_last, 2 * last - before_last)))
    minutes = (times[2:] - times[:-2]) / 2 / MINUTE
    is_jump = (missed > _JUMP + _JUMP_A_MINUTE * minutes)[minutes <= _NEXT_READING / MINUTE]
    if len(is_jump) < max(_ENOUGH - 2, len(values) / 2):
        return False
    return bool(is_jump.mean() > _MOST_JUMPS * (1 if len(is_jump) >= _FEWEST_STEPS else 2))


def _plunges(times: Floats, values: Floats) -> bool:
    is_plunge = (values[1:-1] < _LOW) & (np.minimum(values[:-2], values[2:]) > values[1:-1] + _PLUNGE)
    is_plunge &= times[2:] - times[:-2] <= 2 * _NEXT_READING
    return bool(is_plunge.sum() >= _FEWEST_PLUNGES and is_plunge.mean() > _MOST_PLUNGES)


def _doubt_about_course(times: Floats, values: Floats, steps: Floats) -> str | None:
    is_long = times[-1] - times[0] >= 12 * HOUR
    is_at_an_end = not _SENSOR_ENDS[0] < values[0] < _SENSOR_ENDS[1]
    if np.ptp(values) <= (0.03 * values[0] if is_long else 0) and (is_long or not is_at_an_end):
        return "its values hardly change, like a setting or a code"
    never_turn = len(np.unique(values)) >= 2 * _ENOUGH and (steps.min() >= 0 or steps.max() <= 0)
    if (is_long and never_turn) or np.all(steps == 1) or np.all(steps == -1):
        return "its values only count up or down, like a row number or a total"
    return None


def _are_multiples(values: Floats, of: float) -> bool:
    return bool(np.mean(values % of == 0) >= 0.9)
