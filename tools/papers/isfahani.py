"""The three-day meal plan of Isfahani et al. 2020 on simulated UVa/Padova patients, cut into thirds in two ways.

simglucose pins an old `gym`, so it is installed into an environment of its own, in the work folder.
"""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

from glucast.clock import DAY, MINUTE
from glucast.errors import GlucastError
from glucast.forecast.isfahani import Regressors
from glucast.signals.history import History
from glucast_bridge.events import Event, Kind
from glucast_trainer.forecast.examples import Examples, find_examples
from glucast_trainer.forecast.glucose_weighted import weighted_scores
from glucast_trainer.forecast.isfahani.fitting import fit_unexported
from glucast_trainer.forecast.learning.training_set import FEWEST_EXAMPLES
from glucast_trainer.job import silent
from tools.papers.reproduction import SEED, Reproduction, mean_and_interval, table

# For each day, grams of carbohydrate by hour.
MEAL_PLAN = (
    {7: 45, 12: 70, 16: 20, 18: 80},
    {8: 5, 12: 90, 16: 20, 17: 80, 23: 20},
    {9: 75, 13: 30, 18: 100, 23: 20},
)
PATIENTS = [f"{group}#{number:03}" for group in ("adolescent", "adult", "child") for number in range(1, 11)]
MODELS = ("jump", "hdwnn", "hdfwnn")
_CUTS = {"random": "Random thirds (leaks)", "days": "Whole days"}
_HALF_HOUR = 5  # the index of the sixth step
_FEWEST_TESTED = 48  # four hours
_REQUIREMENTS = ("simglucose==0.2.11", "setuptools<80")  # it imports pkg_resources
_COLUMNS = {"rmse": ("RMSE, mg/dL", 1), "gfit": ("gFIT", 3), "gr2": ("gR²", 3)}

Scores = dict[str, dict[str, float]]


def reproduce(run: Reproduction) -> str:
    """Each patient is tested on one third, and the thirds take turns; with `full`, on all three."""
    simulated = run.step("patients", partial(_simulate, run.folder))
    scores: dict[str, list[Scores]] = {cut: [] for cut in _CUTS}
    patient_of = []
    for number, patient in enumerate(PATIENTS):
        examples = _examples(simulated[patient])
        thirds = [third for third in np.roll(range(3), -number).tolist() if _can_be_tested(examples, third)]
        for third in thirds if run.full else thirds[:1]:
            patient_of.append(number)
            for cut in _CUTS:
                compute = partial(score, examples, cut, third, run.full)
                scores[cut].append(run.step(f"{patient}-{cut}-{third}", compute))

    def column(cut: str, model: str, name: str) -> np.ndarray:
        return np.array([each[model][name] for each in scores[cut]])

    rows = []
    for cut, title in _CUTS.items():
        for model in ("persistence", *MODELS):
            values = [(column(cut, model, name), digits) for name, (_, digits) in _COLUMNS.items()]
            cells = [f"{each.mean():.{digits}f} ± {each.std():.{digits}f}" for each, digits in values]
            against = mean_and_interval(column(cut, model, "rmse") - column(cut, "jump", "rmse"), patient_of, 1)
            rows.append([f"{title}: {model}", *cells, "" if model == "jump" else against])
    titles = (title for title, _ in _COLUMNS.values())
    return table((f"{len(set(patient_of))} patients, at 30 min", *titles, "RMSE less jump's (95 % interval)"), rows)


def score(examples: Examples, cut: str, third: int, full: bool) -> Scores:
    """From the models before export, so that the one that leaks is never a file."""
    fitted, tested = cut_in_thirds(examples, cut, third)
    tested = tested[np.isfinite(tested.future[:, _HALF_HOUR])]
    forecasts, truth = {"persistence": tested.glucose}, tested.future[:, _HALF_HOUR]
    for name in MODELS:
        found = fit_unexported(name, fitted, seed=SEED, full=full, say=silent)
        regressors = Regressors(found.lags)
        changes = found.model(np.array([regressors.at(examples.history, time) for time in tested.times.tolist()]))
        forecasts[name] = tested.glucose + np.nan_to_num(changes[:, _HALF_HOUR])
    return {
        name: weighted_scores(tested.times, truth, forecast)
        | {"rmse": float(np.sqrt(np.mean((forecast - truth) ** 2)))}
        for name, forecast in forecasts.items()
    }


def cut_in_thirds(examples: Examples, cut: str, third: int) -> tuple[Examples, Examples]:
    """Those to fit to and those to test on. At random, a tested example's neighbours are fitted to: the leak."""
    if cut == "random":
        is_tested = np.random.default_rng(SEED).permutation(len(examples)) % 3 == third
        return examples[~is_tested], examples[is_tested]
    start = third * DAY
    is_fitted = np.isin(examples.times, examples.before(start).times) | (examples.times >= start + DAY)
    return examples[is_fitted], examples.since(start).before(start + DAY)


def _can_be_tested(examples: Examples, third: int) -> bool:
    """Nothing is forecast from LO or HI, where a simulated patient can lie for hours."""
    parts = (cut_in_thirds(examples, cut, third) for cut in _CUTS)
    counts = ([np.isfinite(each.future).all(axis=1).sum() for each in both] for both in parts)
    return all(fitted >= FEWEST_EXAMPLES and tested >= _FEWEST_TESTED for fitted, tested in counts)


def _examples(events: list[tuple[float, str, float]]) -> Examples:
    # Empty entries say that the diary is kept from the start, or the models would be silent until breakfast.
    logged = [(0.0, "bolus", 0.0), (0.0, "carbs", 0.0), *events]
    return find_examples(History(events=sorted(Event(at * MINUTE, Kind(kind), value) for at, kind, value in logged)))


def _simulate(folder: Path) -> dict[str, list[tuple[float, str, float]]]:
    environment = folder / "environment"
    if not (environment / "ready").exists():
        _run(sys.executable, "-m", "venv", environment)
        _run(environment / "bin/python", "-m", "pip", "install", "--quiet", *_REQUIREMENTS)
        (environment / "ready").touch()
    meals = [(24 * day + hour, grams) for day, plan in enumerate(MEAL_PLAN) for hour, grams in plan.items()]
    script = Path(__file__).with_name("uva_padova.py")
    return json.loads(_run(environment / "bin/python", script, str(len(MEAL_PLAN)), json.dumps(meals), *PATIENTS))


def _run(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        reason = (done.stderr.strip().splitlines() or ["no message"])[-1]
        raise GlucastError(f"{' '.join(map(str, command[:4]))} failed: {reason}")
    return done.stdout
