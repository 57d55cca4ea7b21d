"""The forecasters of Nemat et al. 2020 and Isfahani et al. 2020. docs/research/forecast-papers.md describes them."""

from collections.abc import Callable

from glucast.bundle import Part
from glucast_trainer.forecast.examples import Examples

# The plain name reads 30 minutes of history, which was the paper's best; "-60" reads an hour.
_NEMAT = {
    name + suffix: (name, minutes)
    for name in ("nemat-1", "nemat-2", "mlp", "lstm", "plsr")
    for suffix, minutes in (("", 30), ("-60", 60))
}
MODELS: tuple[str, ...] = (*_NEMAT, "hdwnn", "hdfwnn", "jump")
QUICK_CANDIDATES: tuple[str, ...] = ("nemat-1", "hdfwnn", "jump")


def fit(name: str, examples: Examples, *, seed: int, full: bool, say: Callable[[str], None]) -> Part:
    """A member for the personal part. `full` asks for the papers' own, slow settings."""
    if name not in MODELS:
        raise ValueError(f"no paper has a model called {name!r}")
    if name in _NEMAT:
        from glucast_trainer.forecast.nemat.stacking import fit_nemat

        return fit_nemat(*_NEMAT[name], examples, seed=seed, full=full, say=say)

    from glucast_trainer.forecast.isfahani.fitting import fit_isfahani

    return fit_isfahani(name, examples, seed=seed, full=full, say=say)
