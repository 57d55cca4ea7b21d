"""`replay --alarms` beside the running service: python -m tools.compare_soundings [--config PATH] FILE...

Each file or folder is one person, of whom the first week is taken. It fails if a sounding differs.
"""

import asyncio
import math
import sys
from dataclasses import replace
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
from glucast.service.config import parse_config
from glucast.service.storage.folder import DataFolder
from glucast_bridge.events import Event, Kind
from glucast_bridge.timebase import EARLIEST_SET_TIME
from tests.edge.looking_back.lived import soundings_of_the_service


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
        recording = Recording(_first_days(path, days), config.clock)
        played = play(config, recording, engine_answers([config], recording, load_bundle()))
        replayed = {(it.time, str(it.alarm), it.glucose) for it in played.soundings}
        with TemporaryDirectory() as folder:
            in_folder = replace(config, folder=DataFolder(Path(folder)))
            lived = set(asyncio.run(soundings_of_the_service(in_folder, recording.events, MINUTE)))
        click.echo(f"{path.name}: {len(lived)} soundings of the service, {len(lived & replayed)} of them replayed")
        for time, alarm, glucose in sorted(lived ^ replayed, key=lambda it: it[:2]):
            differing += 1
            where = "service" if (time, alarm, glucose) in lived else "replay"
            click.echo(f"  only the {where}: {config.clock.iso(time)} {alarm} {glucose}")
    sys.exit(differing > 0)


if __name__ == "__main__":
    main()
