import numpy as np
import pytest
from click.testing import CliRunner

from glucast.bundle import Bundle, load_bundle
from glucast.cli import main
from glucast.clock import DAY, Clock
from glucast.engine import Engine, replay
from glucast.importers import write_events
from glucast.recording import Recording
from glucast.runtime import Model
from glucast_bridge.events import Kind
from glucast_trainer.forecast import papers
from glucast_trainer.forecast.personal import fit_personal
from glucast_trainer.forecast.scores import forecast_scores, run_engine
from tests.people import START, life, only, readings
from tests.runtimes import on_tflite_runtime

STARTER = load_bundle()
EVENTS = life(24)
TEST_START = START + 20 * DAY


def before_test(events):
    return [event for event in events if event.time < TEST_START]


def glucast(*words):
    return CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)


def on_test_days(bundle, events=EVENTS):
    return run_engine(bundle, Recording(events), since=TEST_START)


def fitted(events, model="default", say=lambda _: None):
    return fit_personal(Recording(events), STARTER, model, seed=0, full=False, say=say)


@pytest.fixture
def without_papers(monkeypatch):
    monkeypatch.setattr(papers, "QUICK_CANDIDATES", ())


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("personal")
    write_events(before_test(EVENTS), Clock(is_wall=True), folder / "me.csv")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(papers, "QUICK_CANDIDATES", ())
        done = glucast("train", folder / "me.csv", "-o", folder / "me.zip")
    assert done.exit_code == 0, done.output
    return load_bundle(folder / "me.zip"), done.stdout


def test_train_says_what_it_chose_and_keeps_the_other_models(trained):
    bundle, said = trained
    assert "personal correction from cgm, bolus, carbs" in said and "lower than the starter's" in said
    assert "calibration: kept as it was" in said
    assert all(bundle.parts[name] == part for name, part in STARTER.parts.items())


def test_meals_and_insulin_beat_the_starter_on_later_days_with_a_true_band_and_the_same_warnings(trained):
    personal, starter = on_test_days(trained[0]), on_test_days(STARTER)
    scores = forecast_scores(personal)
    assert scores["rmse_60"] < 0.9 * forecast_scores(on_test_days(STARTER, only(EVENTS, Kind.CGM)))["rmse_60"]
    assert all(scores[name] <= forecast_scores(starter)[name] for name in ("rmse_30", "rmse_60"))  # which learns too
    assert 72 < scores["coverage_30"] < 88 and 72 < scores["coverage_60"] < 88
    assert (personal.warning == starter.warning).all()


def test_with_no_log_and_no_strap_the_forecast_is_the_starters(trained):
    lapsed = [event for event in EVENTS if event.kind is Kind.CGM or event.time < TEST_START - DAY]
    np.testing.assert_array_equal(on_test_days(trained[0], lapsed).path, on_test_days(STARTER, lapsed).path)


@pytest.mark.parametrize("lost", [Kind.STEPS, Kind.CARBS, Kind.BOLUS])
def test_losing_one_input_is_no_worse_than_the_starter(trained, lost):
    events = [event for event in EVENTS if event.kind is not lost]
    assert (
        forecast_scores(on_test_days(trained[0], events))["rmse_30"]
        <= forecast_scores(on_test_days(STARTER))["rmse_30"]
    )


def test_a_meal_logged_late_gives_the_answer_of_one_logged_on_time(trained):
    events = before_test(EVENTS)[-900:]
    meal = only(events, Kind.CARBS)[-1]
    engine = Engine(trained[0])
    without = list(replay(engine, [event for event in events if event != meal]))[-1]
    engine.add(meal)
    assert engine.result(without.time) == list(replay(Engine(trained[0]), events))[-1] != without


def test_the_correction_runs_on_tflite_runtime(trained):
    (file,) = trained[0].parts["personal"].models.values()
    rows = np.random.default_rng(0).standard_normal((20, Model(file.content).input_size))
    np.testing.assert_allclose(on_tflite_runtime(file.content, rows), Model(file.content).each(rows), atol=2)


def test_a_15_minute_sensor_gets_a_correction_at_every_step(without_papers):
    events = life(24, minutes=15)
    bundle = Bundle({**STARTER.parts, "personal": fitted(before_test(events))})
    personal, starter = on_test_days(bundle, events), on_test_days(STARTER, events)
    assert forecast_scores(personal)["rmse_60"] < forecast_scores(starter)["rmse_60"]
    assert (np.nanstd(personal.path - starter.path, axis=0) > 0).all()


def test_the_starter_is_kept_when_the_last_days_contradict_the_earlier_ones(without_papers):
    # From day 15 on, the log belongs to someone else, and the glucose is flat.
    earlier = [event for event in EVENTS if event.time < START + 15 * DAY]
    log = [
        event for event in only(before_test(life(24, seed=5)), Kind.CARBS, Kind.BOLUS) if event.time >= START + 15 * DAY
    ]
    said = []
    assert fitted(sorted(earlier + log + readings([125] * 5 * 288, start=START + 15 * DAY)), say=said.append) is None
    assert "nothing beat" in said[-1]


def test_a_papers_model_joins_where_it_earns_its_place(monkeypatch):
    # A rhythm of 40 minutes: plain to a linear model of the last half hour, and unlike any real person.
    events = readings(150 + 40 * np.sin(np.arange(6 * 288) * 2 * np.pi / 8.3))
    monkeypatch.setattr(papers, "QUICK_CANDIDATES", ("plsr",))
    assert "nemat" in [member["method"] for member in fitted(events).settings["members"]]


def test_a_named_model_is_kept_and_its_band_is_fitted():
    part = fitted(before_test(EVENTS), "plsr")
    assert [(member["method"], member["weight"]) for member in part.settings["members"]] == [("nemat", 1.0)]
    assert 72 < forecast_scores(on_test_days(Bundle({**STARTER.parts, "personal": part})))["coverage_30"] < 88


def test_too_little_data_says_how_much_is_needed(tmp_path):
    write_events(life(2), Clock(is_wall=True), tmp_path / "me.csv")
    done = glucast("train", tmp_path / "me.csv", "-o", tmp_path / "me.zip", "--only", "forecast")
    assert done.exit_code == 1 and done.stderr.count("\n") == 1
    assert "found 2.0 days" in done.stderr and "needs 5" in done.stderr and not (tmp_path / "me.zip").exists()


def test_an_unknown_model_lists_the_known_ones(tmp_path):
    done = glucast("train", tmp_path, "-o", tmp_path / "me.zip", "--model", "transformer")
    assert done.exit_code == 1 and "hdfwnn" in done.stderr
