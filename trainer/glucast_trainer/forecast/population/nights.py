"""The chance of a lasting low in the next seven hours: its examples and its model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression

from glucast.bundle import ModelFile
from glucast.clock import DAY
from glucast.forecast.features import FEATURE_COUNT, GROUPS
from glucast.forecast.habits import SUMMARY_COLUMNS
from glucast.forecast.nights import NIGHT_COLUMNS, is_evening, last_noon, lasting_lowest, learn_nights
from glucast.forecast.prediction import RISK_LEVELS
from glucast.signals.history import History
from glucast.signals.periods import periods
from glucast_bridge.events import SENSOR_LOW, Kind
from glucast_trainer.export import export
from glucast_trainer.forecast.population.examples import PopulationExamples
from glucast_trainer.forecast.scores import LOW
from glucast_trainer.framework import tf

_EVERY = 20 * 60.0  # seconds between examples; closer ones tell nothing new
LEAST_LOW_NIGHTS = 100  # a few for each weight
_PENALTY = 1000.0  # on the squared weights. So strong because the examples of one night are nearly one example
_MOST_DEVIATIONS = 5.0


@dataclass(frozen=True)
class NightExamples:
    """`habits` has NIGHT_COLUMNS, and `lowest` is the level of the lowest 15 minutes of the next seven hours."""

    times: np.ndarray
    features: np.ndarray
    habits: np.ndarray
    lowest: np.ndarray


def night_examples(history: History, examples: PopulationExamples) -> NightExamples:
    examples = examples[np.diff(examples.times // _EVERY, prepend=-1) > 0]
    habits, learnt = [], {}
    for period in periods(history.clock, examples.times.tolist()):
        row = np.full(len(NIGHT_COLUMNS), np.nan)
        if is_evening(period.local_start):
            if (noon := last_noon(period)) not in learnt:
                learnt[noon] = learn_nights(history, noon).row
            row = learnt[noon]
        habits += [row] * len(period.times)
    table = np.array(habits, np.float32).reshape(-1, len(NIGHT_COLUMNS))
    lowest = lasting_lowest(history[Kind.CGM], examples.times, np.inf)
    usable = np.isfinite(table[:, 0]) & np.isfinite(lowest)
    return NightExamples(examples.times[usable], examples.features[usable], table[usable], lowest[usable])


def low_nights(people: Sequence[NightExamples]) -> int:
    return sum(len(set((each.times[each.lowest < LOW] + DAY / 2) // DAY)) for each in people)


def fit_night(people: Sequence[NightExamples], two_hours: Callable[[np.ndarray], np.ndarray]) -> ModelFile:
    """A logistic regression for each of RISK_LEVELS. A network did no better on people held out."""
    features, habits, lowest = (
        np.concatenate([getattr(each, name) for each in people]) for name in ("features", "habits", "lowest")
    )
    ahead = two_hours(features)
    rows = np.column_stack([features, features[:, 0] + ahead[:, 0], ahead[:, 1:], habits]).astype(np.float32)
    terms = _terms(rows).numpy()
    mean, scale = terms.mean(axis=0), terms.std(axis=0) + 1e-3
    scaled = ((terms - mean) / scale).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
    labels = lowest[:, None] < RISK_LEVELS
    fitted = np.array([_logistic(scaled, column) for column in labels.T], np.float32)
    weights, biases = fitted[:, :-1].T, fitted[:, -1]

    def forward(row: Any) -> Any:
        return tf.clip_by_value((_terms(row) - mean) / scale, -_MOST_DEVIATIONS, _MOST_DEVIATIONS) @ weights + biases

    some = slice(None, None, len(rows) // 2000 + 1)

    def log_loss(log_odds: np.ndarray) -> np.ndarray:
        return np.mean(np.logaddexp(0, log_odds) - labels[some] * log_odds, axis=0)

    return export(
        forward, rows[some], log_loss, agreement=0.05, modes=("float32",)
    )  # too few weights to be worth quantising


def _logistic(rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The weights, then the bias. A level that every night went under, or none did, gets only a bias."""
    if labels.all() or not labels.any():
        return np.append(np.zeros(rows.shape[1]), np.log((labels.sum() + 1) / ((~labels).sum() + 1)))
    fitted = LogisticRegression(C=1 / _PENALTY, max_iter=500).fit(rows, labels)
    return np.append(fitted.coef_[0], fitted.intercept_[0])


def _terms(rows: Any) -> Any:
    """A third of the inputs, which did better than all of them on people held out. Glucose goes in as a logarithm."""
    forecast, below = rows[:, FEATURE_COUNT : FEATURE_COUNT + 1], rows[:, FEATURE_COUNT + 1 : FEATURE_COUNT + 2]
    glucose = tf.concat([_group(rows, "reading"), _group(rows, "extremes"), forecast, forecast - below], axis=1)
    summary = _group(rows, "summary")[:, SUMMARY_COLUMNS.index("mean") : SUMMARY_COLUMNS.index("under_82") + 1]
    others = [_group(rows, "near_low"), _group(rows, "levels"), _group(rows, "time_of_day")[:, ::4], summary]
    return tf.concat([tf.math.log(tf.maximum(glucose, SENSOR_LOW)), *others, rows[:, FEATURE_COUNT + 1 :]], axis=1)


def _group(rows: Any, name: str) -> Any:
    start = sum(list(GROUPS.values())[: list(GROUPS).index(name)])
    return rows[:, start : start + GROUPS[name]]
