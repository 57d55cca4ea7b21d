"""The heartbeat, and the messages that the service has ended or runs again."""

import asyncio
import signal
import socket
from dataclasses import replace
from zoneinfo import ZoneInfo

import pytest

from glucast.cli.stop_message import StopMessage
from glucast.service.alarms.levels import Alarm
from glucast.service.heartbeat import Heartbeat
from glucast.service.outputs.base import DeliveryError
from glucast_bridge.events import Kind
from glucast_bridge.timebase import SimulatedTime
from tests.edge.service.process import bedside, web_server
from tests.edge.service.rig import START, Recorder, until
from tests.edge.service.test_recipients import pushes


async def test_the_heartbeat_is_called_once_a_minute_and_only_after_a_check():
    time = SimulatedTime(START)
    heartbeat = Heartbeat(time)
    async with pushes() as (url, got):
        for second in range(0, 180, 2):
            heartbeat.checked(url)
            await heartbeat._call
            assert len(got) == 1 + second // 60
            await time.advance(2)
        await time.advance(3600)
        heartbeat.checked(None)
        await heartbeat._call
    assert len(got) == 3


async def test_a_heartbeat_that_hangs_is_shown_after_three_calls_and_forgotten_with_its_address(caplog):
    async def hang(request):
        await asyncio.Event().wait()

    time = SimulatedTime(START)
    heartbeat = Heartbeat(time)
    async with web_server(hang) as url:
        for _ in range(3):
            assert heartbeat.problem is None
            heartbeat.checked(f"{url}/hidden")
            await time.advance(60)
            await heartbeat._call
    assert "within 20 s" in heartbeat.problem and "hidden" not in heartbeat.problem + caplog.text
    heartbeat.checked(None)
    assert heartbeat.problem is None


@pytest.mark.parametrize(
    ("ending", "title"), [(signal.SIGTERM, "Stopped"), (signal.SIGKILL, "Crashed"), (signal.SIGABRT, "Crashed")]
)
async def test_the_recipients_hear_that_the_real_service_has_ended(tmp_path, ending, title):
    async with pushes() as (url, got), pushes() as (heartbeat, beats):
        settings = f'[outputs]\nheartbeat = "{heartbeat}"\n[[recipient]]\ntype = "ntfy"\nurl = "{url}"\n'
        async with bedside(tmp_path, f"{settings}delay_minutes = 15") as it:
            await it.start(prefix=("prlimit", "--core=0"))
            await until(lambda: beats)
            it.config.write_text("the config may be the fault")
            it.process.send_signal(ending)  # systemd's watchdog sends SIGABRT
            ((body, headers),) = await until(lambda: got)
            await it.process.wait()
            await until((tmp_path / "service.ended").exists)
    assert (headers["Title"], headers["Priority"]) == (f"Glucast: {title}", "2")  # their turn has not come
    assert "No alarm will sound" in body


async def test_the_alarms_go_on_while_the_pages_port_is_taken(tmp_path):
    async with pushes() as (url, got), bedside(tmp_path, f'[outputs]\nwebhook = "{url}"') as it:
        with socket.create_server(("127.0.0.1", 0)) as squatter:
            it.phone.feed(Kind.CGM, 45)
            starting = asyncio.create_task(it.start("--port", str(squatter.getsockname()[1])))
            await until(lambda: len(got) == 2)
        await starting
        assert (await it.state())["alert"]["name"] == "urgent_low"
        assert {headers["Tags"]: body for body, headers in got}["fault"].startswith("The alarms go on, but the page")
        await it.kill()
        await until((tmp_path / "service.ended").exists)
    assert [headers["Priority"] for _, headers in got if headers["Title"] == "Glucast: Crashed"] == ["5"]


class Phone(Recorder):
    is_noisy = False
    failures = 0

    async def send(self, notification):
        if self.failures:
            self.failures -= 1
            raise DeliveryError("the server cannot be reached")
        await super().send(notification)


@pytest.fixture
def crash(tmp_path):
    return StopMessage([Phone(), Recorder()], ZoneInfo("Europe/Berlin"), tmp_path / "told")


async def test_a_crash_during_a_low_keeps_its_priority_and_only_a_crash_sounds_in_the_bedroom(crash):
    time, (phone, speaker) = SimulatedTime(START), crash.outputs
    await replace(crash, is_crash=False).send(time)
    await replace(crash, alarm=Alarm.URGENT_LOW).send(time)
    assert [(sent.title, sent.sounds_as) for sent in phone.sent] == [("Stopped", "no_data"), ("Crashed", "urgent_low")]
    assert speaker.sent == phone.sent[1:]
    assert phone.sent[1].message.startswith('Glucast crashed at 17:10, during the alarm "Urgent low".')


@pytest.mark.parametrize(
    ("alarm", "is_crash", "sounds_as"),
    [(None, False, None), (Alarm.HIGH, True, None), (Alarm.LOW_SOON, False, "low_soon"), (Alarm.LOW, True, "low")],
)
async def test_an_end_reaches_those_with_a_delay_quietly_unless_a_low_is_in_force(crash, alarm, is_crash, sounds_as):
    phone, buzzer = (output.for_recipient(output.name, delay=300) for output in crash.outputs)
    await replace(crash, alarm=alarm, is_crash=is_crash).send(SimulatedTime(START))
    assert [it.sounds_as for it in phone.sent] == [sounds_as] and bool(buzzer.sent) == (alarm is Alarm.LOW)


async def test_a_crash_that_goes_on_wakes_those_with_a_delay_too(crash):
    crash.told.touch()
    time, phone = SimulatedTime(crash.told.stat().st_mtime), crash.outputs[0].for_recipient("parent", delay=300)
    for _ in range(2):
        await crash.send(time)
        await time.advance(1800)
    assert [it.sounds_as for it in phone.sent] == [None, "no_data"]


async def test_running_again_is_no_comfort_without_a_sensor(crash):
    await replace(crash, has_sensor=False).withdraw(START, True, SimulatedTime(START))
    assert crash.outputs[0].sent[0].message.endswith("none is being read.")


async def test_a_service_that_keeps_crashing_says_so_every_twenty_minutes_and_again_once_it_has_run(crash):
    crash.told.touch()
    time, phone = SimulatedTime(crash.told.stat().st_mtime), crash.outputs[0]
    for seconds in (10, 600, 660, 10):
        await crash.send(time)
        await time.advance(seconds)
    await crash.withdraw(time.now(), True, time)
    await crash.withdraw(time.now(), False, time)
    await crash.send(time)
    assert [sent.title for sent in phone.sent] == ["Crashed", "Crashed", "Running again", "Crashed"]
    assert phone.sent[2].sounds_as is None and "power cut" not in phone.sent[2].message


async def test_a_power_cut_is_told_once_the_network_is_back(crash):
    time, (phone, speaker) = SimulatedTime(START), crash.outputs
    phone.failures = 5
    telling = asyncio.create_task(crash.withdraw(START, True, time))
    await time.advance(300)
    await telling
    assert "power cut" in phone.sent[0].message and not speaker.sent


async def test_a_crash_that_nobody_could_be_told_of_delays_the_restart_little_and_is_not_taken_as_told(crash):
    time, phone = SimulatedTime(START), crash.outputs[0]
    phone.failures = 99
    telling = asyncio.create_task(replace(crash, outputs=[phone]).send(time))
    await time.advance(20)
    assert telling.done() and not crash.told.exists()
