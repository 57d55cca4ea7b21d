"""The real pyserial link, on a pseudo-terminal."""

import os
import threading
from types import SimpleNamespace

import pytest

from glucast_bridge import discovery
from glucast_bridge.catalogue import source_type
from glucast_bridge.emulators.dexcom import DexcomEmulator
from glucast_bridge.emulators.wearables import BioHarnessEmulator
from glucast_bridge.errors import LinkError
from glucast_bridge.events import Kind
from glucast_bridge.links import serial
from glucast_bridge.sources.base import State
from tests.bridge.harness import Hurried, running, until


async def test_a_receiver_is_unplugged_and_plugged_in_again(tmp_path):
    time, port = Hurried(), tmp_path / "by-id"
    receiver = DexcomEmulator(time)
    async with running(source_type("dexcom-receiver").build("receiver", {"port": str(port)}, time)) as sink:
        for values in ([100], [100, 101]):
            await until(
                lambda: "no such port" in (sink.status.last_error or "") and sink.status.state is State.RETRYING
            )
            receiver.feed(Kind.CGM, values[-1], ago=600 - 300 * len(values))
            receiver.send_noise()
            async with receiver.serve() as path:
                port.symlink_to(path)
                await until(lambda expected=values: sink.values() == expected)
                port.unlink()
        assert sink.status.dropped == {"checksum": 2}


async def test_a_bioharness_streams_through_noise_until_it_is_out_of_range():
    time = Hurried()
    strap = BioHarnessEmulator(Hurried(), period=0.02)  # its own clock: a minute without lifesigns would stop it
    strap.feed(Kind.BREATHING_RATE, 14.5)
    plug = strap.serve()
    source = source_type("bioharness").build("strap", {"port": await plug.__aenter__()}, time)
    async with running(source) as sink:
        await until(lambda: sink.status.state is State.CONNECTED)
        strap.send_noise()
        await until(lambda: sink.status.dropped)
        time.skipped += 60
        await until(lambda: 14.5 in sink.values(Kind.BREATHING_RATE))
        await plug.__aexit__(None, None, None)
        await until(lambda: sink.status.state is State.RETRYING)


async def test_a_port_has_one_reader():
    async with DexcomEmulator(Hurried()).serve() as path, serial.PortLink(path).connect():
        with pytest.raises(LinkError, match="another program"):
            await serial.PortLink(path).connect().__aenter__()


async def test_a_file_is_not_a_port(tmp_path):
    (tmp_path / "notes").write_text("kept")
    with pytest.raises(LinkError, match="cannot be opened as a serial port"):
        await serial.PortLink(str(tmp_path / "notes")).connect().__aenter__()
    assert (tmp_path / "notes").read_text() == "kept"


def test_ports_are_listed_by_kind_under_their_stable_name(tmp_path, monkeypatch):
    def port(name, vid=None, pid=None):
        return SimpleNamespace(name=name, device=str(tmp_path / name), vid=vid, pid=pid, product=None)

    (tmp_path / "by-id").mkdir()
    (tmp_path / "by-id/usb-DexCom").symlink_to(tmp_path / "ttyACM0")
    monkeypatch.setattr(serial, "_STABLE_NAMES", tmp_path / "by-id")
    monkeypatch.setattr(
        serial, "comports", lambda: [port("ttyACM0", 0x22A3, 0x47), port("ttyACM1", 0x22A3, 0x48), port("rfcomm0")]
    )
    assert {found.location.rpartition("/")[2]: found.type for found in discovery.scan_serial()} == {
        "usb-DexCom": "dexcom-receiver",
        "ttyACM1": None,
        "rfcomm0": "bioharness",
    }


async def test_a_full_send_queue_does_not_stop_the_loop_or_the_reading():
    device, port = os.openpty()  # nobody reads the device's end
    async with serial.PortLink(os.ttyname(port)).connect() as connection:

        def flood():
            for _ in range(2000):
                connection.write(bytes(100))

        writer = threading.Thread(target=flood, daemon=True)
        writer.start()
        await until(lambda: not writer.is_alive())
        os.write(device, b"still heard")
        assert await connection.received.get() == b"still heard"
    os.close(device)
    os.close(port)
