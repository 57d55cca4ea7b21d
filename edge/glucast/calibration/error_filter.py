"""A Kalman filter that learns one sensor's error from each fingerstick. An error is ln(fingerstick / sensor)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glucast.calibration.curve import LEVELS
from glucast.calibration.pairs import Pair
from glucast.clock import DAY, MINUTE

# The error is a weighted sum of these terms. Two of the weights wander, and forget with this time constant.
TERMS = ("gain", "wandering_gain", "offset", "wandering_offset", "level", "trend", "age")
_FORGETTING = [1 / (6 * DAY) if term.startswith("wandering") else 0.0 for term in TERMS]
FORGETTING = np.array(_FORGETTING)
_GAIN, TREND, _AGE = map(TERMS.index, ("gain", "trend", "age"))

_MIDDLE_LEVEL = 150.0  # mg/dL at which an offset and a gain of equal weight are the same error
_STEEPEST_TREND = 0.5  # ln(now / half an hour ago); a steeper change is more likely an artefact
_OLDEST = 15 * DAY  # the longest that a sensor lasts; a longer session hides a change of sensor
# Surprises, in standard deviations: past the first a fingerstick weighs no more, past the second it is set aside.
_FULL_PULL, _SET_ASIDE = 2.0, 3.0
# No working sensor is this far out, however often a fingerstick says so.
WILDEST_ERROR = math.log(2.5)
# A quicker repeat is likely the same dirty finger, or the same entry twice.
_SECOND_OPINION_AFTER = 10 * MINUTE
# Log odds are capped, so that a few fingersticks can always overturn them.
_FIRMEST_EVIDENCE = 5.0
_DEGREES_OF_FREEDOM = 5  # of the t distribution in `_log_density`


@dataclass(frozen=True)
class Prior:
    """What is expected of a new sensor: the mean and standard deviation of each weight, and of a pair's own scatter.

    `evidence` is the log odds that the sensor has a lasting error at all.
    """

    means: tuple[float, ...] = (0.0,) * len(TERMS)
    spreads: tuple[float, ...] = (0.07, 0.05, 0.05, 0.04, 0.04, 0.2, 0.08)
    noise: float = 0.08
    noise_by_trend: float = 0.3
    evidence: float = 0.0

    def __post_init__(self) -> None:
        numbers = np.array([*self.means, *self.spreads, self.noise, self.noise_by_trend, self.evidence], float)
        if not (len(self.means) == len(self.spreads) == len(TERMS) and (abs(numbers) < 10).all() and self.noise > 0):
            raise ValueError("the prior is malformed")


def terms(sensor: float, earlier: float, age: float) -> np.ndarray:
    """TERMS for a sensor value. `earlier` is as in `Pair`, and `age` is the sensor's, in seconds."""
    ratio = _MIDDLE_LEVEL / sensor
    trend = min(max(math.log(sensor / earlier), -_STEEPEST_TREND), _STEEPEST_TREND) if earlier else 0.0
    return np.array([1, 1, ratio, ratio, -math.log(ratio), trend, _age_term(age)])


def _age_term(age: float) -> float:
    return min(age, _OLDEST) / (10 * DAY)


class Expectation(NamedTuple):
    """The error at one time, for any sensor value. `earlier` and `age` are as in `terms`."""

    weights: list[float]
    earlier: float
    age: float

    def error(self, sensor: float) -> float:
        return float(terms(sensor, self.earlier, self.age).dot(self.weights))


def _level_product() -> np.ndarray:
    """From the weights, a 1 and ln(earlier) to three values for each of LEVELS.

    They are the error without its trend and age, the unclipped trend, and the trend's weight.
    """
    product = np.zeros((len(TERMS) + 2, 3, len(LEVELS)))
    product[: len(TERMS), 0] = np.transpose([terms(level, 0.0, 0.0) for level in LEVELS])
    product[-2, 1], product[-1, 1], product[TREND, 2] = np.log(LEVELS), -1, 1
    return product.reshape(len(product), -1)


_LEVEL_PRODUCT = _level_product()


def errors_at_levels(expectations: Sequence[Expectation]) -> np.ndarray:
    """`Expectation.error` at LEVELS, a row for each."""
    rows = []
    for weights, earlier, age in expectations:
        row = [*weights, 1.0, math.log(earlier)] if earlier else [*weights, 0.0, 0.0]
        row[_GAIN] += weights[_AGE] * _age_term(age)
        rows.append([row])
    # A product for each row, so that its rounding does not depend on how many readings are answered together.
    three = (np.array(rows) @ _LEVEL_PRODUCT).reshape(len(rows), 3, -1)
    return three[:, 0] + three[:, 2] * np.minimum(np.maximum(three[:, 1], -_STEEPEST_TREND), _STEEPEST_TREND)


class ErrorFilter:
    """`believed` and `doubted` are the newest pair that was used, and one set aside since."""

    def __init__(self, prior: Prior, start: float) -> None:
        self.prior, self.start = prior, start
        self.believed: Pair | None = None
        self.doubted: Pair | None = None
        self._means, self._variances = np.array(prior.means), np.square(prior.spreads)
        self._weights, self._covariance = np.zeros(len(TERMS)), np.diag(self._variances)
        self._time = start
        self._doubted_surprise = 0.0
        self._evidence = prior.evidence

    def expect(self, earlier: float, time: float) -> Expectation:
        """Scaled by the chance that this sensor has a lasting error at all, so that a good one is left alone."""
        chance, each = 1 / (1 + math.exp(-self._evidence)), (self.prior.means, self._weights.tolist(), _FORGETTING)
        weights = [
            chance * (mean + learnt * math.exp((self._time - time) * rate))
            for mean, learnt, rate in zip(*each, strict=True)
        ]
        # For log-normal scatter, the relative error is least one variance below the mean logarithm.
        weights[_GAIN] -= chance * self.prior.noise**2
        return Expectation(weights, earlier, time - self.start)

    def learn(self, pair: Pair) -> None:
        """Pairs must come in order of time."""
        weights, covariance = self._wandered_until(pair.time)
        row = terms(pair.sensor, pair.earlier, pair.time - self.start)
        error = math.log(pair.reference / pair.sensor)
        surprise = error - row @ (self._means + weights)
        noise = self.prior.noise**2 + (self.prior.noise_by_trend * row[TREND]) ** 2
        variance = row @ covariance @ row + noise
        # A fingerstick that agrees with the sensor is always credible.
        is_odd = surprise**2 > _SET_ASIDE**2 * variance and error**2 > _FULL_PULL**2 * noise
        if abs(error) > WILDEST_ERROR or (is_odd and not self._confirms_doubted(pair, surprise, noise)):
            self.doubted, self._doubted_surprise = pair, surprise
            return
        if is_odd:
            # Two tests agree, so it is the sensor that has changed.
            covariance[0, 0] += surprise**2
            variance += surprise**2
        self._evidence += _log_density(surprise, variance) - _log_density(error, noise)
        self._evidence = min(max(self._evidence, -_FIRMEST_EVIDENCE), _FIRMEST_EVIDENCE)
        variance *= max(1.0, abs(surprise) / math.sqrt(variance) / _FULL_PULL)
        shared = covariance @ row
        self._weights = weights + shared * (surprise / variance)
        self._covariance = covariance - shared[:, None] * (shared / variance)
        self._time, self.believed, self.doubted = pair.time, pair, None

    def _confirms_doubted(self, pair: Pair, surprise: float, noise: float) -> bool:
        return (
            self.doubted is not None
            and pair.time - self.doubted.time >= _SECOND_OPINION_AFTER
            and (surprise - self._doubted_surprise) ** 2 < _FULL_PULL**2 * 2 * noise
        )

    def _wandered_until(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        kept = np.exp((self._time - time) * FORGETTING)
        return self._weights * kept, self._covariance * kept * kept[:, None] + np.diag(self._variances * (1 - kept**2))


def _log_density(deviation: float, variance: float) -> float:
    """Student's t, less a constant: its long tails keep one pair from deciding much."""
    tails = (_DEGREES_OF_FREEDOM + 1) * math.log1p(deviation**2 / variance / _DEGREES_OF_FREEDOM)
    return -(math.log(variance) + tails) / 2
