"""Unmodified bleak through the kernel and real BlueZ, against Bumble peripherals in a QEMU guest."""

import csv
import json

import pytest

from tools.guest.machine import Guest, copy_project, guest_packages

pytestmark = pytest.mark.system

SCRIPT = """
cd /opt/project
sh -e tests/system/guest/controllers.sh 5
export PYTHONPATH=/opt/packages:edge:firmware_bridge HOME=/root GLUCAST_CONFIG=/root/config.toml
python3 -m tests.system.guest.bluetooth_night
"""
LINX_SCRIPT = """
cd /opt/project
chmod -R a+rX /opt
sh -e tests/system/guest/controllers.sh 4
useradd --system --groups bluetooth --create-home --home-dir /var/lib/glucast glucast
export PYTHONPATH=/opt/packages:edge:firmware_bridge GLUCAST_CONFIG=/var/lib/glucast/config.toml
python3 -m compileall -q edge firmware_bridge
python3 -m tests.system.guest.linx_night
"""


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return seen_in(tmp_path_factory.mktemp("bluetooth"), SCRIPT)


@pytest.fixture(scope="module")
def linx(tmp_path_factory):
    return seen_in(tmp_path_factory.mktemp("linx"), LINX_SCRIPT)


def seen_in(folder, script):
    guest = Guest(folder, project=copy_project(folder / "project"), packages=guest_packages("bumble"))
    try:
        guest.boot(script, timeout=2400)
    finally:
        guest.discard()
    seen = json.loads((guest.job / "seen.json").read_text())
    with (guest.job / "events.csv").open() as events:
        return seen | {"events": list(csv.DictReader(events))}


def stored(night, kind):
    return [float(row["value"]) for row in night["events"] if row["kind"] == kind]


def test_scan_lists_each_device_by_kind(night):
    types = {found["location"]: found["type"] for found in json.loads(night["scan"]["out"])}
    assert {name: types.get(address) for name, address in night["addresses"].items()} == {
        "sensor": "bluetooth-cgm",
        "meter": "bluetooth-meter",
        "strap": "heart-rate",
        "harness": "bioharness-ble",
    }


def test_a_wrong_passkey_gets_one_line_and_saves_nothing(night):
    refusal = night["wrong passkey"]
    assert (refusal["code"], refusal["err"].count("\n")) == (1, 1)
    assert "passkey was wrong" in refusal["err"]
    assert not night["config after the wrong passkey"]


def test_the_passkey_is_asked_for_only_when_a_bond_is_made(night):
    steps = ("right passkey", "bond kept", "again")
    assert [(night[step]["code"], "Passkey" in night[step]["out"]) for step in steps] == [
        (0, True),
        (0, False),
        (0, True),
    ]


def test_history_raises_no_alert_and_a_live_reading_is_fresh(night):
    assert night["history"]["alert"] is None
    assert not night["live"]["reading"]["is_stale"]


def test_every_reading_is_stored_once_through_a_dropout_and_a_kill(night):
    assert stored(night, "cgm") == [100, 50, 101, 102, 103, 104, 105, 106, 110, 108, 39]
    assert stored(night, "sensor_start") == [1]
    assert night["exit code"] == 0


def test_lo_raises_the_urgent_alert(night):
    assert night["alert"]["alert"]["name"] == "urgent_low"


def test_the_other_devices_are_read_while_the_absent_ones_are_sought(night):
    assert stored(night, "fingerstick") == [42]
    assert (set(stored(night, "heart_rate")), set(stored(night, "breathing_rate"))) == ({72}, {14})
    assert set(night["descriptor written"]) == {"0100"}


def test_a_linx_is_listed_by_its_serial_number_and_never_connected_to(linx):
    found = {it["location"]: (it["type"], it["settings"].get("serial")) for it in json.loads(linx["scan"]["out"])}
    expected = [("linx", "22222TEST1"), ("linx", "22222OTHER"), ("heart-rate", None)]
    assert [found.get(address) for address in linx["addresses"]] == expected
    assert (linx["pair"]["code"], linx["connections while listening"]) == (0, 0)


def test_bluez_alone_hides_a_linxs_glucose_and_that_is_said(linx):
    assert "CAP_NET_RAW" in str(linx["hidden"]["devices"])


def test_a_linxs_low_reaches_the_recipient_within_a_minute_and_the_neighbours_does_not(linx):
    assert (linx["heard"]["alert"], linx["strap beside it"]["alert"]) == (None, None)
    told = [line.split(maxsplit=3) for line in linx["told"]["out"].splitlines()]
    when, _, capabilities, message = next(line for line in told if "mg/dL" in line[3])
    assert ("48" in message, int(capabilities, 16)) == (True, 0)
    assert 0 <= int(when) - linx["low measured"] <= 60
    assert set(stored(linx, "cgm")) == {110, 48}
    assert set(stored(linx, "heart_rate")) == {72}


def test_a_linx_is_also_read_through_the_standard_service(linx):
    assert linx["bond"]["code"] == 0
    assert not linx["through the service"]["reading"]["is_stale"]
