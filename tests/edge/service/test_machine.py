"""The machine under the service: its speaker, power, card and address."""

import json
import shutil
import sys
from contextlib import asynccontextmanager
from functools import partial
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from glucast.cli import main
from glucast.cli.checks.loading import loading_faults
from glucast.cli.runner import _show
from glucast.errors import GlucastError
from glucast.service.config import address, load_config, parse_config
from glucast.service.machine import card, power, speakers, watching_machine
from glucast.service.outputs.base import DeliveryError
from glucast.service.outputs.notification import TEST, Notification
from glucast.service.outputs.push import Priority, priority
from glucast.service.outputs.sound import Sound
from glucast.service.recipients import configured_outputs
from glucast.web.setup.form import Form
from glucast.web.setup.speaker import FIELDS, volume
from tests.edge.service.rig import Recorder, running, sensors
from tests.edge.service.speakers import HDMI, USB, Speakers
from tests.edge.service.test_link import scanned

TOKEN = "0123456789abcdef"
OPEN = f'timezone = "UTC"\n[web]\nhost = "0.0.0.0"\ntoken = "{TOKEN}"\n'
SPEAKER = '[[recipient]]\ntype = "sound"\nname = "Bedroom"\n'


class Phone(Recorder):
    name, is_noisy = "phone", False

    def messages(self, title):
        return [it.message for it in self.sent if it.title == title]


@pytest.fixture
def cards(tmp_path, monkeypatch):
    return Speakers(tmp_path / "sound", monkeypatch)


@pytest.fixture
def network(tmp_path, monkeypatch):
    """Avahi is asked through a `busctl` that answers as systemd's does."""
    state = SimpleNamespace(address="192.168.1.7")
    (tmp_path / "busctl").write_text("#!/bin/sh\necho 's \"Bedside-2.local\"'\n")
    (tmp_path / "busctl").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    monkeypatch.setattr(address, "lan_address", lambda: state.address)
    return state


@asynccontextmanager
async def watched(folder, settings=""):
    phone = Phone()
    async with running(folder, config=OPEN + settings + sensors("sensor"), outputs=[phone]) as rig:
        service = rig.service
        async with watching_machine(lambda: service.config, service.dispatcher, rig.time, partial(_show, service)):
            await rig.time.advance(1)
            yield rig, phone


@pytest.mark.parametrize("setting", [(40, False), (0, True)])
async def test_a_muted_speaker_is_shown_until_its_volume_is_set_and_that_is_then_kept(tmp_path, cards, setting):
    cards.turn(*setting)
    async with watched(tmp_path, SPEAKER) as (rig, _):
        assert "“Bedroom” is muted" in rig.state()["problems"]["speaker"] and cards.setting == setting
        answer = await volume(rig.service, Form({"device": USB, "percent": 70}, *FIELDS))
        assert answer == {"volume": {"percent": 70, "is_muted": False}} and "speaker" not in rig.state()["problems"]
    cards.turn(*setting)  # a power cut
    async with watched(tmp_path, SPEAKER) as (rig, _):
        assert cards.setting == (70, True) and "speaker" not in rig.state()["problems"]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"percent": 0}, "from 10 to 100"),
        ({"percent": 101}, "from 10 to 100"),
        ({"percent": "loud"}, "must be a number"),
        ({"percent": 50, "device": "hw:9"}, "that are listed"),
        ({"percent": 50, "device": HDMI}, "only on the speaker itself"),
    ],
)
async def test_a_volume_that_cannot_be_is_refused(tmp_path, cards, fields, words):
    async with running(tmp_path) as rig:
        with pytest.raises(GlucastError, match=words):
            await volume(rig.service, Form(fields, *FIELDS))
    assert cards.setting == (40, True)


@pytest.mark.parametrize("saved", ["", "[]", '{"Device": 0}', '{"Device": true}', '{"Device": "90"}'])
def test_a_damaged_file_of_volumes_changes_no_volume(tmp_path, cards, saved):
    (tmp_path / "volumes.json").write_text(saved)
    assert speakers.keep_audible(parse_config(SPEAKER, tmp_path / "config.toml")) is None
    assert cards.setting == (40, True)


@pytest.mark.parametrize("device", [None, USB, "plughw:0", "hw:Device,0"])
async def test_a_sound_on_a_muted_speaker_does_not_count_as_delivered(cards, device):
    notification = Notification(TEST, "Test", "")
    await Sound(device).send(notification)
    cards.turn(40, False)
    await Sound(HDMI).send(notification)
    with pytest.raises(DeliveryError, match="muted"):
        await Sound(device).send(notification)


async def test_a_dip_in_the_voltage_is_shown_for_a_day(tmp_path, monkeypatch):
    for folder, name in (("hwmon0", "cpu_thermal"), ("hwmon1", "rpi_volt")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "name").write_text(f"{name}\n")
    (alarm := tmp_path / "hwmon1/in0_lcrit_alarm").write_text("0\n")
    monkeypatch.setattr(power, "_MONITORS", tmp_path)
    async with watched(tmp_path) as (rig, _):
        assert "power" not in rig.state()["problems"]
        for state in "10":
            alarm.write_text(f"{state}\n")
            await rig.time.advance(2)
        await rig.time.advance(120)
        assert "too low, last at 15:10" in rig.state()["problems"]["power"]
    watch, clock = power.PowerWatch(rig.time), rig.service.clock
    alarm.write_text("1\n")
    assert watch.problem(clock)
    alarm.write_text("0\n")
    await rig.time.advance(23 * 3600)
    assert watch.problem(clock)
    await rig.time.advance(3600)
    assert watch.problem(clock) is None


async def test_a_filling_card_and_a_failed_upgrade_are_shown(tmp_path, monkeypatch):
    monkeypatch.setattr(card, "_PROGRESS", tmp_path / "progress.json")
    async with watched(tmp_path) as (rig, phone):
        assert not {"space", "upgrade"} & rig.state()["problems"].keys()
        monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=150 * 10**6, total=8 * 10**9))
        card._PROGRESS.write_text(json.dumps({"task": "upgrade", "state": "failed", "problem": "It did not start."}))
        await rig.time.advance(31)
        problems = rig.state()["problems"]
        assert "150 MB are free" in problems["space"] and "failed. It did not start." in problems["upgrade"]
        await rig.time.advance(300)
        assert sorted(phone.messages("Needs attention")) == [problems["space"], problems["upgrade"]]
        assert rig.sent == []


async def test_a_new_address_is_pushed_once_and_quietly_also_when_it_comes_with_a_boot(tmp_path, network):
    async with watched(tmp_path) as (rig, phone):
        for network.address in ("192.168.1.7", None, "169.254.3.4", "192.168.1.7"):
            await rig.time.advance(90)
        assert phone.sent == []
    network.address = "192.168.1.9"
    async with watched(tmp_path) as (rig, phone):
        await rig.time.advance(300)
        (push,) = phone.sent
        assert "http://192.168.1.9:8470/" in push.message and "http://bedside-2.local:8470/" in push.message
        assert priority(push) is Priority.QUIET and TOKEN not in push.message and rig.sent == []


async def test_an_address_that_flaps_is_pushed_once_an_hour_and_the_last_one_is_told(tmp_path, network):
    async with watched(tmp_path) as (rig, phone):
        for last in range(10, 20):
            network.address = f"192.168.1.{last}"
            await rig.time.advance(90)
        assert len(phone.messages("New address")) == 1
        await rig.time.advance(3000)
        assert ["192.168.1.19:" in message for message in phone.messages("New address")] == [False, True]


def test_the_link_bears_the_name_with_the_address_beside_it_and_a_snooze_link_the_address(tmp_path, network):
    path = tmp_path / "config.toml"
    path.write_text('[outputs]\nwebhook = "http://127.0.0.1:1/topic"\n')
    arguments = ["link", "--open", "--token-file", "-", "--config", str(path)]
    assert CliRunner().invoke(main, arguments, input="\n").exit_code == 1
    output = CliRunner().invoke(main, arguments, input=f"{TOKEN}\r\n").output
    assert scanned(output) == f"http://bedside-2.local:8470/setup#token={TOKEN}"
    assert f"http://192.168.1.7:8470/setup#token={TOKEN}" in output
    (push,) = configured_outputs(load_config(path))
    assert push._snooze_url(Notification("low", "", "", snooze_key="key")).startswith("http://192.168.1.7:8470/")


@pytest.mark.parametrize(
    ("missing", "table", "subject"),
    [
        ("serial", '[[source]]\ntype = "dexcom-receiver"\nport = "/dev/ttyACM0"', "source 'dexcom-receiver'"),
        ("requests", '[[source]]\ntype = "librelinkup"\nusername = "a"\npassword = "b"', "source 'librelinkup'"),
        ("apprise", '[[recipient]]\ntype = "apprise"\nurl = "json://127.0.0.1:1"', "recipient 'apprise'"),
    ],
)
def test_an_upgrade_learns_of_each_source_and_output_that_cannot_load(tmp_path, monkeypatch, missing, table, subject):
    (path := tmp_path / "config.toml").write_text(f"{SPEAKER}{sensors('phone')}{table}\n")
    assert list(loading_faults(path)) == []
    monkeypatch.setitem(sys.modules, missing, None)
    monkeypatch.delitem(sys.modules, "glucast_bridge.links.serial", raising=False)
    (fault,) = loading_faults(path)
    assert subject in fault and missing in fault
