"""The engine's share of the Pi's budget, beside the bare model calls and the same network in Keras."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from glucast.bundle import Bundle, load_bundle
from glucast.cli.demo.person import Person
from glucast.clock import DAY, HOUR, MINUTE, Clock
from glucast.engine import Engine, replay
from glucast.forecast.later import NIGHT, TWO_HOURS
from glucast.forecast.nights import is_evening
from glucast.importers import write_events
from glucast.runtime import Model
from glucast_bridge.events import Event, Kind

SHORT_DAYS = 30
REPEATS = 5
_READINGS_A_DAY = 288

# Peak memory is read inside the process: a child's own rusage starts from that of the parent it was forked from.
_PEAK_MB = 'int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6'
_GLUCAST = f"from glucast.cli import main; main(standalone_mode=False); print({_PEAK_MB})"
_READINGS = "import json, tools.bench_engine as it; print(json.dumps(it.measure_readings()))"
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
    figures = json.loads(_python(_READINGS))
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


def measure_readings() -> dict[str, float]:
    """The mean of a month's days, each at its best of the repeats: a virtual machine slows for seconds at a time."""
    starter, month = load_bundle(), _recording(SHORT_DAYS)
    recordings = {"reading_ms_cgm": [e for e in month if e.kind is Kind.CGM], "reading_ms_all_inputs": month}
    seconds: dict[str, list[list[float]]] = {name: [] for name in (*recordings, "model_call_ms")}
    for _ in range(REPEATS):
        for name, events in recordings.items():
            seconds[name].append(_seconds_a_reading(starter, events))
        seconds["model_call_ms"].append(_seconds_of_model_calls(starter))
    figures = {name: 1000 * float(np.min(repeats, axis=0).mean()) for name, repeats in seconds.items()}
    return figures | {"reading_over_model_call": figures["reading_ms_cgm"] / figures["model_call_ms"]}


def _recording(days: int) -> list[Event]:
    """A sensor, a wearable, meals, insulin and two fingersticks a day."""
    person = Person(20_000 * DAY)
    return sorted(event for _ in range(int(days * DAY / MINUTE)) for event in person.live_a_minute())


def _seconds_a_reading(bundle: Bundle, events: list[Event]) -> list[float]:
    """On each day, one at a time as on the device. Given a list, `replay` would answer many at once."""
    results = replay(Engine(bundle), iter(events))
    return [_seconds_each(islice(results, _READINGS_A_DAY)) for _ in range(SHORT_DAYS)]


def _seconds_of_model_calls(bundle: Bundle) -> list[float]:
    """The same for the models of the mean reading: the night model is called only in the evening."""
    evening_share = float(np.mean([is_evening(hour * HOUR) for hour in range(24)]))
    calls = (("forecast", "forecast", 1.0), ("later", TWO_HOURS, 1.0), ("later", NIGHT, evening_share))
    models = [(bundle.parts[part].open_model(name), share) for part, name, share in calls]
    return [sum(share * _seconds_a_call(model) for model, share in models) for _ in range(SHORT_DAYS)]


def _seconds_a_call(model: Model) -> float:
    return _seconds_each(map(model, np.zeros((_READINGS_A_DAY, model.input_size), np.float32)))


def _seconds_each(work: Iterator[object]) -> float:
    began = time.process_time()
    count = sum(1 for _ in work)
    return (time.process_time() - began) / count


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
