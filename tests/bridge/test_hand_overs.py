"""The servers' emulators tell the night checker when each value really reached the host."""

import pytest

from glucast_bridge.emulators.dexcom_share import DexcomShareEmulator
from glucast_bridge.emulators.librelinkup import LibreLinkUpEmulator
from glucast_bridge.emulators.nightscout import NightscoutEmulator
from glucast_bridge.events import Kind
from tests.bridge.harness import START, running


@pytest.mark.parametrize("emulator", [NightscoutEmulator, DexcomShareEmulator, LibreLinkUpEmulator])
async def test_only_an_intact_reply_hands_a_value_over_and_with_its_true_time(time, emulator):
    server = emulator(time)
    async with running(server.source()):
        server.hand_overs, server.stamp_error = [], 3600
        server.feed(Kind.CGM, 48)
        for _ in range(200):
            server.send_noise()
            await time.advance(1)
        assert server.hand_overs == []
        await time.advance(600)
    assert {it[1:] for it in server.hand_overs} == {(Kind.CGM, 48, START, "")}
    assert server.hand_overs[0].time > START + 200
