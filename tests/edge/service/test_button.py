"""The bedside button, with a pipe in the place of the kernel's device. tests/system has a real one."""

import asyncio
import os
import struct

import pytest

from glucast.errors import GlucastError
from glucast.service import keys
from glucast.service.button import next_press
from glucast.service.config import ButtonConfig
from tests.edge.service.rig import running, sensors, until

CONFIG = '[button]\ndevice = "Foot Switch"\nkey = 48\n' + sensors("sensor")
UP, DOWN, REPEAT = range(3)


class Device:
    def __init__(self, folder, number, name):
        self._path = folder / f"event{number}"
        (folder / "class" / self._path.name / "device").mkdir(parents=True)
        (folder / "class" / self._path.name / "device/name").write_text(f"{name}\n")
        self.plug_in()

    def plug_in(self):
        os.mkfifo(self._path)
        self._handle = os.open(self._path, os.O_RDWR)

    def unplug(self):
        self._path.unlink()
        os.close(self._handle)

    async def send(self, *values, key=48):
        for value in values:  # a scan code, the key, and the end of the report
            events = ((4, 4, 458757), (1, key, value), (0, 0, 0))
            os.write(self._handle, b"".join(struct.pack("llHHi", 0, 0, *it) for it in events))
        await asyncio.sleep(0.01)


@pytest.fixture
def devices(tmp_path, monkeypatch):
    monkeypatch.setattr(keys, "_DEVICES", tmp_path)
    monkeypatch.setattr(keys, "_NAMES", tmp_path / "class")
    both = Device(tmp_path, 0, "Keyboard"), Device(tmp_path, 1, "Foot Switch")
    yield both
    for it in both:
        it.unplug()


async def test_only_the_chosen_key_snoozes_and_only_what_is_sounding(tmp_path, devices):
    keyboard, pedal = devices
    async with running(tmp_path, config=CONFIG) as rig:
        await rig.read(62)
        await keyboard.send(DOWN, UP)
        await pedal.send(DOWN, UP, key=49)
        assert rig.service.alarm.is_sounding
        await pedal.send(DOWN, UP, DOWN, UP)
        await rig.read(62, 62)
        await pedal.send(DOWN, UP)
        alert = rig.state()["alert"]
        assert (alert["silent_for"], alert["answered_by"], rig.state()["problems"]) == (300, "the bedside button", {})
        await rig.read(62)
        assert rig.alerts == ["low", "low"]


async def test_one_that_is_held_down_silences_nothing_further_and_that_is_said(tmp_path, devices):
    async with running(tmp_path, config=CONFIG) as rig:
        await rig.read(62)
        await devices[1].send(DOWN, REPEAT)
        await rig.read(48)
        await devices[1].send(REPEAT, UP, DOWN)
        assert rig.service.alarm.is_sounding and "stuck" in rig.state()["problems"]["button"]
        await devices[1].send(UP)
        await rig.time.advance(3)
        await devices[1].send(DOWN, UP)
        assert not rig.service.alarm.is_sounding


async def test_a_loose_contact_silences_nothing_further(tmp_path, devices):
    async with running(tmp_path, config=CONFIG) as rig:
        for glucose in (62, 62, 62, 62, 48):
            await rig.read(glucose)
            for _ in range(2):
                await devices[1].send(DOWN, UP)
                await rig.time.advance(20)
        assert rig.alerts == ["low", "low", "urgent_low"] and rig.service.alarm.is_sounding


async def test_one_that_is_unplugged_is_said_and_works_again_but_not_by_being_plugged_in(tmp_path, devices):
    async with running(tmp_path, config=CONFIG) as rig:
        devices[1].unplug()
        await asyncio.sleep(0.01)
        await rig.read(62)
        assert "not plugged in" in rig.state()["problems"]["button"]
        devices[1].plug_in()
        while "button" in rig.state()["problems"]:
            await rig.time.advance(0.5)
        await devices[1].send(DOWN, UP)
        assert rig.service.alarm.is_sounding
        await rig.time.advance(3)
        await devices[1].send(DOWN, UP)
        assert not rig.service.alarm.is_sounding


async def test_a_button_is_chosen_by_its_press_but_never_the_power_key(tmp_path, devices):
    async with running(tmp_path) as rig:
        choosing = asyncio.create_task(next_press(rig.time, 30))
        await rig.time.advance(1)
        await devices[0].send(REPEAT, UP)
        await devices[0].send(DOWN, key=116)
        await devices[1].send(DOWN)
        await until(choosing.done)
        assert choosing.result() == ButtonConfig("Foot Switch", 48)
        choosing = asyncio.create_task(next_press(rig.time, 30))
        await rig.time.advance(31)
        with pytest.raises(GlucastError, match="no press was seen"):
            choosing.result()
