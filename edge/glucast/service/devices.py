"""The running sources, each in a task of its own."""

import asyncio
import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from datetime import tzinfo
from functools import partial

from glucast.service.config import SourceConfig
from glucast.service.storage.journal import Journal
from glucast.service.storage.store import Row
from glucast_bridge.events import Event, Kind
from glucast_bridge.sources.base import FURTHER_SENSOR, Batch, Source


@dataclass(frozen=True)
class Device:
    config: SourceConfig
    source: Source
    task: asyncio.Task[None]


def cursor_key(config: SourceConfig) -> str:
    """A cursor belongs to one device. Another that takes over its name starts afresh."""
    location = next((config.settings[setting.name] for setting in config.type.settings[:1] if config.settings), "")
    return f"cursor/{config.name}/{location}"


class Devices:
    def __init__(
        self,
        build: Callable[[SourceConfig], Source],
        journal: Journal,
        deliver: Callable[[Batch], None],
        on_change: Callable[[], None],
    ) -> None:
        self.running: list[Device] = []
        self._build, self._journal, self._deliver, self._on_change = build, journal, deliver, on_change

    async def follow(self, wanted: Iterable[SourceConfig], zone: tzinfo | None = None) -> None:
        """Run these and no others. Those that are running already go on. `zone` is the person's."""
        wanted = list(wanted)
        unwanted = [device.task for device in self.running if device.config not in wanted]
        for task in unwanted:
            task.cancel()
        if unwanted:
            await asyncio.wait(unwanted, timeout=5)
        kept = {device.config.name: device for device in self.running if device.config in wanted}
        self.running = [kept.get(config.name) or self._start(config) for config in wanted]
        for device in self.running:
            device.source.zone = zone

    def _start(self, config: SourceConfig) -> Device:
        key = cursor_key(config)

        def deliver(batch: Batch) -> None:
            self._deliver(batch)
            if batch.cursor is not None:
                self._journal.remember(key, batch.cursor, can_wait=True)

        def is_own(row: Row) -> bool:
            return row.source == config.name or (
                row.kind is Kind.CGM and row.source.startswith(config.name + FURTHER_SENSOR)
            )

        async def recall(start: float, kinds: Collection[Kind]) -> list[Event]:
            rows = partial(self._journal.rows, start, math.inf, kinds)
            return await self._journal.work(lambda: [row.event for row in rows() if is_own(row)])

        source, cursor = self._build(config), self._journal.state.get(key)
        source.recall = recall
        running = source.run(deliver, cursor if isinstance(cursor, dict) else None, self._on_change)
        return Device(config, source, asyncio.create_task(running))
