"""Choosing when to warn, on people whom the network has not learnt from."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glucast.alerts import LowRisk, Thresholds, next_alert
from glucast.forecast.prediction import Prediction
from glucast.forecast.warning import WarningRule, is_night, risk_by_steady_fall
from glucast.result import Alert
from glucast.signals.grid import opens_a_slot
from glucast.signals.history import History
from glucast.signals.recent import recent_at
from glucast_bridge.events import Kind
from glucast_trainer.forecast.scores import LOW, WarningCounts, count_warnings

# Of lasting lows, warned of ten or more minutes ahead. Most come from people who have many, and theirs are the easier
# to foresee, so this must lie well above the share wanted for everyone.
WANTED_SHARE = 0.9
MIN_EPISODES = 50

_STARTS = np.arange(0.0, -2.5, -0.01).tolist()
_RISK_WEIGHT = 0.0  # on people set aside, the log odds of a low add nothing to the band
_HYSTERESIS = 0.25


class Watched(NamedTuple):
    """All of a person's readings, and the predictions for those marked in `was_forecast`."""

    times: np.ndarray
    glucose: np.ndarray
    was_forecast: np.ndarray
    prediction: Prediction
    falls: list[LowRisk]


def watch(history: History, forecast_times: np.ndarray, prediction: Prediction) -> Watched:
    readings = history[Kind.CGM]
    thinned = [index for index in range(len(readings)) if opens_a_slot(readings, index)]
    times, glucose = readings.times[thinned], readings.values[thinned]
    was_forecast = np.isin(times, forecast_times)
    falls = [
        risk_by_steady_fall(reading, LOW, is_night(reading.time + history.clock.utc_offset(reading.time)))
        for reading in (recent_at(readings, time) for time in times.tolist())
    ]
    return Watched(times, glucose, was_forecast, prediction, falls)


def rule_starting_at(start: float) -> WarningRule:
    return WarningRule(round(start, 2), round(start - _HYSTERESIS, 2), _RISK_WEIGHT)


def choose_rule(people: Sequence[Watched], fallback: WarningRule) -> tuple[WarningRule, WarningCounts]:
    """The strictest rule that warns of `WANTED_SHARE` of the lows; with too few lows to tell, the fallback."""
    counts = try_rule(fallback, people)
    if counts.episodes < MIN_EPISODES:
        return fallback, counts
    rules = [rule_starting_at(start) for start in _STARTS]
    enough = bisect_left(rules, WANTED_SHARE * counts.episodes, key=lambda rule: try_rule(rule, people).warned)
    rule = rules[enough] if enough < len(rules) else fallback
    return rule, try_rule(rule, people)


def try_rule(rule: WarningRule, people: Sequence[Watched]) -> WarningCounts:
    total, thresholds = WarningCounts(), Thresholds()
    for times, glucose, was_forecast, prediction, falls in people:
        scores = np.full(len(times), -np.inf)
        scores[was_forecast] = rule.scores(prediction, [LOW] * len(prediction.path))
        warning = np.zeros(len(times), bool)
        alert: Alert | None = None
        is_falling = np.array([fall.keep_warning for fall in falls])
        for index in np.flatnonzero((scores >= rule.keep) | (glucose < LOW) | is_falling).tolist():
            previous, reading = alert if index and warning[index - 1] else None, float(glucose[index])
            alert = next_alert(previous, reading, reading, rule.judge(float(scores[index])) | falls[index], thresholds)
            warning[index] = alert not in (None, Alert.HIGH)
        total += count_warnings(times, glucose, warning)
    return total
