"""Training the personal correction. Each input must earn its place on days held out in turn."""

from collections.abc import Callable

import numpy as np

from glucast.bundle import Part
from glucast.clock import DAY
from glucast.forecast.correction import METHOD
from glucast.forecast.correction_inputs import CONTEXT, INPUTS, WIDTHS, Tables, context, is_present, read_groups
from glucast.forecast.ridge import FITTED_STEPS, Ridge, design
from glucast_bridge.events import Kind
from glucast_trainer.forecast.personal.days import Days
from glucast_trainer.forecast.scores import rmse

_STRENGTHS = (1.0, 3.0)
_FOLDS = 5
_BLOCK = 2 * DAY
_EXPORT_ROWS = 2000


def read_inputs(days: Days) -> Tables:
    """A table for each group that the person has, with NaN in the rows where it is absent."""
    history = days.examples.history
    tables = {name: np.full((len(days), width), np.nan) for name, width in WIDTHS.items()}
    for rows, period, population in days.by_period():
        tables[CONTEXT][rows] = context(history, period, population)
        for name, table in read_groups(history, period.times, INPUTS).items():
            tables[name][rows] = table
    return {name: table for name, table in tables.items() if is_present(table).any()}


def fit_correction(days: Days, tables: Tables, say: Callable[[str], None]) -> Part:
    """`tables` come from `read_inputs`, and begin with the rows of `days`."""
    tables, times = {name: table[: len(days)] for name, table in tables.items()}, days.examples.times
    ridge = Ridge(times, tables, days.errors[:, FITTED_STEPS], folds=times // _BLOCK % _FOLDS)
    kept = _choose_inputs(ridge)
    if dropped := [name for name in ridge.scaling if name not in kept]:
        say(f"  left out, because held-out days were better without: {', '.join(dropped)}")
    strength = max(_STRENGTHS, key=lambda strength: ridge.held_out(kept, strength).gain())
    weights, scaling = ridge.weights(kept, strength).astype(np.float32), {name: ridge.scaling[name] for name in kept}

    from glucast_trainer.export import export
    from glucast_trainer.framework import tf

    some = slice(None, None, len(days) // _EXPORT_ROWS + 1)
    rows, errors = design({name: table[some] for name, table in tables.items()}, scaling), days.errors[some]
    model = export(lambda row: tf.matmul(row, weights), rows, lambda made: rmse(errors - made), agreement=0.5)
    groups = [{"name": name, "mean": mean.tolist(), "scale": scale.tolist()} for name, (mean, scale) in scaling.items()]
    return Part(METHOD, {METHOD: model}, [Kind.CGM.value, *kept[1:]], {"groups": groups})


def _choose_inputs(ridge: Ridge) -> list[str]:
    """The context, which comes first, always stays."""

    def gain(groups: list[str]) -> float:
        return ridge.held_out(groups).gain()

    kept = list(ridge.scaling)
    while len(kept) > 1:
        fewer = max(([name for name in kept if name != drop] for drop in kept[1:]), key=gain)
        if gain(fewer) <= gain(kept):
            break
        kept = fewer
    return kept
