"""The service's share of the Pi's budget: memory, start-up, idle CPU and writes. Run: python -m tools.bench_service"""

import asyncio
import os
import re
import shutil
import sys
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, closing
from pathlib import Path
from subprocess import DEVNULL, PIPE
from tempfile import TemporaryDirectory

import aiohttp

from glucast.bundle import STARTER
from glucast.cli.demo.person import Person
from glucast.clock import DAY, MINUTE
from glucast.service.config import Config, SourceConfig
from glucast.service.core import Service
from glucast.service.storage.folder import DataFolder
from glucast.service.storage.store import MANUAL, Row, Store
from glucast_bridge.catalogue import source_type
from glucast_bridge.emulators.base import Emulator
from glucast_bridge.emulators.cgm import CgmEmulator
from glucast_bridge.emulators.nightscout import JugglucoEmulator, XdripEmulator
from glucast_bridge.emulators.wearables import BioHarnessBleEmulator, BioHarnessEmulator
from glucast_bridge.events import WEARABLE_KINDS, Event, Kind
from glucast_bridge.timebase import SimulatedTime, Timebase

YEAR_DAYS = 365
STARTS = 6
IDLE_SECONDS = 60

# No Bluetooth device is read here, but its library is loaded, so that its memory and start-up count.
_LIBRARIES = "import bleak.backends.bluezdbus.client, serial"
_SERVICE = f"{_LIBRARIES}; from glucast.cli import main; main()"
_BARE = f"""{_LIBRARIES}, aiohttp.web, click, numpy, zipfile, sys
from glucast.runtime import interpreter_module
with zipfile.ZipFile(sys.argv[1]) as bundle:
    for name in bundle.namelist():
        if name.endswith(".tflite"):
            model = interpreter_module().Interpreter(model_content=bundle.read(name), num_threads=1)
            model.allocate_tensors()
            model.invoke()
print(flush=True)
input()
"""


def measure() -> dict[str, float]:
    """Takes about three minutes. MB are 10^6 bytes; start-up times are the best of six."""
    # /tmp is often in memory, where the kernel counts no writes.
    with TemporaryDirectory(prefix="glucast-bench-", dir="/var/tmp") as scratch:
        return asyncio.run(_measure(Path(scratch)))


async def _measure(scratch: Path) -> dict[str, float]:
    year, tenth = _folder_with(scratch / "year", YEAR_DAYS), _folder_with(scratch / "tenth", YEAR_DAYS // 10)
    figures = {"store_mb_after_a_year": year.store.stat().st_size / 1e6}
    starts, bare_starts = [], []
    for _ in range(STARTS):
        bare_starts.append(await _bare_start(year))
        async with _started(year) as service:
            starts.append((service.start_seconds, service.start_cpu_seconds))
    start, start_cpu = map(min, zip(*starts, strict=True))
    bare, bare_cpu, bare_mb = map(min, zip(*bare_starts, strict=True))
    figures |= {"start_seconds": start, "bare_start_seconds": bare, "start_ratio": start / bare}
    figures |= {"start_cpu_ratio": start_cpu / bare_cpu, "bare_peak_mb": bare_mb}

    for _ in range(2):  # the first use compiles the modules that load late, which an install has already done
        async with _started(tenth) as service:
            figures["peak_mb_with_a_tenth"] = await service.peak_mb_after_use()
        tenth.bundle.unlink()
    async with _started(year) as service:
        figures["peak_mb"] = await service.peak_mb_after_use()
        figures["idle_cpu_percent"] = await service.idle_cpu_percent()
    figures["written_mb_a_day"] = await _written_in_a_day(year, CgmEmulator, minutes_apart=5)
    figures["written_mb_a_day_one_minute_sensor"] = await _written_in_a_day(tenth, JugglucoEmulator, minutes_apart=1)
    return figures


def _source_of(event: Event) -> str:
    return "sensor" if event.kind is Kind.CGM else "strap" if event.kind in WEARABLE_KINDS else MANUAL


def _folder_with(path: Path, days: int) -> DataFolder:
    """A store whose last day ends now, with a sensor, a wearable, meals, insulin and fingersticks."""
    folder, person = DataFolder(path), Person(0)
    folder.create()
    person.runs = False
    day = [event for _ in range(int(DAY / MINUTE)) for event in person.live_a_minute()]
    with closing(Store.open(folder.store)) as store:
        end = time.time() // MINUTE * MINUTE
        for ago in range(days, 0, -1):
            store.write(Row(end - ago * DAY + it.time, it.kind, it.value, _source_of(it)) for it in day)
    return folder


def _cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _proc_number(file: str, name: str) -> int:
    return int(Path(file).read_text().partition(f"\n{name}:")[2].split()[0])


def _peak_mb(pid: int) -> float:
    return _proc_number(f"/proc/{pid}/status", "VmHWM") * 1024 / 1e6


def _environment(folder: DataFolder) -> dict[str, str]:
    """Bytecode is cached for both processes, as it is after an install. The first start pays for that."""
    bytecode = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder.path.with_name("bytecode"))}
    return os.environ | bytecode | {"OPENBLAS_NUM_THREADS": "1"}


async def _bare_start(folder: DataFolder) -> tuple[float, float, float]:
    began = time.perf_counter()
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-c", _BARE, STARTER, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=_environment(folder)
    )
    assert process.stdout and await process.stdout.readline(), "the bare process failed"
    figures = time.perf_counter() - began, _cpu_seconds(process.pid), _peak_mb(process.pid)
    await process.communicate(b"\n")
    return figures


class _Running:
    def __init__(self, pid: int, client: aiohttp.ClientSession, folder: DataFolder, began: float) -> None:
        self.start_seconds, self.start_cpu_seconds = time.perf_counter() - began, _cpu_seconds(pid)
        self._pid, self._client, self._folder = pid, client, folder

    async def _get(self, path: str) -> dict:
        async with self._client.get(f"/api/{path}") as reply:
            return await reply.json()

    async def peak_mb_after_use(self) -> float:
        """After all that a page asks for, and a change of bundle."""
        for path in ("history?hours=24", "hba1c"):
            await self._get(path)
        shutil.copy(STARTER, self._folder.bundle)
        assert (await self._get("state"))["bundle"]["name"] == "installed"
        return _peak_mb(self._pid)

    async def idle_cpu_percent(self) -> float:
        """With the wearable streaming, the phone polled and a page open."""
        state = await self._get("state")
        began, cpu = time.perf_counter(), _cpu_seconds(self._pid)
        while time.perf_counter() - began < IDLE_SECONDS:
            state = await self._get(f"state?after={state['version']}")
        assert all(device["last_event_time"] for device in state["devices"] if device["role"] == "wearable")
        return 100 * (_cpu_seconds(self._pid) - cpu) / (time.perf_counter() - began)


@asynccontextmanager
async def _serving(config: Path, folder: DataFolder) -> AsyncIterator[tuple[int, aiohttp.ClientSession]]:
    """The id of a real service's process, and a client of its page."""
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-c", _SERVICE, "run", "--config", config, stderr=PIPE, env=_environment(folder)
    )
    try:
        assert process.stderr
        page = re.findall(r"at (\S+)/\n", (await process.stderr.readuntil(b"/\n")).decode())[0]
        async with aiohttp.ClientSession(page, raise_for_status=True) as client:
            yield process.pid, client
    finally:
        process.terminate()
        await process.communicate()


@asynccontextmanager
async def _started(folder: DataFolder) -> AsyncIterator[_Running]:
    """The real process, once it has served its first forecast."""
    phone, strap = XdripEmulator(Timebase()), BioHarnessEmulator(Timebase())
    for event in Person(0).live_a_minute():
        strap.feed(event.kind, event.value)
    with closing(Store.open(folder.store)) as store:
        store.write([Row(time.time() // MINUTE * MINUTE, Kind.CGM, 125, "sensor")])
    async with phone.serve() as url, strap.serve() as port:
        (config := folder.path / "config.toml").write_text(
            f'[web]\nport = 0\n[[source]]\nname = "sensor"\ntype = "xdrip"\nurl = "{url}"\n'
            f'[[source]]\nname = "strap"\ntype = "bioharness"\nport = "{port}"\n'
        )
        began = time.perf_counter()
        async with _serving(config, folder) as (pid, client):
            async with client.get("/api/state") as reply:
                assert (await reply.json())["forecast"], "the service started with no forecast"
            yield _Running(pid, client, folder, began)


def _minutes_of_a_day(start: float, minutes_apart: int) -> Iterator[list[Event]]:
    person = Person(start)
    for minute in range(int(DAY / MINUTE)):
        events = [event for event in person.live_a_minute() if event.kind is not Kind.CGM]
        yield events + [Event(person.time, Kind.CGM, round(person.glucose))] * (minute % minutes_apart == 0)


async def _written_in_a_day(folder: DataFolder, sensor: type[Emulator], minutes_apart: int) -> float:
    """The same service on a sped-up clock, with every commit and sync that a real day has."""
    clock = SimulatedTime(time.time() // MINUTE * MINUTE)
    emulators = {"sensor": sensor(clock), "strap": BioHarnessBleEmulator(clock, period=30)}
    sources = tuple(SourceConfig(name, source_type(emulator.TYPE)) for name, emulator in emulators.items())
    config = Config(folder.path / "config.toml", folder, sources=sources)
    service = Service(config, clock, build_source=lambda it: emulators[it.name].source(it.name), tick=30)
    with Path(f"{folder.store}-shm").open("rb") as index:  # noqa: ASYNC230
        async with service.running():
            before = _proc_number("/proc/self/io", "write_bytes")
            for events in _minutes_of_a_day(clock.now(), minutes_apart):
                await clock.advance(MINUTE)
                for event in events:
                    if _source_of(event) == MANUAL:
                        service.log(Row(*event, MANUAL))
                    else:
                        emulators[_source_of(event)].feed(event.kind, event.value)
                os.fsync(index.fileno())  # in a real minute the kernel writes SQLite's mapped index back too
            written = _proc_number("/proc/self/io", "write_bytes") - before
            merged = service.devices.running[0].source.status.merged.total()
            assert service.journal.written[Kind.CGM] + merged >= DAY / MINUTE / minutes_apart - 1
    assert written, "the kernel counts no writes to this file system"
    return written / 1e6


if __name__ == "__main__":
    for name, figure in measure().items():
        print(f"{name:36}{figure:8.2f}")
