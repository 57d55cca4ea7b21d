"""A Kalman filter that learns one sensor's error from each fingerstick. An error is ln(fingerstick / sensor)."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from glucast.calibration.pairs import Pair
from glucast.clock import DAY, MINUTE

# The error is a weighted sum of these terms. Two of the weights wander, and forget with this time constant.
TERMS = ("gain", "wandering_gain", "offset", "wandering_offset", "level", "trend", "age")
_FORGETTING = [1 / (6 * DAY) if term.startswith("wandering") else 0.0 for term in TERMS]
FORGETTING = np.array(_FORGETTING)
_GAIN, _LEVEL, TREND, _AGE = map(TERMS.index, ("gain", "level", "trend", "age"))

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


def terms(sensor: np.ndarray, earlier: float, age: float) -> np.ndarray:
    """A row of TERMS for each sensor value. `earlier` is as in `Pair`, and `age` is the sensor's, in seconds."""
    rows = _level_terms(np.asarray(sensor, float).tobytes()).copy()
    if earlier:
        rise = rows[:, _LEVEL] + math.log(_MIDDLE_LEVEL / earlier)
        rows[:, TREND] = np.minimum(np.maximum(rise, -_STEEPEST_TREND), _STEEPEST_TREND)
    rows[:, _AGE] = min(age, _OLDEST) / (10 * DAY)
    return rows


@lru_cache(maxsize=4)  # every reading asks for the same levels
def _level_terms(sensor: bytes) -> np.ndarray:
    ratios = (_MIDDLE_LEVEL / np.frombuffer(sensor)).tolist()
    return np.array([(1, 1, ratio, ratio, -math.log(ratio), 0, 0) for ratio in ratios])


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

    def expected_errors(self, sensor: np.ndarray, earlier: float, time: float) -> np.ndarray:
        """Scaled by the chance that this sensor has a lasting error at all, so that a good one is left alone."""
        chance, each = 1 / (1 + math.exp(-self._evidence)), (self.prior.means, self._weights.tolist(), _FORGETTING)
        weights = [
            chance * (mean + learnt * math.exp((self._time - time) * rate))
            for mean, learnt, rate in zip(*each, strict=True)
        ]
        # For log-normal scatter, the relative error is least one variance below the mean logarithm.
        weights[_GAIN] -= chance * self.prior.noise**2
        return terms(sensor, earlier, time - self.start).dot(weights)

    def learn(self, pair: Pair) -> None:
        """Pairs must come in order of time."""
        weights, covariance = self._wandered_until(pair.time)
        (row,) = terms(np.array([pair.sensor]), pair.earlier, pair.time - self.start)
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
