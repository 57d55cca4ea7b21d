"""Choosing a person's models on their last days, and saying how much better than the population model they are."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from glucast.bundle import Part
from glucast.clock import DAY
from glucast.forecast.band import COVERAGE, band_misses
from glucast.forecast.personal import pack
from glucast.forecast.prediction import STEPS_AHEAD
from glucast_trainer.forecast import papers
from glucast_trainer.forecast.personal.correction import fit_correction, read_inputs
from glucast_trainer.forecast.personal.days import Days, gain
from glucast_trainer.forecast.scores import SCORED_STEPS, rmse
from glucast_trainer.job import NotEnoughData, silent

Say = Callable[[str], None]

_LAST_SHARE = 0.25
# People drift, so the weeks after training bear out only about this much of a fitted correction.
_CORRECTION_WEIGHT = 0.65
_PAPER_WEIGHTS = (0.15, 0.3, 0.5, 1.0)
# Percent of RMSE that a paper's model must add, in each half of the last days: it is slower, and one of several tried.
_PAPER_MUST_GAIN = 0.7
_BAND_LIMITS = (0.6, 2.0)


def choose_default(days: Days, *, seed: int, full: bool, say: Say) -> Part | None:
    earlier, last = days.split(_LAST_SHARE)
    span = np.ptp(last.examples.times) / DAY
    say(f"forecast: fitting on the earlier days, and choosing on the last {span:.0f}.")
    tables = read_inputs(days)
    shifts = _CORRECTION_WEIGHT * last.shifts(fit_correction(earlier, tables, silent))
    say(f"  personal correction: {_compared(gain(last.errors, shifts))}")
    has_correction = gain(last.errors, shifts).mean() > 0
    shifts, paper_weights = _add_papers(earlier, last, shifts * has_correction, seed, full, say)
    if not (has_correction or paper_weights):
        say("forecast: nothing beat the population model on those days, so it is kept as it is.")
        return None

    say("forecast: fitting the chosen models on all the days.")
    members = [(fit_correction(days, tables, say), _CORRECTION_WEIGHT)] if has_correction else []
    names = [f"a personal correction from {', '.join(part.inputs)}" for part, _ in members]
    for name, weight in paper_weights.items():
        members.append((papers.fit(name, days.examples, seed=seed, full=full, say=silent), weight))
        names.append(f"{name} at weight {weight}")
    say(f"forecast: chose the population model with {' and '.join(names)}.")
    say(f"forecast: on the last {span:.0f} days, before it learnt from them, {_compared(gain(last.errors, shifts))}.")
    return _packed(members, last, shifts, "default")


def fit_named(name: str, days: Days, *, seed: int, full: bool, say: Say) -> Part:
    """The model that was asked for, alone, even where the population model is better."""
    member = papers.fit(name, days.examples, seed=seed, full=full, say=say)
    last = days.split(_LAST_SHARE)[1]
    shifts = last.shifts(member)
    say(f"forecast: chose {name}, as asked. On its own last training days, {_compared(gain(last.errors, shifts))}.")
    say("forecast: `glucast evaluate` compares them on days that neither has learnt from.")
    return _packed([(member, 1.0)], last, shifts, name)


def _add_papers(
    earlier: Days, last: Days, shifts: np.ndarray, seed: int, full: bool, say: Say
) -> tuple[np.ndarray, dict[str, float]]:
    from glucast_trainer.export import ExportError

    halves, weights = np.array_split(np.arange(len(last)), 2), {}
    for name in papers.QUICK_CANDIDATES:
        try:
            own = last.shifts(papers.fit(name, earlier.examples, seed=seed, full=full, say=silent))
        except (NotEnoughData, ExportError) as reason:
            say(f"  {name}: not fitted: {reason}")
            continue
        left = last.errors - shifts
        added = {
            weight: min(gain(left[half], weight * own[half]).mean() for half in halves) for weight in _PAPER_WEIGHTS
        }
        best = max(added, key=added.__getitem__)
        if added[best] >= _PAPER_MUST_GAIN:
            shifts, weights[name] = shifts + best * own, best
        say(f"  {name}: alone, {_compared(gain(last.errors, own))}; {'joins' if name in weights else 'adds nothing'}")
    return shifts, weights


def _packed(members: list[tuple[Part, float]], last: Days, shifts: np.ndarray, model: str) -> Part:
    misses = band_misses(last.errors - shifts, last.population.below, last.population.above)[:, SCORED_STEPS]
    needed = [np.nanquantile(column, COVERAGE) if np.isfinite(column).any() else 1.0 for column in misses.T]
    band = np.interp(np.arange(STEPS_AHEAD), SCORED_STEPS, np.clip(needed, *_BAND_LIMITS))
    scores = {
        "model": model,
        "last_days_rmse_30_60": rmse(last.errors - shifts).round(2).tolist(),
        "population_rmse_30_60": rmse(last.errors).round(2).tolist(),
    }
    return replace(pack(members, band, learns=model == "default"), scores=scores)


def _compared(gains: np.ndarray) -> str:
    half_hour, hour = (f"{abs(percent):.1f} % {'lower' if percent >= 0 else 'higher'}" for percent in gains)
    return f"the error is {half_hour} than the starter's at 30 min and {hour} at 60"
