"""A person's examples beside what the population model made of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from glucast.bundle import Part
from glucast.forecast.features import Features
from glucast.forecast.personal import bounded, open_member
from glucast.forecast.population import PopulationModel, unpack
from glucast.forecast.prediction import Prediction
from glucast.signals.periods import LocalPeriod, periods
from glucast_trainer.forecast.examples import Examples
from glucast_trainer.forecast.scores import rmse


@dataclass(frozen=True)
class Days:
    examples: Examples
    population: Prediction

    @staticmethod
    def of(examples: Examples, population: Part) -> "Days":
        outputs = PopulationModel(population).outputs(Features().at_each(examples.history, examples.times))
        return Days(examples, unpack(outputs.astype(float), examples.glucose[:, None]))

    def __len__(self) -> int:
        return len(self.examples)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Days":
        return Days(self.examples[chosen], Prediction(*(column[chosen] for column in self.population)))

    @property
    def errors(self) -> np.ndarray:
        """What a perfect correction would add; NaN where no reading came."""
        return self.examples.future - self.population.path

    def split(self, last_share: float) -> tuple["Days", "Days"]:
        """Earlier and last days, with no example of the first reaching into the second."""
        cut = round(len(self) * (1 - last_share))
        return self[: len(self.examples.before(self.examples.times[cut]))], self[cut:]

    def by_period(self) -> Iterator[tuple[slice, LocalPeriod, Prediction]]:
        """As the engine answers them: the rows of each period, and their predictions."""
        end = 0
        for period in periods(self.examples.history.clock, self.examples.times.tolist()):
            rows = slice(end, end := end + len(period.times))
            yield rows, period, Prediction(*(column[rows] for column in self.population))

    def shifts(self, member: Part) -> np.ndarray:
        """How far the quantised member moves each forecast, by the device's own code."""
        model, history = open_member(member), self.examples.history
        shifts = np.concatenate([model.shifts(history, period, made) for _, period, made in self.by_period()])
        return np.where(np.isfinite(shifts).all(axis=1, keepdims=True), bounded(shifts), 0.0)


def gain(errors: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Percent by which the shifts lower the RMSE."""
    return 100 * (1 - (rmse(errors - shifts) + 1e-9) / (rmse(errors) + 1e-9))
