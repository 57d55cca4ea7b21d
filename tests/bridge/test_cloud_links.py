"""The clouds' real links, against the emulators on the loopback address."""

import logging
import socket
import threading

import pytest

from glucast_bridge.catalogue import source_type
from glucast_bridge.discovery import try_source
from glucast_bridge.emulators.dexcom_share import DexcomShareEmulator
from glucast_bridge.emulators.faults import Fault
from glucast_bridge.emulators.librelinkup import LibreLinkUpEmulator
from glucast_bridge.errors import BridgeError, RefusedError
from glucast_bridge.events import Kind
from glucast_bridge.links import cloud as cloud_link
from glucast_bridge.timebase import Timebase
from tests.bridge.harness import Hurried, running, until


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    resolve = socket.getaddrinfo

    def guarded(host, *arguments, **options):
        assert host == "127.0.0.1", "a link is not pointed at its emulator"
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    cloud_link._REFUSALS.clear()


@pytest.fixture(params=[DexcomShareEmulator, LibreLinkUpEmulator])
def cloud(request):
    return request.param(Timebase())


async def test_the_link_reads_a_low_and_renews_its_session(cloud, monkeypatch):
    monkeypatch.setattr("glucast_bridge.sources.recovery._AFTER_LOGIN", [0])
    cloud.trend = "ANewWord"
    cloud.feed(Kind.CGM, 120, ago=1800)
    cloud.feed(Kind.CGM, 62, ago=300)
    async with (
        cloud.serve() as url,
        running(source_type(cloud.TYPE).build("it", cloud.settings(url), Hurried())) as sink,
    ):
        await until(lambda: sink.values() == [120, 62])
        cloud.end_sessions()
        cloud.feed(Kind.CGM, 30)
        measured = cloud.now()
        await until(lambda: sink.values() == [120, 62, 39])
        assert sink.events()[-1].time == pytest.approx(measured, abs=2) and sink.status.last_error is None


async def test_trials_of_a_wrong_password_lock_nothing_and_tell_no_secret(cloud, caplog):
    caplog.set_level(logging.DEBUG)
    told = []
    async with cloud.serve() as url:
        for guess in range(4):
            with pytest.raises(RefusedError) as refusal:
                await try_source(cloud.TYPE, cloud.settings(url) | {"password": f"hidden {guess}"})
            told.append(str(refusal.value))
    assert "refused the login" in told[0] and "could lock" in told[2]
    assert (len(cloud.failed_logins), cloud.lock_outs) == (2, 0)
    assert "hidden" not in f"{told}{caplog.text}"


@pytest.mark.parametrize(
    ("fault", "told"),
    [
        ("hang", "does not answer in time"),
        ("drop_out", "status 503"),
        ("send_noise", "cannot be read"),
        (None, "cannot connect"),
    ],
)
async def test_a_server_that_fails_is_no_refusal(cloud, monkeypatch, caplog, fault, told):
    if fault == "hang":
        monkeypatch.setattr(cloud_link, "REPLY_TIMEOUT", 0.2)
    async with cloud.serve() as url:
        if fault:
            getattr(cloud, fault)()
        with pytest.raises(BridgeError, match=told) as failure:
            await try_source(cloud.TYPE, cloud.settings(url if fault else "http://127.0.0.1:1"))
    assert not isinstance(failure.value, RefusedError) and cloud.username not in caplog.text


async def test_retry_after_and_the_servers_clock_get_through_the_link(cloud):
    cloud.clock_error = cloud.stamp_error = 600
    cloud.feed(Kind.CGM, 48)
    async with cloud.serve() as url:
        assert (await try_source(cloud.TYPE, cloud.settings(url))).time == pytest.approx(cloud.now(), abs=60)
        cloud.limit_rate(900)
        with pytest.raises(BridgeError) as limit:
            await try_source(cloud.TYPE, cloud.settings(url))
    assert 800 < limit.value.seconds <= 901


async def test_a_call_that_never_ends_is_left_behind_and_they_do_not_pile_up(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(cloud_link, "_SECONDS_ALLOWED", 0.01)
    monkeypatch.setattr(cloud_link._Internet, "_send", lambda self, request: release.wait())
    send = cloud_link._Internet("Dexcom", "http://127.0.0.1:1")
    for told in ["does not answer in time"] * 3 + ["still not ended"]:
        with pytest.raises(BridgeError, match=told):
            await send(None)
    assert all(thread.daemon for thread in send._threads)
    release.set()


async def test_a_reply_with_no_end_is_refused(cloud):
    cloud.fault = Fault(200, bytes(3_000_000))
    async with cloud.serve() as url:
        with pytest.raises(BridgeError, match="no end"):
            await try_source(cloud.TYPE, cloud.settings(url))


async def test_dexcom_refuses_the_wrong_region(monkeypatch):
    share = DexcomShareEmulator(Timebase(), region="us")
    share.feed(Kind.CGM, 100)
    async with share.serve() as url:
        monkeypatch.setenv("GLUCAST_DEXCOM_SHARE_URL", url)
        login = {"username": f" {share.username} ", "password": share.password}
        with pytest.raises(RefusedError, match="region"):
            await try_source(share.TYPE, login | {"region": "ous"})
        assert (await try_source(share.TYPE, login | {"region": "US"})).value == 100


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"region": "de"}, None),
        ({"region": "ru"}, None),
        ({"region": "eu3"}, None),
        ({"step": "pp"}, "accept the terms"),
        ({"oldest_client": "99.0.0"}, None),
        ({"people": {}}, "follows nobody"),
    ],
)
async def test_what_librelinkup_can_answer_to_a_right_password(changes, told):
    libre = LibreLinkUpEmulator(Timebase())
    libre.feed(Kind.CGM, 100)
    vars(libre).update(changes)
    async with libre.serve() as url:
        trial = try_source(libre.TYPE, {"username": libre.username, "password": libre.password, "url": url})
        if told:
            with pytest.raises(RefusedError, match=told):
                await trial
        else:
            assert (await trial).value == 100
