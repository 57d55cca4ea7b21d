"""One person's own models, blended with the population model."""

from collections.abc import Sequence
from importlib import import_module
from typing import Protocol

import numpy as np

from glucast.bundle import Part
from glucast.forecast import correction
from glucast.forecast.prediction import STEPS_AHEAD, Prediction
from glucast.signals.history import History
from glucast.signals.periods import LocalPeriod

METHOD = "personal-blend"

# A paper's method, and the module and class that run it. Imported only if a bundle uses them.
_PAPERS = {
    "nemat": ("glucast.forecast.nemat", "NematModel"),
    "isfahani": ("glucast.forecast.isfahani", "IsfahaniModel"),
}
# However wrong a member goes, its path stays this many mg/dL from the population model's.
_FURTHEST_SHIFT = 20.0 * np.arange(1, STEPS_AHEAD + 1) ** 0.75


class Member(Protocol):
    """Built from its own `Part`. One instance is used for one history, and reads it only up to each reading."""

    def shifts(self, history: History, period: LocalPeriod, population: Prediction) -> np.ndarray:
        """For each reading, the mg/dL to add at each of the 12 steps; or NaN, as when an input is absent."""


class PaperModel(Protocol):
    def path(self, history: History, time: float, population: Prediction) -> np.ndarray | None:
        """mg/dL at each of the 12 steps, or None to leave it to the population model."""


class _PaperMember:
    def __init__(self, part: Part) -> None:
        self._model = open_paper(part)

    def shifts(self, history: History, period: LocalPeriod, population: Prediction) -> np.ndarray:
        paths = np.full_like(population.path, np.nan)
        for index, (time, *row) in enumerate(zip(period.times, *population, strict=True)):
            if (path := self._model.path(history, time, Prediction(*row))) is not None:
                paths[index] = path
        return paths - population.path


def open_paper(part: Part) -> PaperModel:
    if part.method not in _PAPERS:
        raise part.unknown_method()
    module, name = _PAPERS[part.method]
    return getattr(import_module(module), name)(part)


def open_member(part: Part) -> Member:
    return correction.Correction(part) if part.method == correction.METHOD else _PaperMember(part)


def pack(members: Sequence[tuple[Part, float]], band: np.ndarray, learns: bool = False) -> Part:
    """The personal part that holds these (member, weight) pairs. `band` scales the population's band at each step.

    With `learns`, the device's nightly correction goes on from this part's forecast.
    """
    listed = [{"method": part.method, "weight": weight, "settings": part.settings} for part, weight in members]
    return Part(
        METHOD,
        {f"{index}-{name}": file for index, (part, _) in enumerate(members) for name, file in part.models.items()},
        sorted({kind for part, _ in members for kind in part.inputs}),
        {"members": listed, "band": band.round(4).tolist(), "learns": learns},
    )


class PersonalModel:
    """The risk of a low stays the population model's: one person has too few lows to learn it from."""

    def __init__(self, part: Part) -> None:
        if part.method != METHOD:
            raise part.unknown_method()
        self._band = np.array(part.settings["band"], float).reshape(STEPS_AHEAD)
        self.learns = part.settings.get("learns") is True
        self._members = []
        for index, listed in enumerate(part.settings["members"]):
            prefix = f"{index}-"
            models = {name.removeprefix(prefix): file for name, file in part.models.items() if name.startswith(prefix)}
            member = open_member(Part(listed["method"], models, settings=listed["settings"]))
            self._members.append((member, float(listed["weight"])))

    def refine(self, history: History, period: LocalPeriod, population: Prediction) -> Prediction:
        path, is_shifted = population.path, np.zeros((len(period.times), 1), bool)
        for member, weight in self._members:
            shifts = member.shifts(history, period, population)
            is_given = np.isfinite(shifts).all(axis=1, keepdims=True)
            path, is_shifted = path + weight * np.where(is_given, bounded(shifts), 0.0), is_shifted | is_given
        band = np.where(is_shifted, self._band, 1.0)
        return population._replace(path=path, below=population.below * band, above=population.above * band)


def bounded(shift: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(shift, -_FURTHEST_SHIFT), _FURTHEST_SHIFT)
