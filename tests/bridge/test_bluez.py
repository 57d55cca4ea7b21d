"""Unmodified bleak against a fake BlueZ. tests/system/test_bluetooth.py has the real one, with one adapter."""

import asyncio
import shutil

import pytest
from click.testing import CliRunner

from glucast.cli import main
from glucast.service.config import load_config
from glucast_bridge import discovery
from glucast_bridge.catalogue import source_type
from glucast_bridge.emulators.cgm import CgmEmulator
from glucast_bridge.emulators.linx import LinxEmulator
from glucast_bridge.emulators.meter import MeterEmulator
from glucast_bridge.emulators.wearables import HeartRateEmulator
from glucast_bridge.errors import LinkError, PairingError
from glucast_bridge.events import Kind
from glucast_bridge.links import bluetooth
from glucast_bridge.protocols import meter
from glucast_bridge.sources.base import State
from tests.bridge.fake_bluez import ADAPTER, DEVICE, PASSKEY, fake_bluez
from tests.bridge.harness import Hurried, running, until

pytestmark = pytest.mark.skipif(not shutil.which("dbus-daemon"), reason="needs the Debian package dbus-daemon")

PRIVATE = "5A:00:00:00:00:01"
ADAPTERS = ("hci0", "hci1")


@pytest.fixture
async def bluez(tmp_path, monkeypatch):
    async with fake_bluez(tmp_path, monkeypatch) as bluez:
        for name in ADAPTERS:
            bluez.add_adapter(name)
        yield bluez


@pytest.fixture
def sensor():
    sensor = CgmEmulator(Hurried())
    sensor.feed(Kind.CGM, 100, ago=300)
    return sensor


def reading(emulator, address=None):
    return running(source_type(emulator.TYPE).build("it", {"address": address or emulator.address}, Hurried()))


async def hears_a_live_low(sensor, address=None):
    async with reading(sensor, address) as sink:
        await until(lambda: sink.values() == [100] and sink.status.battery)
        sensor.feed(Kind.CGM, 48)
        await until(lambda: sink.values() == [100, 48])
        return sink.status


@pytest.mark.parametrize("adapter", ADAPTERS)
async def test_the_adapter_that_holds_the_bond_is_used(bluez, sensor, adapter):
    bluez.add(sensor, bond=adapter)
    assert (await hears_a_live_low(sensor)).last_error is None
    assert bluez.scans == [adapter]


@pytest.mark.parametrize(("stale", "adapter"), [ADAPTERS, ADAPTERS[::-1]])
async def test_a_bond_that_the_sensor_has_forgotten_is_passed_over(bluez, sensor, stale, adapter):
    bluez.remember(bluez.add(sensor, bond=adapter), stale)
    await hears_a_live_low(sensor)


async def test_a_bond_on_an_adapter_that_is_off_is_named(bluez, sensor):
    bluez.add(sensor, bond="hci1")
    bluez.change("/org/bluez/hci1", ADAPTER, Powered=False)
    with pytest.raises(LinkError, match="hci1, is off"):
        await bluetooth.BleakLink(sensor.address).connect(bonded=True).__aenter__()


async def test_a_device_without_its_bond_is_left_alone(bluez, sensor):
    bluez.add(sensor)
    with pytest.raises(PairingError, match=f"glucast pair {sensor.address}"):
        await bluetooth.BleakLink(sensor.address).connect(bonded=True).__aenter__()
    assert bluez.scans == []


async def test_a_connection_that_took_three_tries_is_kept_and_its_end_is_noticed(bluez, sensor):
    peripheral = bluez.add(sensor, bond="hci0", aborts=2)
    async with reading(sensor) as sink:
        await until(lambda: sink.status.battery)
        assert (peripheral.tries, sink.status.last_error) == (3, None)
        bluez.disconnect(*bluez.connections())
        sensor.feed(Kind.CGM, 48)
        await until(lambda: sink.values() == [100, 48])


async def test_a_connection_that_bluez_does_not_announce_is_made_again(bluez, sensor):
    peripheral = bluez.add(sensor, bond="hci0", unannounced=2)
    await hears_a_live_low(sensor)
    assert peripheral.tries == 3


async def test_a_device_that_is_still_connected_is_not_scanned_for(bluez, sensor):
    bluez.add(sensor, bond="hci1")
    async with bluetooth.BleakLink(sensor.address).connect(bonded=True):
        await hears_a_live_low(sensor, sensor.address.lower())
    assert bluez.scans == ["hci1"]


async def test_three_devices_at_once_on_two_adapters(bluez, sensor, monkeypatch):
    monkeypatch.setattr(bluetooth, "SCAN_WINDOW", 0.3)
    strap, glucometer = HeartRateEmulator(Hurried(), period=0.05), MeterEmulator(Hurried())
    strap.address, glucometer.address = "C0:00:00:00:00:02", "C0:00:00:00:00:03"
    bluez.add(sensor, bond="hci1", aborts=1)
    bluez.add(glucometer, bond="hci0")
    bluez.add(strap, reach=("hci1",))
    strap.feed(Kind.HEART_RATE, 72)
    glucometer.test(45)
    async with reading(strap) as beats, reading(glucometer) as tests:
        await until(lambda: beats.status.state is State.CONNECTED and tests.values(Kind.FINGERSTICK) == [45])
        assert "busy" not in ((await hears_a_live_low(sensor)).last_error or "")
        assert beats.status.state is State.CONNECTED


async def test_a_vendors_second_control_point_is_not_mistaken_for_the_standard_one(bluez):
    glucometer, vendors = MeterEmulator(Hurried()), meter.RACP._replace(service=meter.RACP.service.replace("18", "ff"))
    offered = {vendors: "WRITE|INDICATE", **glucometer.characteristics()}
    glucometer.characteristics = lambda: offered
    glucometer.press_button()
    bluez.add(glucometer, bond="hci0")
    async with bluetooth.BleakLink(glucometer.address).connect(bonded=True) as connection:
        await connection.write(meter.RACP, b"\x01\x01")
    assert [characteristic for characteristic, _ in glucometer.written] == [meter.RACP]


async def test_pairing_gives_the_identity_address_and_takes_a_passkey_that_comes_later(bluez, sensor):
    bluez.add(sensor, private_address=PRIVATE, aborts=1)
    typed = asyncio.get_running_loop().create_future()

    async def ask():
        asyncio.get_running_loop().call_later(0.01, typed.set_result, str(PASSKEY))
        return await typed

    found = await discovery.pair(PRIVATE, ask)
    assert (found.type, found.settings) == ("bluetooth-cgm", {"address": sensor.address})
    await hears_a_live_low(sensor, found.location)
    sensor.records.pop()
    await hears_a_live_low(sensor, PRIVATE)  # as an older config has it


async def test_a_wrong_passkey_is_named_and_makes_no_bond(bluez, sensor):
    peripheral = bluez.add(sensor)
    with pytest.raises(PairingError, match="passkey was wrong"):
        await discovery.pair(sensor.address, lambda: "000001")
    assert peripheral.bond is None


async def test_a_bond_is_kept_where_it_is_and_made_anew_only_when_asked(bluez, sensor):
    peripheral = bluez.add(sensor, bond="hci1")
    await discovery.pair(sensor.address, lambda: "")
    assert peripheral.bond == "hci1"
    await discovery.pair(sensor.address, lambda: str(PASSKEY), again=True)
    assert peripheral.bond == "hci0"
    assert (await hears_a_live_low(sensor)).last_error is None


async def test_a_scan_hears_through_every_adapter_and_lists_each_device_once(bluez, sensor):
    strap = HeartRateEmulator(Hurried())
    strap.address = "C0:00:00:00:00:02"
    bluez.add(strap, reach=("hci1",))
    bluez.add(sensor)
    async with asyncio.timeout(30):
        while len(found := await discovery.scan_bluetooth(0.2)) < 2:
            pass
    assert sorted(device.type for device in found) == ["bluetooth-cgm", "heart-rate"]


@pytest.fixture
def linx():
    linx = LinxEmulator(Hurried())
    linx.feed(Kind.CGM, 48, ago=600)
    return linx


def listening(linx):
    return running(source_type("linx").build("it", {"address": linx.address, "serial": linx.serial}, Hurried()))


async def test_a_linx_is_found_and_paired_without_a_connection(bluez, linx):
    peripheral = bluez.add(linx)
    async with asyncio.timeout(30):
        while not (scanned := await discovery.scan_bluetooth(0.2)):
            pass
    paired = await discovery.pair(linx.address, lambda: "", again=True)
    for found in (*scanned, paired):
        assert (found.type, found.settings) == ("linx", {"address": linx.address, "serial": "22222TEST1"})
    assert peripheral.tries == 0


async def test_a_linx_is_bonded_with_when_the_standard_service_is_asked_for(bluez, linx):
    peripheral = bluez.add(linx)
    found = await discovery.pair(linx.address, lambda: str(PASSKEY), as_type="bluetooth-cgm")
    assert (found.type, found.settings, peripheral.bond) == ("bluetooth-cgm", {"address": linx.address}, "hci0")


@pytest.mark.parametrize("adapter", ADAPTERS)
async def test_a_linx_is_heard_through_any_adapter_while_another_source_holds_the_radio(bluez, linx, adapter):
    bluez.add(linx, reach=(adapter,))
    async with bluetooth.radio(), listening(linx) as sink:
        await until(lambda: sink.in_doubt() == [48])
        linx.started -= 60
        await until(lambda: sink.values() == [48] * 3)
        assert sink.status.notice is None


async def test_without_the_capability_a_linx_is_heard_only_when_its_scan_response_is_lost(bluez, linx):
    bluez.permits_hci = False
    peripheral = bluez.add(linx)
    async with listening(linx) as sink, reading(HeartRateEmulator(Hurried()), "C0:00:00:00:00:09"):
        await until(lambda: len(bluez.scans) >= 3 and bluez.peripherals)
        await asyncio.sleep(0.1)
        assert sink.in_doubt() == []
        peripheral.answers_scans = False
        await until(lambda: sink.in_doubt() == [48])
        assert "CAP_NET_RAW" in sink.status.notice


async def test_what_bluez_remembers_of_a_linx_is_not_heard(bluez, linx):
    bluez.add(linx, answers_scans=False)
    await discovery.pair(linx.address, lambda: "")
    linx.drop_out()
    async with source_type("linx").build("it", {"address": linx.address})._link.listen() as scan:
        (path,) = bluez.peripherals
        assert "ManufacturerData" in bluez.objects[path][DEVICE]
        bluez.change(path, DEVICE, RSSI=-70)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(scan.get(), 0.2)


@pytest.mark.parametrize(
    ("flags", "saved"),
    [((), ("linx", "22222TEST1")), (("--type", "bluetooth-cgm", "--passkey", str(PASSKEY)), ("bluetooth-cgm", None))],
)
async def test_pair_saves_a_linx_either_way(bluez, linx, tmp_path, flags, saved):
    bluez.add(linx)
    words = ["pair", linx.address, *flags, "--config", str(config := tmp_path / "config.toml")]
    result = await asyncio.to_thread(CliRunner().invoke, main, words)
    (source,) = load_config(config).sources
    assert (source.type.name, source.settings.get("serial")) == saved
    assert ("22222TEST1 is the wearer's own" in result.output) == (not flags)
