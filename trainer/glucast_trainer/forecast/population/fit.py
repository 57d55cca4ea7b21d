"""Fitting the population model to a cohort."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from glucast.bundle import ModelFile, Part
from glucast.forecast import later
from glucast.forecast.features import GROUPS
from glucast.forecast.nights import NIGHT_COLUMNS
from glucast.forecast.population import METHOD, PopulationModel, unpack
from glucast.forecast.prediction import RISK_LEVELS, STEPS_AHEAD
from glucast.forecast.warning import WarningRule
from glucast.signals.history import History
from glucast_bridge.events import Kind
from glucast_trainer.export import export
from glucast_trainer.forecast.population.examples import PopulationExamples, as_other_sensors, as_recorded
from glucast_trainer.forecast.population.network import BATCH, Network, WeightedTrainingSet, low_labels
from glucast_trainer.forecast.population.nights import LEAST_LOW_NIGHTS, fit_night, low_nights, night_examples
from glucast_trainer.forecast.population.warning_rule import Watched, choose_rule, rule_starting_at, watch
from glucast_trainer.forecast.scores import LOW, SCORED_STEPS, rmse
from glucast_trainer.framework import seed_everything

_LEAST_SCALE = 0.05
_FIRST_RULE = rule_starting_at(-0.8)
_PASSES = 5  # over the recorded examples; with more, people set aside are forecast worse
_LEAST_STEPS = 150
_RATE = 3e-3
_TUNING_SHARE = 0.2
_VERSION_SHARES = (0.8, 0.2)  # of each batch: as recorded, and degraded
_EXPORT_EXAMPLES = 12_000
_MODES = ("int8-weights", "float16")  # the two-hour model's inputs are unscaled, which integer activations cannot carry


@dataclass(frozen=True)
class PreparedPerson:
    """One person of the cohort. `importance` scales their share of the training.

    Someone with less than 1 neither tunes the warning nor teaches the night model.
    """

    history: History
    recorded: PopulationExamples
    degraded: PopulationExamples
    importance: float = 1.0


def prepare(history: History, random: np.random.Generator, importance: float = 1.0) -> PreparedPerson:
    return PreparedPerson(history, as_recorded(history), as_other_sensors(history, random), importance)


def fit_population(
    cohort: Sequence[PreparedPerson], seed: int, say: Callable[[str], None], base: Part | None = None
) -> dict[str, Part]:
    """Learn from four people in five, tune the warning on the others, then learn afresh from everyone.

    `base` is an earlier population model. It lends what a small cohort cannot show: how much people differ, and when
    to warn. The parts are `forecast`, and `later` if there are enough nights with a low to learn from.
    """
    seed_everything(seed)
    random = np.random.default_rng(seed)
    learning, tuning = _set_aside(cohort, random)
    least_scale = np.array(base.settings["scaling"]["scale"]) if base else _LEAST_SCALE
    say(f"Setting {len(tuning)} people aside for tuning.")
    network = _learn(learning, least_scale, random, say)

    outputs = [network.predict(person.recorded) for person in tuning]
    fallback = WarningRule(**base.settings["warning"]) if base else _FIRST_RULE
    rule, counts = choose_rule([_watched(*pair) for pair in zip(tuning, outputs, strict=True)], fallback)
    skill = np.mean([_skill(person.recorded, made) for person, made in zip(tuning, outputs, strict=True)], axis=0)
    say(
        f"On the people set aside: {skill[0]:.1f} % and {skill[1]:.1f} % better than persistence at 30 and 60 min; "
        f"{counts.warned} of {counts.episodes} lows warned, with {counts.false} false in {counts.days:.0f} days."
    )
    if base:
        earlier = PopulationModel(base)
        was = np.mean([_skill(person.recorded, earlier.outputs(person.recorded.features)) for person in tuning], axis=0)
        advice = " It is the better model unless it was trained on them." if was.sum() > skill.sum() else ""
        say(f"The model that this one replaces scores {was[0]:.1f} % and {was[1]:.1f} % on them.{advice}")

    network = _learn(cohort, least_scale, random, say)
    samples = PopulationExamples.join([person.recorded for person in tuning])
    samples = samples[random.permutation(len(samples))[:_EXPORT_EXAMPLES]]
    model = _export(network, samples)
    say(f"Exported as {model.quantisation['mode']}, {len(model.content) / 1000:.0f} KB.")
    settings = {
        "features": GROUPS,
        "scaling": {"mean": network.mean.tolist(), "scale": network.scale.tolist()},
        "warning": asdict(rule),
        "seed": seed,
    }
    figures = {"people": len(tuning), "skill_30": skill[0], "skill_60": skill[1]} | counts.scores()
    scores = {"tuning": {name: round(float(value), 2) for name, value in figures.items() if math.isfinite(value)}}
    forecast = Part(METHOD, {"forecast": model}, [Kind.CGM.value], settings, scores=scores)
    return {"forecast": forecast} | _fit_later(network, cohort, samples, say)


def _learn(
    people: Sequence[PreparedPerson],
    least_scale: np.ndarray | float,
    random: np.random.Generator,
    say: Callable[[str], None],
) -> Network:
    training = _training_set(people)
    network = Network(training.examples.features, len(people), least_scale)
    counted = sum(int(len(person.recorded) * person.importance) for person in people)
    steps = max(_PASSES * counted // BATCH, _LEAST_STEPS)
    say(f"Learning from {len(people)} people ({len(training.examples):,} examples).")
    network.fit(training, steps, _RATE, random, lambda done, loss: say(f"  step {done:,} of {steps:,}: {loss:.4f}"))
    return network


def _fit_later(
    network: Network, cohort: Sequence[PreparedPerson], samples: PopulationExamples, say: Callable[[str], None]
) -> dict[str, Part]:
    nights = [night_examples(person.history, person.recorded) for person in cohort if person.importance >= 1]
    if (count := low_nights(nights)) < LEAST_LOW_NIGHTS:
        say(f"The two-hour and night models stay as they were: {count} nights had a low, of {LEAST_LOW_NIGHTS} needed.")
        return {}

    def error(outputs: np.ndarray) -> float:
        return math.sqrt(np.nanmean((samples.later_changes - outputs[:, 0]) ** 2))

    models = {
        later.TWO_HOURS: export(network.forward_later, samples.features, error, agreement=2.0, modes=_MODES),
        later.NIGHT: fit_night(nights, network.predict_later),
    }
    say(f"Fitted the two-hour model, and the night model to {count:,} nights with a low.")
    return {"later": Part(later.METHOD, models, [Kind.CGM.value], {"features": GROUPS, "night_habits": NIGHT_COLUMNS})}


def _set_aside(
    cohort: Sequence[PreparedPerson], random: np.random.Generator
) -> tuple[list[PreparedPerson], list[PreparedPerson]]:
    fully_counted = [index for index, person in enumerate(cohort) if person.importance >= 1]
    aside = random.permutation(fully_counted)[: math.ceil(_TUNING_SHARE * len(fully_counted))].tolist()
    return [person for index, person in enumerate(cohort) if index not in aside], [cohort[index] for index in aside]


def _training_set(people: Sequence[PreparedPerson]) -> WeightedTrainingSet:
    """Scores are means over people of an error ratio, so long and wild recordings must not drown out the rest."""
    several, chances, weights = [], [], []
    for person in people:
        share = person.importance * len(person.recorded) ** 0.65
        half_hour = person.recorded.changes[:, SCORED_STEPS[0]]
        calmness = (600 / (np.nansum(half_hour**2) / max(np.isfinite(half_hour).sum(), 1) + 50)) ** 0.7
        for examples, part in zip((person.recorded, person.degraded), _VERSION_SHARES, strict=True):
            several.append(examples)
            chances.append(np.full(len(examples), share * part / max(len(examples), 1)))
            weights.append(np.full(len(examples), calmness))
    return WeightedTrainingSet(PopulationExamples.join(several), np.concatenate(chances), np.concatenate(weights))


def _watched(person: PreparedPerson, outputs: np.ndarray) -> Watched:
    return watch(person.history, person.recorded.times, unpack(outputs, person.recorded.features[:, :1]))


def _skill(examples: PopulationExamples, outputs: np.ndarray) -> np.ndarray:
    return 100 * (1 - rmse(examples.changes - outputs[:, :STEPS_AHEAD]) / np.maximum(rmse(examples.changes), 1e-6))


def _export(network: Network, examples: PopulationExamples) -> ModelFile:
    labels, is_labelled = low_labels(examples)
    level = RISK_LEVELS.index(LOW)

    def errors(outputs: np.ndarray) -> list[float]:
        log_odds = unpack(outputs, 0.0).risk[:, level]
        log_loss = np.mean(is_labelled * (np.logaddexp(0, log_odds) - labels[:, level] * log_odds))
        return [*rmse(examples.changes - outputs[:, :STEPS_AHEAD]), log_loss]

    agreement = np.repeat([1.0, 0.2], [3 * STEPS_AHEAD, len(RISK_LEVELS)])
    return export(network.forward, network.inputs(examples), errors, agreement=agreement)
