"""Whatever a server does, readings are back within 20 minutes of its recovery, after at most 30 logins in 8 hours."""

import asyncio
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from glucast_bridge.catalogue import source_type
from glucast_bridge.emulators.dexcom_share import DexcomShareEmulator
from glucast_bridge.emulators.faults import HTML, Fault
from glucast_bridge.emulators.librelinkup import LibreLinkUpEmulator
from glucast_bridge.emulators.nightscout import NightscoutEmulator, XdripEmulator
from glucast_bridge.events import Kind
from glucast_bridge.sources.base import State
from glucast_bridge.timebase import SimulatedTime
from tests.bridge.harness import START, Sink, running

MINUTE, HOUR = 60, 3600
ZEROS = b'"00000000-0000-0000-0000-000000000000"'
CLOUDS = [DexcomShareEmulator, LibreLinkUpEmulator]


def most_in_eight_hours(times):
    return max((sum(0 <= later - time <= 8 * HOUR for later in times) for time in times), default=0)


class Night(SimulatedTime):
    """For a source on a real socket: its own sleeps pass the time, and the sensor and the script go by that."""

    def __init__(self, minutes):
        super().__init__(START)
        self.minutes, self.each_minute = minutes, lambda minute: None

    async def sleep(self, seconds):
        end = self._elapsed + seconds
        for minute in range(int(self._elapsed // MINUTE) + 1, int(end // MINUTE) + 1):
            if minute > self.minutes:
                raise asyncio.CancelledError
            self._elapsed = minute * MINUTE
            self.each_minute(minute)
        self._elapsed = end


def ended(reply):
    return {"to_ended_session": reply, "_sessions": set()}


# The server's changes by the minute, and the minute from which a new login would work.
FIELD = {
    "an ended session gets an empty 200": (DexcomShareEmulator, {20: ended(Fault(200))}, 20),
    "an ended session gets an empty list": (DexcomShareEmulator, {20: ended(Fault(200, b"[]"))}, 20),
    "an ended session gets a bare 401": (DexcomShareEmulator, {20: ended(Fault(401))}, 20),
    "one renewal gets null": (
        DexcomShareEmulator,
        {20: ended(None) | {"fault": Fault(200, b"null", "login")}, 21: {"fault": None}},
        21,
    ),
    "ids of zeros for 45 minutes": (
        DexcomShareEmulator,
        {20: ended(None) | {"fault": Fault(200, ZEROS, "login")}, 65: {"fault": None}},
        65,
    ),
    "a newer version is wanted": (LibreLinkUpEmulator, {20: {"oldest_client": "4.18.1"}}, 20),
    "a good login has nulls": (LibreLinkUpEmulator, {20: ended(None) | {"has_nulls": True}}, 20),
    "the firewall's page": (LibreLinkUpEmulator, {20: {"fault": Fault(403, HTML)}, 470: {"fault": None}}, 470),
}


@pytest.mark.parametrize("name", FIELD)
async def test_a_fault_from_the_field_through_the_real_link(name):
    emulator, script, well_from = FIELD[name]
    night = Night(well_from + 20)
    cloud, sink = emulator(night), Sink()

    def each_minute(minute):
        vars(cloud).update(script.get(minute, {}))
        if minute % 5 == 0:
            cloud.feed(Kind.CGM, 48 if minute > well_from else 100)

    night.each_minute = each_minute
    async with cloud.serve() as url:
        with suppress(asyncio.CancelledError):
            await source_type(cloud.TYPE).build("it", cloud.settings(url), night).run(sink)
    assert {100, 48} == set(sink.values())
    assert len(cloud.logins) <= 30 and not cloud.failed_logins


async def live(time, server, minutes, value=100):
    for _ in range(minutes // 5):
        server.feed(Kind.CGM, value)
        await time.advance(5 * MINUTE)


faults = st.builds(
    Fault,
    status=st.sampled_from([200, 200, 204, 302, 400, 401, 403, 429, 500]) | st.integers(200, 599),
    body=st.sampled_from([b"", b"null", HTML, b"[]", b"{}", b"[null]", b'"x"', b"7", b'{"data": null}', ZEROS]),
    on=st.sampled_from(["all", "login", "poll"]),
    retry_after=st.sampled_from([None, None, 1, 86_400]),
)
spells = st.tuples(faults | st.sampled_from(["hang", "drop_out"]), st.sampled_from([5, 20, 45, 150]), st.booleans())


@pytest.mark.parametrize("emulator", [*CLOUDS, NightscoutEmulator, XdripEmulator])
@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.sampled_from([0, 10]), st.lists(spells, min_size=1, max_size=4), st.none() | faults)
def test_any_replies(emulator, minutes_before, spells, to_ended_session):
    async def night():
        server = emulator(time := SimulatedTime(START))
        server.to_ended_session = to_ended_session and to_ended_session._replace(retry_after=None)
        server.fault = None if minutes_before else Fault(503)
        async with running(server.source()) as sink:
            await live(time, server, minutes_before)
            for fault, minutes, ends_sessions in spells:
                server.come_back()
                if isinstance(fault, Fault):
                    server.fault = fault
                else:
                    getattr(server, fault)()
                if ends_sessions and emulator in CLOUDS:
                    server.end_sessions()
                await live(time, server, minutes)
                assert "unexpected" not in (sink.status.last_error or "")
            server.come_back()
            await live(time, server, 20, value=48)
            assert 48 in sink.values() and sink.status.state is State.CONNECTED
        assert most_in_eight_hours(getattr(server, "logins", [])) <= 30

    asyncio.run(night())


@pytest.mark.parametrize("emulator", CLOUDS)
@pytest.mark.parametrize("fault", [Fault(500), Fault(200, b"null", "poll"), Fault(200, b"[]", "poll")])
async def test_a_fault_that_lasts_all_day_stays_within_the_ration_and_has_a_cause(time, emulator, fault):
    cloud = emulator(time)
    async with running(cloud.source()) as sink:
        await live(time, cloud, 10)
        cloud.fault = fault
        await live(time, cloud, 10)
        assert sink.status.last_error if sink.status.state is State.RETRYING else sink.status.notice
        await live(time, cloud, 10 * 60)
    assert 24 <= most_in_eight_hours(cloud.logins) <= 30


@pytest.mark.parametrize("emulator", CLOUDS)
async def test_a_session_that_outlives_an_outage_brings_readings_within_a_minute(time, emulator):
    cloud = emulator(time)
    async with running(cloud.source()) as sink:
        cloud.fault = Fault(503, HTML)
        await live(time, cloud, 120)
        cloud.come_back()
        cloud.feed(Kind.CGM, 48)
        await time.advance(MINUTE)
        assert sink.values()[-1] == 48


@pytest.mark.parametrize("emulator", CLOUDS)
async def test_a_well_server_is_logged_in_to_once(time, emulator):
    cloud = emulator(time)
    async with running(cloud.source()):
        await live(time, cloud, 180)
    assert set(cloud.logins) == {START}


@pytest.mark.parametrize("emulator", CLOUDS)
async def test_refusals_that_cannot_be_read_lock_nothing(time, emulator):
    cloud = emulator(time)
    cloud.offered_password = "wrong"
    async with running(cloud.source()):
        for _ in range(360):
            cloud.send_noise()
            await time.advance(10)
    assert len(cloud.failed_logins) > 3 and cloud.lock_outs == 0


async def test_the_version_that_abbott_names_is_kept_across_a_restart(time):
    libre = LibreLinkUpEmulator(time)
    libre.oldest_client = "5.1.0"
    async with running(libre.source()) as sink:
        assert (sink.status.state, len(libre.logins)) == (State.CONNECTED, 2)
    async with running(libre.source(), sink):
        assert (sink.status.state, len(libre.logins)) == (State.CONNECTED, 3)


@pytest.mark.parametrize("emulator", [*CLOUDS, NightscoutEmulator])
async def test_a_lost_sensor_is_named_as_the_cause_within_ten_minutes(time, emulator):
    server = emulator(time)
    async with running(server.source()) as sink:
        await live(time, server, 15)
        assert sink.status.notice is None
        await time.advance(5 * MINUTE)
        assert "check the sensor" in sink.status.notice
