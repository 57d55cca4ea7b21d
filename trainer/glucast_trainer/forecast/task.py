"""`train` and `evaluate` for forecasts. One person's data gives a personal model, and a cohort's a population model."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from glucast.bundle import Part
from glucast.errors import GlucastError
from glucast.signals.history import History
from glucast_bridge.events import Kind
from glucast_trainer.forecast import papers
from glucast_trainer.forecast.examples import days_of_readings
from glucast_trainer.job import Job, NotEnoughData

if TYPE_CHECKING:
    from glucast_trainer.evaluation.report import ReportSection

MODELS = ("default", "starter", *papers.MODELS)
MIN_DAYS_EACH = 1.0
MIN_COHORT_DAYS = 14.0


def train(job: Job) -> dict[str, Part | None]:
    """A part that is None is dropped from the bundle."""
    model = job.models[0] if job.models else "default"
    if model == "starter":
        job.say("forecast: the population model alone, with no personal part.")
        return {"personal": None}
    if len(job.people) == 1:
        from glucast_trainer.forecast.personal import fit_personal

        part = fit_personal(job.people[0].read(), job.base, model, seed=job.seed, full=job.full, say=job.say)
        return {"personal": part and replace(part, data=job.credits)}
    if model != "default":
        raise GlucastError(
            f"--model {model} is fitted to one person, and the data holds {len(job.people)}; "
            "give one person's files, or compare it over everyone with `glucast evaluate`"
        )
    # A personal part corrects the errors of the population model that it was fitted beside, and of no other.
    return {
        **{name: replace(part, data=job.credits) for name, part in _train_population(job).items()},
        "personal": None,
    }


def evaluate(job: Job) -> "ReportSection":
    from glucast_trainer.forecast.report import section

    return section.evaluate(job)


def _train_population(job: Job) -> dict[str, Part]:
    histories, total = [], 0.0
    for number, person in enumerate(job.people, 1):
        recording = person.read()
        history = History(recording.clock, recording.of_kind(Kind.CGM))
        days = days_of_readings(history)
        if days >= MIN_DAYS_EACH:
            histories.append(history)
            total += days
        _every_tenth(number, len(job.people), job.say)
    if len(histories) < 2 or total < MIN_COHORT_DAYS:
        raise NotEnoughData(
            f"found {len(histories)} people with a day or more of CGM, and {total:.0f} days in all; "
            f"a population model needs 2 such people and {MIN_COHORT_DAYS:.0f} days"
        )

    from glucast_trainer.forecast.population.fit import fit_population, prepare

    job.say(f"forecast: preparing {total:,.0f} days of {len(histories)} people.")
    cohort = [prepare(history, np.random.default_rng([job.seed, index])) for index, history in enumerate(histories)]
    return fit_population(cohort, job.seed, job.say, job.base.parts.get("forecast"))


def _every_tenth(number: int, count: int, say: Callable[[str], None]) -> None:
    if number % 10 == 0 or number == count:
        say(f"forecast: read {number} of {count} people.")
