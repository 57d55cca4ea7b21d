import math
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from glucast_bridge.emulators.meter import MeterEmulator
from glucast_bridge.events import Kind
from glucast_bridge.protocols import gatt
from glucast_bridge.protocols.meter import DATE_TIME, KETONE_MEAL, Condition
from glucast_bridge.sources.base import State
from glucast_bridge.timebase import SimulatedTime
from tests.bridge.harness import START, running

STICK = Kind.FINGERSTICK


@pytest.fixture
def meter(time):
    return MeterEmulator(time)


async def prick(time, meter, *values, **fields):
    for value in values:
        meter.test(value, **fields)
        await time.advance(900)


@pytest.mark.parametrize(("clock", "is_molar"), [(DATE_TIME, False), (gatt.CURRENT_TIME, True)])
async def test_each_test_arrives_once_at_its_true_time(time, meter, clock, is_molar):
    meter.clock, meter.is_molar = clock, is_molar
    async with running(meter.source()) as sink:
        await prick(time, meter, 99, 164)
        meter.press_button()
        await time.advance(900)
        assert [event.time for event in sink.events(STICK, backfill=False)] == [START, START + 900]
        assert sink.values(STICK) == pytest.approx([99, 164], abs=0.2)
        assert (sink.status.state, sink.status.last_error, sink.status.battery) == (State.IDLE, None, 80)


async def test_old_results_do_not_return_when_the_meters_clock_is_set(time, meter):
    async with running(meter.source()) as sink:
        await prick(time, meter, 100)
    await prick(time, meter, 101)
    meter.offset_minutes += 60
    async with running(meter.source(), sink):
        await prick(time, meter, 102)
    assert sink.events(STICK) == [(START + 900 * i, STICK, 100 + i) for i in range(3)]
    assert sink.values(STICK, backfill=True) == [101]


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"sample_type": 10}, "control_solution"),
        ({"location": 4}, "control_solution"),
        ({"meal": KETONE_MEAL}, "ketone"),
        ({"condition": Condition.SAMPLE_TOO_SMALL}, "failed_test"),
        ({"condition": Condition.CLOCK_FAULT}, "bad_time"),
        ({"base_time": None}, "bad_time"),
        ({"concentration": 3_000_000}, "implausible"),
        ({"ago": -3600}, "future"),
    ],
)
async def test_what_is_not_a_blood_glucose_is_dropped_once(time, meter, fields, reason):
    async with running(meter.source()) as sink:
        await prick(time, meter, 150, **fields)
        await prick(time, meter, 100, meal=1)
        assert (sink.values(STICK), sink.status.dropped) == ([100], {reason: 1})


async def test_a_meter_that_renumbers_its_results(time, meter):
    meter.numbers_from_newest = True
    async with running(meter.source()) as sink:
        await prick(time, meter, 100, 101, 102)
        assert sink.values(STICK) == [100, 101, 102]


async def test_a_meter_whose_memory_was_cleared(time, meter):
    async with running(meter.source()) as sink:
        await prick(time, meter, 100, 101, 102)
        meter.results.clear()
        await prick(time, meter, 103, 104)
        assert sink.values(STICK) == [100, 101, 102, 103, 104]


def without_clock(meter, zone="Australia/Brisbane"):
    meter.clock, source = None, meter.source()
    source.zone = ZoneInfo(zone)
    return running(source)


async def test_a_meter_with_no_clock_to_read_shows_the_persons_time(time, meter):
    async with without_clock(meter) as sink:
        await prick(time, meter, 100)
        assert (sink.events(STICK), sink.batches[-1].by_this_clock) == ([(START, STICK, 100)], False)


async def test_a_low_in_the_hour_that_autumn_repeats_is_of_now():
    time = SimulatedTime(datetime(2026, 10, 25, 1, 30, tzinfo=UTC).timestamp())
    meter = MeterEmulator(time)
    meter.offset_minutes = 60
    meter.test(45)
    async with without_clock(meter, "Europe/Berlin") as sink:
        assert sink.events(STICK) == [(time.now(), STICK, 45)]


@pytest.mark.parametrize("renumbers", [False, True])
@pytest.mark.parametrize("error", [3600, -3600, -5000])
async def test_a_low_is_heard_from_a_meter_whose_clock_is_wrong(time, meter, error, renumbers):
    meter.numbers_from_newest = renumbers
    async with without_clock(meter) as sink:
        await prick(time, meter, 100, 101, 102)
        await prick(time, meter, 45, ago=-error)
        meter.press_button()
        await time.advance(7200)
        assert sink.in_doubt() == [45] and 45 not in sink.values(STICK, backfill=False)
        assert sink.values(STICK) == [100, 101, 102, 45][: 4 if error < 0 else 3]


@pytest.mark.parametrize("earlier_tests", [0, 2])
@pytest.mark.parametrize("minutes_slow", [4, 29, 67])
async def test_a_low_is_of_now_too_if_an_unreadable_clock_may_be_slow(time, meter, minutes_slow, earlier_tests):
    meter.offset_minutes -= minutes_slow
    async with without_clock(meter) as sink:
        await prick(time, meter, *[100] * earlier_tests)
        await time.advance(7200)
        await prick(time, meter, 42)
        assert sink.in_doubt()[-1:] == [42] and sink.values(STICK)[-1] == 42


@pytest.mark.parametrize("clock", [DATE_TIME, None])
async def test_a_low_is_heard_while_this_clock_is_not_set_and_is_stored_later(time, meter, clock):
    meter.clock, meter.offset_minutes, source = clock, 0, meter.source()
    source.zone = UTC
    async with running(source) as sink:
        time.step_clock(-START)
        await time.advance(300)
        await prick(time, meter, 40)
        assert (sink.in_doubt(), sink.values(STICK)) == ([40], [])
        time.step_clock(START)
        await time.advance(10)
        await prick(time, meter, 110)
        assert sink.events(STICK) == [(START + 300, STICK, 40), (START + 1210, STICK, 110)]


async def test_an_old_low_that_is_fetched_later_is_history(time, meter):
    async with without_clock(meter) as sink:
        await prick(time, meter, 100)
        await time.advance(20_000)
        await prick(time, meter, 45, ago=5000)
        assert (sink.in_doubt(), sink.values(STICK, backfill=True)) == ([], [45])


@pytest.mark.parametrize("fields", [{"condition": Condition.CLOCK_FAULT}, {"base_time": None}, {"ago": -3600}])
async def test_a_low_that_cannot_be_dated_is_heard_and_not_stored(time, meter, fields):
    async with running(meter.source()) as sink:
        await prick(time, meter, 45, **fields)
        assert (sink.values(STICK), sink.in_doubt()) == ([], [45])


async def test_a_result_that_a_stale_clock_took_for_the_future_comes_when_it_is_corrected(time, meter):
    time.step_clock(-10_000)
    async with without_clock(meter) as sink:
        await prick(time, meter, 100)
        time.step_clock(10_000)
        await time.advance(700)
        assert sink.events(STICK) == [(START, STICK, 100)]


@pytest.mark.parametrize("limits", [[3] * 9, [0, 4]])
async def test_a_report_that_is_broken_off_goes_on_from_there(time, meter, limits):
    for index in range(10):
        meter.test(100 + index, ago=(9 - index) * 3600, meal=1)
    meter.report_limits = limits
    async with running(meter.source()) as sink:
        assert sink.values(STICK) == list(range(100, 110))


async def test_a_result_that_was_damaged_on_the_way_is_asked_for_again(time, meter):
    for value in (100, 101, 102):
        meter.test(value, ago=(102 - value) * 600)
    send, damaged = meter.send, [meter.results[1][0].encode()]
    meter.send = lambda characteristic, data: send(characteristic, damaged.pop()[:3] if data in damaged else data)
    async with running(meter.source()) as sink:
        assert sink.values(STICK) == [100, 101, 102]


async def test_a_second_test_while_connected_and_a_damaged_frame(time, meter):
    async with running(meter.source()) as sink:
        meter.send_noise()
        for value in (100, 101):
            meter.feed(STICK, value)
            await time.advance(20)
        assert (sink.values(STICK), sink.status.dropped) == ([100, 101], {"short": 1})


@pytest.mark.parametrize(
    ("sent", "condition", "value"),
    [
        (None, Condition.TOO_LOW, 19),
        (None, Condition.TOO_LOW | Condition.MALFUNCTION, 19),
        (-math.inf, Condition.NONE, 19),
        (9, Condition.NONE, 19),
        (None, Condition.TOO_HIGH, 601),
        (math.inf, Condition.NONE, 601),
    ],
)
async def test_lo_and_hi_are_fingersticks(time, meter, sent, condition, value):
    async with running(meter.source()) as sink:
        await prick(time, meter, sent, condition=condition)
        assert sink.events(STICK, backfill=False) == [(START, STICK, value)]
