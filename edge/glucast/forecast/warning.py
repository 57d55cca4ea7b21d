"""The decision to warn of a low: by the population model, and by plain rules for the falls that it misses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glucast.alerts import LowRisk
from glucast.clock import DAY, HOUR
from glucast.forecast.prediction import Prediction, log_odds_under
from glucast.forecast.untreated import Origins, Projection, is_low_within, project
from glucast.result import FORECAST_MINUTES
from glucast.signals.log import Log
from glucast.signals.recent import Recent

_STEP = FORECAST_MINUTES.index(20)
_HOUR_STEP = FORECAST_MINUTES.index(60)
_FALL_CHECKED_MINUTES_AGO = ((30, 15), (15, 5), (5, 0))
_FALL_MINUTES_AHEAD = 15
_CALM = LowRisk(start_warning=False, keep_warning=False)
# Local hours. Few falls at night are headed off by a meal, so the rules can speak earlier for the same false warnings.
_NIGHT_HOURS = (23, 7)
_FAST_FALL = -1.3  # mg/dL a minute: a slower fall leaves time to watch it for half an hour
_EVEN_PACE = 0.6  # the smaller of two steps over the larger; one large step alone is often a sensor that is lain on
# To warn, the log must lower the path by this many mg/dL in an hour, and the path be low within this many minutes.
_INSULIN_BY_DAY, _INSULIN_BY_NIGHT = (25.0, 25), (10.0, 45)
_BORNE_OUT = -0.15  # mg/dL a minute over half an hour: a fall, however slow, since the log says that it will quicken
_KEPT_MINUTES_MORE, _KEPT_FALL_SHARE = 20, 0.5  # a warning that stands is held to this much less
# mg/dL a minute over half an hour. The sensor's noise can hide a slow fall, which must not end a warning.
_RECOVERING = 0.3


@dataclass(frozen=True)
class WarningRule:
    """A warning starts when the score reaches `start`, and stands until it falls under `keep`.

    The score is how far the band reaches under the threshold in 20 minutes; a bundle may add the log odds of a low.
    A low that is further off can wait for another reading, which often shows that it is not coming.
    """

    start: float
    keep: float
    risk_weight: float

    def scores(self, prediction: Prediction, lows: Sequence[float]) -> list[float]:
        """For each reading of the prediction, given its threshold."""
        path, below, _, risk = prediction
        return [
            (low - path.item(index, _STEP)) / below.item(index, _STEP)
            + (self.risk_weight and self.risk_weight * log_odds_under(risk[index].tolist(), low))
            for index, low in enumerate(lows)
        ]

    def judge(self, score: float) -> LowRisk:
        return LowRisk(score >= self.start, score >= self.keep)


def is_night(local_time: float) -> bool:
    return not _NIGHT_HOURS[1] <= local_time % DAY / HOUR < _NIGHT_HOURS[0]


def risk_by_steady_fall(recent: Recent, low: float, at_night: bool) -> LowRisk:
    """Warn of a fall that would cross the threshold in 15 minutes and has lasted 30, or 10 if it is fast and at night.

    The model expects most such falls to level off, because the people it learnt from ate, or their pumps stopped.
    Someone asleep may do neither.
    """
    glucose = recent.glucose
    if recent.trend is None or recent.trend >= 0:
        return _CALM
    needed = (low - glucose) / _FALL_MINUTES_AHEAD  # the slope that just reaches the threshold
    if at_night and (glucose - recent.ago(10)) / 10 < min(needed, _FAST_FALL):
        steps = recent.ago(10) - recent.ago(5), recent.ago(5) - glucose
        if min(steps) > _EVEN_PACE * max(steps):
            return LowRisk(start_warning=True, keep_warning=True)
    if recent.trend >= needed:
        return _CALM
    gentlest = max((recent.ago(end) - recent.ago(start)) / (start - end) for start, end in _FALL_CHECKED_MINUTES_AGO)
    return LowRisk(start_warning=gentlest < needed, keep_warning=True)


def risks_by_insulin(
    readings: list[Recent], origins: Origins, log: Log, low: float, nights: list[bool]
) -> list[LowRisk]:
    """Warn when logged insulin takes the untreated path low, and the readings have begun to fall as it says.

    Logged food is not good news until the sensor shows it. So only a meal that was dosed for keeps a warning from
    starting, and no food at all ends one.
    """
    risks = [_CALM] * len(readings)
    if not len(log.boluses.times):
        return risks
    stands = _is_taken_low(project(origins, log.without_food()), low, nights, _KEPT_FALL_SHARE, _KEPT_MINUTES_MORE)
    if stands.any():
        starts = _is_taken_low(project(origins, log.without_undosed_food()), low, nights)
        for index in np.flatnonzero(stands).tolist():
            if (trend := readings[index].trend) is not None:
                slope = readings[index].slope(30) or 0.0
                risks[index] = LowRisk(starts.item(index) and slope <= _BORNE_OUT and trend < 0, slope < _RECOVERING)
    return risks


def _is_taken_low(path: Projection, low: float, nights: list[bool], share: float = 1.0, more: int = 0) -> np.ndarray:
    fall = -(path.insulin[:, _HOUR_STEP] + path.carbohydrate[:, _HOUR_STEP])
    by_night, by_day = (
        (fall >= share * least_fall) & is_low_within(path, low, within + more)
        for least_fall, within in (_INSULIN_BY_NIGHT, _INSULIN_BY_DAY)
    )
    return np.where(nights, by_night, by_day)


def risk_by_trend(glucose: float, slope: float | None, low: float) -> LowRisk:
    """With no forecast, a straight line for 20 minutes still warns of a plain fall."""
    ahead = glucose + 20 * min(slope or 0.0, 0.0)
    return LowRisk(start_warning=ahead < low, keep_warning=ahead < low + 10)
