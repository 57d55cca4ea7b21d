"""Each type of recipient, built from a config, against a real program or a server on the loopback address."""

import asyncio
import io
import json
import os
import shutil
import subprocess
import sys
import wave
from base64 import b64decode
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from aiohttp import web

from glucast.service.alarms.levels import Alarm
from glucast.service.config import parse_config
from glucast.service.outputs import sound
from glucast.service.outputs.apprise import with_priority
from glucast.service.outputs.base import DeliveryError
from glucast.service.outputs.notification import FAULT, TEST, Notification
from glucast.service.outputs.push import Priority
from glucast.service.outputs.tune import tune
from glucast.service.recipients import configured_outputs
from tests.edge.service.process import web_server
from tests.edge.service.rig import until

LOW = Notification(Alarm.LOW, "Low", "Low: 62 mg/dL.", 62, sounds_as=Alarm.LOW, snooze_key="k3y")
PAGE = '[web]\nurl = "http://127.0.0.1:8470"\n'


def recipient(top="", **settings):
    lines = "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in settings.items())
    (output,) = configured_outputs(parse_config(f"{top}[[recipient]]\n{lines}", Path("config.toml")))
    return output


@asynccontextmanager
async def pushes(status=lambda request: 200):
    got = []

    async def answer(request):
        got.append((await request.text(), request.headers))
        return web.json_response({}, status=status(request))

    async with web_server(answer) as url:
        yield f"{url}/topic", got


def test_the_released_outputs_and_each_recipient_get_their_name_alarms_and_delay():
    text = """
        [outputs]
        command = "true"
        webhook = "http://127.0.0.1:1/topic"
        [[recipient]]
        name = "Bedside"
        type = "sound"
        [[recipient]]
        name = "妈妈 <b>"
        type = "apprise"
        url = "json://127.0.0.1:1"
        alarms = ["urgent_low", "low"]
        delay_minutes = 5
    """
    outputs = configured_outputs(parse_config(text, Path("config.toml")))
    assert [(output.name, output.delay) for output in outputs] == [
        ("command", 0),
        ("webhook", 0),
        ("Bedside", 0),
        ("妈妈 <b>", 300),
    ]
    assert [output.alarms for output in outputs] == [set(Alarm)] * 3 + [{Alarm.URGENT_LOW, Alarm.LOW}]


@pytest.mark.parametrize(
    ("alert", "sounds_as", "priority"),
    [
        (TEST, Alarm.LOW, "5"),
        (Alarm.NO_DATA, Alarm.URGENT_LOW, "5"),
        (Alarm.NO_DATA, Alarm.NO_DATA, "4"),
        (Alarm.HIGH, Alarm.HIGH, "3"),
        (FAULT, None, "2"),
    ],
)
async def test_a_push_takes_the_priority_of_the_alarm_that_it_sounds_as(alert, sounds_as, priority):
    async with pushes() as (url, got):
        await recipient(PAGE, type="ntfy", url=url).send(Notification(alert, "Title", "Text", sounds_as=sounds_as))
    assert got[0][1]["Priority"] == priority and "Actions" not in got[0][1]


async def test_a_push_has_a_snooze_button_only_if_a_phone_can_reach_the_page():
    async with pushes() as (url, got):
        await recipient(PAGE, type="ntfy", url=url).send(LOW)
        await recipient(type="ntfy", url=url).send(LOW)
    assert got[0][1]["Actions"] == "http, Snooze, http://127.0.0.1:8470/snooze/k3y, method=POST, clear=true"
    assert "Actions" not in got[1][1]


async def test_a_server_that_refuses_the_button_still_gets_the_alarm():
    async with pushes(lambda request: 400 if "Actions" in request.headers else 200) as (url, got):
        await recipient(PAGE, type="ntfy", url=url).send(LOW)
    assert [body for body, _ in got] == [LOW.message] * 2


async def test_any_text_stays_text_in_a_push_and_a_command(tmp_path):
    text = "Zoë 妈妈\r\nPriority: 1 $(id) <b>"
    notification = replace(LOW, title=text, message=text)
    async with pushes() as (url, got):
        await recipient(name="Мама", type="ntfy", url=url).send(notification)
    body, headers = got[0]
    assert body == text and headers.getall("Priority") == ["5"]
    assert b64decode(headers["Title"].removeprefix("=?UTF-8?B?").removesuffix("?=")).decode() == f"Glucast: {text}"
    script = 'printf %s "$GLUCAST_SOUNDS_AS $GLUCAST_COUNT $GLUCAST_MESSAGE" > "$0"'
    await recipient(type="command", command=["sh", "-c", script, str(tmp_path / "heard")]).send(notification)
    assert (tmp_path / "heard").read_bytes().decode() == f"low 1 {text}"


async def test_apprise_sends_at_a_lows_priority_with_a_snooze_link():
    async with pushes() as (url, got):
        address = f"ntfy://{url.removeprefix('http://')}?mode=private&image=no"
        await recipient(PAGE, type="apprise", url=address).send(replace(LOW, message="Low <b>妈妈</b>"))
    body, headers = got[0]
    assert json.loads(body)["message"] == "Low <b>妈妈</b>\nSnooze: http://127.0.0.1:8470/snooze/k3y"
    assert headers["X-Priority"] == "max"


async def test_apprise_says_why_it_failed_without_quoting_the_url():
    async with pushes(lambda request: 500) as (url, _):
        outputs = [recipient(type="apprise", url=f"{scheme}{url[4:]}/hidden") for scheme in ("json", "nosuch")]
        refused, unknown = await asyncio.gather(*(output.send(LOW) for output in outputs), return_exceptions=True)
    assert "refused" in str(refused) and "cannot read this url" in str(unknown)
    assert "hidden" not in f"{refused}{unknown}"


def test_apprise_itself_reads_each_urgency_that_is_added():
    import apprise

    def read(url, urgency):  # nothing is sent
        return apprise.Apprise.instantiate(with_priority(url, urgency))

    pushover = f"pover://{'u' * 30}@{'a' * 30}"
    assert [read(pushover, urgency).priority for urgency in Priority] == [-1, 0, 1, 1]
    assert [read(f"{pushover}?priority=emergency", urgency).priority for urgency in Priority] == [-1, 2, 2, 2]
    assert read(f"{pushover}?sound=siren", Priority.HIGHEST).sound == "siren"
    assert [read("bark://127.0.0.1/key", urgency).level for urgency in Priority][::3] == ["passive", "critical"]
    assert [read("gotify://127.0.0.1/token", urgency).priority for urgency in Priority] == [0, 5, 8, 10]
    assert [read("ntfy://127.0.0.1/a", urgency).priority for urgency in Priority] == ["low", "default", "high", "max"]


def test_the_service_loads_no_library_of_an_output_or_a_cloud_source():
    script = "import sys, glucast.cli.runner; print({'apprise', 'requests', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def loudness(stream):
    """The peak of each two seconds, in dB under full scale."""
    with wave.open(io.BytesIO(stream)) as file:
        samples = np.frombuffer(file.readframes(file.getnframes()), "<i2")
        assert len(samples) == file.getnframes()
        return 20 * np.log10(samples.reshape(-1, 2 * file.getframerate()).max(axis=1) / 2**15)


@pytest.mark.parametrize("alarm", Alarm)
def test_a_sound_grows_to_full_volume_and_starts_louder_each_time(alarm):
    first, second, fifth = (loudness(b"".join(tune(alarm, count, 50))) for count in (1, 2, 5))
    assert len(first) == 25 and all(np.diff(first) >= 0) and -20 < first[0] < -6 and first[9] > -1.5
    assert second[0] > first[0] + 5 and min(fifth) > -1.5


@pytest.fixture
def aplay(tmp_path, monkeypatch):
    """Puts a script in the place of aplay, and two cards in the place of the machine's."""
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(sound, "_SOUND_DEVICES", tmp_path)
    monkeypatch.setattr(sound, "_CARD_NAMES", tmp_path)
    monkeypatch.setattr(sound, "_BUSY_PAUSES", (0, 0))
    for card, name in enumerate(("vc4hdmi", "Speaker")):
        (tmp_path / f"pcmC{card}D0p").touch()
        (tmp_path / f"card{card}").mkdir()
        (tmp_path / f"card{card}/id").write_text(f"{name}\n")
    (tmp_path / "pcmC1D0c").touch()  # a microphone

    def install(script):
        (tmp_path / "aplay").write_text(f'#!/bin/sh\ncd "{tmp_path}"\n{script}\n')
        (tmp_path / "aplay").chmod(0o755)

    return install


@pytest.mark.skipif(not shutil.which("aplay"), reason="needs alsa-utils")
async def test_the_real_aplay_plays_a_test_as_a_low(tmp_path, monkeypatch):
    played = tmp_path / "played.raw"
    (tmp_path / "alsa.conf").write_text(f'pcm.speaker {{ type file; file "{played}"; slave.pcm {{ type null }} }}')
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(tmp_path / "alsa.conf"))
    await recipient(type="sound", device="speaker").send(Notification(TEST, "Test", "Test", sounds_as=Alarm.LOW))
    assert played.read_bytes().startswith(b"".join(tune(Alarm.LOW, 1, 6))[44:])
    with pytest.raises(DeliveryError, match="aplay -L"):
        await recipient(type="sound", device="unplugged").send(LOW)


async def test_without_a_default_device_every_card_plays_even_one_that_was_busy(aplay, tmp_path):
    aplay('case $3 in *default) exit 1;; *Speaker*) mkdir busy && exit 1;; esac\ncat > "${3##*CARD=}.wav"')
    await recipient(type="sound").send(LOW)
    assert sorted(path.name for path in tmp_path.glob("*.wav")) == ["Speaker,DEV=0.wav", "vc4hdmi,DEV=0.wav"]
    assert len(loudness((tmp_path / "Speaker,DEV=0.wav").read_bytes())) == 25


async def test_a_sound_that_cannot_play_says_what_to_do(aplay, tmp_path, monkeypatch):
    aplay("exit 1")
    with pytest.raises(DeliveryError, match="plug a speaker in"):
        await recipient(type="sound").send(LOW)
    monkeypatch.setenv("PATH", str(tmp_path / "nowhere"))
    with pytest.raises(DeliveryError, match="alsa-utils"):
        await recipient(type="sound").send(LOW)


async def test_a_sound_stops_when_it_is_cancelled(aplay, tmp_path):
    aplay("echo $$ > pid; exec sleep 600")
    playing = asyncio.create_task(recipient(type="sound").send(LOW))
    player = int(await until(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text()))
    playing.cancel()
    await until(lambda: not Path(f"/proc/{player}").exists())
