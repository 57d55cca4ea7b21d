"""Measure everything in the Pi's budget in one run, and fail if a limit is passed. Linux only; use an idle machine."""

import subprocess
import sys

from tools import bench_engine, bench_service
from tools.instructions import count as instructions

LIMITS = {
    **instructions.LIMITS,
    "replay_ms_a_reading": 1.0,
    "replay_tenfold_ratio": 11.0,
    "forecast_peak_mb": 100.0,
    "peak_mb": 100.0,
    "peak_mb_tenfold_ratio": 1.02,  # the allocator alone moves it by a percent
    "start_ratio": 3.0,
    "idle_cpu_percent": 2.0,
    "written_mb_a_day": 20.0,
    "written_mb_a_day_one_minute_sensor": 20.0,
}


def main() -> int:
    figures = instructions.measure() | bench_engine.measure() | bench_service.measure()
    figures["peak_mb_tenfold_ratio"] = figures["peak_mb"] / figures["peak_mb_with_a_tenth"]
    over = {name for name, limit in LIMITS.items() if figures[name] > limit}
    for name, figure in figures.items():
        verdict = f"limit {LIMITS[name]:g}{'  OVER' * (name in over)}" if name in LIMITS else ""
        print(f"{name:36}{figure:9.3f}  {verdict}", flush=True)
    # These print their own lines and limits.
    others = [subprocess.run([sys.executable, "-m", f"tools.{it}"]) for it in ("bench_memory", "bench_looking_back")]
    return 1 if over or any(it.returncode for it in others) else 0


if __name__ == "__main__":
    sys.exit(main())
