"""The decision to warn of a low: by the population model, and by plain rules for the falls that it misses."""

from collections.abc import Sequence
from dataclasses import dataclass

from glucast.alerts import LowRisk
from glucast.clock import DAY, HOUR
from glucast.forecast.prediction import Prediction, log_odds_under
from glucast.forecast.untreated import Projection
from glucast.result import FORECAST_MINUTES
from glucast.signals.recent import Recent

_STEP = FORECAST_MINUTES.index(20)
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
_KEPT_MINUTES_MORE = 20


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


def risk_by_insulin(recent: Recent, projection: Projection, at_night: bool) -> LowRisk:
    """Warn when logged insulin takes the untreated path low, and the readings have begun to fall as it says."""
    least_fall, within = _INSULIN_BY_NIGHT if at_night else _INSULIN_BY_DAY
    minutes, fall = projection.untreated.minutes_to_low, projection.logged_fall
    if minutes is None or minutes > within + _KEPT_MINUTES_MORE or fall < least_fall / 2 or recent.trend is None:
        return _CALM
    slope = recent.slope(30) or 0.0
    starts = minutes <= within and fall >= least_fall and slope <= _BORNE_OUT and recent.trend < 0
    # The sensor's noise can hide a slow fall for a while, which must not end the warning and start it again.
    return LowRisk(start_warning=starts, keep_warning=slope < -2 * _BORNE_OUT)


def risk_by_trend(glucose: float, slope: float | None, low: float) -> LowRisk:
    """With no forecast, a straight line for 20 minutes still warns of a plain fall."""
    ahead = glucose + 20 * min(slope or 0.0, 0.0)
    return LowRisk(start_warning=ahead < low, keep_warning=ahead < low + 10)
