"""What a person's log says about their insulin: how strong a unit is, and what a usual dose is."""

from dataclasses import dataclass

import numpy as np

from glucast.clock import DAY, HOUR
from glucast.signals.history import History, Series
from glucast.signals.therapy import CARB_RATIO_RANGE, Therapy
from glucast_bridge.events import Kind

_DAYS = 14
# The clinical "1800 rule" and "500 rule": each, over the total daily dose, gives mg/dL a unit and grams a unit.
SENSITIVITY_RULE, _CARB_RULE = 1800.0, 500.0
_TYPICAL_DAILY_DOSE = 40.0  # U: an adult's, until a day has been logged
_DAILY_DOSE_RANGE = (6.0, 200.0)  # U: from a small child to severe resistance; less is a log that is barely kept
# Basal insulin over bolus insulin: 1 if none is logged, and held in this range because basal logs are often wrong.
_BASAL_SHARE_RANGE = (0.5, 2.0)
_LEAST_GRAMS_A_UNIT = 2.0  # a log with less carbohydrate than this leaves out most meals
_LARGE_FIRST_DOSE = 20.0  # U: more than most adults take with a meal


@dataclass(frozen=True)
class Dosing:
    """`sensitivity` is mg/dL a unit, and `carb_ratio` grams a unit.

    `unlogged_meal_dose` is the units of a daytime bolus that are presumed to cover a meal. It is 0 for someone who
    logs their meals, and their usual dose for someone who logs only insulin. `is_default` says that the sensitivity is
    only a typical adult's, since neither the config nor the log gives one.
    """

    sensitivity: float
    carb_ratio: float
    unlogged_meal_dose: float
    is_default: bool

    @property
    def rise_a_gram(self) -> float:
        """mg/dL"""
        return self.sensitivity / self.carb_ratio


def learn_dosing(history: History, until: float, therapy: Therapy) -> Dosing:
    """From the median of the last 14 spans of 24 hours that have a bolus. What `therapy` gives is taken as it is."""
    boluses = history[Kind.BOLUS]
    logged_since = boluses.between(until - _DAYS * DAY, until)[0][:1]
    daily_doses, ratios = [], []
    for end, units in _by_day(boluses, until):
        # The day on which the log began is short of doses, and would make a unit seem too strong.
        if end - logged_since[0] >= 16 * HOUR:
            total, basal = float(units.sum()), _basal(history, end)
            daily_doses.append(total * (1 + (_within(basal / total, _BASAL_SHARE_RANGE) if basal else 1)))
            ratios.append(float(history[Kind.CARBS].between(end - DAY, end)[1].sum()) / total)
    daily_dose = _within(_median(daily_doses), _DAILY_DOSE_RANGE) if daily_doses else _TYPICAL_DAILY_DOSE
    logs_meals = bool(ratios) and _median(ratios) >= _LEAST_GRAMS_A_UNIT
    return Dosing(
        therapy.sensitivity or SENSITIVITY_RULE / daily_dose,
        therapy.carb_ratio or _within(_median(ratios) if logs_meals else _CARB_RULE / daily_dose, CARB_RATIO_RANGE),
        (usual_dose(boluses, until) or 0.0) if ratios and not logs_meals else 0.0,
        is_default=not (therapy.sensitivity or daily_doses),
    )


def usual_dose(boluses: Series, until: float) -> float | None:
    """A typical day's largest bolus. The typical bolus would not do: a pump gives many tiny ones."""
    largest = [float(units.max()) for _, units in _by_day(boluses, until)]
    return _median(largest) if largest else None


def is_far_beyond(units: float, usual: float | None) -> bool:
    """Over twice the usual dose, and by a unit or more: a lost decimal point, or long-acting insulin as a bolus."""
    return units > _LARGE_FIRST_DOSE if usual is None else units > 2 * usual and units >= usual + 1


def _by_day(boluses: Series, until: float) -> list[tuple[float, np.ndarray]]:
    """(its end, its doses) for each span of 24 hours that has any."""
    if not boluses.count_until(until):
        return []
    ends = [until - ago * DAY for ago in range(_DAYS)]
    return [(end, units) for end in ends if (units := boluses.between(end - DAY, end)[1]).any()]


def _basal(history: History, end: float) -> float:
    """Units in the 24 hours up to `end`. A pump's rate holds until the next, for up to a week."""
    times, rates = history[Kind.BASAL_RATE].between(end - 7 * DAY, end)
    pumped = rates @ np.diff(np.maximum(times, end - DAY), append=end) / HOUR if len(times) else 0.0
    return float(pumped + history[Kind.BASAL_DOSE].between(end - DAY, end)[1].sum())


def _median(values: list[float]) -> float:
    """Both `statistics` and numpy's own would load a megabyte of modules for this."""
    ordered = sorted(values)
    return (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def _within(value: float, limits: tuple[float, float]) -> float:
    return min(max(value, limits[0]), limits[1])
