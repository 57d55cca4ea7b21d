"""The forecast section's words and tables."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from markupsafe import Markup

from glucast.bundle import STARTER as SHIPPED
from glucast.bundle import Bundle
from glucast_trainer.evaluation.error_grids import ZONES
from glucast_trainer.evaluation.report import heading, paragraph, table
from glucast_trainer.forecast.report.significance import FEWEST_CLUSTERS
from glucast_trainer.forecast.report.summary import Scored
from glucast_trainer.forecast.scores import HORIZONS
from glucast_trainer.forecast.validation.baselines import ARIMA_ORDER
from glucast_trainer.forecast.validation.periods import TEST_DAYS, USUAL_FROM_DAYS
from glucast_trainer.forecast.validation.runner import ComparedPerson, Missing
from glucast_trainer.forecast.validation.trials import GIVEN, STARTER

Summaries = Mapping[str, Mapping[str, Any]]

TESTED_SCORES = {
    "rmse_30": "RMSE 30",
    "rmse_60": "RMSE 60",
    "gfit_30": "gFIT 30",
    "gr2_30": "gR² 30",
    "gesod_30": "gESOD 30",
}


def method(compared: Sequence[ComparedPerson], base: Bundle, full: bool) -> list[Markup]:
    sentences = [
        "Each personal model is fitted to a person's earlier days, quantised, and replayed through the engine over "
        "their test days, with fingersticks left out. Only real readings are scored, and a refused forecast counts as "
        f"persistence. The settings are the {'papers’ own' if full else 'quick ones; --full gives the papers’ own'}."
    ]
    if not all(person.period.is_challenge for person in compared):
        sentences.append(
            f"The test is the {TEST_DAYS} days up to the last bolus or the last reading, whichever comes first; "
            f"with under {USUAL_FROM_DAYS} days, it is the last third."
        )
    if any(person.period.is_challenge for person in compared):
        sentences.append(
            "OhioT1DM follows the 2020 challenge: every real reading from 60 minutes into the test file is scored, "
            "after a gap against the last forecast before it."
        )
    return [paragraph(" ".join(sentences)), paragraph(exposure(compared, base))]


def exposure(compared: Sequence[ComparedPerson], base: Bundle) -> str:
    """A bundle credits the data sets that it was trained on, and does not list people or days."""
    credited = {credit for part in base.parts.values() for credit in part.data}
    shared = [person.name for person in compared if person.credit in credited]
    if base.name != str(SHIPPED):
        given = f", and “{GIVEN}” is that with its personal part" if "personal" in base.parts else ""
        return (
            f"“{STARTER}” is the population model of the bundle that was given{given}. Whether that bundle was trained "
            "on these test days is unknown; if it was, its scores and those of the models built on it are too good."
        )
    if not shared:
        return "None of these recordings is recognised as part of a data set that the starter was trained on."
    return (
        f"The starter was trained on the data set of {len(shared)} of these people. It leaves out the {TEST_DAYS} test "
        "days of the T1D-UOM people who have boluses, and all days of its validation people. For anyone else in those "
        "sets, whether it saw the test days is unknown, and its scores and the default's may be too good."
    )


def not_scored(missing: Sequence[Missing]) -> list[Markup]:
    models = defaultdict(list)
    for each in missing:
        models[each.person, each.reason].append(each.model or "any model")
    lines = [paragraph(f"{person}, {', '.join(names)}: {why.rstrip('.')}.") for (person, why), names in models.items()]
    return [heading("Not scored"), *lines] if lines else []


def accuracy(summaries: Summaries) -> list[Markup]:
    columns = _at_horizons(rmse="RMSE", mae="MAE", skill="Skill", gain="Over starter")
    return [
        heading("Accuracy"),
        paragraph(
            "Means over people, at 30 and 60 minutes. Errors are mg/dL. Skill is the percentage by which RMSE is below "
            "that of persistence. “Over starter” is in points of skill, on the same people. “Own” is the share of "
            "forecasts that the personal model made; where its inputs were absent the population model answered. "
            "The starter learns from the log each night, as it does on the device. ar2 is "
            f"Nightscout's forecast, and arima is statsmodels' ARIMA{ARIMA_ORDER} fitted to each person."
        ),
        _by_model(summaries, {"people": "People"} | columns | {"own_pct": "Own, %"}),
    ]


def weighted(summaries: Summaries) -> list[Markup]:
    columns = _at_horizons(grmse="gRMSE", gfit="gFIT", gr2="gR²", gesod="gESOD")
    return [
        heading("Glucose-weighted scores"),
        paragraph(
            "Overestimated lows and underestimated highs weigh more (Del Favero et al. 2012; Isfahani et al. 2020). "
            "gFIT is 1 less gRMSE over the range of the readings. gESOD above 1 means a forecast that is jumpier than "
            "the sensor."
        ),
        _by_model(summaries, columns, digits={"grmse": 1, "gfit": 3, "gr2": 3, "gesod": 2}),
    ]


def zones(summaries: Summaries) -> list[Markup]:
    blocks = [heading("Error grids"), paragraph("The percentage of forecasts in each zone, at 30 and 60 minutes.")]
    for grid in ("clarke", "parkes"):
        columns = {f"{grid}_{zone.lower()}_{minutes}": f"{zone} {minutes}" for minutes in HORIZONS for zone in ZONES}
        blocks.append(_by_model(summaries, columns, corner=grid.title()))
    return blocks


def bands_and_warnings(summaries: Summaries) -> list[Markup]:
    columns = _at_horizons(coverage="% in band", width="Band width") | {
        "answered_30": "Answered, %",
        "episodes": "Lows",
        "warned_pct": "Warned, %",
        "false_per_day": "False a day",
    }
    return [
        heading("Bands and low warnings"),
        paragraph(
            "A band should hold 80 % of the readings. A low is 15 minutes under 70 mg/dL, and counts as warned if the "
            "warning came 10 to 45 minutes ahead. Personal models keep the starter's warning. A baseline's band comes "
            "from its errors on the training days, and it warns when its 30-minute forecast is under 70."
        ),
        _by_model(summaries, columns, digits={"false": 2}),
    ]


def further_ahead(summaries: Summaries) -> list[Markup]:
    """These outputs are the same whatever the personal model, so one row serves."""
    starter = {model: summary for model, summary in summaries.items() if model == STARTER}
    two_hours = {"rmse_120": "RMSE", "skill_120": "Skill", "coverage_120": "% in band", "width_120": "Band width"}
    night = {
        "nights": "Nights",
        "night_low_pct": "With a low, %",
        "night_chance_pct": "Mean chance, %",
        "night_auc": "AUC",
        "night_brier_skill": "Brier skill, %",
    }
    untreated = {"untreated_rmse_60": "RMSE 60", "untreated_low_pct": "Runs low with no alert, %"}
    return [
        heading("Two hours, the night, and the untreated path"),
        paragraph(
            "No personal model changes these. A night is the seven hours from 23:00, and is scored if it did not start "
            "low; its scores are pooled, and say little until there are dozens of nights with a low. The untreated "
            "path leaves out the eating and dosing that followed, so its error here is larger than the forecast's."
        ),
        _by_model(starter, two_hours, corner="Two hours ahead"),
        _by_model(starter, night, digits={"night": 2}, corner="Tonight"),
        _by_model(starter, untreated, corner="Untreated"),
    ]


def costs(summaries: Summaries) -> list[Markup]:
    rows = [
        (
            model,
            each.get("kilobytes"),
            ", ".join(each["modes"]) or None,
            each["fit_seconds"],
            _number(each.get("ms_a_reading"), 2),
        )
        for model, each in summaries.items()
    ]
    return [
        heading("Size and time"),
        paragraph(
            "A personal model's size is what it adds to the starter. Times are CPU time on the machines that ran the "
            "jobs; the time for a reading is the whole engine's, its start included."
        ),
        table(["Model", "KB", "Quantisation", "Fit, s", "A reading, ms"], rows),
    ]


def significance(tests: Mapping[str, Mapping[str, Any] | None], unit: str) -> list[Markup]:
    done = {TESTED_SCORES[name]: test for name, test in tests.items() if test}
    title = heading("Do the models differ?")
    if not done:
        return [
            title,
            paragraph(f"Not tested: that needs {FEWEST_CLUSTERS} people or test days with scores that vary."),
        ]
    against: dict[str, dict[str, str]] = defaultdict(dict)
    for score, test in done.items():
        for pair in test["pairs"]:
            for model, other, sign in ((pair["first"], pair["second"], 1), (pair["second"], pair["first"], -1)):
                if other == STARTER:
                    digits = 3 if score.startswith(("gFIT", "gR")) else 2
                    against[model][score] = f"{sign * pair['difference']:+.{digits}f} ({_p(pair['p'])})"
    rows = [[model, *(cells.get(score) for score in done)] for model, cells in against.items()]
    joint = ["Any difference", *(f"χ² {test['wald']:.0f} ({_p(test['p'])})" for test in done.values())]
    return [
        title,
        paragraph(
            f"Generalised estimating equations with an exchangeable correlation, clustered by {unit}. The first row "
            "tests all models together. The others give each model less the starter, with p after Holm's correction "
            "for all pairs. The JSON file has every pair."
        ),
        table(["Model", *done], [joint, *rows]),
    ]


def people(
    compared: Sequence[ComparedPerson], scored: Mapping[str, Mapping[str, Scored]], models: Sequence[str]
) -> list[Markup]:
    periods = [
        (
            person.name,
            *(f"{person.clock.to_datetime(time):%Y-%m-%d %H:%M}" for time in (person.period.start, person.period.end)),
            person.period.rule,
            next(iter(scored[person.name].values())).scores["scored_30"],
        )
        for person in compared
    ]
    blocks = [heading("Each person"), table(["Person", "Test from", "To", "Rule", "Scored at 30 min"], periods)]
    skilled = [model for model in models if model != "persistence"]
    for minutes in HORIZONS:
        rows = [
            [name, *(each[model].scores[f"skill_{minutes}"] if model in each else None for model in skilled)]
            for name, each in scored.items()
        ]
        blocks.append(table([f"Skill {minutes}", *skilled], rows))
    return blocks


def _at_horizons(**titles: str) -> dict[str, str]:
    return {f"{name}_{minutes}": f"{title} {minutes}" for name, title in titles.items() for minutes in HORIZONS}


def _by_model(
    summaries: Summaries, columns: Mapping[str, str], digits: Mapping[str, int] | None = None, corner: str = "Model"
) -> Markup:
    """`digits` goes by the first word of a score's name."""
    rows = [
        [model, *(_number(summary.get(name), (digits or {}).get(name.split("_")[0], 1)) for name in columns)]
        for model, summary in summaries.items()
    ]
    return table([corner, *columns.values()], rows)


def _number(value: Any, digits: int) -> Any:
    return f"{value:z.{digits}f}" if isinstance(value, float) and value == value else value


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"
