"""Several uploaders on one server, and readings that no sensor measured."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucast_bridge.emulators.nightscout import NightscoutEmulator
from glucast_bridge.events import Event, Kind
from glucast_bridge.protocols.beat import without_extras
from glucast_bridge.protocols.nightscout import READINGS
from tests.bridge.harness import START, Sink, measure, running

HOUR = 3600


@pytest.fixture
def site(time):
    return NightscoutEmulator(time)


def upload(site, device, value, ago=0, ahead=0):
    site.uploader, site.stamp_error = device, ahead
    site.feed(Kind.CGM, value, ago=ago)


def events(sink):
    found = {}
    for batch in sink.batches:
        if batch.events or batch.withdrawn:
            found[batch.source] = found.get(batch.source, set()).difference(batch.withdrawn).union(batch.events)
    return {sensor: sorted(some) for sensor, some in found.items()}


def values(sink):
    return {sensor: [event.value for event in some] for sensor, some in events(sink).items()}


def in_doubt(sink):
    return [(batch.source, event.value) for batch in sink.batches for event in batch.in_doubt]


@pytest.mark.parametrize("behind", [10, 310, 790])
async def test_one_uploaders_low_is_never_history_behind_anothers_reading(time, site, behind):
    upload(site, "old", 95)
    async with running(site.source("site")) as sink:
        for _ in range(3):
            await time.advance(269)
            upload(site, "old", 95)
            upload(site, "new", 45, ago=behind)
            await time.advance(31)
    assert values(sink) == {"site": [95] * 4, "site/new": [45] * 3} and in_doubt(sink) == []


async def test_a_slower_uploader_is_heard_at_every_poll(time, site):
    upload(site, "prompt", 95)
    upload(site, "slow", 70, ago=2460)
    async with running(site.source("site")) as sink:
        for value in range(60, 40, -1):
            await time.advance(29)
            upload(site, "prompt", 95)
            upload(site, "slow", value, ago=2401)
            await time.advance(31)
            assert values(sink)["site/slow"][-1] == value


@pytest.mark.parametrize(("behind", "later"), [(180, 60), (60, 60), (310, 60), (780, 120)])
async def test_a_slower_uploader_with_the_same_name_is_no_history(time, site, behind, later):
    await measure(time, site, *[120] * 6)
    await time.advance(269)
    async with running(site.source("site")) as sink:
        for value in (100, 100, 45, 46):
            upload(site, "", 120)
            if later:
                await time.advance(later)
            upload(site, "", value, ago=behind + later)
            await time.advance(300 - later)
    assert in_doubt(sink)[-2:] == [("site/second uploader", 45), ("site/second uploader", 46)]


async def test_a_lower_uploader_with_the_same_name_that_is_fetched_with_the_other_is_followed(time, site):
    async with running(site.source("site")) as sink:
        for value in (100, 100, 100, 45, 46):
            upload(site, "", 120)
            upload(site, "", value, ago=60)
            await time.advance(300)
    assert values(sink)["site"][-2:] == [45, 46]


@pytest.mark.parametrize("every", [60, 300])
async def test_a_backlog_with_copies_in_it_is_no_second_uploader(time, site, every):
    async with running(site.source("site")) as sink:
        for _ in range(4):
            await time.advance(900)
            for ago in range(900, 60, -every):
                upload(site, "", 50 + ago // 60, ago)
                upload(site, "", 50 + ago // 60, ago - 60 * (every > 60))
    assert in_doubt(sink) == []


async def test_each_keeps_its_name_and_its_own_clock_across_a_restart_and_a_step(time, site):
    sink = Sink()
    upload(site, "b", 100)
    for step in (0, -HOUR, HOUR):
        time.step_clock(step)
        async with running(site.source("site"), sink):
            for _ in range(3):
                await time.advance(260)
                upload(site, "a", 60, ahead=2 * HOUR)
                await time.advance(9)
                upload(site, "b", 100)
                await time.advance(31)
            ages = {batch.source: time.now() - batch.events[-1].time for batch in sink.batches if batch.events}
            assert ages == pytest.approx({"site": 31, "site/a": 40}, abs=2)
    assert {sensor: set(some) for sensor, some in values(sink).items()} == {"site": {100}, "site/a": {60}}
    assert in_doubt(sink) == [("site/a", 60)]


async def test_a_released_cursor_goes_to_the_uploader_that_has_reported_longest(time, site):
    for ago in range(HOUR, -1, -300):
        upload(site, "z", 100, ago)
    upload(site, "a retired one", 80, ago=2 * HOUR)
    upload(site, "a", 60, ago=20)
    sink = Sink()
    sink.cursor = {"through": START - 600, "type": "NightscoutSource", "version": 1}
    async with running(site.source("site"), sink):
        assert values(sink) == {"site": [100] * 13, "site/a": [60], "site/a retired one": [80]}


async def test_xdrips_marks_on_single_readings_make_no_second_sensor(time, site):
    async with running(site.source("site")) as sink:
        for mark in ("", "::Backfill", "::Insufficient", ""):
            site.uploader = f"xDrip-DexcomG5 G6 Native{mark}"
            await measure(time, site, 100)
    assert values(sink) == {"site": [100] * 4}


async def test_a_new_phone_is_heard_at_once_and_comes_to_have_the_sources_name(time, site):
    upload(site, "loop://old", 100)
    async with running(site.source("site")) as sink:
        site.uploader = "loop://new"
        await measure(time, site, 50)
        assert values(sink) == {"site": [100], "site/loop://new": [50]}
        await measure(time, site, *[110] * 73, 120)
        assert values(sink)["site"][-1] == 120 and sink.status.notice is None
    assert sink.cursor["device"] == "loop://new" and "further" not in sink.cursor


async def test_a_low_that_is_uploaded_again_hours_later_under_another_name_is_not_heard_again(time, site):
    site.uploader = "loop://iPhone"
    await measure(time, site, 50, 50, 50, *[120] * 27)
    async with running(site.source("site")) as sink:
        for entry in list(site.documents[READINGS])[:3]:
            entry["device"] = "loop://Dexcom/G6/21.0"
            await measure(time, site, 120)
    assert list(values(sink)) == ["site"] and in_doubt(sink) == []


async def test_any_number_of_odd_names_makes_few_short_ones_and_loses_no_low(time, site):
    async with running(site.source("site")) as sink:
        for count, device in enumerate(["first", "", 7, "x" * 999, "x" * 998, "a\n\x1b[2J\ud800", *"abcdefgh"]):
            site.uploader = device
            await measure(time, site, 40 + count)
    assert sorted(sink.values()) == list(range(40, 54))
    assert len(values(sink)) == 7 and all(len(name) <= 37 and name.isprintable() for name in values(sink))


async def test_each_uploaders_low_is_told_while_this_clock_is_not_set(time, site):
    time.step_clock(-START)
    upload(site, "late", 45, ago=300)
    upload(site, "prompt", 95)
    async with running(site.source("site")) as sink:
        await time.advance(100)
    assert in_doubt(sink) == [("site", 45), ("site/prompt", 95)]


async def test_a_reading_that_is_repeated_a_minute_later_is_one(time, site):
    async with running(site.source()) as sink:
        for value in (120, 110, 100, 90):
            for wait in (60, 240):
                site.feed(Kind.CGM, value)
                await time.advance(wait)
    assert (sink.values(), sink.in_doubt(), sink.status.merged) == ([120, 110, 100, 90], [], {"repeated": 4})


@pytest.mark.parametrize(("typed", "kept", "merged"), [(101, [], {"off_beat": 1}), (48, [48], {})])
async def test_a_typed_value_off_the_beat_is_no_rise_but_a_low_one_is_delivered(time, site, typed, kept, merged):
    async with running(site.source()) as sink:
        await measure(time, site, 68, 65, 62)
        await time.advance(89)
        site.feed(Kind.CGM, typed)
        await time.advance(180)
        site.feed(Kind.CGM, 63)
        await time.advance(31)
    assert (sink.values(), sink.in_doubt(), sink.status.merged) == ([68, 65, 62, *kept, 63], [], merged)


def kept(*readings):
    return [(it.time / 60, it.value) for it in without_extras(Event(60 * at, Kind.CGM, it) for at, it in readings)[0]]


@pytest.mark.parametrize("minutes", [[*range(20), *range(40, 60)], range(0, 60, 2), range(0, 60, 3), range(0, 99, 15)])
def test_other_sensors_lose_nothing(minutes):
    readings = [(minute, 100 + (minute + 3) // 4) for minute in minutes]
    assert kept(*readings) == readings


def test_of_two_uploaders_with_one_name_the_lower_is_followed():
    both = sorted([(at, 100) for at in range(0, 60, 5)] + [(at, 130) for at in range(2, 60, 5)])
    assert {value for minute, value in kept(*both) if minute >= 10} == {100}


@given(st.lists(st.tuples(st.sampled_from([1, 2, 3, 5, 5, 5]), st.sampled_from([45, 60, 100])), max_size=30))
def test_whatever_is_left_out_follows_closely_on_a_kept_reading_that_is_no_higher(steps):
    readings = [(sum(gap for gap, _ in steps[: index + 1]), value) for index, (_, value) in enumerate(steps)]
    own = kept(*readings)
    for minute, value in readings:
        at, standing = max(it for it in own if it[0] <= minute)
        assert standing <= value and minute - at < 5


@pytest.mark.parametrize("hours", [4, 12, 24])
async def test_the_lows_of_an_uploader_whose_clock_has_gone_back_by_hours_are_heard(time, site, hours):
    async with running(site.source("site")) as sink:
        for value, ahead in [*[(120, 0)] * 3, *[(120, -hours * HOUR)] * 2, (48, -hours * HOUR)]:
            upload(site, "phone", value, ahead=ahead)
            await time.advance(300)
        assert in_doubt(sink)[-1] == ("site", 48) and "date and time" in sink.status.notice


async def test_old_history_that_is_uploaded_while_the_sensor_is_silent_raises_nothing(time, site):
    upload(site, "phone", 120)
    async with running(site.source("site")) as sink:
        await time.advance(900)
        for ago in range(5 * HOUR, 6 * HOUR, 300):
            upload(site, "phone", 48, ago=ago)
        await time.advance(600)
    assert in_doubt(sink) == []


async def test_a_low_fingerstick_does_not_wait_for_a_store_that_is_slow_to_read(time, site):
    async def recall(start, kinds):
        await time.sleep(600)
        return []

    async with running(source := site.source("site")) as sink:
        source._treatments, source.recall = None, recall
        site.feed(Kind.FINGERSTICK, 45)
        await time.advance(45)
        assert sink.values(Kind.FINGERSTICK) == [45]
        await time.advance(900)
    assert len(sink.kept(Kind.FINGERSTICK)) == 1
