"""The faults that take minutes, or a disk of their own."""

import asyncio
import json
import os
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import pytest

from glucast.service.storage.store import Store, check_store
from glucast_bridge.events import Kind
from tests.edge.service.kills import kill_repeatedly
from tests.edge.service.process import ROOT, bedside

pytestmark = pytest.mark.system


class SmallDisk:
    """A 2 MB file system in a mount namespace of its own, which needs no root and vanishes with its holder."""

    def __init__(self, holder, path):
        self.path = path
        self.enter = ("nsenter", "-t", str(holder.pid), "-U", "-m", "--preserve-credentials", f"--wd={ROOT}")
        self.from_outside = Path(f"/proc/{holder.pid}/root{path}")

    def run(self, *command):
        return subprocess.run([*self.enter, *map(str, command)], check=True, capture_output=True, text=True).stdout

    def remount(self, mode):
        self.run("mount", "--options-mode", "ignore", "-o", f"remount,{mode}", self.path)

    def fill(self):
        with suppress(OSError), (self.from_outside / "filler").open("ab", buffering=0) as filler:
            while True:
                filler.write(bytes(4096))
        assert os.statvfs(self.from_outside).f_bavail == 0

    def free(self):
        (self.from_outside / "filler").unlink()

    def exported_values(self, config):
        output = config.with_name("events.csv")
        self.run(sys.executable, "-m", "glucast", "export", "--config", config, "-o", output)
        return [float(line.split(",")[2]) for line in output.read_text().splitlines()[1:]]


@pytest.fixture
def disk(tmp_path):
    (path := tmp_path / "disk").mkdir()
    script = 'mount -t tmpfs -o size=2m tmpfs "$0" && echo mounted && exec cat'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline(), "this test needs user namespaces"
        yield SmallDisk(holder, path)


@pytest.mark.parametrize("fault", ["fills up", "is full at the start", "is read-only at the start"])
async def test_alerts_go_on_and_writing_resumes_when_the_disk(fault, disk, tmp_path):
    async with bedside(tmp_path, '[store]\nfolder = "disk"') as it:
        await it.start(prefix=disk.enter)
        await it.read(140, 140, 140)
        if fault == "fills up":
            disk.fill()
        else:
            await it.stop()
            disk.fill() if "full" in fault else disk.remount("ro")
            await it.start(prefix=disk.enter)
            assert (await it.state())["forecast"]
        for value in (120, 100, 85, 74, 62):
            state = await it.read_next(value)
        assert state["forecast"] and state["alert"]["name"] == "low"
        assert "Nothing is being saved" in state["problems"]["disk"]
        await it.call("POST", "log", {"kind": "carbs", "value": 15, "minutes_ago": 1})

        disk.remount("rw") if "read-only" in fault else disk.free()
        await it.state_when(lambda state: not state["problems"])
        await it.kill()
    assert await asyncio.to_thread(disk.exported_values, it.config) == [140, 140, 140, 120, 100, 85, 74, 15, 62]
    assert not list(disk.from_outside.glob("*damaged*"))


async def test_200_kills_lose_nothing_that_was_shown_or_acknowledged(tmp_path):
    await kill_repeatedly(tmp_path, kills=200)


@pytest.fixture
def in_memory():
    """A folder where a hundred thousand commits wait for no disk."""
    with TemporaryDirectory(dir="/dev/shm") as folder:
        yield Path(folder)


def test_a_year_leaves_memory_flat_and_the_store_bounded_with_every_reading(in_memory):
    command = [sys.executable, "-m", "tests.edge.service.year", in_memory, "365", "90"]
    run = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True)
    report = json.loads(run.stdout)
    memory, size = report["memory"], report["store"]
    print("Bytes of memory and of store, every 30 days:", memory[4::30], size[4::30])
    assert not run.stderr and not report["problems"]
    assert median(memory[-60:]) < median(memory[40:100]) + 2e6 and max(memory) < 100e6
    # As docs/reference/store.md states: 0.1 MB for each day of wearable data, and 3.5 MB a year for the rest.
    assert size[-1] < 90 * 0.1e6 + 3.5e6
    assert size[-1] - size[99] < 3.5e6 * 265 / 365

    check_store(in_memory / "glucast.db")
    with closing(Store.open_to_read(in_memory / "glucast.db")) as store:
        values = [row.value for row in store.rows(kinds=[Kind.CGM])]
        assert (len(values), sum(values)) == (report["readings"], report["sum"])
        assert len(list(store.rows(kinds=[Kind.SENSOR_START]))) == 27
        assert 90 * 1440 <= sum(1 for _ in store.rows(kinds=[Kind.HEART_RATE])) <= 92 * 1440
