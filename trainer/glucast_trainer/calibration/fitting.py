"""From pairs to a bundle's calibration part."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from glucast.bundle import ModelFile, Part
from glucast.calibration import clusters
from glucast.calibration.calibrator import CLUSTERS_ALONE, MODEL, TRACKED
from glucast.calibration.curve import LEAST_RATIO
from glucast.calibration.error_filter import ErrorFilter, Prior
from glucast.calibration.memory import SensorMemory
from glucast_trainer.calibration.examples import PairExample, by_person, sensor_and_reference
from glucast_trainer.calibration.kumari.families import FAMILIES
from glucast_trainer.calibration.kumari.screening import (
    ERROR_UNIT,
    PUBLISHED_ERROR_UNIT,
    ClusterChoice,
    ModelSearch,
    choose,
)
from glucast_trainer.calibration.prior import fit_prior
from glucast_trainer.job import Job

SCREENED, PAPER = "screened", "kumari"

# A cluster with fewer pairs borrows the nearest ones from its neighbours.
_THIN_CLUSTER = 80
_THIN_PUBLISHED_CLUSTER = 12  # the paper borrows none; this is the least that the inner folds can use
_INNER_FOLDS = 3
_LEAST_VALUES_OF_AN_INPUT = 2
_LEAST_SHARE_OF_A_CADENCE = 0.25
_OUTLIER_DEVIATIONS = 3.0
_AGREEMENT = 0.002
# Eight bits are too coarse for a tree's thresholds, and save little in a file this small.
_MODES = ("float16", "float32")


@dataclass(frozen=True)
class ClusterModel:
    """`knots` are the cluster's two sensor values, on the scale of the estimator's first input.

    `published_levels` are the same in mg/dL, if the estimator answers in mg/dL as the paper's does.
    """

    choice: ClusterChoice
    knots: np.ndarray
    own_pairs: int
    borrowed_pairs: int
    published_levels: np.ndarray | None

    def summary(self) -> dict[str, Any]:
        winner = self.choice.winner
        counts = {"pairs": self.own_pairs, "borrowed": self.borrowed_pairs}
        return counts | {"family": winner.family, "settings": winner.settings, "weight": winner.weight}


@dataclass(frozen=True)
class FittedCalibration:
    part: Part
    clusters: list[ClusterModel]


def fit(examples: Sequence[PairExample], model: str, job: Job) -> FittedCalibration:
    """`model` is SCREENED, PAPER or one of FAMILIES. PAPER with `job.full` is fitted as published."""
    examples = [example for example in examples if example.is_usable]
    counts = Counter(example.cadence for example in examples)
    cadences = sorted(name for name, count in counts.items() if count >= _LEAST_SHARE_OF_A_CADENCE * len(examples))
    examples = [example for example in examples if example.cadence in cadences]
    sensor, reference = sensor_and_reference(examples)
    prior = fit_prior(examples)
    inputs = {name: np.array([each.body[at] for each in examples]) for at, name in enumerate(clusters.BODY_INPUTS)}
    errors = np.log(reference / sensor)
    if model != PAPER:
        expected, *known = _tracked(examples, prior, cadences).T
        errors -= expected
        inputs |= dict(zip(clusters.SENSOR_INPUTS, known, strict=True))
    names, scaling, context = _standardise(inputs)

    weights = (1.0,) if model == PAPER else (0.1, 0.25, 0.5, 0.75, 1.0)
    families, as_published = (model,) if model in FAMILIES else FAMILIES, model == PAPER and job.full
    search = ModelSearch(families, weights, job.full, job.seed, job.workers, as_published)
    if as_published:
        targets = (reference - sensor) / PUBLISHED_ERROR_UNIT
    else:
        # For log-normal scatter, the relative error is least one variance below the mean logarithm.
        targets = (_without_outliers(errors) - prior.noise**2) / ERROR_UNIT
    models = [_fit_cluster(index, examples, context, targets, search) for index in range(len(clusters.KNOTS))]
    settings = {
        "prior": asdict(prior),
        "cadences": cadences,
        "inputs": names,
        "scaling": scaling.tolist(),
        "clusters": [each.summary() for each in models],
    }
    part = Part(
        CLUSTERS_ALONE if model == PAPER else TRACKED,
        {MODEL: _export(models, context, sensor, errors)},
        ["cgm", "fingerstick", *names],
        settings,
        sorted({example.person.credit for example in examples}),
    )
    return FittedCalibration(part, models)


def _tracked(examples: Sequence[PairExample], prior: Prior, cadences: list[str]) -> np.ndarray:
    """For each pair, what the device knew just before it: the error that it expected, then SENSOR_INPUTS."""
    memory, rows = SensorMemory(prior, cadences), []
    for example in examples:
        pair, known = example.pair, memory.recall(example.person.history, example.pair.time)
        error_filter = known.error_filter if known else ErrorFilter(prior, example.start)
        expected = error_filter.expect(pair.earlier, pair.time).error(pair.sensor)
        rows.append([expected, *clusters.sensor_inputs(error_filter, clusters.SENSOR_INPUTS)])
    return np.array(rows)


def _standardise(inputs: dict[str, np.ndarray]) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The names of the inputs that vary, their scaling, and a standardised row for each pair."""
    present = {name: values[~np.isnan(values)].round(4) for name, values in inputs.items()}
    names = [name for name, values in present.items() if len(set(values)) >= _LEAST_VALUES_OF_AN_INPUT]
    scaling = np.array([[measure(present[name]) for name in names] for measure in (np.mean, np.std, np.min, np.max)])
    rows = np.column_stack(list(inputs.values()))[:, [name in names for name in inputs]]
    return names, scaling, clusters.standardised(rows, scaling)


def _without_outliers(errors: np.ndarray) -> np.ndarray:
    middle = np.median(errors)
    reach = _OUTLIER_DEVIATIONS * max(errors.std(), ERROR_UNIT)
    return errors.clip(middle - reach, middle + reach)


def _fit_cluster(
    index: int, examples: Sequence[PairExample], context: np.ndarray, targets: np.ndarray, search: ModelSearch
) -> ClusterModel:
    sensor, _ = sensor_and_reference(examples)
    is_own, knots = clusters.cluster_of(sensor) == index, clusters.KNOTS[index]
    by_nearness = np.argsort(np.where(is_own, 0, np.abs(np.log(sensor) - np.log(knots).mean())), kind="stable")
    own, least = int(is_own.sum()), _THIN_PUBLISHED_CLUSTER if search.as_published else _THIN_CLUSTER
    members = np.sort(by_nearness[: max(own, least)])
    level, knots = sensor[members], knots.clip(sensor[members].min(), sensor[members].max())
    published_levels = knots if search.as_published else None
    if not search.as_published:
        level, knots = np.log(level), np.log(knots)
    middle, spread = level.mean(), max(level.std(), 0.01)
    rows = np.column_stack([(level - middle) / spread, context[members]])
    choice = choose(rows, targets[members], _inner_folds([examples[member] for member in members]), search)
    return ClusterModel(choice, (knots - middle) / spread, own, len(members) - own, published_levels)


def _inner_folds(examples: Sequence[PairExample]) -> np.ndarray:
    """Whole people if there are enough of them, or else stretches of time."""
    sizes = [len(group) for group in by_person(examples).values()]
    if len(sizes) >= 2 * _INNER_FOLDS:
        return np.repeat(np.arange(len(sizes)) % _INNER_FOLDS, sizes)
    return np.arange(len(examples)) * _INNER_FOLDS // len(examples)


def _export(models: list[ClusterModel], context: np.ndarray, sensor: np.ndarray, errors: np.ndarray) -> ModelFile:
    from glucast_trainer.converters import to_forward
    from glucast_trainer.export import export
    from glucast_trainer.framework import tf

    width = context.shape[1]

    def forward(row: Any) -> Any:
        answers = []
        for model in models:
            knots = model.knots[:, None].astype(np.float32)
            rows = tf.concat([knots, tf.concat([row, row], axis=0)], axis=1)[:, : 1 + width]
            answer = to_forward(model.choice.estimator)(rows)
            if model.published_levels is None:
                answers.append(answer * (model.choice.winner.weight * ERROR_UNIT))
            else:
                gains = (PUBLISHED_ERROR_UNIT / model.published_levels[:, None]).astype(np.float32)
                answers.append(tf.math.log(tf.maximum(1 + answer * gains, LEAST_RATIO)))
        return tf.reshape(tf.concat(answers, axis=0), (1, -1))

    def mard(outputs: np.ndarray) -> float:
        expected = [np.interp(value, clusters.KNOTS.ravel(), row) for value, row in zip(sensor, outputs, strict=True)]
        return 100 * float(np.abs(np.expm1(expected - errors)).mean())

    samples = context if width else np.zeros((len(context), 1))
    return export(forward, samples, mard, agreement=_AGREEMENT, modes=_MODES)
