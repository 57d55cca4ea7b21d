"""`replay --alarms` beside the running service: python -m tools.compare_soundings [--config PATH] FILE...

Each file or folder is one person, of whom the first week is taken. It fails if a sounding differs.
"""

import asyncio
import math
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

import click

from glucast.bundle import load_bundle
from glucast.clock import DAY, MINUTE
from glucast.importers import read_recording
from glucast.looking_back.answers import engine_answers
from glucast.looking_back.soundings import play
from glucast.recording import Recording
from glucast.service.alarms.levels import Alarm
from glucast.service.config import Config, SourceConfig, parse_config
from glucast.service.core import Service
from glucast.service.outputs.base import Output
from glucast.service.outputs.notification import Notification
from glucast.service.recipients import configured_outputs
from glucast.service.storage.folder import DataFolder
from glucast_bridge.catalogue import source_type
from glucast_bridge.events import Event, Kind
from glucast_bridge.sources.base import Source
from glucast_bridge.timebase import EARLIEST_SET_TIME, SimulatedTime

Heard = tuple[float, str, float | None]  # time, alarm and glucose


class _Listener(Output):
    def __init__(self, hear: Callable[[Notification], None]) -> None:
        super().__init__()
        self._hear = hear

    async def send(self, notification: Notification) -> None:
        if notification.alert in tuple(Alarm):
            self._hear(notification)


class _Device(Source):
    async def _session(self) -> None:
        await asyncio.Event().wait()

    def measure(self, event: Event) -> None:
        self._publish([event])


async def lived(config: Config, events: list[Event]) -> list[Heard]:
    """The real service on simulated time, with someone who says "Got it" at once. Events lie on whole minutes."""
    readings = [it for it in events if it.kind is Kind.CGM]
    time, heard = SimulatedTime(readings[0].time - MINUTE), list[Heard]()
    device = _Device("sensor", time)

    def hear(notification: Notification) -> None:
        if (sounding := (time.now(), str(notification.alert), notification.glucose)) not in heard[-3:]:
            heard.append(sounding)
            time.call_later(0, partial(service.acknowledge, Alarm(notification.alert)))

    outputs = [_Listener(hear).for_recipient(it.name, it.alarms, it.delay) for it in configured_outputs(config)]
    # Timers that are set first fire first, so what arrives comes before what falls due at that same moment.
    for event in sorted(events, key=lambda it: (it.time, it.kind in (Kind.CGM, Kind.FINGERSTICK), it.kind)):
        time.call_later(event.time - time.now(), partial(device.measure, event))
    with TemporaryDirectory() as folder:
        config = replace(
            config, folder=DataFolder(Path(folder)), sources=(SourceConfig("sensor", source_type("xdrip")),)
        )
        outputs = outputs or [_Listener(hear).for_recipient("page")]
        service = Service(config, time, build_source=lambda _: device, outputs=[*outputs], tick=MINUTE)
        async with service.running():
            await time.advance(readings[-1].time - time.now())
    return heard


def replayed(config: Config, events: list[Event]) -> list[Heard]:
    recording = Recording(events, config.clock)
    played = play(config, recording, engine_answers([config], recording, load_bundle()))
    return [(it.time, str(it.alarm), it.glucose) for it in played.soundings]


def _first_days(path: Path, days: int) -> list[Event]:
    """On whole minutes, at which the simulated service looks at its clock, and in years that it accepts."""
    recording = read_recording([path])
    start = recording.of_kind(Kind.CGM)[0].time
    shift = max(math.ceil((EARLIEST_SET_TIME - start) / (7 * DAY)), 0) * 7 * DAY
    events = [it for it in recording.events if start <= it.time < start + days * DAY]
    moved = [it._replace(time=it.time // MINUTE * MINUTE + shift) for it in events]
    return sorted({it[:2]: it for it in moved}.values())


@click.command()
@click.argument("paths", nargs=-1, required=True, type=Path)
@click.option("--config", "config_path", type=Path)
@click.option("--days", default=7)
def main(paths: tuple[Path, ...], config_path: Path | None, days: int) -> None:
    config = parse_config(config_path.read_text() if config_path else "", Path("config.toml"))
    config, differing = replace(config, timezone=ZoneInfo("UTC")), 0
    for path in paths:
        events = _first_days(path, days)
        real, ours = set(asyncio.run(lived(config, events))), set(replayed(config, events))
        click.echo(f"{path.name}: {len(real)} soundings of the service, {len(real & ours)} of them replayed")
        for time, alarm, glucose in sorted(real ^ ours, key=lambda it: it[:2]):
            differing += 1
            where = "service" if (time, alarm, glucose) in real else "replay"
            click.echo(f"  only the {where}: {config.clock.iso(time)} {alarm} {glucose}")
    sys.exit(differing > 0)


if __name__ == "__main__":
    main()
