"""One person's own models, blended with the population model."""

from collections.abc import Sequence
from importlib import import_module
from typing import Protocol

import numpy as np

from glucast.bundle import Part
from glucast.forecast.prediction import STEPS_AHEAD, Prediction
from glucast.signals.history import History

METHOD = "personal-blend"

# A member's method, and the module and class that run it. Imported only if a bundle uses them.
_MEMBERS = {
    "correction": ("glucast.forecast.correction", "Correction"),
    "nemat": ("glucast.forecast.nemat", "NematModel"),
    "isfahani": ("glucast.forecast.isfahani", "IsfahaniModel"),
}
# However wrong a member goes, its path stays this many mg/dL from the population model's.
_FURTHEST_SHIFT = 20.0 * np.arange(1, STEPS_AHEAD + 1) ** 0.75


class Member(Protocol):
    """Built from its own `Part`. One instance is used for one history, and reads it only up to `time`."""

    def path(self, history: History, time: float, population: Prediction) -> np.ndarray | None:
        """mg/dL at each of the 12 steps, or None to leave it to the population model, as when an input is absent."""


def open_member(part: Part) -> Member:
    if part.method not in _MEMBERS:
        raise part.unknown_method()
    module, name = _MEMBERS[part.method]
    return getattr(import_module(module), name)(part)


def pack(members: Sequence[tuple[Part, float]], band: np.ndarray) -> Part:
    """The personal part that holds these (member, weight) pairs. `band` scales the population's band at each step."""
    listed = [{"method": part.method, "weight": weight, "settings": part.settings} for part, weight in members]
    return Part(
        METHOD,
        {f"{index}-{name}": file for index, (part, _) in enumerate(members) for name, file in part.models.items()},
        sorted({kind for part, _ in members for kind in part.inputs}),
        {"members": listed, "band": band.round(4).tolist()},
    )


class PersonalModel:
    """The risk of a low stays the population model's: one person has too few lows to learn it from."""

    def __init__(self, part: Part) -> None:
        if part.method != METHOD:
            raise part.unknown_method()
        self._band = np.array(part.settings["band"], float).reshape(STEPS_AHEAD)
        self._members = []
        for index, listed in enumerate(part.settings["members"]):
            prefix = f"{index}-"
            models = {name.removeprefix(prefix): file for name, file in part.models.items() if name.startswith(prefix)}
            member = open_member(Part(listed["method"], models, settings=listed["settings"]))
            self._members.append((member, float(listed["weight"])))

    def refine_each(self, history: History, times: list[float], population: Prediction) -> Prediction:
        rows = zip(times, *population, strict=True)
        refined = [self.refine(history, time, Prediction(*row)) for time, *row in rows]
        return Prediction(*map(np.array, zip(*refined, strict=True)))

    def refine(self, history: History, time: float, population: Prediction) -> Prediction:
        shift = None
        for member, weight in self._members:
            path = member.path(history, time, population)
            if path is not None and np.isfinite(path).all():
                own = weight * bounded(path - population.path)
                shift = own if shift is None else shift + own
        if shift is None:
            return population
        return population._replace(
            path=population.path + shift, below=population.below * self._band, above=population.above * self._band
        )


def bounded(shift: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(shift, -_FURTHEST_SHIFT), _FURTHEST_SHIFT)
