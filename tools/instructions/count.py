"""Counts instructions on an emulated Cortex-A53, a Pi Zero 2's core: python -m tools.instructions.count

Unlike a time, the count does not depend on this machine or its load. It needs Debian 12, whose QEMU takes this plugin.
"""

import json
import os
import re
import subprocess
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from glucast.cli.demo.person import Person
from glucast.clock import DAY, MINUTE
from glucast_bridge.events import Kind
from tools.guest.arm import ARM_64
from tools.guest.image import PROJECT, require
from tools.guest.machine import dependencies

LIMITS = {"start_billion_instructions": 2.0, "reading_million_cgm": 2.0, "reading_million_all_inputs": 3.0}
_DAYS_BEFORE, _READINGS_A_DAY = 14, 288
_HERE = Path(__file__).parent


def measure() -> dict[str, float]:
    """A reading's is the mean of a day's, one at a time as on the device, with the nightly fit and the other inputs."""
    require({"qemu-aarch64": "qemu-user", "cc": "gcc"})
    with TemporaryDirectory() as scratch:
        plugin = Path(scratch, "counter.so")
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", plugin, _HERE / "counter.c"], check=True)
        with_everything = replace(ARM_64, wheels=tuple(dependencies()))
        _, *python = with_everything.python(PROJECT / "edge", PROJECT / "firmware_bridge")
        command = ["qemu-aarch64", "-plugin", str(plugin), *python, str(_HERE / "counted.py")]
        _counts(command)  # this one compiles what an install has already compiled
        start, *marks = _counts([*command, *_recordings(Path(scratch))])
    cgm, everything = ((end - began) / _READINGS_A_DAY / 1e6 for began, end in (marks[:2], marks[2:]))
    return dict(zip(LIMITS, (start / 1e9, cgm, everything), strict=True))


def _recordings(folder: Path) -> list[str]:
    person, last_day = Person(20_000 * DAY), (20_000 + _DAYS_BEFORE) * DAY
    events = sorted(it for _ in range(int((_DAYS_BEFORE + 1) * DAY / MINUTE)) for it in person.live_a_minute())
    files = {folder / "cgm.json": [it for it in events if it.kind is Kind.CGM], folder / "all.json": events}
    for file, own in files.items():
        file.write_text(json.dumps([[it for it in own if (it.time > last_day) is last] for last in (False, True)]))
    return [*map(str, files)]


def _counts(command: list[str]) -> list[int]:
    settings = {"OPENBLAS_NUM_THREADS": "1", "PYTHONHASHSEED": "0", "PYTHONDONTWRITEBYTECODE": ""}
    environment = {"PATH": os.environ["PATH"]} | settings
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return [int(it) for it in re.findall(r"(?m)^instructions (\d+)$", done.stderr)]


if __name__ == "__main__":
    for name, figure in measure().items():
        print(f"{name:36}{figure:9.3f}  limit {LIMITS[name]:g}")
