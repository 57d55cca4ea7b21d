"""Joins the on-device error filter and the bundle's cluster models into one correction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glucast.bundle import Part
from glucast.calibration import clusters, curve
from glucast.calibration.error_filter import ErrorFilter, Expectation, Prior, errors_at_levels
from glucast.calibration.memory import MEMORY, SensorMemory
from glucast.clock import HOUR
from glucast.signals.history import History
from glucast_bridge.events import SENSOR_HIGH, SENSOR_LOW

# The second is the paper's method alone: the cluster models predict the whole error, and nothing is learned on device.
TRACKED, CLUSTERS_ALONE = "tracked-clusters", "clusters"
MODEL = "clusters"

_SET_ASIDE_SHOWN = 3 * HOUR
_NO_ERRORS = np.zeros(len(curve.LEVELS))
_LARGEST_ERROR = 100.0  # far past the curve's ceiling; it only keeps `exp` finite


@dataclass(frozen=True, slots=True)
class SensorCorrection:
    """`offset` is mg/dL to add to the sensor. `set_aside` is the time of a recent fingerstick that was not believed."""

    offset: float = 0.0
    set_aside: float | None = None


_NO_CORRECTION = SensorCorrection()


class _Due(NamedTuple):
    """A reading that is to be corrected, with what was known at its time."""

    glucose: float
    freshness: float
    cluster_errors: np.ndarray
    expectation: Expectation
    set_aside: float | None


class Calibrator:
    def __init__(self, part: Part | None) -> None:
        self._memory = None
        if part is None:
            return
        if part.method not in (TRACKED, CLUSTERS_ALONE):
            raise part.unknown_method()
        self._is_tracked = part.method == TRACKED
        self._memory = SensorMemory(Prior(**part.settings["prior"]), list(part.settings["cadences"]))
        self._clusters = _ClusterModels(part)

    def at(self, history: History, time: float, glucose: float) -> SensorCorrection:
        """The correction of the reading `glucose` at `time`: a function of the history up to then and nothing else."""
        return self.at_each(history, [(time, glucose)])[0]

    def at_each(self, history: History, readings: Sequence[tuple[float, float]]) -> list[SensorCorrection]:
        """The same for several (time, glucose) in order of time, which share one pass of numpy."""
        found = [self._look_up(history, time, glucose) for time, glucose in readings]
        due = [each for each in found if isinstance(each, _Due)]
        offsets = iter(self._offsets(due) if due else ())
        return [SensorCorrection(next(offsets), each.set_aside) if isinstance(each, _Due) else each for each in found]

    def _look_up(self, history: History, time: float, glucose: float) -> SensorCorrection | _Due:
        known = self._memory.recall(history, time) if self._memory else None
        if known is None:
            return _NO_CORRECTION
        error_filter, doubted = known.error_filter, known.error_filter.doubted
        set_aside = doubted.stick_time if doubted and time - doubted.stick_time <= _SET_ASIDE_SHOWN else None
        if error_filter.believed is None or not SENSOR_LOW < glucose < SENSOR_HIGH:
            return SensorCorrection(0.0, set_aside)
        # Fading out through the second half of the memory leaves no step at its end.
        freshness = min(2 * (1 - (time - error_filter.believed.stick_time) / MEMORY), 1.0)
        if freshness <= 0:
            return SensorCorrection(0.0, set_aside)
        errors = self._clusters.errors(history, time, error_filter) if known.is_familiar else _NO_ERRORS
        return _Due(glucose, freshness, errors, error_filter.expect(known.earlier, time), set_aside)

    def _offsets(self, due: list[_Due]) -> list[float]:
        errors = np.array([each.cluster_errors for each in due])
        if self._is_tracked:
            errors = curve.cautious_near_lows(errors + errors_at_levels([each.expectation for each in due]))
        calibrated = curve.calibrated(errors, [each.glucose for each in due])
        return [each.freshness * (value - each.glucose) for each, value in zip(due, calibrated, strict=True)]


class _ClusterModels:
    """One TFLite file holds all six: it maps the standardised inputs to the error at each knot."""

    def __init__(self, part: Part) -> None:
        names = part.settings["inputs"]
        self._body = [name for name in names if name in clusters.BODY_INPUTS]
        self._sensor = [name for name in names if name in clusters.SENSOR_INPUTS]
        if self._body + self._sensor != names:
            raise part.unknown_method()
        self._scaling = np.array(part.settings["scaling"], float).reshape(4, len(names))
        if not (np.isfinite(self._scaling).all() and (self._scaling[1] > 0).all()):
            raise ValueError("the scaling is malformed")
        # A model must have an input, even when sensor glucose is all there is to go on.
        self._model = part.open_model(MODEL, inputs=max(len(names), 1), outputs=clusters.KNOTS.size)
        self._key: object = None
        self._errors = _NO_ERRORS

    def errors(self, history: History, time: float, error_filter: ErrorFilter) -> np.ndarray:
        """At curve.LEVELS."""
        body = clusters.body_inputs(history, time, self._body)
        # Without a wearable or food, the inputs change only with a fingerstick. NaN would never equal itself.
        key = (error_filter, error_filter.believed, [None if math.isnan(value) else value for value in body])
        if key != self._key:
            inputs = body + clusters.sensor_inputs(error_filter, self._sensor)
            at_knots = self._model(clusters.standardised(inputs, self._scaling) if inputs else np.zeros(1))
            at_levels = np.interp(curve.LEVELS, clusters.KNOTS.ravel(), np.where(np.isfinite(at_knots), at_knots, 0))
            self._key, self._errors = key, np.minimum(at_levels, _LARGEST_ERROR)
        return self._errors
