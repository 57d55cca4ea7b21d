"""Plays a plan: the real service and sources, against the emulators, on the simulated clock."""

import asyncio
import errno
import os
import random
from contextlib import AsyncExitStack, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

from glucast.service.alarms.outputs.base import DeliveryError, Output
from glucast.service.alarms.outputs.push import priority

from glucast.engine import Engine
from glucast.service.alarms.levels import LOWS, Alarm
from glucast.service.config.last_good import load_or_last_good
from glucast.service.core import Service
from glucast.service.storage.store import MANUAL, Row, Store, StoreError
from glucast.web import views
from glucast_bridge.emulators.cgm import CgmEmulator
from glucast_bridge.emulators.dexcom import DexcomEmulator
from glucast_bridge.emulators.dexcom_share import DexcomShareEmulator
from glucast_bridge.emulators.librelinkup import LibreLinkUpEmulator
from glucast_bridge.emulators.meter import MeterEmulator
from glucast_bridge.emulators.nightscout import JugglucoEmulator, NightscoutEmulator, XdripEmulator
from glucast_bridge.events import Kind
from glucast_bridge.protocols.dexcom_records import RecordType
from glucast_bridge.protocols.nightscout import TREATMENTS
from glucast_bridge.timebase import SimulatedTime
from tests.nights.record import Answer, Push, Record, Screen

START = 1_750_032_000.0  # midnight, UTC
_URL, _ADDRESS = 'url = "http://127.0.0.1:1"', 'address = "C0:11:22:33:44:55"'
_LOGIN = 'username = "someone@example.org"\npassword = "never used"'
_DEVICES = {
    emulator.TYPE: (emulator, settings)
    for emulator, settings in (
        (NightscoutEmulator, _URL),
        (XdripEmulator, _URL),
        (JugglucoEmulator, _URL),
        (CgmEmulator, _ADDRESS),
        (MeterEmulator, _ADDRESS),
        (DexcomShareEmulator, f'{_URL}\n{_LOGIN}\nregion = "ous"'),
        (LibreLinkUpEmulator, f"{_URL}\n{_LOGIN}"),
        (DexcomEmulator, 'port = "/dev/null"'),
    )
}
_TICK = 20
_LOOKS_EVERY = 170


class _Phone(Output):
    is_noisy = False

    def __init__(self, world):
        super().__init__()
        self._world = world

    async def send(self, it):
        if self.name in self._world.outputs_down:
            raise DeliveryError("the server cannot be reached")
        self._world.record.pushes.append(
            Push(self._world.now, self.name, it.alert, priority(it), it.message, it.glucose)
        )
        if it.alert != "fault":
            self._world.wake_the_person()


class _Broken(Output):
    name = "broken"

    def __init__(self, world):
        super().__init__()
        self._world = world

    async def send(self, notification):
        if self.name in self._world.outputs_down:
            await asyncio.Event().wait()


class World:
    def __init__(self, plan, folder):
        self.plan, self.record, self.outputs_down = plan, Record(plan), set()
        self.time, self.service = SimulatedTime(START), None
        self._config = folder / "config.toml"
        self._devices = {name: _DEVICES[kind][0](self.time) for name, kind in plan.sources.items()}
        self._running, self._chance = AsyncExitStack(), random.Random(plan.name)
        self._clock_error, self._is_waking = 0.0, False
        self._faults = {}

    @property
    def now(self):
        return self.time.monotonic()

    async def play(self):
        plan = self.plan
        self._config.write_text(
            'timezone = "UTC"\n'
            + "".join(
                f'[[source]]\nname = "{name}"\ntype = "{kind}"\n{_DEVICES[kind][1]}\n'
                for name, kind in plan.sources.items()
            )
        )
        steps = [(it.available, partial(self._serve, it)) for it in sorted(plan.values)]
        for fault in plan.faults:
            steps += [(fault.start, partial(self._begin, fault)), (fault.end, partial(self._end, fault))]
        steps += [(0, self._start), *((time, self._look) for time in range(45, int(plan.seconds), _LOOKS_EVERY))]
        with patch.dict(os.environ, XDG_STATE_HOME=str(self._config.parent)):
            try:
                for time, step in sorted(steps, key=lambda it: it[0]):
                    if time <= plan.seconds:
                        if time > self.now:
                            await self.time.advance(time - self.now)
                        await step()
                await self.time.advance(plan.seconds - self.now)
            finally:
                await self._running.aclose()
                for stack in self._faults.values():
                    stack.close()
        return self.record

    def wake_the_person(self):
        if self.plan.answers != "never" and not self._is_waking:
            self._is_waking = True
            self.time.call_later(self.plan.answers_after, self._answer)

    def _answer(self):
        self._is_waking = False
        alert = self.service and views.state(self.service)["alert"]
        if alert and alert["state"] == "sounding":
            acknowledges = self._chance.random() < {"snoozes": 0, "either": 0.5, "acknowledges": 1}[self.plan.answers]
            if acknowledges:
                self.service.acknowledge(Alarm(alert["name"]))
            else:
                self.service.snooze(Alarm(alert["name"]), self._chance.choice(alert["snooze_minutes"]))
            seconds = self.service.alarms._policy.silences[alert["name"]].ends - self.service.alarms.now
            self.record.answers.append(Answer(self.now, alert["name"], seconds, acknowledges))

    async def _look(self):
        if self.service:
            self.record.screens.append(Screen(self.now, views.state(self.service)))

    async def _serve(self, it):
        if it.source == MANUAL:
            if self.service:
                self.service.log(
                    Row((self.time.now() - self.now + it.measured) // 1, Kind.FINGERSTICK, it.value, MANUAL)
                )
            return
        device = self._devices[it.source]
        device.stamp_error = it.stamp_error
        device.feed(Kind.FINGERSTICK if it.is_fingerstick else Kind.CGM, it.value, ago=self.now - it.measured)

    async def _start(self):
        outputs = [
            _Phone(self).for_recipient(it.name, LOWS[1:] if it.lows_only else Alarm, it.delay)
            for it in self.plan.recipients
        ]
        self.service = Service(
            load_or_last_good(self._config, keep=True),
            self.time,
            build_source=lambda source: self._devices[source.name].source(source.name),
            outputs=[_Broken(self), *outputs],
            tick=_TICK,
        )
        await self._running.enter_async_context(self.service.running())

    async def _begin(self, fault):
        if fault.kind in ("stop", "kill", "power_cut"):
            if fault.kind != "stop":  # nothing more reaches the disk
                self.service.journal.commit = lambda: True
            await self._running.aclose()
            self.service = None
        else:
            self._faults[fault] = ExitStack()
            self._faults[fault].enter_context(contextmanager(getattr(self, fault.kind))(fault.detail))

    async def _end(self, fault):
        if fault in self._faults:
            self._faults.pop(fault).close()
            return
        if fault.kind == "power_cut":
            self.time.boots += 1
            self._step_clock(fault.start - fault.end)
        await self._start()

    def _step_clock(self, seconds):
        self.time.step_clock(seconds)
        self._clock_error += seconds
        self.time.has_time_server = not self._clock_error

    # The faults that a plan can name. Each lasts while it yields.

    def drop_out(self, source):
        self._devices[source].drop_out()
        yield
        self._devices[source].come_back()

    def hang(self, source):
        self._devices[source].hang()
        yield
        self._devices[source].come_back()

    def walk_away(self, source):
        self._devices[source].walk_away()
        yield
        self._devices[source].walk_back()

    def refuse_twice(self, source):
        self._devices[source].naks[RecordType.EGV] = 2
        yield

    def cut_reports_short(self, source):
        self._devices[source].report_limits = [2, 0]
        yield

    def lose_notifications(self, source):
        self._devices[source].lost_notifications = 99
        yield
        self._devices[source].lost_notifications = 0

    def edit_treatments(self, source):
        post = self._devices[source].post
        for count in range(30):
            post(ago=300 * count, eventType="Temp Basal", absolute=0.5, duration=30)
        meal, dose = post(eventType="Carb Correction", carbs=40, duration=60), post(eventType="Bolus", insulin=4)
        yield
        meal["carbs"], dose["isValid"] = 60, False

    def hang_treatments(self, source):
        self._devices[source].hung_paths.add(TREATMENTS)
        yield
        self._devices[source].hung_paths.clear()

    def move_date(self, source):
        self._devices[source].clock_error = self._chance.choice((-7200, -600, 600, 7200))
        yield
        self._devices[source].clock_error = 0

    def no_date(self, source):
        self._devices[source].sends_date = False
        yield

    def end_sessions(self, source):
        self._devices[source].end_sessions()
        yield

    def wrong_clock(self, error):
        self._step_clock(error)
        yield
        self._step_clock(-error)

    def set_clock(self, _):
        self._step_clock(-self._clock_error)
        yield

    def disk_error(self, _):
        real_stat, folder = Path.stat, self._config.parent

        def refuse(*_):
            raise StoreError(folder, "disk I/O error")

        def stat(path, **options):
            if path.parent == folder:
                raise OSError(errno.EIO, "Input/output error")
            return real_stat(path, **options)

        with (
            patch.object(Path, "stat", stat),
            patch.multiple(Store, write=refuse, append=refuse),
        ):
            yield

    def engine_error(self, _):
        with patch.object(Engine, "result", side_effect=ZeroDivisionError):
            yield

    def config_typo(self, _):
        good = self._config.read_text()
        self._config.write_text(good.replace('"UTC"', "UTC"))
        yield
        self._config.write_text(good)

    def output_down(self, name):
        self.outputs_down.add(name)
        yield
        self.outputs_down.discard(name)

    def hung_output(self, _):
        yield from self.output_down(_Broken.name)
