"""A device's emulator records a value when the host really gets it, and not before."""

import asyncio

import pytest

from glucast_bridge.emulators.cgm import CgmEmulator
from glucast_bridge.emulators.dexcom import DexcomEmulator
from glucast_bridge.emulators.meter import MeterEmulator
from glucast_bridge.events import Kind
from glucast_bridge.timebase import SimulatedTime

START = 1_750_032_000.0


@pytest.mark.parametrize(
    ("emulator", "kind"),
    [
        (CgmEmulator, Kind.CGM),
        (DexcomEmulator, Kind.CGM),
        (DexcomEmulator, Kind.FINGERSTICK),
        (MeterEmulator, Kind.FINGERSTICK),
    ],
)
async def test_a_value_that_waited_in_a_device_is_handed_over_when_the_source_gets_it(emulator, kind):
    time, arrivals = SimulatedTime(START), []
    device = emulator(time)
    device.hand_overs = []
    device.feed(kind, 62, ago=120)
    await time.advance(10)
    assert device.hand_overs == []

    def deliver(batch):
        arrivals.extend(time.now() for event in batch.events if event.kind is kind)

    running = asyncio.create_task(device.source().run(deliver))
    await time.advance(20)
    running.cancel()
    await asyncio.wait([running])
    assert device.hand_overs[0][:4] == (arrivals[0], kind, 62, START - 120)
