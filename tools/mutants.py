"""Plants faults in the code that decides alarms, one at a time, and counts those that its tests catch: make mutants

It prints each survivor as a diff, and exits with 1 if under 95 % are caught. `--jobs` is the cores to use.
"""

import argparse
import json
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
WORK = ROOT / "build" / "mutants"
DECIDING = ("levels", "record", "values", "evidence", "episodes", "turns", "decision", "answers", "news", "forgetting")
LEAST_CAUGHT = 0.95

# mutmut names a module by its path under src/, so it is given a copy in that layout.
_SETTINGS = f"""
[tool.mutmut]
source_paths = ["src"]
only_mutate = {json.dumps([f"src/glucast/service/alarms/{name}.py" for name in DECIDING])}
pytest_add_cli_args_test_selection = ["tests/edge/alarms"]

[tool.pytest.ini_options]
pythonpath = ["src", "."]
addopts = "--import-mode=importlib -m 'not system' -p no:asyncio -p no:xdist -p no:cacheprovider"
markers = ["system"]
"""
# A run ends at its first failure, so the slow tests come last. The slowest is only for the code that it is about.
# mutmut would wait many minutes for a fault that makes a loop endless.
_ORDER = """
import os
import signal

import pytest


@pytest.fixture(autouse=True)
def _no_endless_loop(request):
    signal.signal(signal.SIGVTALRM, lambda *_: pytest.fail("it never ends"))
    is_slow = "test_sequences" in request.node.nodeid or "__mutmut_" not in os.environ.get("MUTANT_UNDER_TEST", "")
    signal.setitimer(signal.ITIMER_VIRTUAL, 0 if is_slow else 10)


def pytest_collection_modifyitems(items):
    mutant = os.environ.get("MUTANT_UNDER_TEST", "")
    if "__mutmut_" in mutant and ".forgetting." not in mutant:
        items[:] = [it for it in items if "TestForgetting" not in it.nodeid]
    items.sort(key=lambda it: "test_sequences" in it.nodeid)
"""


def _mutmut(*words: str, capture: bool = True) -> str:
    command = (sys.executable, "-m", "mutmut", *words)
    return subprocess.run(command, cwd=WORK, check=True, text=True, capture_output=capture).stdout


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", default="2")
    jobs = parser.parse_args().jobs
    shutil.rmtree(WORK, ignore_errors=True)
    for source, target in (("edge/glucast", "src/glucast"), ("tests/edge/alarms", "tests/edge/alarms")):
        shutil.copytree(ROOT / source, WORK / target, ignore=shutil.ignore_patterns("__pycache__"))
    (WORK / "pyproject.toml").write_text(_SETTINGS)
    (WORK / "tests/conftest.py").write_text(_ORDER)
    _mutmut("run", "--max-children", jobs, capture=False)
    results = [line.strip().split(": ") for line in _mutmut("results", "--all", "true").splitlines()]
    survivors = [name for name, outcome in results if outcome not in ("killed", "timeout")]
    for name in survivors:
        print(_mutmut("show", name))
    caught = len(results) - len(survivors)
    print(f"{caught} of {len(results)} planted faults were caught ({caught / len(results):.1%})")
    return int(caught < LEAST_CAUGHT * len(results))


if __name__ == "__main__":
    sys.exit(main())
