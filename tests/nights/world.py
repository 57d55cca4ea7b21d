"""Plays a plan: the real service and sources, against the emulators, on the simulated clock.

It knows the service only from outside: its config, its outputs, the page's state and the buttons.
"""

import asyncio
import math
import os
import shutil
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest.mock import patch

from glucast.service.alarms.levels import Alarm
from glucast.service.config.last_good import load_or_last_good
from glucast.service.core import Service
from glucast.web import views
from glucast_bridge.catalogue import source_type
from glucast_bridge.emulators.cgm import CgmEmulator
from glucast_bridge.emulators.dexcom import DexcomEmulator
from glucast_bridge.emulators.dexcom_share import DexcomShareEmulator
from glucast_bridge.emulators.librelinkup import LibreLinkUpEmulator
from glucast_bridge.emulators.linx import LinxEmulator
from glucast_bridge.emulators.meter import MeterEmulator
from glucast_bridge.emulators.nightscout import JugglucoEmulator, NightscoutEmulator, XdripEmulator
from glucast_bridge.events import Kind
from tests.nights.button import BedsideButton
from tests.nights.evidence import TICK
from tests.nights.faults import Faults
from tests.nights.host import START, Host, TrueTime
from tests.nights.ntfy import Phone, Server
from tests.nights.person import Person
from tests.nights.plan import CLOUDS, FEEDS, HOUR, MINUTE, RESTARTS, TYPED
from tests.nights.record import Handed, Record, Run, Screen

_URL, _ADDRESS = 'url = "http://127.0.0.1:1"', 'address = "C0:11:22:33:44:55"'
_LOGIN = 'username = "someone@example.org"\npassword = "never used"'
_DEVICES = {
    emulator.TYPE: (emulator, settings)
    for emulator, settings in (
        (NightscoutEmulator, _URL),
        (XdripEmulator, _URL),
        (JugglucoEmulator, _URL),
        (CgmEmulator, _ADDRESS),
        (LinxEmulator, _ADDRESS),
        (MeterEmulator, _ADDRESS),
        (DexcomShareEmulator, f'{_URL}\n{_LOGIN}\nregion = "ous"'),
        (LibreLinkUpEmulator, f"{_URL}\n{_LOGIN}"),
        (DexcomEmulator, 'port = "/dev/null"'),
    )
}
_LOOKS_EVERY = 290


class World:
    def __init__(self, plan, folder):
        self.plan, self.record, self.host = plan, Record(plan), Host()
        self.folder, self.config = folder / "pi", folder / "pi" / "config.toml"
        self.devices = {name: _DEVICES[kind][0](TrueTime(self.host)) for name, kind in plan.sources.items()}
        self.person, self.output_faults = Person(self), {}
        self.ntfy, self.button = Server(self), BedsideButton(self)
        self.service = None  # while the page can be reached
        self.is_dead = self.is_handling_files = False
        self._faults, self._open_faults = Faults(self), {}
        self._running = self._asleep = None
        self._has_booted = False

    @property
    def now(self):
        return round(self.host.true, 3)

    async def play(self):
        plan = self.plan
        self.folder.mkdir()
        self.config.write_text(_config(plan))
        for device in self.devices.values():
            device.hand_overs = []
        steps = [(it.available, partial(self._serve, it)) for it in sorted(plan.values)]
        for fault in plan.faults:
            steps += [(fault.start, partial(self._begin, fault)), (fault.end, partial(self._end, fault))]
        steps += [(it.time, partial(self._act, it)) for it in plan.acts]
        steps += [(0, self._start), *((time, self._look) for time in range(45, int(plan.seconds), _LOOKS_EVERY))]
        with patch.dict(os.environ, XDG_STATE_HOME=str(self.folder)), self.ntfy.in_place(), self.button.in_place():
            try:
                for time, step in sorted(steps, key=lambda it: it[0]):
                    if time <= plan.seconds:
                        await self._pass_until(time)
                        await step()
                await self._pass_until(plan.seconds)
            finally:
                for stack in reversed(self._open_faults.values()):
                    stack.close()
                await self._stop(is_sudden=False)
        self._collect()
        return self.record

    def page(self):
        """The state, if the page can be had. One whose wording fails has nothing to show."""
        is_broken = self.plan.during(["wording_error"], self.now, self.now)
        return views.state(self.service) if self.service and not is_broken else None

    def step_clock(self, seconds):
        if seconds:
            self.host.step_clock(seconds)
            self.record.clock_errors.append((self.now, self.host.clock_error))

    async def _pass_until(self, time):
        if time > self.now and self._asleep:
            self.host.suspend(time - self.host.true)
        elif time > self.now:
            await self.host.advance(time - self.host.true)
        if self._running and self._running.done():
            self._running.result()

    async def _look(self):
        if state := self.page():
            self.record.screens.append(Screen(self.now, state))

    async def _act(self, act):
        getattr(self.person, act.kind)(act.detail)

    async def _serve(self, it):
        if it.source == TYPED:
            self.person.type_in(it)
            return
        device = self.devices[it.source]
        device.stamp_error, device.uploader = it.stamp_error, it.uploader
        device.feed(Kind.FINGERSTICK if it.is_fingerstick else Kind.CGM, it.value, ago=self.now - it.measured)

    async def _begin(self, fault):
        if fault.kind in RESTARTS:
            await self._stop(is_sudden=fault.kind != "stop")
        elif fault.kind == "sleep":
            await self.host.advance(0)
            self._asleep = (self.service, [it for it in self._nearby() if it.is_reachable])
            self.service = None
            for device in self._asleep[1]:
                device.is_reachable = False
        else:
            self._open_faults[fault] = ExitStack()
            self._open_faults[fault].enter_context(contextmanager(getattr(self._faults, fault.kind))(fault.detail))

    async def _end(self, fault):
        if fault.kind == "power_cut":
            self.host.boot()
            self._has_booted = True
            if not self.plan.during(["set_clock"], self.now, self.now):
                self.step_clock(fault.start - fault.end - (fault.detail or 0))
        if fault.kind in RESTARTS:
            await self._start()
        elif fault.kind == "sleep":
            (self.service, devices), self._asleep = self._asleep, None
            for name, device in self.devices.items():
                if device in devices and not self.plan.during(["drop_out", "hang"], self.now, self.now, name):
                    device.drop_out()  # no connection survives a sleep
                    device.come_back()
        else:
            self._open_faults.pop(fault).close()

    def _nearby(self):
        return [it for it in self.devices.values() if it.TYPE not in FEEDS + CLOUDS]

    async def _start(self):
        config = load_or_last_good(self.config, keep=True)
        reads_a_sensor = any(it.type.name != MeterEmulator.TYPE for it in config.sources)
        is_clock_unsure, self._has_booted = self._has_booted and not self.host.has_time_server, False
        self.record.runs.append(Run(self.now, math.inf, reads_a_sensor, is_clock_unsure))
        outputs = [
            Phone(self, it.name).for_recipient(it.name, map(Alarm, it.takes), it.delay) for it in self.plan.recipients
        ]
        service = Service(config, self.host, build_source=self._build_source, outputs=outputs, tick=TICK)
        self._running = asyncio.create_task(self._run(service))
        await self.host.advance(0)

    def _build_source(self, source):
        device = self.devices[source.name]
        return source_type(device.TYPE).on_link(source.name, device.link(), self.host)

    async def _run(self, service):
        async with service.running():
            self.service = service
            await asyncio.Event().wait()

    async def _stop(self, is_sudden):
        """After a sudden end, the disk holds what it held at that moment."""
        if not self._running:
            return
        await self.host.advance(0)
        self.record.runs[-1] = self.record.runs[-1]._replace(end=self.now)
        running, self._running, self.service, self.is_dead = self._running, None, None, True
        kept = self.folder.with_name("kept")
        if is_sudden:
            with self._handling_files():
                shutil.copytree(self.folder, kept, ignore=shutil.ignore_patterns("*-shm"))
        running.cancel()
        with self.host.in_no_time():
            await asyncio.wait([running])
        if not running.cancelled():
            running.result()
        if is_sudden:
            with self._handling_files():
                shutil.rmtree(self.folder)
                kept.rename(self.folder)
        self.is_dead = False

    @contextmanager
    def _handling_files(self):
        self.is_handling_files = True
        yield
        self.is_handling_files = False

    def _collect(self):
        for name, device in self.devices.items():
            for it in device.hand_overs:
                is_test = it.kind is Kind.FINGERSTICK
                sensor = f"{name}/{it.uploader}" if it.uploader else name
                value = it.value if is_test else max(it.value, 39)
                time, measured = round(it.time - START, 3), round(it.measured - START)
                self.record.handed.append(Handed(time, sensor, value, measured, is_test))
            if device.TYPE in CLOUDS:
                self.record.logins[name] = [time - START for time in device.logins]
        self.record.handed.sort()


def _hour(time):
    return f"{time // HOUR % 24:02}:{time % HOUR // MINUTE:02}"


def _config(plan):
    text = f'timezone = "UTC"\n[alerts]\nno_data_minutes = {plan.no_data_after // MINUTE}\n'
    if night := plan.night_levels:
        start, end = (_hour(time) for time in night[:2])
        text += f'[alerts.night]\nfrom = "{start}"\nuntil = "{end}"\n'
        text += f'urgent_low = "{night.urgent_low} mg/dL"\nlow = "{night.low} mg/dL"\n'
    text += '[button]\ndevice = "pedal"\nkey = 48\n'
    for it in plan.recipients:  # for their names and hours: the outputs are made here
        text += f'[[recipient]]\nname = "{it.name}"\ntype = "sound"\n'
        text += f'from = "{_hour(it.duty[0])}"\nuntil = "{_hour(it.duty[1])}"\n' if it.duty else ""
    for name, kind in plan.sources.items():
        text += f'[[source]]\nname = "{name}"\ntype = "{kind}"\n{_DEVICES[kind][1]}\n'
    return text
