import pytest

from glucast.service.redating import Redating
from glucast.service.storage.store import MANUAL, Row
from glucast_bridge.events import Kind
from glucast_bridge.timebase import SimulatedTime

START = 1_750_000_200.0
READING, BEAT = Row(START, Kind.CGM, 100, "sensor"), Row(START, Kind.HEART_RATE, 70, "strap")
STICK, MEAL = Row(START, Kind.FINGERSTICK, 45, MANUAL), Row(START - 3600, Kind.CARBS, 40, MANUAL)


@pytest.fixture
def time():
    return SimulatedTime(START)


@pytest.fixture
def dated(time):
    time.has_time_server = False
    return Redating(time)


def test_what_this_clock_dated_follows_its_steps_and_a_time_that_was_typed_stands(time, dated):
    dated.note([READING, BEAT])
    dated.note_entry(STICK)
    dated.note_entry(MEAL)
    time.step_clock(7210)
    removed, added = dated.after_step()
    assert removed == [READING, STICK, BEAT]
    assert [row.time - START for row in added] == [7210, 7210, 7200]
    assert dated.after_step() == ([], [])
    time.step_clock(-7210)
    assert dated.after_step() == (added, removed)


def test_an_entry_that_was_undone_stays_so(time, dated):
    dated.note_entry(STICK)
    dated.forget(STICK)
    time.step_clock(7200)
    assert dated.after_step() == ([], [])


def test_nothing_follows_a_clock_to_1970(time, dated):
    dated.note([READING])
    for step in (-START, START):
        time.step_clock(step)
        assert dated.after_step() == ([], [])


def test_sleep_is_no_step(time, dated):
    dated.note([READING])
    time.suspend(7200)
    assert dated.after_step() == ([], [])


def test_what_a_time_server_dated_does_not_follow_a_clock_that_is_set_by_hand(time, dated):
    time.has_time_server = True
    dated.note([READING])
    time.has_time_server = False
    time.step_clock(7200)
    assert dated.after_step() == ([], [])
