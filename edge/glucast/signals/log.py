"""The insulin and food that are still acting at each of a period's readings."""

from typing import NamedTuple

import numpy as np

from glucast.clock import DAY, HOUR, MINUTE
from glucast.result import Food
from glucast.signals.dosing import Dosing, learn_dosing
from glucast.signals.history import History, Series
from glucast.signals.insulin import RAPID
from glucast.signals.periods import LocalPeriod
from glucast.signals.therapy import Therapy
from glucast_bridge.events import Event, Kind

OLDEST_ENTRY = 7 * HOUR  # that can still act
_LOG_LAPSES_AFTER = DAY  # with no bolus, after which insulin on board is unknown and not 0
_ON_BOARD = RAPID.remaining(np.arange(0, OLDEST_ENTRY + 1, MINUTE))  # by minutes of age
_MEAL_HOURS = (5, 23)  # local; a bolus at any other hour is taken for a correction
_MEAL_SHARE = 0.9  # of a bolus that an unlogged meal cancels; under 1, so that every unit still lowers the path
# Food is a rescue if a reading or a fingerstick around it is less than this many mg/dL over the low threshold.
_NEAR_LOW = 15.0
_BEFORE_RESCUE = 25 * MINUTE  # holds a 15-minute sensor's newest reading
_AFTER_RESCUE = 15 * MINUTE  # a sensor lags the blood
# Until a sensor shows food. People are told to wait 15 minutes for a rescue, and a sensor lags by 5 more.
_RESCUE_SHOWS_IN, _MEAL_SHOWS_IN = 20 * MINUTE, 30 * MINUTE
_DOSED_AHEAD = 15 * MINUTE  # a meal's bolus may come this long before it
_LEAST_CORRECTION = 10.0  # mg/dL that a correction dose has still to take off, for it to matter
# Dosing is learnt every six hours, from entries that have stopped acting. Otherwise a large dose would make a unit
# seem weaker, and so could raise the path.
_LEARN_EVERY, _LEARN_LAG = 6 * HOUR, 9 * HOUR


class Entries(NamedTuple):
    """A row for each reading, and a column for each of `times`. An amount is 0 where its entry does not count.

    `ages` are whole minutes before the reading, and negative for an entry that was logged since.
    """

    times: np.ndarray
    ages: np.ndarray
    amounts: np.ndarray

    def only(self, chosen: np.ndarray) -> "Entries":
        return Entries(self.times, self.ages, self.amounts * chosen)

    def last(self) -> np.ndarray:
        """A column of the time of the last entry that counts."""
        return np.where(self.amounts > 0, self.times, -np.inf).max(axis=1, initial=-np.inf, keepdims=True)

    def on_board(self) -> np.ndarray:
        """What would be left of them if they ran out as insulin does."""
        return (self.amounts * _ON_BOARD.take(self.ages, mode="clip")).sum(axis=1)


class Log(NamedTuple):
    """`boluses` are less what an unlogged meal is presumed to cancel. `is_rescue` marks the food taken for a low."""

    dosing: Dosing
    boluses: Entries
    food: Entries
    is_rescue: np.ndarray

    def without_food(self) -> "Log":
        return Log(self.dosing, self.boluses, Entries(*(part[..., :0] for part in self.food)), self.is_rescue[:, :0])

    def without_undosed_food(self) -> "Log":
        """Less whatever was eaten since the meal of the last bolus."""
        is_dosed = self.food.times <= self.boluses.last() + _DOSED_AHEAD
        return Log(self.dosing, self.boluses, self.food.only(is_dosed), self.is_rescue)

    def counts_on_default(self) -> list[bool]:
        """Whether a bolus is being counted with a sensitivity that is only a typical adult's."""
        if not (self.dosing.is_default and len(self.boluses.times)):
            return [False] * len(self.is_rescue)
        return (self.boluses.amounts.sum(axis=1) > 0).tolist()

    def has_correction_dose(self) -> list[bool]:
        """Whether insulin that was not for a meal is still acting."""
        if not len(self.boluses.times):
            return [False] * len(self.is_rescue)
        boluses, meals = self.boluses, self.without_undosed_food().food
        beyond_meals = boluses.on_board() - meals.on_board() / self.dosing.carb_ratio
        # A meal that was given less than its share must not hide a dose that came after it.
        since_eating = boluses.only(boluses.times > meals.last() + _DOSED_AHEAD).on_board()
        return (np.maximum(beyond_meals, since_eating) * self.dosing.sensitivity >= _LEAST_CORRECTION).tolist()

    def recent_food(self) -> list[Food | None]:
        found: list[Food | None] = [None] * len(self.is_rescue)
        if len(self.food.times):
            for row, column in zip(*np.nonzero(self.food.amounts * (self.food.ages < 60)), strict=True):
                time, grams, before = self.food.times.item(column), self.food.amounts.item(row, column), found[row]
                shows_in = _RESCUE_SHOWS_IN if self.is_rescue.item(row, column) else _MEAL_SHOWS_IN
                found[row] = Food(time, grams, time + shows_in, grams + (before.grams_in_hour if before else 0.0))
        return found


class LogReader:
    """Use one instance for one history."""

    def __init__(self, therapy: Therapy) -> None:
        self._therapy = therapy
        self._learnt: tuple[tuple[float, int], Dosing] | None = None

    def read(
        self, history: History, period: LocalPeriod, untils: list[float], lows: list[float], dose: Event | None = None
    ) -> Log:
        """For each reading, the entries up to its own of `untils`. `lows` are thresholds on the sensor's scale.

        `dose` counts once, whether logged or not.
        """
        dosing, since = self._dosing(history, period), period.times[0] - OLDEST_ENTRY
        boluses, eaten = (history[kind].pairs(since, untils[-1]) for kind in (Kind.BOLUS, Kind.CARBS))
        if dose and (dose.time, dose.value) not in boluses:
            boluses.append((dose.time, dose.value))
        if dosing.unlogged_meal_dose:
            boluses = [(at, _uncovered(at + period.utc_offset, units, dosing)) for at, units in boluses]
        is_rescue = np.array([_is_rescue(history, at, untils, lows) for at, _ in eaten], bool).reshape(-1, len(lows)).T
        return Log(dosing, _entries(boluses, period.times, untils), _entries(eaten, period.times, untils), is_rescue)

    def _dosing(self, history: History, period: LocalPeriod) -> Dosing:
        until = (period.local_start - _LEARN_LAG) // _LEARN_EVERY * _LEARN_EVERY - period.utc_offset
        if self._learnt is None or self._learnt[0] != (until, history.old_rewrites):
            self._learnt = (until, history.old_rewrites), learn_dosing(history, until, self._therapy)
        return self._learnt[1]


def insulin_on_board(boluses: Series, time: float) -> float | None:
    """Units; None if no bolus was logged in the day before."""
    if boluses.count_until(time) == boluses.count_until(time - _LOG_LAPSES_AFTER):
        return None
    acting = boluses.pairs(time - RAPID.duration, time)
    return sum([units * _ON_BOARD.item(int((time - at) // MINUTE)) for at, units in acting], 0.0)


def _entries(pairs: list[tuple[float, float]], readings: list[float], untils: list[float]) -> Entries:
    if not pairs:
        return Entries(np.empty(0), np.empty((len(readings), 0), int), np.empty((len(readings), 0)))
    times, amounts = np.array(pairs).T
    elapsed = np.array(readings)[:, None] - times
    counts = (elapsed < OLDEST_ENTRY) & (times <= np.array(untils)[:, None])
    return Entries(times, (elapsed // MINUTE).astype(int), amounts * counts)


def _is_rescue(history: History, eaten: float, untils: list[float], lows: list[float]) -> list[bool]:
    """As far as is known by each of `untils`."""
    span, highest = (eaten - _BEFORE_RESCUE, eaten + _AFTER_RESCUE), max(lows) + _NEAR_LOW
    around = [pair for kind in (Kind.CGM, Kind.FINGERSTICK) for pair in history[kind].pairs(*span) if pair[1] < highest]
    if not around:
        return [False] * len(untils)
    return [
        any(time <= until and value < low + _NEAR_LOW for time, value in around)
        for until, low in zip(untils, lows, strict=True)
    ]


def _uncovered(local_time: float, units: float, dosing: Dosing) -> float:
    at_mealtime = _MEAL_HOURS[0] <= local_time % DAY / HOUR < _MEAL_HOURS[1]
    return units - _MEAL_SHARE * min(units, dosing.unlogged_meal_dose) if at_mealtime else units
