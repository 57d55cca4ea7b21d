import numpy as np
from click.testing import CliRunner

from glucast.bundle import load_bundle
from glucast.cli import main
from glucast.clock import Clock
from glucast.forecast.features import FEATURE_COUNT
from glucast.forecast.nights import NIGHT_COLUMNS
from glucast.forecast.prediction import RISK_LEVELS, Prediction
from glucast.importers import write_events
from glucast.recording import Recording
from glucast.runtime import Model
from glucast.signals.history import History
from glucast_bridge.events import Kind
from glucast_trainer.forecast.population.examples import as_other_sensors, as_recorded
from glucast_trainer.forecast.population.nights import NightExamples, fit_night
from glucast_trainer.forecast.population.warning_rule import (
    WANTED_SHARE,
    choose_rule,
    rule_starting_at,
    try_rule,
    watch,
)
from glucast_trainer.forecast.scores import forecast_scores, run_engine
from tests.people import life, only, readings


def train(cohort, output):
    return CliRunner().invoke(main, ["train", str(cohort), "-o", str(output), "--only", "forecast", "--seed", "3"])


def cohort_in(folder, people, days):
    folder.mkdir()
    for seed in range(people):
        write_events(only(life(days, seed), Kind.CGM), Clock(is_wall=True), folder / f"person-{seed}.csv")
    return folder


def test_a_cohort_gives_the_same_bundle_twice_and_it_forecasts_a_stranger(tmp_path):
    cohort = cohort_in(tmp_path / "cohort", people=4, days=5)
    done = train(cohort, tmp_path / "first.zip")
    assert done.exit_code == 0 and "step 150 of 150" in done.stdout and "Exported as" in done.stdout
    train(cohort, tmp_path / "second.zip")
    assert (tmp_path / "first.zip").read_bytes() == (tmp_path / "second.zip").read_bytes()
    bundle = load_bundle(tmp_path / "first.zip")
    assert bundle.parts["forecast"].models != load_bundle().parts["forecast"].models
    assert forecast_scores(run_engine(bundle, Recording(life(3, seed=9))))["skill_30"] > 10


def test_a_small_cohort_is_told_what_is_needed(tmp_path):
    done = train(cohort_in(tmp_path / "cohort", people=3, days=2), tmp_path / "out.zip")
    assert done.exit_code == 1 and "6 days in all" in done.stderr and "14 days" in done.stderr


def test_imputed_values_are_never_targets():
    examples = as_recorded(History(events=only(life(2, minutes=15), Kind.CGM)))
    assert np.isfinite(examples.future).any(axis=0).tolist() == [False, False, True] * 4


def test_a_degraded_sensor_is_judged_by_the_real_readings():
    history = History(events=only(life(20), Kind.CGM))
    degraded, recorded = as_other_sensors(history, np.random.default_rng(0)), as_recorded(history)
    assert {300.0, 900.0} <= set(np.diff(degraded.times))
    shared = degraded[np.isin(degraded.times, recorded.times)]
    np.testing.assert_array_equal(shared.future, recorded.future[recorded.times.searchsorted(shared.times)])


def sudden_lows(count):
    """Each low is hinted at 15 minutes before, some more plainly than others."""
    glucose = np.tile([120.0] * 27 + [60.0] * 3, count)
    path = np.full((len(glucose), 12), 200.0)
    path[24::30] = np.linspace(70, 90, count)[:, None]
    reach = np.full_like(path, 10.0)
    prediction = Prediction(path, reach, reach, np.zeros((len(path), len(RISK_LEVELS))))
    history = History(events=readings(glucose))
    return [watch(history, history[Kind.CGM].times, prediction)]


def test_the_rule_is_the_strictest_that_warns_of_enough_lows():
    people = sudden_lows(100)
    rule, counts = choose_rule(people, rule_starting_at(-1))
    assert counts.warned >= WANTED_SHARE * 100 > try_rule(rule_starting_at(rule.start + 0.01), people).warned


def test_a_few_lows_do_not_move_the_rule():
    assert choose_rule(sudden_lows(10), rule_starting_at(-1))[0] == rule_starting_at(-1)


def test_the_night_model_learns_which_evenings_lead_to_a_low():
    random = np.random.default_rng(0)
    features = random.uniform(60, 200, (20_000, FEATURE_COUNT)).astype(np.float32)
    habits = random.standard_normal((len(features), len(NIGHT_COLUMNS))).astype(np.float32)
    examples = NightExamples(np.arange(len(features)), features, habits, features[:, 0] - 20 - 25 * habits[:, 1])
    model = Model(fit_night([examples], lambda rows: np.tile([0.0, 30, 30], (len(rows), 1))).content)
    rows = np.column_stack([features, features[:, 0], np.full((len(features), 2), 30), habits])[:500]
    assert np.mean((model.each(rows)[:, RISK_LEVELS.index(70)] > 0) == (examples.lowest[:500] < 70)) > 0.9


def test_the_night_model_can_be_fitted_when_no_night_stays_high():
    random = np.random.default_rng(0)
    features = random.uniform(60, 200, (500, FEATURE_COUNT)).astype(np.float32)
    habits = np.zeros((500, len(NIGHT_COLUMNS)), np.float32)
    examples = NightExamples(np.arange(500), features, habits, random.uniform(60, 140, 500))
    model = Model(fit_night([examples], lambda rows: np.tile([0.0, 30, 30], (len(rows), 1))).content)
    log_odds = model(np.concatenate([features[0], [120, 30, 30], habits[0]]))
    assert log_odds[RISK_LEVELS.index(54)] < -5 and log_odds[RISK_LEVELS.index(150)] > 5
