"""The protocols that docs/research/papers.md says leak must flatter pure noise, and the others must not."""

import numpy as np
import pytest
from click.testing import CliRunner

from glucast.calibration.pairs import Pair
from glucast.hba1c.classes import THREE_STAGES
from glucast.signals.history import History
from glucast_trainer.calibration.examples import PairExample
from glucast_trainer.forecast.examples import find_examples
from glucast_trainer.hba1c.regression import Effort
from tests.trainer.forecast.papers.simulated import START, simulated
from tools.papers import isfahani, islam, kumari
from tools.papers.__main__ import main
from tools.papers.reproduction import Reproduction


def test_picking_the_cluster_by_the_fingerstick_corrects_noise_that_nothing_could_know():
    rng = np.random.default_rng(0)
    sensor = rng.uniform(60, 300, 200)
    reference = sensor * np.exp(rng.normal(0, 0.25, 200))
    pairs = [
        PairExample(None, Pair(0, r, 0, s, 0), 0, "fast", [np.nan] * 7) for r, s in zip(reference, sensor, strict=True)
    ]
    tests = [np.arange(200) % 5 == fold for fold in range(5)]
    leaky, fair = (kumari.by_cluster(kumari._line, pairs, picker, tests) for picker in (reference, sensor))
    raw, leaky, fair = (np.abs(each / reference - 1).mean() for each in (sensor, leaky, fair))
    assert leaky < 0.6 * raw < raw < 1.05 * fair


def test_picking_features_on_all_the_data_classifies_noise(monkeypatch):
    monkeypatch.setattr(islam, "CLASSIFIERS", ("bayes",))
    rows, hba1c = np.random.default_rng(0).normal(size=(60, 900)), np.linspace(6, 9, 60)

    def accuracy(leaks):
        chances = islam.stage_chances(THREE_STAGES, rows, hba1c, np.arange(60) % 5, Effort(), leaks, 0)
        return np.mean((np.array(chances["bayes"][0]) > 0.5) == (hba1c > 7.5))

    assert accuracy(leaks=False) < 0.65 < 0.75 < accuracy(leaks=True)


@pytest.mark.parametrize("third", range(3))
def test_whole_days_share_no_target_and_random_thirds_do(third):
    events = [event._replace(time=event.time - START) for event in simulated(3).events]
    examples = find_examples(History(events=events))

    def nearest(cut):
        fitted, tested = isfahani.cut_in_thirds(examples, cut, third)
        return np.abs(np.subtract.outer(fitted.times, tested.times)).min()

    assert nearest("random") < 3600 < nearest("days")


def test_a_finished_step_is_not_done_again_unless_the_size_differs(tmp_path):
    assert Reproduction(tmp_path, tmp_path).step("one", lambda: np.array([1])) == [1]
    assert Reproduction(tmp_path, tmp_path).step("one", lambda: [2]) == [1]
    assert Reproduction(tmp_path, tmp_path, full=True).step("one", lambda: [3]) == [3]


@pytest.mark.parametrize("paper", ["kumari", "zaitcev", "nemat", "islam"])
def test_missing_data_is_named(tmp_path, paper):
    result = CliRunner().invoke(main, [str(tmp_path), paper, "--folder", str(tmp_path / "work")])
    assert result.exit_code == 1
    assert f"{paper}: {tmp_path}" in result.stderr
