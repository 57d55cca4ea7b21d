"""Glucose if nothing more is eaten or dosed: from physiology, because no recording shows a low left untreated.

The path is the reading, plus the present slope carried on, plus what logged insulin and carbohydrate have still to do.
Part of that slope is the work of the same entries, so only the rest, which they fail to explain, is carried on.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glucast.clock import DAY, HOUR, MINUTE
from glucast.forecast.prediction import STEPS_AHEAD
from glucast.forecast.refusal import HIGHEST_READING
from glucast.result import Untreated
from glucast.signals import meals
from glucast.signals.dosing import Dosing, learn_dosing
from glucast.signals.history import History, Series
from glucast.signals.insulin import RAPID, ExponentialCurve
from glucast.signals.periods import LocalPeriod
from glucast.signals.recent import Recent
from glucast.signals.therapy import Therapy
from glucast_bridge.events import SENSOR_LOW, Event, Kind

_MINUTES = np.arange(5, 245, 5)  # ahead; five sixths of a dose have acted by the end
_SLOPE_MINUTES = 30  # shorter is mostly the sensor's noise
# Minutes' worth of the slope that is added by each of _MINUTES. It fades, never reverses, and ends after an hour.
_CARRIED = (50 * -np.expm1(-np.minimum(_MINUTES, 60) / 50)).tolist()
_RISE_SHARE = 0.5  # of a rising slope that is carried on: a rise that does not come is false comfort
# As a sensor sees it, which is later and flatter than the curve of insulin on board.
_INSULIN = ExponentialCurve(90 * MINUTE, 6 * HOUR, delay=20 * MINUTE)
_MEAL_GRAMS = 30.0  # every meal has the curve of one this large, so that twice the grams do twice as much
_MEAL_DELAY = 10 * MINUTE  # until a sensor sees it
# Uptake is about in proportion to glucose, and a sensitivity describes corrections from around 200 mg/dL. So from a
# lower reading the log acts more weakly in the first hour. By the third it has its full effect, to err on the low side.
_FULL_STRENGTH_AT, _LEAST_STRENGTH = 200.0, 0.4
_STRENGTH_REGAINED = np.clip((_MINUTES - 60) / 120, 0, 1)
_RESISTED_UNDER, _RESISTED_SHARE = 70.0, 0.5  # under this many mg/dL the liver resists, and takes this share off a fall
# Beyond the hour, real logs are too rough to be taken as they stand. A meal is counted this much larger, and a low
# is reported only if it goes this many mg/dL under the threshold. Without both, one reading in six would show a low.
_MEAL_MARGIN, _LATE_LOW_MARGIN = 0.5, 30.0
_NOTHING_LOGGED = [0.0] * STEPS_AHEAD
_LOG_LAPSES_AFTER = DAY  # with no bolus, after which insulin on board is unknown and not 0
_MEAL_HOURS = (5, 23)  # local; a bolus at any other hour is taken for a correction
_MEAL_SHARE = 0.9  # of a bolus that an unlogged meal cancels; under 1, so that every unit still lowers the path
# Dosing is learnt every six hours, from entries that have stopped acting. Otherwise a large dose would make a unit
# seem weaker, and so could raise the path.
_LEARN_EVERY, _LEARN_LAG = 6 * HOUR, 9 * HOUR

# Minutes from an entry to the reading. An entry may be later than the reading: one just logged.
_NEWEST_AGE, _OLDEST_AGE = -60, 7 * 60
_AGES = np.arange(_NEWEST_AGE, _OLDEST_AGE + 1)


def _still_to_act(remaining: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """For each of `_AGES`, the share of an entry that acts by each of `_MINUTES`, beyond what the slope carries on.

    No share is negative, so more insulin never raises the path and more carbohydrate never lowers it.
    """
    ages = _AGES[:, None] * MINUTE
    coming = remaining(ages) - remaining(ages + _MINUTES * MINUTE)
    lately = (remaining(ages - _SLOPE_MINUTES * MINUTE) - remaining(ages)) / _SLOPE_MINUTES
    return np.maximum.accumulate(np.maximum(coming - lately * _CARRIED, 0), axis=1)


_CARBS_TO_ACT = _still_to_act(lambda age: meals.unabsorbed(age - _MEAL_DELAY, _MEAL_GRAMS) / _MEAL_GRAMS)
# The rows for insulin, then those for carbohydrate, so that one product sums both.
_TO_ACT = np.vstack([_still_to_act(_INSULIN.remaining), _CARBS_TO_ACT * (1 + _MEAL_MARGIN * _STRENGTH_REGAINED)])
_ON_BOARD = RAPID.remaining(_AGES * MINUTE).tolist()


class Projection(NamedTuple):
    """`logged_fall` is the mg/dL by which the log lowers the path in an hour."""

    untreated: Untreated
    logged_fall: float


class Physiology:
    """Use one instance for one history."""

    def __init__(self, therapy: Therapy) -> None:
        self._therapy = therapy
        self._learnt: tuple[tuple[float, int], Dosing] | None = None

    def project(
        self,
        history: History,
        period: LocalPeriod,
        reading: Recent,
        offset: float,
        low: float,
        until: float,
        dose: Event | None = None,
    ) -> Projection:
        """From the reading and its calibration, with the entries up to `until`.

        `dose` is a bolus that is being checked. It counts once, whether logged or not, and any low is reported.
        """
        time, start = reading.time, reading.glucose + min(offset, 0.0)  # the lower value, as for the alerts
        since = time - _OLDEST_AGE * MINUTE
        boluses, eaten = history[Kind.BOLUS].pairs(since, until), history[Kind.CARBS].pairs(since, until)
        if dose and dose.time > since and (dose.time, dose.value) not in boluses:
            boluses.append((dose.time, dose.value))
        falls = _NOTHING_LOGGED
        if boluses or eaten:
            dosing = self._dosing(history, period)
            rows = [_row(time - at) for at, _ in boluses] + [len(_AGES) + _row(time - at) for at, _ in eaten]
            whole_falls = [
                dosing.sensitivity * _uncovered(at + period.utc_offset, units, dosing) for at, units in boluses
            ]
            whole_falls += [-dosing.sensitivity * grams / dosing.carb_ratio for _, grams in eaten]
            strength = np.maximum(min(max(start / _FULL_STRENGTH_AT, _LEAST_STRENGTH), 1.0), _STRENGTH_REGAINED)
            falls = (strength * np.array(whole_falls).dot(_TO_ACT.take(rows, 0))).tolist()
        untreated = _untreated(reading, start, falls, low, 0.0 if dose else _LATE_LOW_MARGIN)
        return Projection(untreated, falls[STEPS_AHEAD - 1])

    def _dosing(self, history: History, period: LocalPeriod) -> Dosing:
        until = (period.local_start - _LEARN_LAG) // _LEARN_EVERY * _LEARN_EVERY - period.utc_offset
        if self._learnt is None or self._learnt[0] != (until, history.old_rewrites):
            self._learnt = (until, history.old_rewrites), learn_dosing(history, until, self._therapy)
        return self._learnt[1]


def insulin_on_board(boluses: Series, time: float) -> float | None:
    """Units; None if no bolus was logged in the day before."""
    if boluses.count_until(time) == boluses.count_until(time - _LOG_LAPSES_AFTER):
        return None
    return sum([units * _ON_BOARD[_row(time - at)] for at, units in boluses.pairs(time - RAPID.duration, time)], 0.0)


def _untreated(reading: Recent, start: float, falls: list[float], low: float, margin: float) -> Untreated:
    """`falls` is the mg/dL that the log takes off by each of `_MINUTES`, or by each of the first few."""
    if reading.glucose <= SENSOR_LOW:  # how far under is unknown, so no amount eaten is known to be enough
        return Untreated((SENSOR_LOW,) * STEPS_AHEAD, 0)
    slope = _carried_slope(reading)
    hour = [start + slope * _CARRIED[step] - falls[step] for step in range(STEPS_AHEAD)]
    level, later_falls = start + slope * _CARRIED[-1], falls[STEPS_AHEAD:]  # the slope adds nothing after the hour
    lowest, minutes_to_low, knee = min(hour), None, min(start, _RESISTED_UNDER)
    if start < low or lowest < low or (later_falls and level - max(later_falls) < low - margin):
        path = hour + [level - fall for fall in later_falls]
        minutes_to_low = next(5 * step for step, glucose in enumerate([start, *path]) if glucose < low)
    if lowest < knee or max(hour) > HIGHEST_READING:
        resisted = (glucose + _RESISTED_SHARE * max(knee - glucose, 0.0) for glucose in hour)
        hour = [min(max(glucose, SENSOR_LOW), HIGHEST_READING) for glucose in resisted]
    return Untreated(tuple(hour), minutes_to_low)


def _carried_slope(recent: Recent) -> float:
    """The half hour's slope, checked by the trend: a new fall counts at once, and one that has ended fades."""
    trend = recent.trend or 0.0
    slope = max(recent.slope(_SLOPE_MINUTES) or 0.0, min(2 * trend - 0.5, 0.0))
    slope = min(slope, trend / 2 if trend < 0 else trend)
    return slope * _RISE_SHARE if slope > 0 else slope


def _row(age: float) -> int:
    minutes = int(age // MINUTE)
    return (_NEWEST_AGE if minutes < _NEWEST_AGE else _OLDEST_AGE if minutes > _OLDEST_AGE else minutes) - _NEWEST_AGE


def _uncovered(local_time: float, units: float, dosing: Dosing) -> float:
    """A bolus, less what an unlogged meal is presumed to cancel."""
    at_mealtime = _MEAL_HOURS[0] <= local_time % DAY / HOUR < _MEAL_HOURS[1]
    return units - _MEAL_SHARE * min(units, dosing.unlogged_meal_dose) if at_mealtime else units
