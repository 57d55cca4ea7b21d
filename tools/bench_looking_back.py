"""Looking back on a year's store: how long it takes, and what it costs the running service.

Run: python -m tools.bench_looking_back [FILE]. The year is simulated, or is that recording over and over.
"""

import asyncio
import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import aiohttp
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from glucast.cli.demo.person import Person
from glucast.clock import DAY, MINUTE
from glucast.importers import read_recording
from glucast.service.storage.folder import DataFolder
from glucast.service.storage.store import Row, Store
from glucast_bridge.emulators.nightscout import XdripEmulator
from glucast_bridge.events import WEARABLE_KINDS, Event, Kind
from glucast_bridge.timebase import Timebase
from tools.bench_service import YEAR_DAYS, _environment, _peak_mb, _serving, _source_of

LIMITS = {
    "report_command_seconds": 2.0,
    "report_seconds": 2.0,
    "trial_seconds": 10.0,
    "trial_of_four_levels_seconds": 10.0,
    "low_while_busy_ms": 250.0,
    "service_peak_mb": 100.0,
}
REPEATS, LOWS = 3, 7

_CONFIG = """
[web]
port = 0
[alerts.night]
from = "22:00"
until = "07:00"
low = "75 mg/dL"
[[source]]
name = "sensor"
type = "xdrip"
url = "{sensor}"
[[recipient]]
type = "ntfy"
url = "http://127.0.0.1:{pushes}/topic"
"""
_NO_WARNING = {"replaces": "ntfy", "alarms": ["low", "no_data", "high"]}
_OTHER_LEVELS = {"low": "80", "night": {"from": "22:00", "until": "07:00", "low": "85"}}


class _Running(NamedTuple):
    pid: int
    client: aiohttp.ClientSession
    pushes: asyncio.Queue[float]  # when each arrived


def _year(path: Path, recording: Path | None) -> DataFolder:
    """A five-minute sensor with meals, insulin and fingersticks, whose last day ends now."""
    if recording:
        events = read_recording([recording]).events
    else:
        person = Person(0)
        events = [it for _ in range(int(28 * DAY / MINUTE)) for it in person.live_a_minute()]
    events = [it for it in events if it.kind not in WEARABLE_KINDS]
    now, length = time.time() // MINUTE * MINUTE, ((events[-1].time - events[0].time) // DAY + 1) * DAY
    shift = ((now - events[-1].time) // DAY + 1) * DAY
    with closing(Store.open(DataFolder(path).store)) as store:
        for back in range(int(YEAR_DAYS * DAY // length) + 2):
            moved = (Event(it.time + shift - back * length, it.kind, it.value) for it in events)
            store.write(Row(*it, _source_of(it)) for it in moved if now - YEAR_DAYS * DAY < it.time < now - 30 * MINUTE)
    return DataFolder(path)


@asynccontextmanager
async def _running(folder: DataFolder) -> AsyncIterator[_Running]:
    pushes: asyncio.Queue[float] = asyncio.Queue()

    async def accept(request: web.BaseRequest) -> web.Response:
        if "Urgent low: " in await request.text():
            pushes.put_nowait(time.perf_counter())
        return web.Response()

    phone = XdripEmulator(Timebase())
    for ago in range(1500, -1, -300):
        phone.feed(Kind.CGM, 130 + ago // 300, ago=ago)
    async with phone.serve() as url, RawTestServer(accept) as server:
        (config := folder.path / "config.toml").write_text(_CONFIG.format(sensor=url, pushes=server.port))
        async with _serving(config, folder) as (pid, client):
            while not (await (await client.get("/api/state")).json())["forecast"]:  # noqa: ASYNC110
                await asyncio.sleep(0.2)
            yield _Running(pid, client, pushes)


def _workers_cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[13:15]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


async def _timed(
    name: str, service: _Running, ask: Callable[[], Awaitable[Any]], repeats: int = REPEATS
) -> dict[str, float]:
    """The best of the repeats, by the clock and in the workers' CPU time."""
    runs = []
    for _ in range(repeats):
        began, cpu = time.perf_counter(), _workers_cpu_seconds(service.pid)
        content = await (await ask()).read()
        seconds = time.perf_counter() - began
        assert not name.startswith("trial") or json.loads(content)["nights"] >= 27, content
        await asyncio.sleep(0.7)  # a worker's time counts once it has ended
        runs.append((seconds, _workers_cpu_seconds(service.pid) - cpu))
    return dict(zip((f"{name}_seconds", f"{name}_cpu_seconds"), map(min, zip(*runs, strict=True)), strict=True))


async def _low_ms(service: _Running) -> float:
    """From typing a low fingerstick to its push: the median of several."""
    delays = []
    for _ in range(LOWS):
        began = time.perf_counter()
        entry = await (await service.client.post("/api/log", json={"kind": "fingerstick", "value": 40})).json()
        delays.append(await asyncio.wait_for(service.pushes.get(), 30) - began)
        await service.client.delete(f"/api/log/{entry['id']}")
        await asyncio.sleep(0.1)
    return 1000 * sorted(delays)[LOWS // 2]


def _report_command(folder: DataFolder) -> dict[str, float]:
    words = [
        sys.executable,
        "-m",
        "glucast",
        "report",
        "--config",
        folder.path / "config.toml",
        "-o",
        folder.path / "out",
    ]
    runs = []
    for _ in range(REPEATS):
        began, cpu = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([*map(str, words)], check=True, capture_output=True, env=_environment(folder))
        runs.append((time.perf_counter() - began, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu))
    seconds, cpu = map(min, zip(*runs, strict=True))
    return {"report_command_seconds": seconds, "report_command_cpu_seconds": cpu}


async def _measure(folder: DataFolder) -> dict[str, float]:
    async with _running(folder) as service:  # this one compiles what an install has already compiled
        await service.client.get("/api/hba1c")
    async with _running(folder) as service:
        client = service.client

        def other_levels() -> Awaitable[Any]:
            return client.post("/api/setup/try/levels", json=_OTHER_LEVELS)

        await client.get("/api/hba1c")
        figures = await _timed("night", service, lambda: client.get("/api/night"))
        figures |= await _timed("report", service, lambda: client.get("/api/report"))
        figures |= await _timed("trial", service, lambda: client.post("/api/setup/try/recipient", json=_NO_WARNING), 2)
        figures |= await _timed("trial_of_four_levels", service, other_levels, 2)
        figures |= await _timed("export", service, lambda: client.get("/api/export"), 1)
        figures |= await _timed("backup", service, lambda: client.get("/api/backup"), 1)
        backup = await (await client.get("/api/backup")).read()
        figures |= await _timed("restore", service, lambda: client.put("/api/backup", data=backup), 1)
        figures["low_while_idle_ms"] = await _low_ms(service)
        busy = asyncio.ensure_future(other_levels())
        await asyncio.sleep(0.5)
        figures["low_while_busy_ms"] = await _low_ms(service)
        assert not busy.done(), "the trial ended before the lows did"
        busy.cancel()
        figures["service_peak_mb"] = _peak_mb(service.pid)
    return figures | _report_command(folder)


def main(recording: Path | None) -> int:
    # The last stop message may still be writing there.
    with TemporaryDirectory(prefix="glucast-bench-", ignore_cleanup_errors=True) as scratch:
        figures = asyncio.run(_measure(_year(Path(scratch, "year"), recording)))
    over = {name for name, limit in LIMITS.items() if figures[name] > limit}
    for name, figure in figures.items():
        verdict = f"limit {LIMITS[name]:g}{'  OVER' * (name in over)}" if name in LIMITS else ""
        print(f"{name:36}{figure:9.3f}  {verdict}", flush=True)
    return int(bool(over))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else None))
