"""The correction that the device fits for itself."""

from dataclasses import replace

import numpy as np
import pytest

from glucast import Engine, Kind, load_bundle, replay
from glucast.clock import DAY, HOUR
from glucast.engine import memory
from glucast.forecast.shown import shown
from glucast.units import Unit
from glucast.wording.forecast import LEARNT, notes
from tests.people import START, life, only

STARTER = load_bundle()
A_DAY = 96  # readings
EVENTS = life(65, minutes=15)


def until(day, events=EVENTS):
    return [event for event in events if event.time < START + day * DAY]


def run(events):
    return list(replay(Engine(STARTER), events))


def resumed(events, now):
    engine = Engine(STARTER)
    for event in events:
        if event.time >= now - memory(event.kind):
            engine.add(event)
    return engine


def is_learnt(result):
    return bool(result.forecast and result.forecast.is_learnt)


@pytest.fixture(scope="module")
def unbroken():
    return run(EVENTS)


def test_it_starts_after_14_days_of_logs_and_beats_the_plain_forecast_with_a_true_band(unbroken):
    learning, plain = unbroken[: 24 * A_DAY], run(only(until(24), Kind.CGM))
    assert next(result.time for result in learning if is_learnt(result)) == START + 14 * DAY
    assert [it.forecast for it in learning[: 14 * A_DAY]] == [it.forecast for it in plain[: 14 * A_DAY]]
    assert not any(map(is_learnt, plain))
    usual = next(result for result in reversed(learning) if shown(result).usual)
    assert LEARNT in notes(usual, shown(usual), Unit.MGDL)

    truth = np.array([result.glucose for result in plain[18 * A_DAY + 4 :]])
    (middle, low, high), (plain_middle, _, _) = (
        np.array([result.forecast.at(60) for result in results[18 * A_DAY : -4]]).T for results in (learning, plain)
    )
    assert np.std(middle - truth) < 0.9 * np.std(plain_middle - truth)
    assert 0.72 < np.mean((low <= truth) & (truth <= high)) < 0.88
    assert [it.forecast.p_low for it in learning[1:]] == [it.forecast.p_low for it in plain[1:]]


@pytest.mark.parametrize("index", [20 * A_DAY, 64 * A_DAY - 1, 64 * A_DAY])
def test_a_restart_gives_the_answer_of_an_unbroken_run(unbroken, index):
    expected = unbroken[index]
    assert is_learnt(expected) and resumed(EVENTS, expected.time).result(expected.time) == expected


def test_readings_one_at_a_time_and_a_late_entry_give_the_same_answers(unbroken):
    midnight = START + 20 * DAY
    late = only(until(19.9), Kind.CARBS)[-1]
    engine = resumed([event for event in until(19.5) if event != late], midnight)
    list(replay(engine, (event for event in until(20.1) if event.time >= midnight - DAY / 2 and event != late)))
    engine.add(late)
    rest = [event for event in until(20.5) if event.time >= START + 20.1 * DAY]
    answers = list(replay(engine, iter(rest)))
    assert answers == [result for result in unbroken if rest[0].time <= result.time <= rest[-1].time]


def test_it_stops_once_the_log_no_longer_explains_the_glucose():
    changed = START + 20 * DAY
    other = [event for event in only(life(29, seed=5), Kind.BOLUS, Kind.CARBS) if event.time >= changed]
    events = sorted([event for event in until(29) if event.time < changed or event.kind is Kind.CGM] + other)
    results = run(events)
    assert is_learnt(results[20 * A_DAY]) and not any(map(is_learnt, results[27 * A_DAY :]))


def test_it_is_not_used_once_the_log_has_lapsed():
    now = START + 20 * DAY
    events = [event for event in EVENTS if event.time < now - 17 * HOUR or event.kind in (Kind.CGM, Kind.STEPS)]
    lapsed, plain = (resumed(each, now).result(now).forecast for each in (events, only(events, Kind.CGM)))
    assert replace(lapsed, low=plain.low, high=plain.high) == plain
