"""Files of each released format must open, and give the answers that they gave then. All hold made-up people."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from glucast import Engine, load_bundle, replay
from glucast.cli import main
from tests.people import life

FIXTURES = Path(__file__).parents[1] / "fixtures"


def answer_of(command, bundle="bundle-1.zip"):
    words = [command, str(FIXTURES / "events-1.csv.gz"), "--bundle", str(FIXTURES / bundle), "--json"]
    return json.loads(CliRunner().invoke(main, words, catch_exceptions=False).stdout)


def test_a_format_1_bundle_calibrates_and_forecasts_with_its_personal_models():
    answer = answer_of("forecast")
    assert answer["calibrated"] == pytest.approx(138.3, abs=0.5)
    assert answer["forecast"][5] == pytest.approx({"minutes": 30, "glucose": 140.6, "low": 131.6, "high": 151.0}, abs=1)
    assert answer["forecast"][11] == pytest.approx({"minutes": 60, "glucose": 155, "low": 136, "high": 177}, abs=1)


def test_a_format_1_bundle_estimates_hba1c_with_its_cohort_model():
    answer = answer_of("hba1c")
    assert answer["now"]["method"] == answer["outlook"]["method"] == "cohort-linear"
    assert (answer["now"]["percent"], answer["outlook"]["percent"]) == pytest.approx((7.33, 7.2), abs=0.03)


def test_a_bundle_with_later_models_and_a_personal_part_forecasts_as_its_release_did():
    answer = answer_of("forecast", "bundle-2.zip")
    assert list(answer["forecast"][5].values()) == pytest.approx([30, 122.7, 111.6, 140.4], abs=0.5)
    assert list(answer["forecast"][11].values()) == pytest.approx([60, 141.8, 118.3, 180.6], abs=0.5)
    assert [answer[f"{name}_120"] for name in ("forecast", "low", "high")] == pytest.approx([149.2, 115.7, 196], abs=1)
    assert (answer["p_low_7h"], answer["usual_p_low_7h"]) == pytest.approx((0.578, 0.24), abs=0.01)


def test_a_released_personal_part_is_not_changed_by_weeks_of_logs():
    results = list(replay(Engine(load_bundle(FIXTURES / "bundle-2.zip")), life(20, seed=21, minutes=15)))
    released = {-40: (98.7, 92.3, 104.8, 95.1, 83.4, 109.2), -5: (107.8, 98.4, 117.9, 119.3, 102.5, 145.8)}
    for index, values in released.items():
        assert results[index].forecast.at(30) + results[index].forecast.at(60) == pytest.approx(values, abs=0.5)
