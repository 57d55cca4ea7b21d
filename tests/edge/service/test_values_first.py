"""Nothing holds a low up: not the disk, the bundle, the engine or its own words."""

import asyncio
import threading
from contextlib import closing
from pathlib import Path

import pytest

from glucast.engine import Engine
from glucast.service.alarms.wording import Words
from glucast.service.bundles import BundleKeeper
from glucast.service.config import parse_config
from glucast.service.core import Service
from glucast.service.storage.store import MANUAL, Row, Store
from glucast_bridge.events import Event, Kind
from glucast_bridge.timebase import SimulatedTime, Timebase
from tests.edge.service.rig import START, Recorder, ScriptedSource, running, sensors, until

NIGHT = 'timezone = "UTC"\n[alerts.night]\nfrom = "15:20"\nuntil = "07:00"\nlow = "80 mg/dL"\n' + sensors("sensor")


class WithThreads(SimulatedTime):
    in_thread = Timebase.in_thread


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (BundleKeeper, "_signature"),
        (Store, "write"),
        (Store, "wearable_series"),
        (Engine, "add_many"),
        (Path, "exists"),
    ],
)
async def test_a_low_goes_out_while_something_else_hangs(tmp_path, monkeypatch, owner, name):
    real, entered, freed, loop_thread = (
        getattr(owner, name),
        threading.Event(),
        threading.Event(),
        threading.get_ident(),
    )

    def hang(*arguments):
        assert threading.get_ident() != loop_thread
        entered.set()
        freed.wait()
        return real(*arguments)

    async with running(tmp_path, WithThreads(START), NIGHT) as rig:
        await rig.read(120)
        await rig.service.settle()
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, hang)
            try:
                await rig.read(118)  # the night's levels begin
                await rig.time.advance(30)
                await until(entered.is_set)
                await rig.read(45)
                assert rig.alerts == ["urgent_low"] and rig.state()["reading"]["glucose"] == 45
            finally:
                freed.set()
        await until(lambda: rig.state()["status"] == "ok" and rig.service.engine.thresholds.low == 80)
        assert rig.service.result.trend < 0


async def test_a_low_is_sent_before_the_engine_is_given_it(tmp_path, monkeypatch):
    async with running(tmp_path) as rig:
        await rig.read(120, 100)
        sent_by_then, add = [], Engine.add
        monkeypatch.setattr(Engine, "add", lambda *arguments: (sent_by_then.append(rig.alerts), add(*arguments)))
        await rig.read(60)
        assert sent_by_then[0][-1] == "low" and rig.sent[-1].message == "Low: 60 mg/dL, falling fast, at 15:25."


async def test_words_that_fail_leave_the_title(tmp_path, monkeypatch):
    async with running(tmp_path) as rig:
        monkeypatch.setattr(Words, "detail", lambda *_: 1 / 0)
        await rig.read(45)
        assert [(it.message, it.glucose) for it in rig.sent] == [("Urgent low", 45)]
        assert rig.state()["alert"]["name"] == "urgent_low"


class Slow(Recorder):
    """A server that delivers at once, and answers later."""

    is_noisy = False

    def __init__(self, time, seconds):
        super().__init__()
        self.name, self._time, self._seconds = "slow", time, seconds

    async def send(self, notification):
        await super().send(notification)
        await self._time.sleep(self._seconds)


@pytest.mark.parametrize(("seconds", "glucose", "pushes"), [(11, 300, 1), (11, 45, 1), (999, 300, 2), (999, 60, 6)])
async def test_a_slow_server_is_no_flood_but_a_low_is_sent_until_it_surely_arrives(tmp_path, seconds, glucose, pushes):
    time = SimulatedTime(START)
    async with running(tmp_path, time, outputs=[phone := Slow(time, seconds)]) as rig:
        await rig.read(glucose)
        await time.advance(240)
        assert len(phone.sent) == pushes


async def test_a_push_on_its_way_holds_up_no_worse_one(tmp_path):
    time = SimulatedTime(START)
    async with running(tmp_path, time, outputs=[phone := Slow(time, 25)]) as rig:
        await rig.read(60)
        await time.advance(5)
        await rig.publish([Event(time.now(), Kind.FINGERSTICK, 45)])
        await asyncio.sleep(0)
        assert [it.alert for it in phone.sent] == ["low", "urgent_low"]


class SlowThreads(SimulatedTime):
    def __init__(self, is_slow, seconds):
        super().__init__(START)
        self._is_slow, self._seconds = is_slow, seconds

    async def in_thread(self, function):
        if self._is_slow(function):
            await self.sleep(self._seconds)
        return function()


@pytest.mark.parametrize(
    ("is_slow", "seconds"), [(lambda job: job.__name__ == "look_for_change", 9999), (lambda job: True, 70)]
)
async def test_a_stored_low_fingerstick_waits_for_no_bundle_and_no_pause_in_the_readings(tmp_path, is_slow, seconds):
    with closing(Store.open(tmp_path / "glucast.db")) as store:
        store.write([Row(START - 60, Kind.FINGERSTICK, 45, MANUAL)])
    time, phone = SlowThreads(is_slow, seconds), Recorder()

    async def night():
        config = parse_config(sensors("sensor"), tmp_path / "config.toml")
        source = ScriptedSource("sensor", time)
        async with Service(config, time, build_source=lambda _: source, outputs=[phone], tick=30).running():
            for minute in range(15):
                source._publish([Event(time.now(), Kind.CGM, 120 + minute)])
                await time.sleep(60)

    task = asyncio.create_task(night())
    while not task.done():
        await time.advance(5)
    await task
    assert "urgent_low" in [it.alert for it in phone.sent]


async def test_a_typed_low_goes_out_before_the_engine_is_given_it(tmp_path, monkeypatch):
    async with running(tmp_path) as rig:
        await rig.read(120)
        sent_before, add = [], Engine.add
        monkeypatch.setattr(Engine, "add", lambda *given: (sent_before.append(rig.alerts), add(*given)))
        rig.service.log(Row(rig.time.now(), Kind.FINGERSTICK, 45, MANUAL))
        await rig.time.advance(0)
        assert sent_before == [["urgent_low"]]
