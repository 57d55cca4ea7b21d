"""`forecast` and `replay` in the Pi's budget, beside the same network in Keras."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from glucast.cli.demo.person import Person
from glucast.clock import DAY, MINUTE, Clock
from glucast.importers import write_events
from glucast_bridge.events import Event, Kind

SHORT_DAYS = 30
_READINGS_A_DAY = 288

# Peak memory is read inside the process: a child's own rusage starts from that of the parent it was forked from.
_PEAK_MB = 'int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6'
_GLUCAST = f"from glucast.cli import main; main(standalone_mode=False); print({_PEAK_MB})"
_KERAS = f"""
import json, time
import numpy as np
from glucast.forecast.features import FEATURE_COUNT
from glucast_trainer.forecast.population.network import Network
rows = np.random.default_rng(0).standard_normal((50, FEATURE_COUNT)).astype("float32")
network = Network(rows, people=50, least_scale=1.0)
network.forward(rows[:1])
ready = time.time()
for index in range(len(rows)):
    network.forward(rows[index : index + 1]).numpy()
print(json.dumps([ready, (time.time() - ready) / len(rows), {_PEAK_MB}]))
"""


def measure() -> dict[str, float]:
    figures = {}
    with TemporaryDirectory() as scratch:
        files = {days: Path(scratch, f"{days}.csv") for days in (14, SHORT_DAYS, 10 * SHORT_DAYS)}
        for days, file in files.items():
            events = _recording(days)
            write_events(events if days == 14 else [e for e in events if e.kind is Kind.CGM], Clock(), file)
        figures["forecast_peak_mb"] = _glucast("forecast", files[14], "--plot", Path(scratch, "plot.png"))[1]
        short, long = (
            min(_glucast("replay", files[days], "-o", Path(scratch, "out.csv"))[0] for _ in range(2))
            for days in (SHORT_DAYS, 10 * SHORT_DAYS)
        )
        figures |= {
            "replay_tenfold_ratio": long / short,
            "replay_ms_a_reading": 1000 * long / (10 * SHORT_DAYS * _READINGS_A_DAY),
        }

    began = time.time()
    ready, call, peak = json.loads(_python(_KERAS))
    return figures | {"keras_start_seconds": ready - began, "keras_call_ms": 1000 * call, "keras_peak_mb": peak}


def _recording(days: int) -> list[Event]:
    """A sensor, a wearable, meals, insulin and two fingersticks a day."""
    person = Person(20_000 * DAY)
    return sorted(event for _ in range(int(days * DAY / MINUTE)) for event in person.live_a_minute())


def _glucast(*words: str | Path) -> tuple[float, float]:
    """Seconds and peak MB of the real command."""
    began = time.perf_counter()
    peak = float(_python(_GLUCAST, *words))
    return time.perf_counter() - began, peak


def _python(script: str, *words: str | Path) -> str:
    """With one BLAS thread, as the service has. Idle ones spin, and would count as the engine's CPU time."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", script, *words], capture_output=True, text=True, check=True, env=environment
    )
    return done.stdout.splitlines()[-1]
