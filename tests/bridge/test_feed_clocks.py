"""Feeds whose stamps, server and host disagree about the time."""

from contextlib import AsyncExitStack

import pytest

from glucast_bridge.emulators.nightscout import NightscoutEmulator, XdripEmulator
from glucast_bridge.events import Kind
from glucast_bridge.protocols.nightscout import READINGS, decode_date
from tests.bridge.harness import START, measure, running

HOUR = 3600


@pytest.fixture(params=[NightscoutEmulator, XdripEmulator])
def site(request, time):
    return request.param(time)


def stored(sink):
    events = set()
    for batch in sink.batches:
        events = events - set(batch.withdrawn) | set(batch.events)
    return sorted(events)


def values(sink):
    return [event.value for event in stored(sink)]


def ages(sink, time):
    return [time.now() - event.time for event in stored(sink)]


def in_doubt(sink):
    return [event.value for batch in sink.batches for event in batch.in_doubt]


def true_ages(count):
    return pytest.approx([31 + 300 * back for back in reversed(range(count))], abs=35)


@pytest.mark.parametrize(("header", "time"), [("Thu, 28 May 2026 20:27:00 GMT", START), ("soon", None), (None, None)])
def test_the_date_header(header, time):
    assert decode_date(header) == time


@pytest.mark.parametrize("error", [-210, -HOUR, 600, 5 * HOUR])
async def test_a_wrong_clock_here_is_measured_and_what_it_dated_is_dated_anew(time, site, error):
    await measure(time, site, *range(100, 124))
    time.step_clock(error)
    async with running(site.source()) as sink:
        await measure(time, site, 48)
        assert (values(sink), ages(sink, time)) == ([*range(100, 124), 48], true_ages(25))
        assert sink.status.clock_offset == pytest.approx(-error, abs=1) and "its clock is" in sink.status.notice
        time.step_clock(-error)
        await measure(time, site, 49)
        assert (values(sink), ages(sink, time)) == ([*range(100, 124), 48, 49], true_ages(26))
        assert sink.status.notice is None


async def test_a_boot_with_the_time_of_the_power_cut_loses_and_doubles_nothing(time, site):
    async with running(site.source()) as sink:
        await measure(time, site, *range(100, 112))
    await measure(time, site, *range(112, 136))
    time.step_clock(-2 * HOUR)
    async with running(site.source(), sink):
        assert values(sink) == [*range(100, 112), 135]
        time.step_clock(2 * HOUR)
        await measure(time, site, 136)
    assert (values(sink), ages(sink, time)) == (list(range(100, 137)), true_ages(37))


@pytest.mark.parametrize("error", [240, 1500, HOUR, 4 * HOUR])
@pytest.mark.parametrize("sends_date", [True, False])
async def test_an_uploader_that_stamps_ahead_is_dated_by_when_its_readings_appear(time, site, error, sends_date):
    site.stamp_error, site.sends_date = error, sends_date
    await measure(time, site, *range(100, 124), 50)
    async with running(site.source()) as sink:
        assert (values(sink), in_doubt(sink)) == ([], [50])
        await measure(time, site, 51)
    async with running(site.source(), sink):
        await measure(time, site, 52)
        assert (values(sink), ages(sink, time)) == ([*range(100, 124), 50, 51, 52], true_ages(27))
        await time.advance(error + 600)  # it has died, and its stamps come round
        assert len(stored(sink)) == 27 and in_doubt(sink) == [50]


async def test_a_power_cut_redates_nothing_that_an_uploader_stamped_ahead_before_it(time, site):
    site.stamp_error = 1500
    async with running(site.source()) as sink:
        await measure(time, site, 100, 101, 102)
    await measure(time, site, 103, 104, 105)
    time.step_clock(-900)
    async with running(site.source(), sink):
        time.step_clock(900)
        await measure(time, site, 106)
    assert (values(sink), ages(sink, time)) == (list(range(100, 107)), true_ages(7))


async def test_a_late_feed_that_stamps_an_hour_ahead_stays_late(time, site):
    site.stamp_error = HOUR
    async with running(site.source()) as sink:
        for _ in range(3):
            site.feed(Kind.CGM, 100, ago=780)
            await time.advance(300)
        assert ages(sink, time)[-1] == 780 + 300


async def test_a_mended_uploader_is_heard_at_once_though_its_stamps_were_taken(time, site):
    site.stamp_error = HOUR
    async with running(site.source()) as sink:
        await measure(time, site, *[120] * 20)
        site.stamp_error = 0
        await measure(time, site, 48)
        assert in_doubt(sink)[-1] == 48
        await measure(time, site, 47, 46)
        assert (values(sink), ages(sink, time)) == ([120] * 20 + [48, 47, 46], true_ages(23))


async def test_stamps_that_were_never_explained_do_not_outrank_a_late_low(time, site):
    site.stamp_error = HOUR
    await measure(time, site, *[120] * 20)
    async with running(site.source()) as sink:
        site.stamp_error = 0
        site.feed(Kind.CGM, 48, ago=780)
        await time.advance(31)
        assert values(sink)[-1] == 48


@pytest.mark.parametrize("error", [-HOUR, -2 * HOUR])
async def test_an_uploader_whose_clock_goes_back_is_heard_at_once(time, site, error):
    async with running(site.source()) as sink:
        await measure(time, site, *[120] * 30)
        site.stamp_error = error
        await measure(time, site, 60, 50, 45)
        assert in_doubt(sink) == [60, 50, 45]


async def test_a_clock_that_goes_back_during_a_restart_is_heard_at_the_next_reading(time, site):
    async with running(site.source()) as sink:
        await measure(time, site, *[120] * 18)
    site.stamp_error = -62 * 60
    await measure(time, site, 50, 48)
    async with running(site.source(), sink):
        await measure(time, site, 45)
        assert in_doubt(sink) == [45]


@pytest.mark.parametrize("restarts", [False, True])
async def test_an_uploader_that_was_as_wrong_as_this_clock_is_dated_again_once_mended(time, site, restarts):
    time.step_clock(HOUR)
    site.stamp_error = HOUR
    async with AsyncExitStack() as run:
        sink = await run.enter_async_context(running(site.source()))
        await measure(time, site, *[120] * 20)
        if restarts:
            await run.aclose()
            await run.enter_async_context(running(site.source(), sink))
            await measure(time, site, 121)
        site.stamp_error = 0
        await measure(time, site, 50, 49, 48)
        assert in_doubt(sink) == [50] and sink.events()[-1] == (time.now() - 31, Kind.CGM, 48)
        time.step_clock(-HOUR)
        await measure(time, site, 47, 46)
        assert sink.events()[-1] == (time.now() - 31, Kind.CGM, 46) and sink.status.notice is None


async def test_an_uploader_that_jumps_ahead_does_not_undo_the_correction_of_this_clock(time, site):
    time.step_clock(24 * HOUR)
    async with running(site.source()) as sink:
        await measure(time, site, 100, 101)
        site.stamp_error = 2 * HOUR
        await measure(time, site, 50, 49)
        assert (values(sink), ages(sink, time), in_doubt(sink)) == ([100, 101, 50, 49], true_ages(4), [50])


async def test_lows_that_fill_a_gap_one_by_one_are_history(time, site):
    async with running(site.source()) as sink:
        await measure(time, site, 120, 120)
        await time.advance(180)
        for ago in (5400, 5160, 4920):
            site.feed(Kind.CGM, 50, ago=ago)
            await time.advance(60)
        assert in_doubt(sink) == []


@pytest.mark.parametrize("lag", [0, 780])
async def test_an_uploader_that_jumps_ahead_keeps_its_lag(time, site, lag):
    async with running(site.source()) as sink:
        for count in range(6):
            site.stamp_error = 41 * 60 * (count >= 3)
            site.feed(Kind.CGM, 100 + count, ago=lag)
            await time.advance(300)
        assert ages(sink, time) == pytest.approx([lag + 300 * back for back in range(6, 0, -1)], abs=35)


@pytest.mark.parametrize("stamps_follow", [False, True])
async def test_a_date_header_that_moves_counts_only_if_the_stamps_move_with_it(time, site, stamps_follow):
    async with running(site.source()) as sink:
        for count in range(6):
            site.clock_error = -600 * (count >= 3)
            site.stamp_error = site.clock_error * stamps_follow
            site.feed(Kind.CGM, 100 + count, ago=780)
            await time.advance(300)
        assert ages(sink, time) == pytest.approx([780 + 300 * back for back in range(6, 0, -1)], abs=5)


async def test_a_small_step_of_this_clock_lets_no_old_stamp_come_round(time, site):
    site.stamp_error = HOUR
    await measure(time, site, *[120] * 6)
    async with running(site.source()) as sink:
        await time.advance(HOUR - 60)
        time.step_clock(40)
        await time.advance(120)
        assert values(sink) == []


async def test_a_backlog_is_not_taken_for_a_mended_uploader(time, site):
    site.stamp_error = HOUR
    async with running(site.source()) as sink:
        await measure(time, site, 120, 120, 120)
        await time.advance(70 * 60)
        for ago in (66, 61):
            site.feed(Kind.CGM, 121, ago=ago * 60)
            await time.advance(30)
        assert min(ages(sink, time)) > HOUR


async def test_a_start_after_the_uploader_was_mended_hears_the_lower_of_its_values(time, site):
    site.stamp_error = HOUR
    await measure(time, site, *[120] * 12)
    await time.advance(1500)
    site.stamp_error = 0
    site.feed(Kind.CGM, 48, ago=10)
    site.feed(Kind.CGM, 95)
    async with running(site.source()) as sink:
        assert in_doubt(sink) == [48]


@pytest.mark.parametrize("error", [2 * HOUR, 2100, 30 * 24 * HOUR, -2 * HOUR, -600])
async def test_a_server_whose_own_clock_is_wrong_hides_no_low(time, site, error):
    site.clock_error = error
    async with running(site.source()) as sink:
        await measure(time, site, 50)
        assert in_doubt(sink) == [50] or ages(sink, time)[-1] < HOUR
        await measure(time, site, 49, 48)
        assert (values(sink), ages(sink, time)) == ([50, 49, 48], true_ages(3))


@pytest.mark.parametrize(("first", "second", "later"), [(95, 62, 10), (95, 62, -10), (62, 95, 10), (95, 62, 0)])
async def test_of_two_values_for_one_moment_the_lower_has_the_last_word(time, site, first, second, later):
    async with running(site.source()) as sink:
        site.feed(Kind.CGM, first)
        await time.advance(31)
        site.feed(Kind.CGM, second, ago=31 - later)
        await time.advance(31)
        assert sink.events()[-1] == (START, Kind.CGM, 62)


@pytest.mark.parametrize(("served", "read"), [(12, []), (13, [39]), (15, [39])])
async def test_status_codes_end_at_12(time, site, served, read):
    site.documents[READINGS].append({"date": int(START * 1000), "sgv": served})
    async with running(site.source()) as sink:
        assert sink.values() == read


async def test_a_low_is_told_while_this_clock_is_not_set(time, site):
    time.step_clock(-START)
    async with running(site.source()) as sink:
        await measure(time, site, 45)
        assert (values(sink), in_doubt(sink)) == ([], [45])


@pytest.mark.parametrize("stall", [70, 900])
async def test_a_stall_here_while_a_reply_waits_is_no_wrong_clock(time, site, monkeypatch, stall):
    await measure(time, site, 100, 101)
    written, get = site.server_time, site.get

    async def get_and_stall(path, query):
        body = await get(path, query)
        await time.sleep(stall)
        return body

    with monkeypatch.context() as stalled:
        stalled.setattr(site, "get", get_and_stall)
        stalled.setattr(type(site), "server_time", written)
        async with running(site.source()) as sink:
            await time.advance(stall + 1)
            assert ages(sink, time) == pytest.approx([stall + 332, stall + 32], abs=2)
            assert not sink.status.clock_offset
