"""From what each model showed to the report's numbers."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from glucast.clock import DAY
from glucast_trainer.evaluation.error_grids import clarke_zones, parkes_zones, zone_shares
from glucast_trainer.forecast.glucose_weighted import weighted_scores
from glucast_trainer.forecast.scores import (
    HORIZONS,
    WarningCounts,
    count_warnings,
    forecast_scores,
    night_scores,
    nights,
)
from glucast_trainer.forecast.validation.periods import Period, ScoredPairs, scored_pairs
from glucast_trainer.forecast.validation.trials import STARTER, Outcome

_FEWEST_PAIRS_A_DAY = 48

Scores = dict[str, float]


@dataclass(frozen=True)
class Scored:
    """One model on one person. `days` has the errors of each test day that is full enough."""

    scores: Scores
    warnings: WarningCounts
    days: dict[int, Scores]
    costs: dict[str, Any]
    nights: list[tuple[float, bool]]


def score_person(outcomes: Mapping[str, Outcome], period: Period) -> dict[str, Scored]:
    scored = {model: _score(outcome, period) for model, outcome in outcomes.items()}
    if STARTER in outcomes:
        for each in scored.values():
            for minutes in HORIZONS:
                each.scores[f"gain_{minutes}"] = (
                    each.scores[f"skill_{minutes}"] - scored[STARTER].scores[f"skill_{minutes}"]
                )
    return scored


def summarise(people: list[Scored]) -> dict[str, Any]:
    """Means over people, but for the warnings and nights, which are pooled."""
    numbers = [
        one.scores | {name: cost for name, cost in one.costs.items() if isinstance(cost, float)} for one in people
    ]
    names = dict.fromkeys(name for one in numbers for name in one)
    return (
        {"people": len(people)}
        | {name: mean(one.get(name, math.nan) for one in numbers) for name in names}
        | sum((one.warnings for one in people), WarningCounts()).scores()
        | night_scores([night for one in people for night in one.nights])
        | {"modes": sorted({mode for one in people for mode in one.costs.get("modes", ())})}
    )


def mean(values: Iterable[float]) -> float:
    known = [value for value in values if math.isfinite(value)]
    return float(np.mean(known)) if known else math.nan


def _score(outcome: Outcome, period: Period) -> Scored:
    shown = outcome.shown
    scores = forecast_scores(shown)
    days: dict[int, Scores] = {}
    for minutes in HORIZONS:
        pairs = scored_pairs(shown, minutes, period)
        scores |= _errors(pairs, minutes)  # differs from forecast_scores only under the challenge's rules
        for grid, zones in (("clarke", clarke_zones), ("parkes", parkes_zones)):
            shares = zone_shares(zones(pairs.truth, pairs.forecast))
            scores |= {f"{grid}_{zone.lower()}_{minutes}": share for zone, share in shares.items()}
        day_of = (pairs.times - period.start) // DAY
        for day, count in zip(*np.unique(day_of, return_counts=True), strict=True):
            if count >= _FEWEST_PAIRS_A_DAY:
                that_day = ScoredPairs(*(column[day_of == day] for column in pairs))
                days.setdefault(int(day), {}).update(_errors(that_day, minutes))
    return Scored(scores, count_warnings(shown.times, shown.glucose, shown.warning), days, outcome.costs, nights(shown))


def _errors(pairs: ScoredPairs, minutes: int) -> Scores:
    errors = pairs.forecast - pairs.truth
    rmse, persistence = math.sqrt(mean(errors**2)), math.sqrt(mean((pairs.now - pairs.truth) ** 2))
    scores = {
        "scored": len(errors),
        "rmse": rmse,
        "mae": mean(np.abs(errors)),
        "skill": 100 * (1 - rmse / persistence) if persistence else math.nan,
    } | weighted_scores(pairs.times, pairs.truth, pairs.forecast)
    return {f"{name}_{minutes}": value for name, value in scores.items()}
