"""One job of the comparison: fit one model to one person's earlier days, and replay the test days through it."""

import hashlib
import json
import os
import threading
import time
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from glucast.bundle import Bundle, Part
from glucast.clock import Clock
from glucast.errors import GlucastError
from glucast.recording import Recording
from glucast_bridge.events import Event, Kind
from glucast_trainer.forecast.scores import Shown, run_engine
from glucast_trainer.forecast.validation.baselines import BASELINES, fit_baseline, run_baseline
from glucast_trainer.forecast.validation.periods import Period

STARTER = "starter"  # the base bundle's population model, with the device's nightly correction
GIVEN = "bundle"  # the base bundle as it is, with its personal part

_KINDS = list(Kind)
# The code that an outcome depends on.
_SOURCES = {
    "glucast": ("*", "forecast/*", "signals/*"),
    "glucast_trainer": (
        "export",
        "converters/*",
        "forecast/*",
        *(f"forecast/{folder}/*" for folder in ("learning", "nemat", "isfahani", "personal", "population")),
        "forecast/validation/baselines",
        "forecast/validation/trials",
    ),
}
# TensorFlow's seed and the muting of its log belong to the process, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class PersonEvents:
    """One person's events up to the end of the test. As rows of time, kind and value they are quick to send."""

    name: str
    events: np.ndarray
    clock: Clock
    period: Period

    @staticmethod
    def of(name: str, recording: Recording, period: Period) -> "PersonEvents":
        codes = {kind: code for code, kind in enumerate(_KINDS)}
        rows = [(when, codes[kind], value) for when, kind, value in recording.events if when <= period.end]
        return PersonEvents(name, np.array(rows, float), recording.clock, period)

    def recording(self) -> Recording:
        return Recording(
            [Event(when, _KINDS[int(code)], value) for when, code, value in self.events.tolist()], self.clock
        )


@dataclass(frozen=True)
class Outcome:
    """`costs` is plain JSON: seconds of CPU, what was put in the bundle, and how often that answered."""

    shown: Shown
    costs: dict[str, Any]


@dataclass(frozen=True)
class Trial:
    person: PersonEvents
    model: str
    base: Bundle
    seed: int
    full: bool
    code: str

    def key(self) -> str:
        """Changes with anything that could change the outcome."""
        digest = hashlib.sha256(self.person.events.tobytes())
        digest.update(
            repr((self.person.clock, self.person.period, self.model, self.seed, self.full, self.code)).encode()
        )
        for name, part in sorted(self.base.parts.items()):
            files = {file: hashlib.sha256(model.content).hexdigest() for file, model in part.models.items()}
            digest.update(json.dumps([name, part.method, part.settings, files], sort_keys=True).encode())
        return digest.hexdigest()[:32]

    def __call__(self) -> Outcome:
        if self.code != code_digest():
            raise GlucastError("the worker has another version of Glucast; install the same one everywhere")
        with _ONE_AT_A_TIME:
            # One thread each: the jobs share the cores, and sums then come out the same on any worker.
            for variable in ("TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS", "OMP_NUM_THREADS"):
                os.environ.setdefault(variable, "1")
            self._import_libraries()
            with threadpool_limits(1):
                return self._run()

    def _import_libraries(self) -> None:
        """Before the clock starts, and before their threads are limited."""
        if self.model == "arima":
            import_module("statsmodels.tsa.arima.model")
        elif self.model not in (*BASELINES, STARTER, GIVEN):
            import_module("sklearn.ensemble")
            import_module("glucast_trainer.framework").keras.backend.clear_session()

    def _run(self) -> Outcome:
        recording, period = self.person.recording(), self.person.period
        training = Recording([event for event in recording.events if event.time < period.start], recording.clock)
        began = time.process_time()
        if self.model in BASELINES:
            predict = fit_baseline(self.model, training)
            costs: dict[str, Any] = {"fit_seconds": time.process_time() - began}
            return Outcome(run_baseline(predict, recording, period), costs)
        population = {name: part for name, part in self.base.parts.items() if name in ("forecast", "later")}
        personal = self._personal(training, Bundle(population))
        parts = population | ({"personal": personal} if personal else {})
        fitted = time.process_time()
        shown = run_engine(Bundle(parts), recording, period.start, period.end, singly=True)
        files = (personal.models if personal else {} if self.model != STARTER else parts["forecast"].models).values()
        costs = {
            "fit_seconds": fitted - began,
            "ms_a_reading": 1000 * (time.process_time() - fitted) / len(shown.times),
            "kilobytes": sum(len(file.content) for file in files) / 1000,
            "modes": sorted({file.quantisation.get("mode", "unknown") for file in files}),
            "inputs": personal.inputs if personal else [Kind.CGM.value],
        }
        if self.model != STARTER:
            from_cgm = Recording(recording.of_kind(Kind.CGM), recording.clock)
            plain = run_engine(Bundle(population), from_cgm, period.start, period.end).path
            made = np.isfinite(plain[:, 0])
            costs["own_pct"] = 100 * int((shown.path != plain).any(axis=1)[made].sum()) / max(int(made.sum()), 1)
        return Outcome(shown, costs)

    def _personal(self, training: Recording, population: Bundle) -> Part | None:
        if self.model in (STARTER, GIVEN):
            return self.base.parts["personal"] if self.model == GIVEN else None
        from glucast_trainer.forecast.personal import fit_personal

        return fit_personal(training, population, self.model, seed=self.seed, full=self.full, say=lambda _: None)


@cache
def code_digest() -> str:
    """Of the source itself, because the version number stands still while someone tries out a change to a model."""
    digest = hashlib.sha256()
    for package, patterns in _SOURCES.items():
        folder = Path(import_module(package).__path__[0])
        for file in sorted(file for pattern in patterns for file in folder.glob(f"{pattern}.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()
