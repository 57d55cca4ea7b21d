"""What every source of glucose promises, whatever its link."""

from itertools import pairwise

import pytest

from glucast_bridge.emulators.cgm import CgmEmulator
from glucast_bridge.emulators.dexcom import DexcomEmulator
from glucast_bridge.emulators.nightscout import JugglucoEmulator, NightscoutEmulator, XdripEmulator
from glucast_bridge.events import Kind
from glucast_bridge.sources.base import State
from tests.bridge.harness import START, Sink, measure, running


@pytest.fixture(params=[CgmEmulator, DexcomEmulator, NightscoutEmulator, XdripEmulator, JugglucoEmulator])
def device(request, time):
    return request.param(time)


@pytest.fixture(params=[CgmEmulator, DexcomEmulator])
def counting_device(request, time):
    """Those whose times come from a counter and the host's clock."""
    return request.param(time)


def spacing(events):
    return {later.time - earlier.time for earlier, later in pairwise(events)}


async def test_live_readings_with_lo_and_hi(time, device):
    async with running(device.source()) as sink:
        await measure(time, device, 120, 25, 450)
        assert sink.values(backfill=False) == sink.values() == [120, 39, 401]
        assert spacing(sink.events()) == {300}
        assert 31 <= time.now() - sink.events()[-1].time <= 91
        assert (sink.status.state, sink.status.dropped, sink.status.last_error) == (State.CONNECTED, {}, None)
    assert sink.status.state is State.STOPPED


@pytest.mark.parametrize("failure", ["drop_out", "hang"])
async def test_what_was_missed_is_fetched_and_only_the_newest_is_live(time, device, failure):
    async with running(device.source()) as sink:
        await measure(time, device, 100)
        getattr(device, failure)()
        await measure(time, device, 101, 102, 103, 104)
        await time.advance(60)
        assert sink.status.state is State.RETRYING
        device.come_back()
        await time.advance(150)
        assert (sink.values(backfill=True), sink.values(backfill=False)) == ([101, 102, 103], [100, 104])
        assert spacing(sink.events()) == {300}
        assert sink.status.state is State.CONNECTED


async def test_a_restart_doubles_nothing_and_loses_nothing(time, device):
    async with running(device.source()) as sink:
        await measure(time, device, 100, 101)
    await measure(time, device, 102, 103)
    async with running(device.source(), sink):
        await measure(time, device, 104)
    stored = sorted(set(sink.events()))
    assert [event.value for event in stored] == [100, 101, 102, 103, 104]
    assert spacing(stored) == {300}


async def test_times_are_the_same_even_without_the_cursor(time, device):
    async with running(device.source()) as first:
        await measure(time, device, 100, 101, 102)
    await time.advance(1234.5)
    async with running(device.source()) as second:
        assert second.events(backfill=True) == first.events()


async def test_a_damaged_reply_is_counted_and_the_next_reading_arrives(time, device):
    async with running(device.source()) as sink:
        await measure(time, device, 100)
        device.send_noise()
        await measure(time, device, 101)
        assert (sink.values(), sink.status.dropped.total()) == ([100, 101], 1)


async def test_a_reading_from_the_future_is_dropped_for_good(time, device):
    async with running(device.source()) as sink:
        await measure(time, device, 100)
        device.feed(Kind.CGM, 222, ago=-1000)
        await measure(time, device, 101, 102, 103, 104)
        assert (sink.values(), sink.status.dropped) == ([100, 101, 102, 103, 104], {"future": 1})


async def test_the_newest_glucose_is_told_in_doubt_until_the_clock_is_set(time, device):
    async with running(device.source()) as sink:
        await measure(time, device, 100, 101)
    await measure(time, device, 50, 102)
    time.step_clock(-START)
    async with running(device.source(), sink):
        await measure(time, device, 45)
        await time.advance(10)
        assert (sink.values(), sink.in_doubt()) == ([100, 101], [102, 45])
        time.step_clock(START)
        await time.advance(60)
        assert sorted(set(sink.values())) == [45, 50, 100, 101, 102]


async def test_nothing_is_delivered_until_the_clock_is_set(time, device):
    time.step_clock(-START)
    async with running(device.source()) as sink:
        await measure(time, device, 100, 101)
        assert (sink.events(), sink.status.state) == ([], State.WAITING_FOR_CLOCK)
        time.step_clock(START)
        await time.advance(30)
        assert sink.values() == [100, 101]
        assert 0 <= time.now() - sink.events()[-1].time <= 121


@pytest.mark.parametrize("step", [3600, -3600, 40 * 86_400])
async def test_readings_follow_a_step_of_the_clock(time, counting_device, step):
    async with running(counting_device.source()) as sink:
        await measure(time, counting_device, 100, 101)
        time.step_clock(step)
        await measure(time, counting_device, 102, 103)
        assert sink.values(backfill=False) == sink.values() == [100, 101, 102, 103]
        assert 0 <= time.now() - sink.events()[-1].time <= 91
        assert len(sink.events(Kind.SENSOR_START)) <= 1


async def test_a_boot_with_a_stale_clock_lays_no_history_over_the_stored_one(time, counting_device):
    async with running(counting_device.source()) as sink:
        await measure(time, counting_device, *[100] * 6)
    await measure(time, counting_device, *[200] * 5, 201)
    time.step_clock(-1800)  # the power was off, and the clock resumes where it stopped
    async with running(counting_device.source(), sink):
        assert sink.values(backfill=True) == []
        assert sink.values()[-1] == 201
        assert sink.status.dropped["overlap"] >= 4


async def test_a_batch_that_could_not_be_stored_comes_again(time, device):
    class FailsOnce(Sink):
        has_failed = False

        def __call__(self, batch):
            if not self.has_failed and any(event.kind is Kind.CGM for event in batch.events):
                self.has_failed = True
                raise OSError("disk")
            super().__call__(batch)

    async with running(device.source(), FailsOnce()) as sink:
        await measure(time, device, 100, 101)
        assert sink.values() == [100, 101] and "(unexpected OSError)" in sink.status.last_error
        sink.status.last_error = None


async def test_a_cursor_of_another_type_of_source_is_ignored(time, device):
    sink = Sink()
    sink.cursor = {"version": 1, "type": "MeterSource", "address": "C0:11:22:33:44:55", "sequence": 4}
    async with running(device.source(), sink):
        await measure(time, device, 100)
    assert sink.values() == [100]


async def test_retries_slow_down_to_one_a_minute(time):
    device, failures = DexcomEmulator(time), set()
    device.drop_out()
    async with running(device.source()) as sink:
        for _ in range(200):
            failures.add(sink.status.last_error_time - START)
            await time.advance(1)
    assert sorted(failures) == [0, 2, 6, 14, 30, 62, 122, 182]


@pytest.mark.parametrize("restarts", [False, True])
async def test_the_history_of_a_power_cut_comes_when_the_clock_is_corrected(time, counting_device, restarts):
    async with running(counting_device.source()) as sink:
        await measure(time, counting_device, *range(100, 106))
    await measure(time, counting_device, *range(106, 142))
    time.step_clock(-3 * 3600)
    async with running(counting_device.source(), sink):
        await time.advance(60)
        if not restarts:
            time.step_clock(3 * 3600)
            await measure(time, counting_device, 142)
    if restarts:
        time.step_clock(3 * 3600)
        async with running(counting_device.source(), sink):
            await measure(time, counting_device, 142)
    assert sorted(sink.values()) == list(range(100, 143))
    assert spacing([event for event in sink.kept() if event.value < 140]) == {300}
    assert all(batch.by_this_clock for batch in sink.batches if batch.events)


async def test_a_stale_clock_does_not_hold_back_the_newest_low(time, counting_device):
    async with running(counting_device.source()) as sink:
        await measure(time, counting_device, 100, 101)
    await measure(time, counting_device, *[90] * 10, 48)
    await time.advance(1200)
    time.step_clock(-4500)
    async with running(counting_device.source(), sink):
        assert sink.values() == [100, 101, 48]


async def test_a_low_from_the_future_is_heard_once_and_not_stored(time, counting_device):
    async with running(counting_device.source()) as sink:
        await measure(time, counting_device, 100)
        counting_device.feed(Kind.CGM, 48, ago=-3600)
        await time.advance(200)
        assert (sink.values(), sink.in_doubt()) == ([100], [48])
