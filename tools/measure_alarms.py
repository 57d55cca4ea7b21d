"""Two figures of docs/reference/service.md, from real recordings.

python -m tools.measure_alarms noise FILE...   notifications for a recording, and for a noisy one-minute copy of it
python -m tools.measure_alarms stuck PATH...   how often the stuck-sensor rule fires; each file or folder is one person
"""

import asyncio
import math
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np

from glucast.clock import DAY, MINUTE
from glucast.importers import read_recording
from glucast.service.alarms.stuck import stuck_for
from glucast.service.config import Config, SourceConfig
from glucast.service.core import Service
from glucast.service.outputs.base import Output
from glucast.service.outputs.notification import Notification
from glucast.service.storage.folder import DataFolder
from glucast.signals.grid import MAX_GAP
from glucast_bridge.catalogue import source_type
from glucast_bridge.events import SENSOR_HIGH, SENSOR_LOW, Event, Kind
from glucast_bridge.sources.base import Source
from glucast_bridge.timebase import EARLIEST_SET_TIME, SimulatedTime

Readings = tuple[np.ndarray, np.ndarray]


class _Counter(Output):
    name = "counter"

    def __init__(self) -> None:
        super().__init__()
        self.counts: Counter[str] = Counter()

    async def send(self, notification: Notification) -> None:
        self.counts[str(notification.alert)] += 1


class _Sensor(Source):
    async def _session(self) -> None:
        await asyncio.Event().wait()

    def measure(self, value: float) -> None:
        self._publish([Event(self._time.now(), Kind.CGM, value)])


def _read(path: Path) -> Readings:
    times, _, values = zip(*read_recording([path]).of_kind(Kind.CGM), strict=True)
    return np.array(times), np.array(values)


def noisy_copy(readings: Readings, noise: float) -> Readings:
    """A reading each minute wherever the original has no gap, with independent noise of that standard deviation."""
    times, values = readings
    minutes = np.arange(times[0], times[-1], MINUTE)
    minutes = minutes[np.diff(times)[times.searchsorted(minutes, "right") - 1] <= 7.5 * MINUTE]
    noisy = np.interp(minutes, times, values) + np.random.default_rng(0).normal(0, noise, len(minutes))
    return minutes, noisy.round().clip(SENSOR_LOW, SENSOR_HIGH)


async def notifications(readings: Readings) -> Counter[str]:
    """With nobody answering."""
    times, values = readings
    times = times.round() + max(math.ceil((EARLIEST_SET_TIME - times[0]) / DAY), 0) * DAY
    time, counter = SimulatedTime(float(times[0])), _Counter()
    sensor = _Sensor("sensor", time)
    with TemporaryDirectory() as name:
        config = Config(
            Path(name, "config"), DataFolder(Path(name)), sources=(SourceConfig("sensor", source_type("xdrip")),)
        )
        service = Service(config, time, build_source=lambda _: sensor, outputs=[counter], tick=MINUTE)
        async with service.running():
            for moment, value in zip(times.tolist(), values.tolist(), strict=True):
                await time.advance(moment - time.now())
                sensor.measure(value)
    return counter.counts


@click.group()
def main() -> None:
    pass


@main.command()
@click.argument("files", nargs=-1, required=True, type=Path)
@click.option("--days", default=7, help="From the start of each recording.")
@click.option("--noise", default=4.0, help="Standard deviation, mg/dL.")
def noise(files: tuple[Path, ...], days: int, noise: float) -> None:
    totals = np.zeros(2)
    for file in files:
        times, values = _read(file)
        original = times[times < times[0] + days * DAY], values[times < times[0] + days * DAY]
        plain, noisy = (asyncio.run(notifications(it)) for it in (original, noisy_copy(original, noise)))
        totals += plain.total(), noisy.total()
        click.echo(f"{file.name}: {plain.total()} {dict(plain)}, copy {noisy.total()} {dict(noisy)}")
    click.echo(f"{totals[0]:.0f} notifications, and {totals[1]:.0f} for the copies: {totals[1] / totals[0]:.2f} times")


@main.command()
@click.argument("paths", nargs=-1, required=True, type=Path)
def stuck(paths: tuple[Path, ...]) -> None:
    days, firings = 0.0, 0
    for path in paths:
        times, values = _read(path)
        gaps = np.diff(times)
        days += gaps[gaps <= MAX_GAP].sum() / DAY
        run_ends = np.flatnonzero(np.append((np.diff(values) != 0) | (gaps > MAX_GAP), True)) + 1
        firings += sum(stuck_for(times[:end], values[:end]) is not None for end in run_ends)  # type: ignore[arg-type]
    click.echo(f"{firings} times in {days:,.0f} days of readings: {100 * firings / days:.2f} in 100 days")


if __name__ == "__main__":
    main()
