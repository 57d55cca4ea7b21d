"""Dexcom Share and LibreLinkUp on the simulated clock. test_cloud_links.py has the real links."""

from itertools import pairwise

import pytest

from glucast_bridge.emulators.dexcom_share import DexcomShareEmulator
from glucast_bridge.emulators.librelinkup import WEARER, LibreLinkUpEmulator
from glucast_bridge.errors import FrameError, RefusedError
from glucast_bridge.events import Kind
from glucast_bridge.protocols import dexcom_share, librelinkup
from glucast_bridge.sources.base import State
from tests.bridge.harness import START, running

HOUR = 3600
SIBLING = "9e250000-0000-4000-8000-000000000002"


@pytest.fixture(params=[DexcomShareEmulator, LibreLinkUpEmulator])
def cloud(request, time):
    return request.param(time)


@pytest.fixture
def libre(time):
    return LibreLinkUpEmulator(time)


async def measure(time, cloud, *values, every=300):
    """Each value has had 59 seconds to arrive."""
    for value in values:
        await time.advance(every - 59)
        cloud.feed(Kind.CGM, value)
        await time.advance(59)


async def test_each_reading_arrives_within_a_minute_with_its_own_time(time, cloud):
    async with running(cloud.source()) as sink:
        for number, (value, stored) in enumerate([(120, 120), (62, 62), (25, 39), (450, 401)] * 3, 1):
            await measure(time, cloud, value)
            assert sink.events(backfill=False)[number - 1 :] == [(time.now() - 59, Kind.CGM, stored)]
        assert (sink.status.state, sink.status.dropped, sink.status.notice) == (State.CONNECTED, {}, None)


@pytest.mark.parametrize("failure", ["drop_out", "hang"])
async def test_an_outage_and_a_restart_lose_and_double_nothing(time, cloud, failure):
    async with running(cloud.source()) as sink:
        await measure(time, cloud, 100, 101)
        getattr(cloud, failure)()
        await measure(time, cloud, 102, 103, 104)
        assert sink.status.state is State.RETRYING
        cloud.come_back()
        await measure(time, cloud, 105)
    await measure(time, cloud, 106, 107)
    async with running(cloud.source(), sink):
        await measure(time, cloud, 108, 109, 110, 111, 112)
    assert sorted(set(sink.events())) == [(START + 241 + 300 * n, Kind.CGM, 100 + n) for n in range(13)]


@pytest.mark.parametrize("error", [210, -210, HOUR, -HOUR])
async def test_this_clock_may_be_wrong(time, cloud, error):
    time.step_clock(error)
    async with running(cloud.source()) as sink:
        await measure(time, cloud, 100, 48)
        assert sink.values() == [100, 48] and abs(time.now() - 59 - sink.events()[-1].time) <= 1


async def test_an_ended_session_and_a_damaged_reply_cost_no_reading(time, cloud):
    async with running(cloud.source()) as sink:
        await measure(time, cloud, 100)
        cloud.end_sessions()
        await measure(time, cloud, 101)
        assert (sink.values(), sink.status.last_error) == ([100, 101], None)
        cloud.send_noise()
        await measure(time, cloud, 102)
        assert (sink.values(), sink.status.dropped) == ([100, 101, 102], {"malformed": 1})


async def test_a_wrong_password_is_tried_twice_in_a_night(time, cloud):
    cloud.offered_password = "wrong"
    async with running(cloud.source()) as sink:
        assert "refused the login" in sink.status.last_error and "again 10 min after" in sink.status.notice
        await time.advance(12 * HOUR)
    assert (len(cloud.failed_logins), cloud.lock_outs, sink.status.state) == (2, 0, State.STOPPED)
    assert "wrong" not in f"{sink.cursor}{sink.status}"


async def test_a_password_that_is_refused_by_mistake_works_again_by_itself(time, cloud):
    async with running(cloud.source()) as sink:
        await measure(time, cloud, 100)
        right, cloud.password = cloud.password, "for a while"
        cloud.end_sessions()
        await time.advance(1200)
        cloud.password = right
        await measure(time, cloud, *[110] * 5)
        assert (sink.values()[-1], sink.status.state, len(cloud.failed_logins)) == (110, State.CONNECTED, 2)


async def test_restarts_do_not_retry_a_refused_password_and_a_new_one_is_tried_at_once(time, cloud):
    cloud.offered_password, sink = "wrong", None
    for _ in range(50):
        source = cloud.source()
        source._cloud.account.refusals.clear()  # as in a new process
        async with running(source, sink) as sink:
            await time.advance(10)
    assert len(cloud.failed_logins) == 1
    cloud.offered_password = cloud.password
    async with running(cloud.source(), sink):
        assert sink.status.state is State.CONNECTED


async def test_guessing_at_the_password_cannot_lock_the_account(time, cloud):
    for guess in range(30):
        cloud.offered_password = f"guess {guess}"
        async with running(source := cloud.source()) as sink:
            assert isinstance(source.failure, RefusedError)
        if guess == 2:
            assert "wait 5 min" in sink.status.last_error
        await time.advance(20)
    assert (len(cloud.failed_logins), cloud.lock_outs) == (4, 0)


async def test_a_rate_limit_is_waited_out(time, cloud):
    async with running(cloud.source()) as sink:
        await measure(time, cloud, 100)
        cloud.limit_rate(900)
        before = len(cloud.request_times)
        await time.advance(890)
        assert len(cloud.request_times) == before + 1 and "fewer requests" in sink.status.last_error
        await measure(time, cloud, 101)
        assert sink.values() == [100, 101]


async def test_dexcom_is_asked_about_twice_for_a_reading_and_a_watch_doubles_none(time):
    share = DexcomShareEmulator(time)
    share.has_watch = True
    async with running(share.source()) as sink:
        assert "invite a follower" in sink.status.notice
        await measure(time, share, 100)
        before = len(share.request_times)
        await measure(time, share, *range(101, 113))
    assert sink.values() == list(range(100, 113))
    assert len(share.request_times) - before <= 25


async def test_a_libres_graph_fills_gaps_and_is_never_laid_over_its_current_values(time, libre):
    for ago in range(12 * HOUR, 0, -300):
        libre.feed(Kind.CGM, 150, ago=ago)
    libre.feed(Kind.SENSOR_START, 1, ago=13 * HOUR)
    async with running(libre.source()) as sink:
        await measure(time, libre, *[100] * 15, every=60)
    for _, point in list(libre.graph)[-3:]:
        point["ValueInMgPerDl"] = 90  # smoothed
    async with running(libre.source(), sink):
        await measure(time, libre, *[100] * 30, every=60)
    stored = sorted(set(sink.events()))
    assert [event.value for event in stored] == [150] * 144 + [100] * 45
    assert min(later - earlier for earlier, later in pairwise(libre.request_times[6:]) if later > earlier) >= 15
    assert set(sink.events(Kind.SENSOR_START)) == {(START - 13 * HOUR, Kind.SENSOR_START, 1)}


async def test_with_no_current_value_the_graph_still_brings_a_low(time, libre):
    libre.has_current_value = False
    async with running(libre.source()) as sink:
        await measure(time, libre, 80, 50, 50, 50, 50, 50)
    assert sink.values() == [80, 50] and time.now() - sink.events()[-1].time == 20 * 60 + 59


@pytest.mark.parametrize(("person", "values"), [(None, []), ("nobody", []), (" zoë ", [62]), ("Ben  Wearer", [150])])
async def test_of_several_people_only_the_named_one_is_followed(time, libre, person, values):
    libre.people, libre.person = {SIBLING: ("Ben", "Wearer"), WEARER: ("Zoë", "Wearer")}, person
    libre.feed(Kind.CGM, 62)
    async with running(libre.source()) as sink:
        assert sink.values() == values
        assert values or sink.status.last_error.endswith("Ben Wearer, Zoë Wearer")


async def test_the_person_who_was_followed_is_kept_and_never_swapped_for_another(time, libre):
    async with running(libre.source()) as sink:
        await measure(time, libre, 100)
    libre.people = {SIBLING: ("Ben", "Wearer")} | libre.people
    async with running(libre.source(), sink):
        await measure(time, libre, 101)
        del libre.people[WEARER]
        await measure(time, libre, 102)
        assert set(sink.values()) == {100, 101} and "set 'person'" in sink.status.last_error


async def test_terms_that_are_accepted_in_the_app_need_no_restart(time, libre):
    libre.step = "tou"
    async with running(libre.source()) as sink:
        assert "accept the terms" in sink.status.last_error
        libre.step = None
        await measure(time, libre, 100, 101)
        assert sink.values() == [100, 101]


@pytest.mark.parametrize(
    ("fields", "value"),
    [
        ({"ValueInMgPerDl": 0, "isLow": True}, 39),
        ({"isLow": True}, 39),
        ({"ValueInMgPerDl": 40, "isLow": True}, 39),
        ({"ValueInMgPerDl": 53, "isLow": True}, 53),
        ({"ValueInMgPerDl": 120, "isLow": True}, 39),
        ({"isHigh": True}, 401),
        ({"ValueInMgPerDl": 500, "isHigh": True}, 401),
        ({"ValueInMgPerDl": 0, "isLow": False}, None),
        ({"Value": 5.5}, None),
        ({"ValueInMgPerDl": 99, "FactoryTimestamp": "13/28/2026 12:02:31 AM"}, None),
    ],
)
def test_a_libres_flags_and_missing_values(fields, value):
    document = {"FactoryTimestamp": "9/28/2026 12:02:31 AM", "Timestamp": "9/28/2026 2:02:31 AM"} | fields
    if value:
        assert librelinkup.decode_reading(document) == (1_790_553_751, Kind.CGM, value)
    else:
        with pytest.raises(FrameError):
            librelinkup.decode_reading(document)


def test_a_share_reading_is_dated_in_utc_whatever_its_zone_and_trend():
    document = {"DT": "Date(1699110415000+0900)", "Value": 153, "Trend": 4}
    assert dexcom_share.decode_reading(document) == (1_699_110_415, Kind.CGM, 153)
    for damaged in (None, [], {"Value": 153}, document | {"Value": None}, document | {"Value": "nan"}):
        with pytest.raises(FrameError):
            dexcom_share.decode_reading(damaged)


@pytest.mark.parametrize("hours", [4, 12, 23])
async def test_the_first_low_from_a_phone_whose_clock_has_gone_hours_back_is_heard(time, cloud, hours):
    async with running(cloud.source()) as sink:
        await measure(time, cloud, 120, 110, 100, 90)
        cloud.stamp_error = -hours * HOUR
        await measure(time, cloud, 48)
        assert 48 in sink.in_doubt()


async def test_a_late_upload_of_an_old_low_raises_nothing_while_readings_come(time):
    async with running((share := DexcomShareEmulator(time)).source()) as sink:
        await measure(time, share, 120, 110, 100)
        share.feed(Kind.CGM, 48, ago=5 * HOUR)
        await measure(time, share, 101, 102, 103)
        assert sink.in_doubt() == []


async def test_a_low_is_heard_at_once_after_a_restart_while_the_phones_clock_is_behind(time, cloud):
    async with running(cloud.source()) as sink:
        await measure(time, cloud, 120, 121, 122)
        cloud.stamp_error = -HOUR
        await measure(time, cloud, 110, 100)
    await measure(time, cloud, 48)
    async with running(cloud.source(), sink):
        await time.advance(30)
        assert 48 in sink.in_doubt()


async def test_a_backlog_that_ends_in_a_low_after_the_phones_clock_went_back_is_heard(time):
    async with running((share := DexcomShareEmulator(time)).source()) as sink:
        await measure(time, share, 120, 121)
        await time.advance(1500)
        share.feed(Kind.CGM, 122, ago=1200)
        share.stamp_error = -HOUR
        for ago, value in ((900, 100), (600, 80), (300, 62), (0, 48)):
            share.feed(Kind.CGM, value, ago=ago)
        await time.advance(59)
        assert sink.in_doubt()[-1:] == [48]
