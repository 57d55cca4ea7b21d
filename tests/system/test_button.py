"""The bedside button through the kernel's own input layer, in a QEMU guest with no network."""

import json

import pytest

from tools.guest.machine import Guest, copy_project, guest_packages

pytestmark = pytest.mark.system

SCRIPT = """
cd /opt/project
chmod -R a+rX /opt
modprobe -a uinput evdev
useradd --system --groups input --create-home --home-dir /var/lib/glucast glucast
export PYTHONPATH=/opt/packages:edge:firmware_bridge
python3 -m tests.system.guest.button_night
"""


def test_a_real_input_device_is_chosen_and_snoozes_and_then_sticks(tmp_path):
    guest = Guest(tmp_path, project=copy_project(tmp_path / "project"), packages=guest_packages("bumble"))
    try:
        guest.boot(SCRIPT, timeout=1800)
    finally:
        guest.discard()
    seen = json.loads((guest.job / "seen.json").read_text())
    assert seen["chosen"]["settings"]["button"] == "Foot Switch"
    assert seen["plugged in again"]["alert"]["state"] == "sounding"
    pressed, stuck = seen["pressed"]["alert"], seen["stuck"]["alert"]
    assert pressed["answered_by"] == "the bedside button" and pressed["silent_for"] <= 900
    assert (stuck["name"], stuck["state"]) == ("urgent_low", "sounding")
