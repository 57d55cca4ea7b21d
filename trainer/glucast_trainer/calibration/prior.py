"""Fits the error filter's prior by maximum likelihood, through the Gaussian process that it computes."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from glucast.calibration.error_filter import FORGETTING, TERMS, TREND, Prior, terms
from glucast_trainer.calibration.examples import PairExample

_ROUNDS = 20
_LONGEST_RUN = 120
# The defaults weigh as much as this many sensors, and the means are drawn to zero: a few pairs move neither far.
_DEFAULTS_WEIGHT = 4.0
_SPREAD_OF_MEANS = {"gain": 0.05, "level": 0.1, "trend": 0.2}
# However clean the training data, a real meter scatters by this much.
_LEAST_NOISE = 0.05
_CLIPPED_BEYOND = 2.5


def fit_prior(examples: Sequence[PairExample]) -> Prior:
    """`examples` come by person, then by time."""
    default = Prior()
    runs = [_Run(run) for run in _runs(examples)]
    if not runs:
        return default
    defaults = np.square([*default.spreads, default.noise, default.noise_by_trend])
    variances, means = defaults.copy(), np.zeros(len(TERMS))
    fitted = [TERMS.index(name) for name in _SPREAD_OF_MEANS]
    for _ in range(_ROUNDS):
        inverses = [np.linalg.inv(np.tensordot(variances, run.kernels, 1)) for run in runs]
        precision, pull = np.diag(1 / np.square(list(_SPREAD_OF_MEANS.values()))), np.zeros(len(fitted))
        for run, inverse in zip(runs, inverses, strict=True):
            weighted = run.rows[:, fitted].T @ inverse
            precision += weighted @ run.rows[:, fitted]
            pull += weighted @ run.tamed
        means[fitted] = np.linalg.solve(precision, pull)
        # MacKay's fixed point: each variance grows by what it explains over what it was expected to.
        explained, expected = _DEFAULTS_WEIGHT * defaults / variances**2, _DEFAULTS_WEIGHT / variances
        for run, inverse in zip(runs, inverses, strict=True):
            run.tame_outliers(inverse, means)
            residuals = inverse @ (run.tamed - run.rows @ means)
            explained += run.kernels @ residuals @ residuals
            expected += (run.kernels * inverse).sum(axis=(1, 2))
        variances *= explained / expected
    *spreads, noise, noise_by_trend = np.sqrt(variances).round(4).tolist()
    noise = max(noise, _LEAST_NOISE)
    evidence = _log_odds_of_lasting_error(runs, noise)
    return Prior(tuple(means.round(4).tolist()), tuple(spreads), noise, noise_by_trend, evidence)


class _Run:
    """Pairs from one sensor, with a covariance matrix for each of the prior's variances."""

    def __init__(self, examples: Sequence[PairExample]) -> None:
        pairs, start = [example.pair for example in examples], examples[0].start
        self.rows = np.vstack([terms(pair.sensor, pair.earlier, pair.time - start) for pair in pairs])
        self.errors = self.tamed = np.log([pair.reference / pair.sensor for pair in pairs])
        times = np.array([pair.time for pair in pairs])
        apart = np.abs(times[:, None] - times)
        lasting = [
            np.outer(term, term) * np.exp(-rate * apart) for term, rate in zip(self.rows.T, FORGETTING, strict=True)
        ]
        self.kernels = np.array([*lasting, np.eye(len(pairs)), np.diag(self.rows[:, TREND] ** 2)])

    def tame_outliers(self, inverse: np.ndarray, means: np.ndarray) -> None:
        """Draws in each error that lies far from what the run's other pairs predict."""
        deviation = 1 / np.sqrt(inverse.diagonal())
        surprise = inverse @ (self.errors - self.rows @ means) * deviation
        self.tamed = self.errors - (surprise - surprise.clip(-_CLIPPED_BEYOND, _CLIPPED_BEYOND)) * deviation


def _log_odds_of_lasting_error(runs: Sequence[_Run], noise: float) -> float:
    """From the share of sensors whose mean error is beyond its standard error."""
    biased = sum(abs(run.tamed.mean()) > noise / np.sqrt(len(run.tamed)) for run in runs)
    return round(float(np.log((biased + 1) / (len(runs) - biased + 1))), 4)


def _runs(examples: Sequence[PairExample]) -> list[list[PairExample]]:
    sensors = [list(run) for _, run in groupby(examples, key=lambda example: (example.person, example.start))]
    return [run[first : first + _LONGEST_RUN] for run in sensors for first in range(0, len(run), _LONGEST_RUN)]
