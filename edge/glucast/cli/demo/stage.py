"""What both demos share: a service in a scratch folder, and the telling of what it does."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

from glucast.cli.runner import stop_signal
from glucast.cli.text.status import glucose_lines
from glucast.clock import MINUTE, Clock
from glucast.service.config import Config, SourceConfig, WebConfig
from glucast.service.core import Service
from glucast.service.outputs.base import Output
from glucast.service.outputs.notification import Notification
from glucast.service.storage.folder import DataFolder
from glucast.service.storage.store import Row, Store
from glucast.units import Unit
from glucast.web import views
from glucast.web.app import serving
from glucast_bridge.sources.base import Source
from glucast_bridge.timebase import SimulatedTime

Sources = Sequence[tuple[SourceConfig, Source]]


@dataclass(frozen=True)
class Options:
    """With a `port`, the page stays up after the story."""

    say: Callable[[str], object]
    unit: Unit | None = None
    bundle: Path | None = None
    port: int | None = None


class _Narrator(Output):
    """The demo's alert output."""

    name = "terminal"

    def __init__(self, tell: Callable[[Notification], None]) -> None:
        super().__init__()
        self._tell = tell

    async def send(self, notification: Notification) -> None:
        self._tell(notification)


class Stage:
    """The service lives by UTC, which stands for the person's wall clock."""

    def __init__(self, time: SimulatedTime, sources: Sources, options: Options, folder: Path) -> None:
        self.time, self.options = time, options
        self.unit = options.unit or Unit.MGDL
        self._told: tuple[str, float | None] | None = None
        config = Config(
            folder / "config.toml",
            DataFolder(folder),
            unit=self.unit,
            timezone=ZoneInfo("UTC"),
            web=WebConfig(port=options.port or 0),
            sources=tuple(config for config, _ in sources),
        )
        self.service = Service(
            config,
            time,
            bundle=options.bundle,
            build_source=lambda wanted: next(source for config, source in sources if config is wanted),
            outputs=[_Narrator(self._tell_alert)],
            tick=MINUTE,
        )

    def tell(self, text: str) -> None:
        self.options.say(f"{Clock().to_datetime(self.time.now()):%H:%M}  {text}")

    def tell_all_clear(self) -> None:
        """Says so once, if the last alert that was told is over."""
        if self._told and self.service.alarm is None:
            self._told = None
            self.tell(f"The alert ends at {views.state(self.service)['reading']['text']}.")

    def tell_state(self) -> None:
        self.options.say("\n".join(["", *glucose_lines(views.state(self.service))]))

    async def serve(self, live_on: Callable[[], Awaitable[None]], note: str) -> None:
        """Keep the page up until a signal, calling `live_on` once a second."""
        stop = asyncio.create_task(stop_signal().wait())
        async with serving(self.service) as url:
            self.options.say(f"\nThe page is at {url}/ until Ctrl-C. {note}\n")
            while not (await asyncio.wait([stop], timeout=1))[0]:
                await live_on()

    def _tell_alert(self, notification: Notification) -> None:
        episode = (notification.alert, self.service.alarms.since)
        if episode != self._told:
            self._told = episode
            self.tell(f"ALERT  {notification.message}")


@asynccontextmanager
async def staged(time: SimulatedTime, sources: Sources, past: Iterable[Row], options: Options) -> AsyncIterator[Stage]:
    """A running service whose store already holds `past`. Nothing is left on the disk."""
    with TemporaryDirectory(prefix="glucast-demo-") as name:
        with closing(Store.open(DataFolder(Path(name)).store)) as store:
            store.write(past)
        stage = Stage(time, sources, options, Path(name))
        async with stage.service.running():
            yield stage
