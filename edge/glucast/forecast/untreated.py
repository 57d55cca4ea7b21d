"""Glucose if nothing more is eaten or dosed: from physiology, because no recording shows a low left untreated.

    unresisted = reading + slope + insulin + meals
    path       = unresisted + the body's resistance to a low + the quick rise from rescues

Part of the present slope is the work of what was logged, so an entry counts only for what the slope does not carry on.
The constants were chosen on simulated nights and on real treated lows; docs/research/model-card.md says which.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glucast.clock import HOUR, MINUTE
from glucast.forecast.prediction import STEPS_AHEAD
from glucast.forecast.refusal import HIGHEST_READING
from glucast.result import FORECAST_MINUTES, Effects, Untreated
from glucast.signals import meals
from glucast.signals.insulin import ExponentialCurve
from glucast.signals.log import OLDEST_ENTRY, Entries, Log
from glucast.signals.recent import Recent
from glucast_bridge.events import SENSOR_LOW

_MINUTES = np.arange(5, 245, 5)  # ahead; five sixths of a dose have acted by the end

# The slope
_SLOPE_MINUTES = 30  # shorter is mostly the sensor's noise
_FADE_MINUTES = 50.0  # the time constant at which it fades; after an hour it adds no more
_CARRIED_MINUTES = _FADE_MINUTES * -np.expm1(-np.minimum(_MINUTES, 60) / _FADE_MINUTES)
_RISE_SHARE = 0.5  # of a rising slope that is carried on: a rise that does not come is false comfort
_NEW_FALL_SHARE = 0.5  # of the last 15 minutes' fall, which counts even if the half hour does not show it yet
_FALL_ENDED_AT = 0.25  # mg/dL a minute: at this trend, none of the half hour's fall is carried on
_FALL_OVER_TREND = 2.0  # under it, the fall that is carried on is at most this many times the difference

# Insulin and meals, as a sensor sees them: later and flatter than the curve of insulin on board
_INSULIN = ExponentialCurve(90 * MINUTE, 6 * HOUR, delay=20 * MINUTE)
_MEAL_GRAMS = 30.0  # every meal has the curve of one this large, so that twice the grams do twice as much
_MEAL_DELAY = 10 * MINUTE
_LATE = np.clip((_MINUTES - 60) / 120, 0, 1)  # 0 for the first hour, and 1 from the third
# Uptake is about in proportion to glucose, and a sensitivity describes corrections from around 200 mg/dL. So from a
# lower reading both act more weakly at first. Late, they have their full effect, to err on the low side.
_FULL_STRENGTH_AT, _LEAST_STRENGTH = 200.0, 0.4

# Rescues: carbohydrate taken for a low. Their quick share is not weakened, and the rest acts as a meal does.
_QUICK_SHARE = 0.25
_QUICK_DELAY, _QUICK_PEAK = 5 * MINUTE, 25 * MINUTE  # until it starts, and from then until it acts fastest
_RESCUE_RISE_A_GRAM = (5.0, 7.0)  # mg/dL: the person's own figure is held in this range, because logs miss meals
_MOST_QUICK_RISE = 1.4 * np.minimum(_MINUTES, 60)  # mg/dL: the gut passes on only so much a minute
_STOPPED_SHARE, _STOPPING_GRAMS = 0.75, 12.0  # once so many grams have acted, so much of a fall is not carried on

# The body's resistance
_RESISTED_UNDER, _RESISTED_SHARE = 70.0, 0.5  # under this many mg/dL, the liver takes this share off a further fall

# Beyond the hour, real logs are too rough to be taken as they stand. A meal is counted this much larger, and a low
# is reported only if it goes this many mg/dL under the threshold. Without both, one reading in six would show a low.
_LATE_MEAL_MARGIN, LATE_LOW_MARGIN = 0.5, 15.0

# Minutes from an entry to the reading. An entry may be later than the reading: one just logged.
_AGES = range(-60, int(OLDEST_ENTRY / MINUTE) + 1)


def _still_to_act(remaining: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """For each of `_AGES`, the share of an entry that acts by each of `_MINUTES`, beyond what the slope carries on.

    No share is negative, so more insulin never raises the path and more carbohydrate never lowers it.
    """
    ages = np.array(_AGES)[:, None] * MINUTE
    coming = remaining(ages) - remaining(ages + _MINUTES * MINUTE)
    lately = (remaining(ages - _SLOPE_MINUTES * MINUTE) - remaining(ages)) / _SLOPE_MINUTES
    return np.maximum.accumulate(np.maximum(coming - lately * _CARRIED_MINUTES, 0), axis=1)


def _meal_remaining(age: np.ndarray) -> np.ndarray:
    return meals.unabsorbed(age - _MEAL_DELAY, _MEAL_GRAMS) / _MEAL_GRAMS


def _quick_remaining(age: np.ndarray) -> np.ndarray:
    peaks = np.maximum(age - _QUICK_DELAY, 0) / _QUICK_PEAK
    return (1 + peaks) * np.exp(-peaks)


_INSULIN_TO_ACT = _still_to_act(_INSULIN.remaining)
_MEAL_TO_ACT = _still_to_act(_meal_remaining) * (1 + _LATE_MEAL_MARGIN * _LATE)
_QUICK_TO_ACT = _still_to_act(_quick_remaining)
# Late, all of a rescue counts as a meal, so that food never hides the dose that came with it.
_QUICK = _QUICK_SHARE * (1 - _LATE)
# How far under LO is unknown, so no amount eaten is known to be enough.
AT_LO = Untreated((SENSOR_LOW,) * STEPS_AHEAD, 0)


class Projection(NamedTuple):
    """A row for each reading, and but for `start` a column for each of `_MINUTES`. All are mg/dL."""

    start: np.ndarray
    path: np.ndarray
    slope: np.ndarray
    insulin: np.ndarray
    carbohydrate: np.ndarray
    resistance: np.ndarray


class Origins(NamedTuple):
    """Columns of where each reading's path starts, and of the slope that it carries on."""

    start: np.ndarray
    slope: np.ndarray


def origins_of(readings: list[Recent], offsets: list[float]) -> Origins:
    """`offsets` are the calibration. A path starts from the lower value, as the alerts do."""
    starts = [reading.glucose + min(offset, 0.0) for reading, offset in zip(readings, offsets, strict=True)]
    return Origins(*np.array([starts, [_carried_slope(reading) for reading in readings]])[..., None])


def project(origins: Origins, log: Log) -> Projection:
    start, slope = origins.start, origins.slope * _CARRIED_MINUTES
    insulin = eaten = quick = stopped = np.zeros(slope.shape)
    if len(log.boluses.times) or len(log.food.times):
        strength = np.maximum(np.minimum(np.maximum(start / _FULL_STRENGTH_AT, _LEAST_STRENGTH), 1.0), _LATE)
        insulin = -log.dosing.sensitivity * strength * _acting(log.boluses, _INSULIN_TO_ACT)
        grams = _acting(log.food.only(~log.is_rescue), _MEAL_TO_ACT)
        if log.is_rescue.any():
            rescues = log.food.only(log.is_rescue)
            grams += (1 - _QUICK) * _acting(rescues, _MEAL_TO_ACT)
            quick, stopped = _rescued(_acting(rescues, _QUICK_TO_ACT), log.dosing.rise_a_gram, slope)
        eaten = log.dosing.rise_a_gram * strength * grams + stopped

    unresisted = start + slope + insulin + eaten
    resistance = _RESISTED_SHARE * np.maximum(np.minimum(start, _RESISTED_UNDER) - unresisted, 0.0)
    path = np.minimum(np.maximum(unresisted + resistance + quick, SENSOR_LOW), HIGHEST_READING)
    return Projection(start[:, 0], path, slope, insulin, eaten + quick, resistance)


def is_low_within(projection: Projection, low: float, minutes: int) -> np.ndarray:
    return (projection.start < low) | (projection.path[:, : minutes // 5] < low).any(axis=1)


def as_drawn(projection: Projection, low: float, margin: float = LATE_LOW_MARGIN) -> list[Untreated]:
    """The hour of each path. One that goes low only later is drawn on, if it then goes `margin` under `low`."""
    believed = max(low - margin, SENSOR_LOW + 1)
    start, path, *parts = projection
    hours, lowest = path[:, :STEPS_AHEAD].tolist(), path.min(axis=1).tolist()
    at_30, at_60 = (zip(*(part[:, minutes // 5 - 1].tolist() for part in parts), strict=True) for minutes in (30, 60))
    paths = []
    for row, (now, hour) in enumerate(zip(start.tolist(), hours, strict=True)):
        effects, later = [Effects(30, *next(at_30)), Effects(60, *next(at_60))], []
        is_low_in_hour = now < low or min(hour) < low
        if not is_low_in_hour and lowest[row] < believed:
            last = int((path[row] < believed).argmax())
            later = path[row, STEPS_AHEAD : last + 1].tolist()
            effects.append(Effects(5 * (last + 1), *(part.item(row, last) for part in parts)))
        minutes_to_low = None
        if is_low_in_hour or later:
            minutes_to_low = next(5 * step for step, glucose in enumerate([now, *hour, *later]) if glucose < low)
        paths.append(Untreated(tuple(hour), minutes_to_low, FORECAST_MINUTES, tuple(later), tuple(effects)))
    return paths


def _carried_slope(recent: Recent) -> float:
    """The half hour's slope, checked by the trend: a new fall counts at once, and one that has ended fades."""
    trend = recent.trend or 0.0
    steepest = min(_FALL_OVER_TREND * (trend - _FALL_ENDED_AT), 0.0)
    highest = _NEW_FALL_SHARE * trend if trend < 0 else trend
    slope = min(max(recent.slope(_SLOPE_MINUTES) or 0.0, steepest), highest)
    return slope * _RISE_SHARE if slope > 0 else slope


def _acting(entries: Entries, to_act: np.ndarray) -> np.ndarray:
    """The units or grams that act by each of `_MINUTES`."""
    total = np.zeros((len(entries.ages), len(_MINUTES)))
    for rows, amounts in zip((entries.ages - _AGES.start).T, entries.amounts.T, strict=True):
        total += amounts[:, None] * to_act.take(rows, 0, mode="clip")
    return total


def _rescued(grams: np.ndarray, rise_a_gram: float, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the grams that have acted: the mg/dL of the quick rise, and those of the slope's fall that are stopped."""
    least, most = _RESCUE_RISE_A_GRAM
    rise = np.minimum(_QUICK_SHARE * min(max(rise_a_gram, least), most) * grams, _MOST_QUICK_RISE)
    stopped = _STOPPED_SHARE * np.minimum(grams / _STOPPING_GRAMS, 1.0) * np.maximum(-slope, 0.0)
    return (1 - _LATE) * rise, (1 - _LATE) * stopped
