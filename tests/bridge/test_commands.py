import json

import pytest
from click.testing import CliRunner

from glucast.cli import main
from glucast_bridge import discovery
from glucast_bridge.discovery import Found
from glucast_bridge.protocols.dexcom import Page
from tests.bridge import frames

G4_PAGE = Page(0, 2, 4, 2, 0, frames.DEXCOM_G4_EGV * 2).encode()


def glucast(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


@pytest.mark.parametrize(
    ("protocol", "data", "expected"),
    [
        ("cgms", frames.CGM_NORMAL, [{"glucose": 172.5, "minute": 1580, "state": "ok"}]),
        (
            "cgms",
            frames.CGM_LO + frames.CGM_FAULT,
            [{"glucose": 39, "state": "low"}, {"glucose": None, "state": "fault"}],
        ),
        ("meter", frames.METER_ACCU_CHEK, [{"glucose": 164, "time": "2026-03-09T13:18:31", "sequence": 2}]),
        ("meter", frames.METER_ABSURD, [{"glucose": None}]),
        ("meter", frames.METER_CONTROL, [{"glucose": 99.1, "control_solution": True}]),
        ("heart-rate", frames.HEART_FULL, [{"heart_rate": 85}]),
        ("zephyr", b"\x02\xff" + frames.ZEPHYR_GENERAL, [{"heart_rate": 72, "skin_temperature": None, "posture": -12}]),
        ("zephyr", frames.ZEPHYR_ACK, [{"message": "set_summary", "end": "ack"}]),
        ("dexcom-egv", frames.DEXCOM_G4_DISPLAY_ONLY, [{"glucose": 181, "display_only": True}]),
        ("dexcom-egv", frames.DEXCOM_G4_CODE * 2, [{"glucose": None, "code": "not calibrated"}] * 2),
        ("dexcom-egv", G4_PAGE, [{"glucose": 108, "display_only": False}] * 2),
    ],
)
def test_decode(protocol, data, expected):
    records = json.loads(glucast("decode", protocol, data.hex()).stdout)
    assert [{key: record[key] for key in keys} for record, keys in zip(records, expected, strict=True)] == expected


@pytest.mark.parametrize("text", [["00", "55"], ["00:55"], ["0x00, 0x55"], ["0X0055\n"]])
def test_hex_as_people_paste_it(text):
    assert json.loads(glucast("decode", "heart-rate", *text).stdout)[0]["heart_rate"] == 85


@pytest.mark.parametrize(
    ("protocol", "text", "told"),
    [
        ("cgms", frames.CGM_WRONG_CRC.hex(), "should be 59 6f"),
        ("zephyr", frames.ZEPHYR_GENERAL[:-1].hex(), "cut short"),
        ("linx", "590003F7057236", "22 are needed"),
        ("linx", frames.LINX[2:].hex(), "manufacturer's ID"),
        ("meter", "0b0", "3 digits"),
        ("meter", "", "0 digits"),
        ("meter", "zz", "'z' is not"),
        ("libre", "00", "cgms"),
    ],
)
def test_a_bad_frame_gets_one_line(protocol, text, told):
    result = glucast("decode", protocol, text)
    assert (result.exit_code > 0, result.stdout, result.stderr.count("\n")) == (True, "", 1)
    assert told in result.stderr


def test_scan_lists_by_kind_and_hides_strangers(monkeypatch):
    async def scan_bluetooth(seconds):
        return [Found(None, "TV", "C0:00:00:00:00:01"), Found("bluetooth-cgm", "AC-1", "C0:00:00:00:00:02", {}, -60)]

    monkeypatch.setattr(discovery, "scan_bluetooth", scan_bluetooth)
    monkeypatch.setattr(discovery, "scan_serial", lambda: [Found("dexcom-receiver", "Dexcom", "/dev/ttyACM0")])
    lines = glucast("scan").stdout.splitlines()
    assert [line.split()[0] for line in lines[:2]] == ["bluetooth-cgm", "dexcom-receiver"]
    assert "1 not recognised" in lines[-1]
    assert [found["name"] for found in json.loads(glucast("scan", "--all", "--json").stdout)] == [
        "AC-1",
        "Dexcom",
        "TV",
    ]


@pytest.mark.parametrize("ports", [[], [Found("dexcom-receiver", "Dexcom", "/dev/ttyACM0")]])
def test_scan_without_bluetooth_names_the_cure(monkeypatch, tmp_path, ports):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/none")
    monkeypatch.setattr(discovery, "scan_serial", lambda: list(ports))
    result = glucast("scan")
    assert (result.exit_code, result.stderr.count("\n")) == (0 if ports else 1, 1)
    assert "systemctl start bluetooth" in result.stderr
