import subprocess
import sys
from functools import cache

import numpy as np
import pytest

from glucast.bundle import Bundle, load_bundle, save_bundle
from glucast.clock import DAY
from glucast.forecast.personal import open_paper, pack
from glucast.recording import Recording
from glucast.runtime import Model
from glucast.signals.history import History
from glucast_bridge.events import Event, Kind
from glucast_trainer.export import ExportError
from glucast_trainer.forecast import papers
from glucast_trainer.forecast.examples import find_examples
from glucast_trainer.forecast.isfahani import fitting as isfahani
from glucast_trainer.forecast.isfahani.ga_ols import Search
from glucast_trainer.forecast.learning import networks, runs
from glucast_trainer.forecast.learning.training_set import TrainingSet
from glucast_trainer.forecast.nemat import stacking as nemat
from glucast_trainer.forecast.scores import forecast_scores, run_engine
from glucast_trainer.job import NotEnoughData
from tests.runtimes import on_tflite_runtime
from tests.trainer.forecast.papers.simulated import START, simulated

TEST_START = START + 5 * DAY


def fit(name, recording, full=False, say=print):
    examples = find_examples(History(events=recording.events)).before(TEST_START)
    return papers.fit(name, examples, seed=0, full=full, say=say)


def last_day(member, recording):
    personal = {"personal": pack([(member, 1.0)], np.ones(12))} if member else {}
    known = Recording([event for event in recording.events if event.time > TEST_START - DAY])
    return run_engine(Bundle(load_bundle().parts | personal), known, TEST_START)


@cache
def fitted(name, interval=5):
    return fit(name, simulated(6, interval))


# Between them these hold every kind of layer: the stack has the MLP, the LSTM and PLSR.
@pytest.mark.parametrize(
    ("name", "interval"), [("nemat-2", 5), ("plsr-60", 15), ("hdwnn", 15), ("hdfwnn", 5), ("jump", 5)]
)
def test_a_saved_model_beats_persistence_and_runs_on_both_interpreters(name, interval, tmp_path):
    save_bundle(
        Bundle(load_bundle().parts | {"personal": pack([(fitted(name, interval), 1.0)], np.ones(12))}),
        tmp_path / "b.zip",
    )
    recording = Recording([event for event in simulated(6, interval).events if event.time > TEST_START - DAY])
    shown = run_engine(load_bundle(tmp_path / "b.zip"), recording, TEST_START)
    assert (shown.path != last_day(None, recording).path).any(axis=1).all()
    assert forecast_scores(shown)["skill_30"] > 15

    content = fitted(name, interval).models["forecast"].content
    model = Model(content)
    width = model.input_size
    is_glucose = np.arange(width) < (
        width // 2 if name[0] in "np" else len(fitted(name, interval).settings["lags"][0][1])
    )
    rows = np.where(is_glucose, 130, 0.02) + np.random.default_rng(0).normal(size=(20, width)) * is_glucose
    assert np.abs(on_tflite_runtime(content, rows) - model.each(rows)).max() < 1


@pytest.mark.parametrize("name", ["plsr", "jump"])
def test_without_its_inputs_a_model_leaves_the_forecast_to_the_starter(name):
    only_cgm = simulated(6, kinds=())
    assert np.array_equal(last_day(fitted(name), only_cgm).path, last_day(None, only_cgm).path, equal_nan=True)


def test_an_absurd_dose_moves_the_forecast_no_further_than_a_large_one():
    member, events = open_paper(fitted("jump")), simulated(6).events
    paths = [
        member.path(History(events=[*events, Event(TEST_START - 60, Kind.BOLUS, dose)]), TEST_START, None)
        for dose in (30, 100)
    ]
    assert np.array_equal(*paths)


def test_a_wearable_that_was_put_away_is_not_an_input():
    events = [event for event in simulated(6).events if event.kind is Kind.CGM or event.time < START + 2 * DAY]
    said = []
    assert fit("plsr", Recording(events), say=said.append).inputs == ["cgm"]
    assert "glucose alone" in said[0]
    with pytest.raises(NotEnoughData, match="acceleration or steps"):
        fit("nemat-2", Recording(events))


@pytest.mark.parametrize("name", papers.MODELS)
@pytest.mark.parametrize("days", [0, 1])
def test_too_little_data_says_how_much_is_needed(name, days):
    with pytest.raises(NotEnoughData, match=r"found \d+ readings .* needs 300: about 2 days"):
        fit(name, simulated(days))


@pytest.mark.parametrize("name", ["plsr", "hdfwnn"])
def test_a_stuck_sensor_gives_a_flat_forecast(name):
    stuck = Recording([Event(START + 300 * step, Kind.CGM, 120) for step in range(600)])
    path = open_paper(fit(name, stuck)).path(History(events=stuck.events), stuck.events[-1].time, None)
    assert path == pytest.approx([120] * 12)


def test_the_full_settings_make_several_runs_with_a_model_for_each_horizon(monkeypatch):
    monkeypatch.setattr(nemat, "PAPER", networks.Schedule(4, 2, 32, None))
    monkeypatch.setattr(nemat, "PAPER_RUNS", 2)
    monkeypatch.setattr(runs, "MODES", ("float16",))
    member = fit("mlp", simulated(6), full=True)
    assert len(set(member.scores["rmse_of_each_run"])) == 2 and {"30", "60"} <= set(member.scores)
    scores = forecast_scores(last_day(member, simulated(6)))
    assert min(scores["skill_30"], scores["skill_60"]) > 10


@pytest.fixture
def first_level_sizes(monkeypatch):
    """Lines stand in for the networks. Gives how many examples each first-level model was fitted to."""
    sizes, fit_plsr = [], nemat.fit_plsr

    def line(times, rows, targets):
        sizes.append(len(rows))
        return fit_plsr(times, rows, targets)

    monkeypatch.setattr(nemat, "fit_plsr", line)
    monkeypatch.setattr(
        nemat, "fit_network", lambda _, rows, targets, *more: line(300.0 * np.arange(len(rows)), rows, targets)[0]
    )
    monkeypatch.setattr(nemat, "PAPER_RUNS", 2)
    return sizes


@pytest.mark.parametrize("full", [False, True])
def test_the_three_first_level_models_get_the_same_examples(monkeypatch, first_level_sizes, full):
    monkeypatch.setattr(nemat, "to_tflite", lambda *_, full: None)
    for name in nemat.FIRST_LEVEL:
        fit(name, simulated(3), full=full)
    assert len(set(first_level_sizes)) == 1


def test_a_stacks_best_run_is_chosen_on_examples_that_neither_level_saw(monkeypatch, first_level_sizes):
    seen, judged, fit_stack = [], [], nemat.fit_stack
    monkeypatch.setattr(nemat, "to_tflite", lambda *_, full: None)
    monkeypatch.setattr(nemat, "fit_stack", lambda times, *more: seen.extend(times) or fit_stack(times, *more))
    monkeypatch.setattr(
        nemat,
        "best_run",
        lambda run, checked, **more: judged.extend(checked.times) or runs.best_run(run, checked, **more),
    )
    member = fit("nemat-1", simulated(3), full=True)
    assert np.abs(np.subtract.outer(seen, judged)).min() > 3600
    assert max(first_level_sizes) + len(set(seen)) + len(judged) < member.scores["examples"]


@pytest.mark.parametrize("name", ["hdwnn", "hdfwnn", "jump"])
def test_isfahanis_full_settings_choose_among_runs_that_beat_persistence(monkeypatch, name):
    monkeypatch.setattr(isfahani, "_FULL", isfahani._Effort(None, 10, Search(8, 3), Search(12, 2)))
    monkeypatch.setattr(isfahani, "PAPER", networks.Schedule(4, 5, 32, None))
    monkeypatch.setattr(isfahani, "PAPER_RUNS", 2)
    examples = find_examples(History(events=simulated(4).events))
    found = isfahani.fit_unexported(name, examples, seed=0, full=True, say=print)
    assert len(found.scores["rmse_of_each_run"]) == 2
    assert min(found.scores["rmse_of_each_run"]) < np.sqrt(np.mean(found.checked.changes**2))


def test_a_run_that_diverged_is_dropped_and_if_all_did_nothing_is_exported():
    checked = TrainingSet(np.zeros(3), np.ones((3, 1)), np.zeros(3), np.full((3, 1), 10.0), np.array([6]))

    def best(gains):
        def run(seed):
            return lambda rows: rows * gains[seed], {"gain": gains[seed]}

        return runs.best_run(run, checked, runs=len(gains), seed=0, say=print)[1]

    assert best([np.nan, 5, 9, 1e6]) == {"gain": 9, "rmse_of_each_run": [5, 1]}
    with pytest.raises(ExportError, match="diverged"):
        best([np.nan, np.inf, 1e6])


def test_the_names_are_known_without_tensorflow():
    script = "import sys, glucast_trainer.forecast.papers; sys.exit('tensorflow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
    assert set(papers.QUICK_CANDIDATES) <= set(papers.MODELS)
