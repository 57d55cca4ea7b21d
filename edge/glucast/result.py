"""What the engine answers. Glucose is mg/dL; times are event times."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

FORECAST_MINUTES = tuple(range(5, 65, 5))
LATER_MINUTES = 120


class Status(StrEnum):
    """`OK`, or why there is no forecast."""

    OK = "ok"
    STALE = "stale"
    WARMING_UP = "warming_up"
    TOO_MANY_GAPS = "too_many_gaps"
    OUT_OF_RANGE = "out_of_range"


class Alert(StrEnum):
    LOW_SOON = "low_soon"
    LOW = "low"
    URGENT_LOW = "urgent_low"
    HIGH = "high"


class Rule(StrEnum):
    """What can raise `LOW_SOON`. docs/research/forecast.md gives each rule."""

    INSULIN = "insulin"
    STEADY_FALL = "steady_fall"
    MODEL = "model"
    TREND = "trend"


@dataclass(frozen=True, slots=True)
class Forecast:
    """One value for each of `minutes` after the reading. `low` and `high` bound an 80 % band.

    `p_low` is the chance of a reading under 70 mg/dL within 45 minutes. `at_120` is (glucose, low, high) two hours
    ahead. `p_low_7h` is the chance of 15 minutes or more under 70 in the next seven hours, given from 18:00 to 03:00.
    `usual_p_low_7h` goes with it, once enough nights are known: how often this person's nights have had such a low.
    `is_learnt` says that the hour is shifted by what the device has learnt of this person's own responses.
    """

    glucose: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    p_low: float
    minutes: tuple[int, ...] = FORECAST_MINUTES
    at_120: tuple[float, float, float] | None = None
    p_low_7h: float | None = None
    usual_p_low_7h: float | None = None
    is_learnt: bool = False

    def at(self, minutes: int) -> tuple[float, float, float]:
        """(glucose, low, high)"""
        if minutes == LATER_MINUTES and self.at_120:
            return self.at_120
        index = self.minutes.index(minutes)
        return self.glucose[index], self.low[index], self.high[index]


class Effects(NamedTuple):
    """The mg/dL that each part adds to the untreated path by `minutes`. `resistance` is the body's own, to a low."""

    minutes: int
    slope: float
    insulin: float
    carbohydrate: float
    resistance: float


@dataclass(frozen=True, slots=True)
class Untreated:
    """Glucose at each of `minutes` after the reading, if nothing more is eaten or dosed. 39 stands for LO.

    `minutes_to_low` is when it first goes under the low threshold. That may be up to four hours after the reading,
    since a dose takes so long to act; it is 0 if the reading is low already, and None if no low is in sight.
    For a low beyond the hour, `later` carries the path on to it in the same steps. `effects` are at 30 and 60 minutes
    and at the end of `later`; at LO there are none.
    """

    glucose: tuple[float, ...]
    minutes_to_low: int | None
    minutes: tuple[int, ...] = FORECAST_MINUTES
    later: tuple[float, ...] = ()
    effects: tuple[Effects, ...] = ()

    def at(self, minutes: int) -> float:
        return self.glucose[self.minutes.index(minutes)]

    @property
    def later_minutes(self) -> range:
        return range(self.minutes[-1] + 5, self.minutes[-1] + 5 * len(self.later) + 1, 5)


class Food(NamedTuple):
    """The last carbohydrate that was logged, when a sensor should show it, and the grams of the whole last hour."""

    time: float
    grams: float
    shows_by: float
    grams_in_hour: float


@dataclass(frozen=True, slots=True)
class DoseCheck:
    """`low_at` is the time at which the untreated path, with a given dose, goes low.

    None means only that no low was found: there may be no current reading to start from. It never means "safe".
    """

    low_at: float | None


@dataclass(frozen=True, slots=True)
class Result:
    """The newest reading and what follows from it.

    A `STALE` result keeps the old reading, to be shown as old, and has no trend, forecast or alert. With no reading at
    all, `time` is None too. `trend` is mg/dL a minute. `stale_at` is when this reading stops being current.
    `set_aside` is the time of a recent fingerstick that calibration did not believe. `hour_change` is the mg/dL
    gained over the last hour. `insulin_on_board` is units, and None unless a bolus was logged in the last day.
    `untreated` comes with every forecast, and also without one at LO or when the trend is known.

    `raised_by` comes with `LOW_SOON`, and `food` for an hour after it was eaten. `has_correction_dose` says that
    insulin which was not for a meal is still acting, and `is_sensitivity_default` that a bolus is being counted with a
    typical adult's sensitivity.

    To display a result, go through `glucast.forecast.shown`.
    """

    status: Status
    time: float | None = None
    glucose: float | None = None
    calibrated: float | None = None
    trend: float | None = None
    forecast: Forecast | None = None
    alert: Alert | None = None
    stale_at: float | None = None
    set_aside: float | None = None
    hour_change: float | None = None
    untreated: Untreated | None = None
    insulin_on_board: float | None = None
    raised_by: Rule | None = None
    food: Food | None = None
    has_correction_dose: bool = False
    is_sensitivity_default: bool = False
