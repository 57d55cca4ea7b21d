"""The fit of the personal correction, by ridge regression: each night on the device, and at length in the trainer."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from glucast.forecast.correction_inputs import CONTEXT, ENTRY_PRESENCE, LOGS, MODULATORS, Tables, is_present
from glucast.forecast.population import standardise
from glucast.forecast.prediction import STEPS_AHEAD
from glucast.signals.grid import STEP

# Each quarter of an hour, which even a slow sensor reads. The steps between are interpolated.
FITTED_STEPS = [2, 5, 8, 11]
# For standardised inputs and a row every 5 minutes. The population model has seen the context.
_PENALTIES = {CONTEXT: 20_000} | dict.fromkeys(LOGS, 3000)
_PRODUCT_PENALTY, _OTHER_PENALTY = 20_000, 5000
_MODULATOR_LIMIT = 3.0  # standard deviations
_LEAST_ROWS = 200  # of 5 minutes each, for a group to be fitted
_LEAST_READ_SHARE = 0.7  # a step that is read less often than this, beside the best, is one that the sensor skips

Scaling = Mapping[str, np.ndarray]  # for each group, the mean and the scale of its columns


def regressors(tables: Tables, scaling: Scaling) -> Tables:
    """The standardised groups, and for each log its products with the context.

    An absent group becomes zeros, which after standardising is this person's usual value, and so moves nothing.
    """
    count, precision, blocks = len(tables[CONTEXT]), tables[CONTEXT].dtype, {}
    for name, both in scaling.items():
        if name in tables:
            scaled = standardise(tables[name], *both.astype(precision))
            scaled[~is_present(scaled)] = 0.0
        else:
            scaled = np.zeros((count, both.shape[1]), precision)
        blocks[name] = scaled
    modulators = np.minimum(np.maximum(blocks[CONTEXT][:, None, MODULATORS], -_MODULATOR_LIMIT), _MODULATOR_LIMIT)
    for log in (name for name in LOGS if name in scaling):
        blocks[f"{log}*{CONTEXT}"] = (blocks[log][:, ENTRY_PRESENCE, None] * modulators).reshape(count, -1)
    return blocks


def design(tables: Tables, scaling: Scaling) -> np.ndarray:
    return np.concatenate(list(regressors(tables, scaling).values()), axis=1)


class HeldOut(NamedTuple):
    """The squared error that the correction removed, and that there was, for each fold and step."""

    removed: np.ndarray
    squares: np.ndarray

    def gain(self, folds: slice = slice(None)) -> float:
        return float(np.mean(self.removed[folds].sum(axis=0) / (self.squares[folds].sum(axis=0) + 1e-9)))


class Ridge:
    """`errors` has FITTED_STEPS for each of `times`, with NaN where no reading came. Each fold can be held out.

    In its methods, `groups` are those to use, and `strength` multiplies the penalties.
    """

    def __init__(self, times: np.ndarray, tables: Tables, errors: np.ndarray, folds: np.ndarray) -> None:
        # Fewer rows a day must not be shrunk harder for that.
        intervals = np.sort(np.diff(times))
        density = STEP / min(max(intervals[len(intervals) // 2], STEP), 3 * STEP)
        self.scaling = {
            name: _scaling(table[present])
            for name, table in tables.items()
            if (present := is_present(table)).sum() >= density * _LEAST_ROWS or name == CONTEXT
        }
        blocks = regressors({name: table[:1] for name, table in tables.items()}, self.scaling)
        widths = [block.shape[1] for block in blocks.values()]
        penalties = [_PRODUCT_PENALTY if "*" in name else _PENALTIES.get(name, _OTHER_PENALTY) for name in blocks]
        self._penalty = density * np.repeat(penalties, widths)
        self._group_of = np.repeat([name.partition("*")[0] for name in blocks], widths)

        read = np.isfinite(errors).sum(axis=0)
        is_read = read >= _LEAST_READ_SHARE * read.max()
        self._to_every_step = _interpolation(np.array(FITTED_STEPS)[is_read])
        errors = errors[:, is_read]
        is_known = np.isfinite(errors).all(axis=1)
        count, width = int(folds.max()) + 1, sum(widths)
        self._grams, self._moments = np.zeros((count, width, width)), np.zeros((count, width, errors.shape[1]))
        self._squares = np.zeros((count, errors.shape[1]))
        for fold in range(count):
            if (chosen := is_known & (folds == fold)).any():
                rows = design({name: table[chosen] for name, table in tables.items()}, self.scaling)
                self._grams[fold], self._moments[fold] = rows.T @ rows, rows.T @ errors[chosen].astype(rows.dtype)
                self._squares[fold] = (errors[chosen] ** 2).sum(axis=0)

    def weights(self, groups: Collection[str], strength: float = 1.0) -> np.ndarray:
        """From the `design` of these groups to mg/dL at each of the 12 steps."""
        grams, moments, penalty = self._of(groups, strength)
        return np.linalg.solve(grams.sum(axis=0) + penalty, moments.sum(axis=0)) @ self._to_every_step

    def held_out(self, groups: Collection[str], strength: float = 1.0, share: float = 1.0) -> HeldOut:
        """How `share` of the correction does on each fold, when it is fitted without that fold."""
        grams, moments, penalty = self._of(groups, strength)
        gram, moment = grams.sum(axis=0) + penalty, moments.sum(axis=0)
        removed = []
        for own_gram, own_moment in zip(grams, moments, strict=True):
            weights = share * np.linalg.solve(gram - own_gram, moment - own_moment)
            removed.append((weights * (2 * own_moment - own_gram @ weights)).sum(axis=0))
        return HeldOut(np.array(removed), self._squares)

    def _of(self, groups: Collection[str], strength: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        used = np.array([group in groups for group in self._group_of.tolist()])
        grams = self._grams if used.all() else self._grams[:, used][:, :, used]
        return grams, self._moments[:, used], np.diag(strength * self._penalty[used])


def _scaling(table: np.ndarray) -> np.ndarray:
    mean = table.mean(axis=0, dtype=float)
    deviations = table - mean
    spread = np.sqrt(np.einsum("ij,ij->j", deviations, deviations) / len(table))  # several times faster than `std`
    return np.array([mean, np.where(spread > 1e-4, spread, 1.0)]).round(6)


def _interpolation(steps: np.ndarray) -> np.ndarray:
    """From a value at each of these steps to one at all 12, starting from nothing at the reading."""
    return np.array([np.interp(np.arange(STEPS_AHEAD), [-1, *steps], [0, *unit]) for unit in np.eye(len(steps))])
