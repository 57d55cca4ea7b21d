"""The trained personal correction: a linear model of the population model's errors, from the log and the wearable."""

import numpy as np

from glucast.bundle import Part
from glucast.forecast.correction_inputs import CONTEXT, context, is_present, read_groups
from glucast.forecast.prediction import STEPS_AHEAD, Prediction
from glucast.forecast.ridge import design
from glucast.signals.history import History
from glucast.signals.periods import LocalPeriod
from glucast_bridge.events import Kind

METHOD = "correction"


class Correction:
    def __init__(self, part: Part) -> None:
        self._scaling = {group["name"]: np.array([group["mean"], group["scale"]]) for group in part.settings["groups"]}
        self._kinds = [Kind(name) for name in self._scaling if name != CONTEXT]
        width = design({CONTEXT: self._scaling[CONTEXT]}, self._scaling).shape[1]
        self._model = part.open_model(METHOD, inputs=width, outputs=STEPS_AHEAD)

    def shifts(self, history: History, period: LocalPeriod, population: Prediction) -> np.ndarray:
        groups = read_groups(history, period.times, self._kinds)
        shifts = self._model.each(design(groups | {CONTEXT: context(history, period, population)}, self._scaling))
        has_input = np.any([is_present(table) for table in groups.values()], axis=0) if self._kinds else True
        return np.where(np.reshape(has_input, (-1, 1)), shifts.astype(float), np.nan)
