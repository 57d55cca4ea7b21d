"""From the bundle's forecast models to the usual forecast: a path, a band and the risk of a low."""

import numpy as np

from glucast.alerts import LowRisk
from glucast.bundle import Bundle
from glucast.forecast.band import AdaptiveBand
from glucast.forecast.features import Features
from glucast.forecast.later import LaterModels, TwoHours
from glucast.forecast.nightly import NightlyCorrection
from glucast.forecast.personal import PersonalModel
from glucast.forecast.population import PopulationModel
from glucast.forecast.prediction import Prediction, chance_under
from glucast.forecast.refusal import HIGHEST_READING
from glucast.result import FORECAST_MINUTES, LATER_MINUTES, Forecast
from glucast.signals.grid import open_slots
from glucast.signals.history import History
from glucast.signals.periods import LocalPeriod
from glucast_bridge.events import SENSOR_LOW, Kind

_P_LOW_LEVEL = 70.0
_CHECKED_MINUTES = (30, 60)
_CHECKED_STEPS = [FORECAST_MINUTES.index(minutes) for minutes in _CHECKED_MINUTES]


class Forecaster:
    """Use one instance for one history."""

    def __init__(self, bundle: Bundle) -> None:
        parts = bundle.parts
        self._features = Features()
        self._population = PopulationModel(parts["forecast"])
        self._personal = PersonalModel(parts["personal"]) if "personal" in parts else None
        self._nightly = NightlyCorrection() if self._personal is None or self._personal.learns else None
        self._later = LaterModels(parts["later"]) if "later" in parts else None
        self._band = AdaptiveBand(_CHECKED_MINUTES, FORECAST_MINUTES)
        self._later_band = AdaptiveBand([LATER_MINUTES], [LATER_MINUTES])

    def answer(self, history: History, period: LocalPeriod, offsets: list[float]) -> tuple[list[Forecast], Prediction]:
        """For each of one or more readings, given the calibration to carry; and what `risks` needs."""
        rows, population, prediction, is_learnt, two_hours = self._predict(history, period)
        path = prediction.path + np.array(offsets)[:, None] if any(offsets) else prediction.path
        hours = _with_band(path, prediction.below, prediction.above, self._band.factor(history, period))
        levels = [_P_LOW_LEVEL - min(offset, 0.0) for offset in offsets]
        widening = self._later_band.factor(history, period).item()
        nights = self._later.tonight(history, period, rows, two_hours, levels) if self._later else None
        risks, forecasts = prediction.risk.tolist(), []
        for index, (glucose, low, high) in enumerate(zip(*hours, strict=True)):
            p_low = chance_under(risks[index], levels[index])
            at_120 = _later_with_band(*two_hours[index], offsets[index], widening) if two_hours else None
            tonight, usually = nights[index] if nights else (None, None)
            hour = tuple(glucose), tuple(low), tuple(high)
            forecasts.append(Forecast(*hour, p_low, FORECAST_MINUTES, at_120, tonight, usually, is_learnt[index]))
        return forecasts, population

    def risks(self, population: Prediction, lows: list[float]) -> list[LowRisk]:
        """For each reading, given the low threshold on the sensor's scale."""
        warning = self._population.warning
        return [warning.judge(score) for score in warning.scores(population, lows)]

    def teach_bands(self, history: History, period: LocalPeriod) -> None:
        self._predict(history, period)

    @property
    def learns(self) -> bool:
        return self._nightly is not None

    def teach_correction(self, history: History, period: LocalPeriod) -> None:
        """For a period that is logged, and too old to matter to the bands."""
        if self._nightly:
            _, population, prediction = self._from_bundle(history, period)
            self._nightly.record(history, period, population, prediction.path)

    def forget_after(self, time: float) -> None:
        if self._nightly:
            self._nightly.forget_after(time)
        self._band.forget_after(time)
        self._later_band.forget_after(time)

    def _from_bundle(self, history: History, period: LocalPeriod) -> tuple[np.ndarray, Prediction, Prediction]:
        """The features, and the hour before and after the personal part."""
        rows = self._features.at(history, period)
        population = self._population.predict(rows)
        return rows, population, self._personal.refine(history, period, population) if self._personal else population

    def _predict(
        self, history: History, period: LocalPeriod
    ) -> tuple[np.ndarray, Prediction, Prediction, list[bool], list[TwoHours]]:
        """`_from_bundle` with the nightly correction, where that was used, and two hours if the bundle has that."""
        rows, population, prediction = self._from_bundle(history, period)
        is_learnt = [False] * len(rows)
        if self._nightly:
            path, is_learnt = self._nightly.correct(history, period, population, prediction.path)
            prediction = Prediction(path, *prediction[1:])
        two_hours = self._later.two_hours(rows) if self._later else []
        times = period.times
        # One reading in five minutes teaches the bands, so that a faster sensor is not trusted sooner.
        for index in open_slots(history[Kind.CGM], times):
            checked = [column.item(index, step) for column in prediction[:3] for step in _CHECKED_STEPS]
            self._band.record(times[index], checked)
            if two_hours:
                self._later_band.record(times[index], two_hours[index])
        return rows, population, prediction, is_learnt, two_hours


def _with_band(path: np.ndarray, below: np.ndarray, above: np.ndarray, factor: np.ndarray) -> list[list[list[float]]]:
    three = np.concatenate([path, path - factor * below, path + factor * above])
    return np.minimum(np.maximum(three, SENSOR_LOW), HIGHEST_READING).reshape(3, *path.shape).tolist()


def _later_with_band(
    glucose: float, below: float, above: float, offset: float, factor: float
) -> tuple[float, float, float]:
    middle = glucose + offset
    return _in_range(middle), _in_range(middle - factor * below), _in_range(middle + factor * above)


def _in_range(glucose: float) -> float:
    return SENSOR_LOW if glucose < SENSOR_LOW else min(glucose, HIGHEST_READING)
