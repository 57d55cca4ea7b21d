"""Choosing a LinX on the settings page, in Chromium. GLUCAST_SCREENS works as in test_setup_page.py."""

import pytest

from glucast.service.config import load_config
from glucast_bridge.emulators.cgm import CgmEmulator
from glucast_bridge.emulators.linx import LinxEmulator
from glucast_bridge.events import Kind
from glucast_bridge.timebase import Timebase
from tests.bridge.fake_bluez import fake_bluez
from tests.edge.service.process import bedside
from tests.system.test_setup_page import phone  # noqa: F401

pytestmark = pytest.mark.system


async def test_linx_is_told_from_a_neighbours_and_its_low_sounds(phone, tmp_path, monkeypatch):  # noqa: F811
    async with fake_bluez(tmp_path, monkeypatch) as bluez, bedside(tmp_path) as pi:
        sensor, neighbour, other_kind = LinxEmulator(Timebase()), LinxEmulator(Timebase()), CgmEmulator(Timebase())
        neighbour.name, neighbour.address = "AiDEX X-22222OTHER", "C0:00:00:00:00:02"
        other_kind.address = "C0:00:00:00:00:03"
        sensor.feed(Kind.CGM, 48, ago=600)
        bluez.add_adapter("hci0")
        for device in (sensor, neighbour, other_kind):
            bluez.add(device, answers_scans=False)  # the service's own process has no HCI socket here
        pi.config.write_text("")
        await pi.start()
        await phone.page.goto(f"{pi.url}/setup")
        await phone.tap("Next")
        await phone.sees("Heard directly")
        await phone.tap("AiDEX X or LinX")
        await phone.sees("AiDEX X-22222OTHER")
        assert await phone.page.get_by_text(other_kind.NAME).count() == 0
        await phone.tap(sensor.name)
        await phone.sees("keep its app's alarms on")
        await phone.tap("Use this sensor")
        await phone.sees("Listening to 22222TEST1")
        await pi.state_when(lambda state: state["alert"] and state["alert"]["name"] == "urgent_low")
    assert load_config(pi.config).sources[0].settings == {"address": sensor.address, "serial": "22222TEST1"}
