"""A LinX, by listening and through the standard service."""

import math
from itertools import pairwise

import pytest

from glucast_bridge.catalogue import source_type
from glucast_bridge.emulators.linx import LinxEmulator
from glucast_bridge.events import Kind
from glucast_bridge.protocols import cgms
from glucast_bridge.sources.base import State
from tests.bridge import frames
from tests.bridge.harness import Sink, running

DAY = 86_400


def worn(time, age=DAY + 20, glucose=100):
    sensor = LinxEmulator(time, age)
    sensor.feed(Kind.CGM, glucose, ago=600)
    return sensor


@pytest.fixture
def sensor(time):
    return worn(time)


@pytest.fixture
def neighbour(time, sensor):
    sensor.neighbours.append(neighbour := worn(time, 2 * DAY, 45))
    neighbour.name, neighbour.address = "LinX-22222OTHER", "C0:00:00:00:00:02"
    return neighbour


async def minutes(time, sensor, *values):
    for value in values:
        sensor.feed(Kind.CGM, value)
        await time.advance(60)


def spacing(events):
    return {later.time - earlier.time for earlier, later in pairwise(events)}


def heard(sink):
    """Every value that could have raised an alarm."""
    return sink.values(backfill=False) + sink.in_doubt()


async def test_each_minute_is_stored_once_and_never_dated_ahead(time, sensor):
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 101, 102, 103, 48)
        assert (sink.values(), spacing(sink.events())) == ([100, 100, 101, 102, 103, 48], {60})
        assert 0 <= sensor.started + sensor.minute * 60 - sink.events()[-1].time <= 15
        assert [abs(it.time - sensor.started) <= 15 for it in sink.events(Kind.SENSOR_START)] == [True]
        assert (sink.status.state, sink.status.notice, sink.status.dropped) == (State.CONNECTED, None, {})
        assert sensor.written == []


@pytest.mark.parametrize("phase", range(0, 60, 7))
@pytest.mark.parametrize("fault", [None, "lose_scans"])
async def test_a_low_is_heard_within_45_seconds_even_if_the_scan_has_died(time, sensor, phase, fault):
    async with running(sensor.source()) as sink:
        await time.advance(160 + phase)
        if fault:
            getattr(sensor, fault)()
        sensor.feed(Kind.CGM, 48)
        await time.advance(sensor.started + (sensor.minute + 1) * 60 - sensor.now() + (45 if fault else 10))
        assert sink.values()[-1] == 48


async def test_the_first_frame_sounds_at_once_and_is_stored_once_the_counter_runs(time):
    async with running(worn(time, glucose=45).source()) as sink:
        await time.advance(2)
        assert (sink.in_doubt(), sink.values()) == ([45], [])
        await time.advance(60)
        assert sink.values() == [45, 45, 45]


async def test_two_missed_minutes_are_filled_and_a_longer_gap_stays_a_gap(time, sensor):
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 101)
        sensor.drop_out()
        await minutes(time, sensor, 102, 103, 104, 105, 106, 107)
        assert (sink.status.state, "not heard" in sink.status.last_error) == (State.RETRYING, True)
        sensor.come_back()
        await time.advance(12)
        assert (sink.values()[2:], spacing(sink.events())) == ([101, 105, 106, 107], {60, 240})
        assert sink.status.state is State.CONNECTED


@pytest.mark.parametrize("status", ["status", "calibration_status"])
async def test_a_frame_with_an_unknown_status_sounds_and_is_not_stored_even_afterwards(time, sensor, status):
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 101)
        setattr(sensor, status, 0x10)
        await minutes(time, sensor, 47, 46)
        assert "unknown status" in sink.status.notice
        setattr(sensor, status, 0)
        await minutes(time, sensor, 80)
        assert [value for value in sink.in_doubt() if value < 70][:2] == [47, 46]
        assert (sink.values()[2:], sink.status.notice) == ([101, 80], None)


async def test_an_invalid_value_is_a_fault_and_no_low(time, sensor):
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 101, math.nan)
        assert (min(heard(sink)), sink.status.notice) == (100, "sensor fault")


async def test_the_first_hour_is_not_stored_but_its_low_sounds(time):
    sensor = worn(time, 56 * 60 + 20)
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 50, 90, 91)
        assert (sink.values(), sink.status.notice, 50 in sink.in_doubt()) == ([], "warming up", True)
        await minutes(time, sensor, 92, 93)
        assert (sink.values(), sink.status.notice) == ([92, 93], None)


@pytest.mark.parametrize("life", [21_600, math.inf])
async def test_an_expired_sensor_stores_nothing_whether_or_not_it_stops(time, life):
    sensor = worn(time, 15 * DAY - 160)
    sensor.life = life
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 101, 102, 103, 104, 105)
        assert (sink.values()[-1], sink.status.notice) == (102, "sensor expired")


@pytest.mark.parametrize("life", [21_600, math.inf])
async def test_the_last_value_of_an_expired_sensor_sounds_once_whatever_restarts(time, life):
    sensor, sink = worn(time, 15 * DAY + 60, 45), Sink()
    sensor.life = life
    for _ in range(3):
        async with running(sensor.source(), sink):
            await time.advance(600)
    assert (sink.in_doubt(), sink.values()) == ([45], [])


async def test_a_counter_that_stands_still_is_never_current_even_after_a_restart(time, sensor):
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 101)
    await minutes(time, sensor, 102, 103)
    sensor.freeze()
    await time.advance(3600)
    for cursor in (sink.cursor, None):
        later = Sink()
        later.cursor = cursor
        async with running(sensor.source(), later):
            await time.advance(600)
            assert (later.values(), later.status.notice) == ([], "sensor stands still")


async def test_a_low_sounds_although_the_counter_stands_still(time, sensor):
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 101)
        sensor.freeze()
        sensor._glucose = lambda minute: 45
        await time.advance(45)
        assert (sink.values()[-1], sink.in_doubt()[-1]) == (101, 45)


@pytest.mark.parametrize(("value", "count", "notice"), [(100, 32, "sensor repeats one value"), (36, 42, None)])
async def test_one_value_for_half_an_hour_is_no_reading_unless_it_is_the_sensors_limit(time, value, count, notice):
    sensor = worn(time, glucose=value)
    async with running(sensor.source()) as sink:
        await time.advance(40 * 60)
        assert (abs(len(sink.values()) - count) <= 1, sink.status.notice) == (True, notice)
        await minutes(time, sensor, 90)
        assert (sink.values()[-1], sink.status.notice) == (90, None)


async def test_a_counter_that_starts_again_is_a_new_session(time, sensor):
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 101)
        sensor.new_session()
        await minutes(time, sensor, *range(111, 173))
        await time.advance(10)
        assert sink.values()[2:] == [101, 171, 172, 172]
        assert [abs(it.time - sensor.started) <= 15 for it in sink.events(Kind.SENSOR_START)] == [False, True]
        assert 0 <= time.now() - sink.events()[-1].time <= 30


async def test_an_old_frame_that_comes_again_raises_nothing(time, sensor):
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 45)
        old = sensor.manufacturer_data()
        await minutes(time, sensor, 90, 91)
        sensor.drop_out()
        await time.advance(40)
        sensor.broadcast(old)
        await time.advance(1)
        assert (heard(sink).count(45), sink.values()[-1]) == (1, 91)


async def test_damaged_frames_are_counted(time, sensor):
    async with running(sensor.source()) as sink:
        sensor.send_noise()
        sensor.broadcast(frames.LINX[:-1])
        await time.advance(0)
        assert (sink.status.dropped, heard(sink)) == ({"checksum": 1, "short": 1}, [])


@pytest.mark.parametrize("serial", ["22222TEST1", None])
async def test_a_neighbours_sensor_is_never_read_and_is_named_when_ours_has_gone(time, sensor, neighbour, serial):
    sensor.serial = serial
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 101)
        sensor.drop_out()
        await time.advance(300)
        assert (min(heard(sink)), "22222OTHER" in sink.status.last_error) == (100, True)


async def test_the_serial_number_outranks_the_address(time, sensor, neighbour):
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 101)
        sensor.address = "5A:00:00:00:00:01"
        await minutes(time, sensor, 102, 103)
        assert (sink.values()[2:], min(heard(sink))) == ([101, 102, 103], 100)


async def test_another_sensor_under_the_same_name_starts_afresh(time, sensor):
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 101)
    await time.advance(600)
    other = worn(time, DAY + 700, 150)
    other.name, other.serial = "LinX-22222OTHER", "22222OTHER"
    async with running(other.source(), sink):
        await minutes(time, other, 151)
    assert (len(sink.events(Kind.SENSOR_START)), sink.values()[-1]) == (2, 151)


async def test_a_restart_doubles_nothing_and_stores_the_first_frame(time, sensor):
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 101)
    await minutes(time, sensor, 102, 103)
    async with running(sensor.source(), sink):
        await time.advance(2)
    assert (sink.values()[2:], spacing(sink.events())) == ([101, 102, 103], {60})
    assert len(sink.events(Kind.SENSOR_START)) == 1


@pytest.mark.parametrize("step", [-7200, -100, -40, 100, 7200])
@pytest.mark.parametrize("is_running", [True, False])
async def test_after_a_step_of_the_clock_a_low_is_heard_at_once_and_dated_rightly(time, sensor, step, is_running):
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 101)
        if is_running:
            time.step_clock(step)
            await minutes(time, sensor, 48)
            assert (sink.values()[-1], 0 <= time.now() - sink.events()[-1].time <= 35) == (48, True)
    if not is_running:
        time.step_clock(step)
        sensor.feed(Kind.CGM, 48)
        await time.advance(45)
        async with running(sensor.source(), sink):
            await time.advance(2)
            assert 48 in heard(sink)
            sensor.feed(Kind.CGM, 47)
            await time.advance(90)
            assert (sink.values()[-1], 0 <= time.now() - sink.events()[-1].time <= 150) == (47, True)
    assert len(sink.events(Kind.SENSOR_START)) == 1


async def test_while_the_clock_is_unset_a_low_sounds_and_is_stored_only_once_it_is_set(time, sensor):
    time.step_clock(-(true_time := time.now()))
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 101, 48)
        assert (sink.values(), sink.in_doubt()[-1]) == ([], 48)
        time.step_clock(true_time)
        await minutes(time, sensor, 47, 46)
        assert (sink.values()[-1], 0 <= time.now() - sink.events()[-1].time <= 60) == (46, True)


async def test_after_sleep_the_frame_that_was_waiting_is_not_called_current(time, sensor):
    async with running(sensor.source()) as sink:
        await minutes(time, sensor, 101)
        sensor.drop_out()
        await minutes(time, sensor, 102)
        sensor.broadcast(sensor.manufacturer_data())
        time.suspend(8 * 3600)
        await time.advance(1)
        assert all(time.now() - event.time > 8 * 3600 for event in sink.events())


async def test_when_bluez_hides_the_glucose_the_cure_is_named(time, sensor):
    sensor.is_merged = True
    async with running(sensor.source()) as sink:
        await time.advance(200)
        assert (sink.status.state, "CAP_NET_RAW" in sink.status.last_error) == (State.RETRYING, True)


def connected(time, sensor):
    return running(source_type("bluetooth-cgm").on_link("sensor", sensor, time))


async def test_the_standard_service_gives_history_and_each_minute_within_30_seconds(time, sensor):
    async with connected(time, sensor) as sink:
        assert sink.values() == [100] * 10
        await minutes(time, sensor, 101, 102, 48)
        assert (sink.values()[10:], spacing(sink.events())) == ([101, 102, 48], {60})
        assert (sink.status.dropped, sink.status.last_error, sink.status.notice) == ({}, None, None)
        assert (cgms.OPS, bytes.fromhex("02b2c1")) in sensor.written


async def test_through_the_standard_service_warm_up_and_faults_sound_and_are_not_stored(time):
    sensor = worn(time, 57 * 60 + 20)
    async with connected(time, sensor) as sink:
        await minutes(time, sensor, 50, 90)
        assert (sink.values(), sink.in_doubt(), sink.status.notice) == ([], [100, 50, 90], "warming up")
        await minutes(time, sensor, 91)
        sensor.status = 0x08
        await minutes(time, sensor, 44)
        assert (sink.values(), sink.in_doubt()[-1]) == ([91], 44)


async def test_through_the_standard_service_a_step_of_the_clock_loses_no_low(time, sensor):
    async with connected(time, sensor) as sink:
        time.step_clock(-7200)
        await minutes(time, sensor, 48)
        assert (sink.values()[-1], 0 <= time.now() - sink.events()[-1].time <= 120) == (48, True)
