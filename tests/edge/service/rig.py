"""The service in the test's own process, on simulated time, with sensors that the test speaks for."""

import asyncio
import math
from contextlib import asynccontextmanager

from glucast.service.config import parse_config
from glucast.service.core import Service
from glucast.service.outputs.base import Output
from glucast.service.recipients import configured_outputs
from glucast.web import views
from glucast_bridge.events import Event, Kind
from glucast_bridge.sources.base import Source
from glucast_bridge.timebase import SimulatedTime

START = 1_750_000_200.0


def sensors(*names):
    return "".join(f'[[source]]\ntype = "xdrip"\nname = "{name}"\nurl = "http://127.0.0.1:1"\n' for name in names)


def wave(time):
    return round(140 + 35 * math.sin(time / 5000) + 8 * math.sin(time / 700))


class ScriptedSource(Source):
    async def _session(self):
        self._working()
        await asyncio.Event().wait()


class Recorder(Output):
    name = "recorder"

    def __init__(self):
        super().__init__()
        self.sent = []

    async def send(self, notification):
        self.sent.append(notification)


class Rig:
    def __init__(self, service, recorder):
        self.service, self.time, self.sent = service, service.time, recorder.sent

    @property
    def alerts(self):
        return [notification.alert for notification in self.sent]

    def state(self):
        return views.state(self.service)

    async def publish(self, events, source="sensor", cursor=None):
        (device,) = (device for device in self.service.devices.running if device.config.name == source)
        device.source._publish(events, cursor)
        await self.time.advance(0)

    async def read(self, *values, source="sensor"):
        """One reading every five minutes, the first after five."""
        for value in values:
            await self.time.advance(300)
            await self.publish([Event(self.time.now(), Kind.CGM, value)], source)

    async def backfill(self, hours, source="sensor"):
        times = [self.time.now() - ago for ago in range(0, int(hours * 3600), 300)]
        await self.publish([Event(time, Kind.CGM, wave(time)) for time in times], source)


@asynccontextmanager
async def running(folder, time=None, config=None, outputs=(), with_recipients=False):
    time, recorder = time or SimulatedTime(START), Recorder()
    config = parse_config(sensors("sensor") if config is None else config, folder / "config.toml")
    outputs = configured_outputs(config) if with_recipients else outputs
    service = Service(
        config,
        time,
        build_source=lambda source: ScriptedSource(source.name, time),
        outputs=[*outputs, recorder],
        tick=30,
    )
    async with service.running():
        await time.advance(0)
        yield Rig(service, recorder)


async def until(condition, seconds=60):
    """Wait in real time for a condition, which may be async. Returns its value."""
    async with asyncio.timeout(seconds):
        while True:
            value = condition()
            if value := await value if asyncio.iscoroutine(value) else value:
                return value
            await asyncio.sleep(0.05)
