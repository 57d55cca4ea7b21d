"""The package works away from its checkout, without the trainer's libraries, and resolves on both kinds of Pi."""

import csv
import json
import os
import subprocess
import sys
import zipfile

import pytest
from packaging.requirements import Requirement
from packaging.utils import parse_wheel_filename

from glucast.clock import Clock
from glucast.importers import write_events
from tests.imager import write_card
from tests.system.models.every_kind import live
from tools.guest.arm import ARM_32, ARM_64
from tools.guest.image import PROJECT
from tools.guest.machine import CONSTRAINTS, copy_project, dependencies, pip_for

pytestmark = pytest.mark.system

# They have no wheel for 32-bit ARM on PyPI; docs/reference/install.md says where each comes from.
NOT_FROM_PYPI_ON_32_BIT = {"numpy", "pillow", "dbus-fast", "PyYAML"}


def run(*command, cwd, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | variables
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def as_wheel(project):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", ".", cwd=project)
    return next(project.glob("glucast-*.whl"))


def as_git_url(project):
    author = ("-c", "user.name=test", "-c", "user.email=test@localhost")
    for arguments in (("init",), ("add", "."), (*author, "commit", "-m", "The working tree")):
        run("git", *arguments, cwd=project)
    return f"git+{project.as_uri()}"


@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_the_main_job_runs_from_an_install(tmp_path, package):
    project, home, programs = copy_project(tmp_path / "project"), tmp_path / "home", tmp_path / "venv/bin"
    home.mkdir()
    run(sys.executable, "-m", "venv", programs.parent, cwd=home)
    run(programs / "pip", "install", "--no-compile", package(project), cwd=home)
    project.rename(tmp_path / "gone")

    installed = {
        entry["name"].lower() for entry in json.loads(run(programs / "pip", "list", "--format=json", cwd=home))
    }
    assert not installed & {"tensorflow", "keras", "pandas", "scipy", "scikit-learn", "matplotlib"}
    write_events(live(1, seed=1), Clock(), home / "day.csv")
    run(programs / "glucast", "replay", "day.csv", "-o", "replay.csv", cwd=home)
    with (home / "replay.csv").open() as replay:
        rows = list(csv.DictReader(replay))
    assert (len(rows), rows[-1]["status"]) == (288, "ok")
    assert 40 < float(rows[-1]["low_60"]) < float(rows[-1]["forecast_60"]) < float(rows[-1]["high_60"]) < 400

    forecast = ("forecast", "day.csv", "--json")
    in_checkout = json.loads(run(sys.executable, "-m", "glucast", *forecast, cwd=home))
    away = json.loads(run(programs / "glucast", *forecast, "--plot", "day.png", cwd=home))
    assert [step["glucose"] for step in away["forecast"]] == pytest.approx(
        [step["glucose"] for step in in_checkout["forecast"]], abs=2
    )
    assert (home / "day.png").read_bytes().startswith(b"\x89PNG")
    run(programs / "python", "-c", "import apprise, requests", cwd=home)  # loaded only when configured
    commands = run(programs / "glucast", "--help", cwd=home)  # which imports every one
    assert "replay" in commands and "Not available" not in commands

    card = write_card(tmp_path / "card")
    assert "http://bedside.local/" in run(programs / "glucast", "card", card, cwd=home)
    built = members(as_wheel(tmp_path / "gone"))
    assert members(next(card.glob("glucast/*.whl"))) == built
    assert (card / "glucast/tools/install-pi.sh").read_bytes() == built["glucast_installer/tools/install-pi.sh"]


def members(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist() if not name.endswith(("/RECORD", "/WHEEL"))}


def test_make_card_works_with_none_of_the_devices_libraries(tmp_path):
    project, card = copy_project(tmp_path / "project"), write_card(tmp_path / "a card")
    assert "http://bedside.local/" in run("make", "card", f"CARD={card}", f"PYTHON={sys.executable}", cwd=project)
    assert not any(project.glob(".venv-card/lib/*/site-packages/numpy"))


def needed_on(machine):
    requirements = map(Requirement, dependencies())
    chosen = (each for each in requirements if not each.marker or each.marker.evaluate({"platform_machine": machine}))
    return {each.name: f"{each.name}{each.specifier}" for each in chosen}


@pytest.mark.parametrize("python", ["3.11", "3.13"])
def test_the_64_bit_install_resolves_to_wheels_that_are_all_pinned(tmp_path, python):
    needed = needed_on("aarch64").values()
    pip_for(ARM_64.platforms, "download", "-c", CONSTRAINTS, "-d", tmp_path, *needed, python=python)
    pinned = {line.partition("==")[0] for line in CONSTRAINTS.read_text().splitlines()}
    assert {parse_wheel_filename(wheel.name)[0] for wheel in tmp_path.iterdir()} <= pinned
    assert any(tmp_path.glob("ai_edge_litert-*aarch64*.whl"))


def test_the_32_bit_install_resolves_but_for_what_the_docs_name(tmp_path):
    needed = needed_on("armv7l")
    assert needed_on("armv8l") == needed  # the 32-bit OS on a 64-bit kernel
    # Of numpy, of dbus-fast and of PyYAML.
    dependants = [needed.pop("tflite-runtime"), needed.pop("bleak"), needed.pop("apprise")]
    pip_for(ARM_32.platforms, "download", "-c", CONSTRAINTS, "-d", tmp_path, "--no-deps", *dependants)
    others = [needed[name] for name in needed.keys() - NOT_FROM_PYPI_ON_32_BIT]
    pip_for(
        ARM_32.platforms, "download", "-c", CONSTRAINTS, "-d", tmp_path, *others, "markdown", "requests-oauthlib"
    )  # for Apprise
    assert any(tmp_path.glob("tflite_runtime-*armv7l*.whl"))
    assert all(f"`{name}`" in (PROJECT / "docs/reference/install.md").read_text() for name in NOT_FROM_PYPI_ON_32_BIT)


def test_dbus_fast_builds_with_no_compiler(tmp_path):
    build = ("wheel", "--no-cache-dir", "--no-binary=dbus-fast", needed_on("armv7l")["dbus-fast"])
    run(sys.executable, "-m", "pip", *build, cwd=tmp_path, SKIP_CYTHON="1", CC="false")
    assert any(tmp_path.glob("dbus_fast-*.whl"))
