"""A LinX's frames, through the real source, to the alarm."""

from contextlib import asynccontextmanager

import pytest

from glucast.service.config import parse_config
from glucast.service.core import Service
from glucast_bridge.emulators.linx import LinxEmulator
from glucast_bridge.events import Kind
from glucast_bridge.timebase import SimulatedTime
from tests.edge.service.rig import START, Recorder, Rig

CONFIG = '[[source]]\ntype = "linx"\nname = "sensor"\naddress = "C0:11:22:33:44:55"\n'


@asynccontextmanager
async def worn(folder, minutes):
    time, recorder = SimulatedTime(START), Recorder()
    sensor = LinxEmulator(time, minutes * 60 + 20)
    sensor.feed(Kind.CGM, 140, ago=600)
    config = parse_config(CONFIG, folder / "config.toml")
    service = Service(config, time, build_source=lambda source: sensor.source(source.name), outputs=[recorder])
    async with service.running():
        await time.advance(120)
        yield sensor, Rig(service, recorder)


async def test_a_low_with_an_unknown_status_sounds_is_not_stored_and_ends_with_a_good_one(tmp_path):
    async with worn(tmp_path, 1000) as (sensor, rig):
        sensor.status = 0x04
        sensor.feed(Kind.CGM, 47)
        await rig.time.advance(50)
        assert (rig.alerts, rig.state()["alert"]["rests_on"]["glucose"]) == (["urgent_low"], 47)
        await rig.time.advance(120)
        assert rig.alerts == ["urgent_low"]
        sensor.status = 0
        sensor.feed(Kind.CGM, 140)
        await rig.time.advance(360)
        assert rig.state()["alert"] is None
        assert {row.value for row in rig.service.journal.rows(0, rig.time.now(), [Kind.CGM])} == {140}


@pytest.mark.parametrize(
    ("minutes", "freezes", "cause"), [(21_596, False, "sensor expired"), (1000, True, "sensor stands still")]
)
async def test_a_sensor_that_only_repeats_itself_is_no_data_with_its_cause(tmp_path, minutes, freezes, cause):
    async with worn(tmp_path, minutes) as (sensor, rig):
        if freezes:
            sensor.freeze()
        await rig.time.advance(23 * 60)
        state = rig.state()
        assert (rig.alerts, state["reading"]["is_stale"]) == (["no_data"], True)
        assert cause in state["alert"]["detail"].lower()
