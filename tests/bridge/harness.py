"""Runs a source and keeps what it delivers, as the service would."""

import asyncio
import json
from contextlib import asynccontextmanager

from glucast_bridge.events import Kind
from glucast_bridge.timebase import SimulatedTime, Timebase

START = 1_780_000_020.0  # on a whole minute


class Sink:
    def __init__(self):
        self.batches = []
        self.cursor = None
        self.status = None

    def __call__(self, batch):
        self.batches.append(batch)
        if batch.cursor is not None:
            self.cursor = json.loads(json.dumps(batch.cursor))

    def events(self, kind=Kind.CGM, backfill=None):
        wanted = [batch for batch in self.batches if backfill in (None, batch.backfill)]
        return [event for batch in wanted for event in batch.events if event.kind is kind]

    def kept(self, kind=Kind.CGM):
        """What a store would hold."""
        events = set()
        for batch in self.batches:
            events = events.difference(batch.withdrawn).union(batch.events)
        return sorted(event for event in events if event.kind is kind)

    def in_doubt(self):
        return [event.value for batch in self.batches for event in batch.in_doubt]

    def values(self, kind=Kind.CGM, backfill=None):
        return [event.value for event in self.events(kind, backfill)]


@asynccontextmanager
async def running(source, sink=None):
    """Pass an earlier sink to restart from its cursor."""
    sink = sink or Sink()
    sink.status = source.status

    async def recall(start, kinds):
        return [event for kind in kinds for event in sink.kept(kind) if event.time > start]

    source.recall = recall
    task = asyncio.create_task(source.run(sink, sink.cursor))
    try:
        if isinstance(source._time, SimulatedTime):
            await source._time.advance(0)
        yield sink
        assert not task.done()
        assert "unexpected" not in (source.status.last_error or "")
    finally:
        task.cancel()
        await asyncio.wait([task])


async def measure(time, device, *values):
    """A reading every five minutes, and half a minute more for a source that polls."""
    for value in values:
        await time.advance(269)
        device.feed(Kind.CGM, value)
        await time.advance(31)


class Hurried(Timebase):
    """The host's clock with long waits cut short, for real ports and sockets. Timeouts keep their length."""

    def __init__(self):
        self.skipped = 0.0

    def now(self):
        return super().now() + self.skipped

    def monotonic(self):
        return super().monotonic() + self.skipped  # or skipped time would be a step of the clock

    async def sleep(self, seconds):
        await asyncio.sleep(min(seconds, 0.02))


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)
