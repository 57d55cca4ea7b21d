"""Every kind of model gives the same answers on each interpreter and processor that a Pi can have.

The answers are the engine's, in the person's units. `pytest -s` prints the largest differences.
"""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from tests.runtimes import ENVIRONMENT, ROOT
from tests.system.models import every_kind
from tools.guest.arm import ARM_32, ARM_64

pytestmark = pytest.mark.system

SOURCES = (ROOT / "edge", ROOT / "firmware_bridge")
TOLERANCES = {"mgdl": 2.0, "percents": 0.05, "chances": 0.05}
PYTHONS = {
    f"tflite_runtime {os.uname().machine}": lambda: [ENVIRONMENT / "bin/python"],
    "ai_edge_litert aarch64": lambda: ARM_64.python(*SOURCES),
    "tflite_runtime armv7l": lambda: ARM_32.python(*SOURCES),
}


def answers_of(python, folder):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, SOURCES))}
    return json.loads(
        subprocess.check_output([*python, ROOT / "tests/system/models/answers.py", folder], env=environment)
    )


@pytest.fixture(scope="module")
def bundles(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bundles")
    every_kind.build(folder)
    return folder


@pytest.fixture(scope="module")
def reference(bundles):
    return answers_of([sys.executable], bundles)["answers"]


def test_every_model_takes_part_in_the_answers(reference):
    assert {name: answers["idle"] for name, answers in reference.items() if answers["idle"]} == {}
    assert all(len(answers["mgdl"]) > 1000 for answers in reference.values())
    assert reference["hba1c"]["percents"]
    assert len(reference["hba1c"]["chances"]) > len(reference["starter"]["chances"]) > 150


@pytest.mark.parametrize("runtime", PYTHONS)
def test_the_answers_are_those_of_litert_here(runtime, bundles, reference):
    other = answers_of(PYTHONS[runtime](), bundles)
    assert other["runtime"] == runtime
    differing = {}
    for unit, tolerance in TOLERANCES.items():
        gaps = {
            name: float(np.abs(np.subtract(answers[unit], other["answers"][name][unit])).max(initial=0))
            for name, answers in reference.items()
        }
        print(f"{runtime}: at most {max(gaps.values()):.2g} {unit} in {len(gaps)} bundles ({max(gaps, key=gaps.get)})")
        differing |= {(name, unit): gap for name, gap in gaps.items() if not gap <= tolerance}
    assert differing == {}
