"""Rebuild the starter bundle from the five CC BY data sets, and score it on the ten people it never sees.

python -m tools.build_starter DATA [--score-only [--bundle FILE]]
"""

import json
import math
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from glucast.bundle import STARTER, Bundle, Part, load_bundle, save_bundle
from glucast.importers import Person, find_people, read_recording
from glucast.signals.history import History
from glucast_bridge.events import Kind
from glucast_trainer.calibration import task as calibration
from glucast_trainer.forecast.scores import Shown, WarningCounts, count_warnings, group_scores, run_engine
from glucast_trainer.forecast.validation.periods import choose_period
from glucast_trainer.job import Job

VALIDATION = {
    "azt1d": {"subject-5", "subject-10", "subject-20", "subject-25"},
    "brist1d": {"p02", "p11", "p19", "p24"},
    "t1d-uom": {"2307", "2320"},
    "shanghai": set(),
    "hupa-ucm": set(),
}
# Shanghai is mostly type 2 diabetes: it teaches the 15-minute sensor, and must not set the tone.
# HUPA-UCM lacks some of its readings, so it is no judge of warnings or of nights.
IMPORTANCE = {"shanghai": 0.1, "hupa-ucm": 0.75}
_HUPA_CREDIT = "Hidalgo et al. 2024, HUPA-UCM, doi:10.17632/3hbcscwz44.1, CC BY 4.0"
SEED = 0
MAX_BYTES = 300_000
_LOG = (Kind.BOLUS, Kind.CARBS, Kind.BASAL_RATE, Kind.BASAL_DOSE)


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--score-only", is_flag=True, help="Score the starter as it is.")
@click.option("--bundle", type=click.Path(exists=True, path_type=Path), help="With --score-only: score this instead.")
def main(data: Path, score_only: bool, bundle: Path | None) -> None:
    everyone = [(folder, person) for folder in VALIDATION for person in find_people([data / folder])]
    validation = [person for folder, person in everyone if person.name in VALIDATION[folder]]
    if len(validation) != sum(map(len, VALIDATION.values())):
        raise click.ClickException(f"{data}: some of the validation people are missing")
    if score_only:
        scored = load_bundle(bundle)
        runs = _from_cgm(scored, validation)
        click.echo(json.dumps(_rounded(group_scores(runs) | _with_logs(scored, validation, runs, data)), indent=1))
        return
    training = [(folder, person) for folder, person in everyone if person not in validation]
    parts = _fit_forecast(training)
    with_pairs = [person for folder, person in training if folder == "shanghai"]
    parts |= calibration.train(Job(with_pairs, Bundle(dict(parts)), seed=SEED, say=click.echo))
    # The bundle records only what its own models decide, so a change to the untreated path leaves it the same.
    scores = _rounded(group_scores(_from_cgm(Bundle(parts), validation)))
    scores = {name: value for name, value in scores.items() if not name.startswith("untreated")}
    click.echo(json.dumps(scores, indent=1))
    parts["forecast"] = replace(parts["forecast"], scores={**parts["forecast"].scores, "validation": scores})
    candidate = STARTER.with_suffix(".new")
    save_bundle(Bundle(parts), candidate)
    if (size := candidate.stat().st_size) > MAX_BYTES:
        raise click.ClickException(f"{candidate}: has {size} bytes, over the starter's limit of {MAX_BYTES}")
    candidate.replace(STARTER)
    click.echo(f"Wrote {STARTER} ({size / 1000:.0f} KB).")


def _fit_forecast(people: list[tuple[str, Person]]) -> dict[str, Part]:
    from glucast_trainer.forecast.population.fit import fit_population, prepare

    cohort = []
    for index, (folder, person) in enumerate(people):
        recording = person.read()
        # The days on which personal models are tested stay unseen too.
        has_test_days = folder == "t1d-uom" and recording.of_kind(Kind.BOLUS)
        until = choose_period(recording).start if has_test_days else math.inf
        history = History(recording.clock, (event for event in recording.of_kind(Kind.CGM) if event.time < until))
        cohort.append(prepare(history, np.random.default_rng([SEED, index]), IMPORTANCE.get(folder, 1.0)))
        click.echo(f"Prepared {folder} {person.name} ({index + 1} of {len(people)}).")
    credits = sorted({person.credit for _, person in people if person.credit} | {_HUPA_CREDIT})
    return {name: replace(part, data=credits) for name, part in fit_population(cohort, SEED, click.echo).items()}


def _from_cgm(bundle: Bundle, people: list[Person]) -> list[Shown]:
    recordings = (person.read() for person in people)
    return [run_engine(bundle, replace(each, events=each.of_kind(Kind.CGM))) for each in recordings]


def _with_logs(bundle: Bundle, people: list[Person], from_cgm: list[Shown], data: Path) -> dict[str, float]:
    """The warnings with and without insulin and meals, on the days when those were logged."""
    with_log, without = WarningCounts(), WarningCounts()
    for person, alone in zip(people, from_cgm, strict=True):
        recording = person.read()
        full = data / "azt1d-full" / f"{person.name.replace('subject-', 'Subject ')}.csv.gz"
        log = [event for event in (read_recording([full]) if full.exists() else recording).events if event.kind in _LOG]
        if doses := [event.time for event in log if event.kind is Kind.BOLUS]:
            logged = replace(recording, events=sorted(recording.of_kind(Kind.CGM) + log))
            both = run_engine(bundle, logged, doses[0], doses[-1])
            with_log += count_warnings(both.times, both.glucose, both.warning)
            without += count_warnings(both.times, both.glucose, alone.warning[alone.times.searchsorted(both.times)])
    return {"logged_days": without.days} | {
        f"{prefix}_{name}": value
        for prefix, counts in (("with_log", with_log), ("without_log", without))
        for name, value in counts.scores().items()
    }


def _rounded(scores: dict[str, float]) -> dict[str, float]:
    return {name: round(value, 3) for name, value in scores.items()}


if __name__ == "__main__":
    main()
