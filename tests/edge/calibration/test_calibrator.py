from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucast.bundle import Bundle, load_bundle
from glucast.calibration import Calibrator, SensorCorrection
from glucast.calibration.curve import LEVELS
from glucast.calibration.error_filter import Expectation, errors_at_levels
from glucast.clock import DAY, HOUR
from glucast.engine import Engine, replay
from glucast.errors import BundleError
from glucast.result import Alert
from glucast.signals.history import LOOKBACK, History
from glucast_bridge.events import Event, Kind
from tests.edge.calibration.simulated import START, fixed_part, flat, sticks, wearer

STEADY = sticks((1, 120), (3, 120), (5, 120), (7, 120))


def correction(events, hours, glucose=100.0, part=None):
    return Calibrator(part or fixed_part()).at(History(events=events), START + hours * HOUR, glucose)


def engine(part):
    return Engine(Bundle({"forecast": load_bundle().parts["forecast"], "calibration": part}))


def mard_before_and_after(events):
    history, calibrator = History(events=events), Calibrator(fixed_part())
    readings = {event.time: event.value for event in events if event.kind == Kind.CGM}
    rows = [
        (readings[time] / value, (readings[time] + calibrator.at(history, time, readings[time]).offset) / value)
        for time, kind, value in events
        if kind == Kind.FINGERSTICK
    ]
    return 100 * np.abs(np.array(rows) - 1).mean(axis=0)


def test_with_no_fingersticks_nothing_is_corrected():
    assert correction(flat(100, 8, minutes=15), 8, part=fixed_part([0.3] * 12)) == SensorCorrection()


def test_a_meters_lo_is_a_limit_and_corrects_nothing():
    assert correction(flat(44, 8) + sticks((1, 19), (3, 19), (5, 19)), 7, glucose=44.0) == SensorCorrection()


def test_a_fingerstick_changes_only_strictly_later_readings():
    events = flat(100, 4) + sticks((2, 120))
    assert correction(events, 1) == correction(events, 2) == SensorCorrection()
    assert 0 < correction(events, 2 + 1 / 12).offset < 20


def test_a_fingerstick_logged_before_its_nearest_reading_arrives_still_pairs():
    events = sorted(flat(150, 3, minutes=15) + sticks((2 - 1 / 60, 180)))
    offsets = {each.time: each.calibrated - each.glucose for each in replay(engine(fixed_part()), events)}
    assert offsets[START + 1.75 * HOUR] == 0
    assert offsets[START + 2.25 * HOUR] > 10


def test_a_fingerstick_with_no_reading_near_it_is_not_used():
    assert correction(flat(100, 1) + flat(100, 1, START + 2 * HOUR) + sticks((1.5, 125)), 3) == SensorCorrection()


@pytest.mark.parametrize("gain", [0.8, 1.2])
@pytest.mark.parametrize("minutes", [5, 15])
def test_a_lasting_error_is_learned(gain, minutes):
    before, after = mard_before_and_after(wearer(0, gain=gain, minutes=minutes))
    assert before > 18
    assert after < 6


@pytest.mark.parametrize("minutes", [5, 15])
def test_a_good_sensor_is_left_alone(minutes):
    wearers = [wearer(seed, minutes=minutes, scatter=0.08) for seed in range(5)]
    before, after = np.mean([mard_before_and_after(events) for events in wearers], axis=0)
    assert after < before + 0.3


def test_one_makes_habits_are_not_put_on_another():
    part, agreeing = fixed_part([0.1] * 12), sticks((1, 150))
    assert correction(flat(150, 2, minutes=15) + agreeing, 2, 150, part).offset > 10
    assert abs(correction(flat(150, 2, minutes=5) + agreeing, 2, 150, part).offset) < 1


@pytest.mark.parametrize(
    "change",
    [
        [*flat(100, 16), Event(START + 8 * HOUR, Kind.SENSOR_START, 1)],
        flat(100, 8) + flat(100, 6, START + 10 * HOUR),
    ],
    ids=["told", "after a silence"],
)
def test_a_new_sensor_starts_afresh(change):
    assert correction(change + STEADY, 7.5).offset > 5
    assert correction(change + STEADY, 11) == SensorCorrection()
    later = sticks((12, 85))
    assert correction(change + STEADY + later, 13) == correction(change + later, 13) != SensorCorrection()


def test_a_short_dropout_keeps_the_calibration():
    assert correction(flat(100, 8) + flat(100, 1, START + 9.5 * HOUR) + STEADY, 10).offset > 5


@pytest.mark.parametrize("wrong", [12, 60, 210, 600])
def test_a_mistyped_or_dirty_test_is_set_aside_and_reported(wrong):
    events = flat(100, 14) + STEADY
    with_it = events + sticks((9, wrong))
    assert correction(with_it, 10).offset == pytest.approx(correction(events, 10).offset)
    assert correction(with_it, 10).set_aside == START + 9 * HOUR
    assert correction(with_it, 13).set_aside is None
    assert correction(with_it + sticks((9.1, 120)), 10).set_aside is None


def test_a_wild_first_test_corrects_nothing():
    assert correction(flat(100, 2) + sticks((1, 190)), 2) == SensorCorrection(0, START + HOUR)


def test_a_second_opinion_is_believed_but_not_a_quick_repeat_or_a_wrong_unit():
    events = flat(150, 12) + sticks((1, 150), (3, 150), (5, 150), (9, 90))
    assert correction(events + sticks((10, 92)), 11, 150).offset < -25
    assert correction(events + sticks((9.05, 92)), 11, 150).offset > -2
    assert correction(flat(200, 4) + sticks((1, 11), (2, 11), (3, 11)), 4, 200).offset == 0


@pytest.mark.parametrize("limit", [25, 39, 401, 480])
def test_lo_and_hi_stay_as_they_are_and_teach_nothing(limit):
    assert correction(flat(100, 8) + STEADY, 8, limit).offset == 0
    assert (
        correction(flat(limit, 2) + flat(100, 1, START + 2.1 * HOUR) + sticks((1, 1.2 * limit)), 3)
        == SensorCorrection()
    )


@given(st.lists(st.floats(width=32), min_size=12, max_size=12), st.integers(100, 230), st.integers(60, 300))
def test_whatever_the_models_say_the_curve_rises_steadily_within_bounds(answers, stick, recent):
    past = flat(150, 3, minutes=15) + flat(recent, 0.5, START + 3.25 * HOUR, 15) + sticks((1, stick), (2, stick))
    history, calibrator, time = History(events=past), Calibrator(fixed_part(answers)), START + 4 * HOUR
    sensor, shown = np.arange(36.0, 406, 3), []
    for glucose in sensor:
        history.add(Event(time, Kind.CGM, glucose))
        shown.append(glucose + calibrator.at(history, time, glucose).offset)
        history.remove(Event(time, Kind.CGM, glucose))
    slopes = np.diff(shown) / 3
    assert 0.199 < slopes.min() <= slopes.max() < 4.001
    assert (np.abs(shown - sensor) <= np.minimum(sensor, 100) + 1e-6).all()


def test_calibration_never_hides_a_low():
    events = sorted(flat(100, 8) + sticks((1, 140), (3, 140), (5, 140)) + flat(66, 0.5, START + 8.1 * HOUR))
    *_, last = replay(engine(fixed_part()), events)
    assert last.calibrated > 70
    assert last.alert is Alert.LOW


def test_a_small_correction_does_not_raise_a_low():
    events = flat(150, 8) + sticks(*((hour, 162) for hour in range(1, 8)))
    assert correction(events, 8, 150).offset > 5
    assert correction(events, 8, 68).offset == pytest.approx(0)


def test_an_old_calibration_fades_to_nothing():
    history, calibrator = History(events=flat(150, 16 * 24) + sticks((1, 180), (3, 180))), Calibrator(fixed_part())
    offsets = [calibrator.at(history, START + hours * HOUR, 150).offset for hours in range(4, 16 * 24)]
    assert offsets[0] > 15
    assert offsets[-1] == 0
    assert np.abs(np.diff(offsets)).max() < 0.5


def test_the_answer_depends_only_on_the_history_within_the_lookback():
    events = wearer(1, days=45, gain=0.85)
    events = [event for event in events if event.kind == Kind.CGM or event.time < START + 33 * DAY]
    history, running = History(events=events), Calibrator(fixed_part())
    readings = [event for event in events if event.kind == Kind.CGM]
    for index, (time, _, glucose) in enumerate(readings[::7]):
        answer = running.at(history, time, glucose)
        if index % 40 == 39:
            known = History(events=[event for event in events if time - LOOKBACK[event.kind] < event.time <= time])
            assert answer == Calibrator(fixed_part()).at(known, time, glucose) != SensorCorrection()


def test_readings_corrected_together_get_exactly_what_each_would_alone():
    history = History(events=wearer(2, days=3, gain=0.85, minutes=5))
    readings = history[Kind.CGM].pairs(0, START + 3 * DAY)
    readings[400], readings[401] = (readings[400][0], 39.0), (readings[401][0], 401.0)  # LO and HI are not corrected
    alone = Calibrator(fixed_part())
    expected = [alone.at(history, *reading) for reading in readings]
    assert expected[0].offset == expected[400].offset == expected[401].offset == 0 < expected[402].offset
    assert Calibrator(fixed_part()).at_each(history, readings) == expected


@pytest.mark.parametrize("earlier", [0.0, 45.0, 150.0, 390.0])
def test_the_errors_at_the_levels_are_those_that_the_filter_learns_with(earlier):
    expectation = Expectation([0.1, -0.03, 0.05, 0.02, -0.04, 0.2, 0.08], earlier, 4 * DAY)
    assert errors_at_levels([expectation])[0] == pytest.approx([expectation.error(level) for level in LEVELS])


@pytest.mark.parametrize("told_at", [None, 8, 8.02])
def test_a_running_calibrator_notices_a_new_sensor_as_a_fresh_one_does(told_at):
    told = [*flat(100, 16), Event(START + (told_at or 0) * HOUR, Kind.SENSOR_START, 1)]
    events = (told if told_at else flat(100, 8) + flat(100, 6, START + 10 * HOUR)) + STEADY + sticks((12, 85))
    history, running = History(events=events), Calibrator(fixed_part())
    for time in history[Kind.CGM].times.tolist():
        assert running.at(history, time, 100.0) == Calibrator(fixed_part()).at(history, time, 100.0)


def test_a_late_or_undone_fingerstick_gives_the_undisturbed_answer():
    (late,), now = sticks((4, 135)), START + 8 * HOUR
    disturbed, undisturbed = engine(fixed_part()), engine(fixed_part())
    *_, without = replay(disturbed, sorted(flat(100, 8) + STEADY))
    *_, with_it = replay(undisturbed, sorted([*flat(100, 8), *STEADY, late]))
    disturbed.add(late)
    assert disturbed.result(now).calibrated == with_it.calibrated != without.calibrated
    disturbed.remove(late)
    assert disturbed.result(now).calibrated == without.calibrated


@pytest.mark.parametrize(
    "part",
    [
        replace(fixed_part(), method="from-the-future"),
        replace(fixed_part(), settings={}),
        replace(fixed_part(), settings=fixed_part().settings | {"prior": {"noise": 0}}),
        fixed_part(inputs=["mood"]),
        fixed_part(inputs=["posture"], scaling=[[0], [0], [0], [0]]),
    ],
)
def test_a_malformed_part_is_refused(part):
    with pytest.raises(BundleError):
        engine(part)
