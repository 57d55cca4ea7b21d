"""One event written twice is one, and a change comes from one sensor."""

import json
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucast.importers import read_recording, read_with_report
from glucast_bridge.events import Kind
from tests.edge.importers.samples import CLARITY

START = 1_747_728_000  # 2025-05-20 08:00 UTC
GLOOKO = "Name:A,Date Range:2025-05-20 - 2025-05-21\n"
LOOP = {"payload": {"com.loopkit.GlucoseKit.HasLoopKitOrigin": 1}}


def iso(seconds):
    return datetime.fromtimestamp(START + seconds, UTC).isoformat()


def tidepool(seconds, record_type, **fields):
    return {"type": record_type, "time": iso(seconds), "units": "mg/dL", "timezoneOffset": 0, **fields}


def entry(seconds, value, device="phone"):
    return {"type": "sgv", "date": (START + seconds) * 1000, "sgv": value, "device": device}


@pytest.fixture
def found(write):
    """From records to the (seconds, value) of one kind."""

    def found(records, kind=Kind.CGM):
        recording = read_recording([write("export.json", json.dumps(records))])
        return [(time - START, value) for time, _, value in recording.of_kind(kind)]

    return found


def values(events, kind):
    return [float(line.split()[2]) for line in events if line.split()[1] == kind]


def test_a_dose_copied_seconds_apart_is_one_and_is_counted(write, found):
    doses = [(10, 3.3), (12, 3.3), (13, 3.3), (15, 0.5), (130, 3.3)]
    records = [tidepool(0, "cbg", value=100), *(tidepool(at, "bolus", normal=units) for at, units in doses)]
    assert found(records, Kind.BOLUS) == [(10, 3.3), (15, 0.5), (130, 3.3)]
    recording, report = read_with_report([write("export.json", json.dumps(records))])
    assert report.describe(recording)[-2:] == ["Duplicates dropped: 2", "  merged with what they repeat: 2 bolus"]


@pytest.mark.parametrize(("title", "kind"), [("bolus", "bolus"), ("carbs", "carbs"), ("Lantus", "basal_dose")])
def test_so_it_is_in_any_table_but_not_in_an_event_csv(read, title, kind):
    times = ("08:00:10", "08:00:12", "19:00:00")
    assert values(read(f"time,{title}\n" + "".join(f"2025-05-20 {it},12\n" for it in times)), kind) == [12, 12]
    assert len(read("time,kind,value\n" + "".join(f"2025-05-20 {it},{kind},12\n" for it in times))) == 3


@pytest.mark.parametrize(("again", "expected"), [(61, [61]), (60, [60, 61])])
def test_a_test_listed_again_as_a_calibration(read, again, expected):
    text = CLARITY + f"10,2024-03-14T08:05:53,Blood Glucose,,,,phone,{again},,,,,,\n"
    assert values(read(text), "fingerstick") == expected


@pytest.mark.parametrize("marks", [{}, LOOP], ids=["unmarked", "loop"])
def test_readings_copied_as_fingersticks(found, marks):
    trace = [(300 * step, 100 + 3 * step) for step in range(8)]
    records = [tidepool(at, "cbg", value=value, deviceId="sensor") for at, value in trace]
    records += [tidepool(at, "smbg", value=value, **marks) for at, value in trace]
    records.append(tidepool(450, "smbg", value=103, deviceId="meter"))
    assert (found(records), found(records, Kind.FINGERSTICK)) == (trace, [(450, 103)])


def test_loops_copies_fill_the_sensors_gaps(found):
    trace = [(300 * step, 90 - 5 * step) for step in range(8)]
    records = [tidepool(at, "cbg", value=value, deviceId="sensor") for at, value in trace[:4]]
    records += [tidepool(at, "smbg", value=value, **LOOP) for at, value in trace]
    assert (found(records), found(records, Kind.FINGERSTICK)) == (trace, [])


def test_an_event_csv_keeps_tests_that_equal_the_sensor(read):
    rows = (f"2025-05-20 08:{minute},{kind},1{minute}\n" for minute in (10, 15, 20) for kind in ("cgm", "fingerstick"))
    assert len(read("time,kind,value\n" + "".join(rows))) == 6


def test_one_test_may_equal_the_sensor_by_chance(read):
    text = "time,cgm,fingerstick\n2025-05-20 08:00,110,110\n2025-05-20 08:15,120,124\n2025-05-20 12:00,90,90\n"
    assert values(read(text), "fingerstick") == [110, 124, 90]


@pytest.mark.parametrize(
    ("row", "is_test"),
    [("08:07,131,M", False), ("08:07,140,M", True), ("08:07,131,", True), ("08:00,125,M", True)],
    ids=["the sensor's", "another value", "from a meter", "no bolus"],
)
def test_what_a_calculator_took_from_the_sensor_is_no_test(read, row, is_test):
    files = (
        "Timestamp,CGM Glucose Value (mg/dl),Serial Number\n2025-05-20 08:00,125,1\n2025-05-20 08:05,131,1\n",
        f"Timestamp,Glucose Value (mg/dl),Manual Reading,Serial Number\n2025-05-20 {row},1\n",
        "Timestamp,Insulin Type,Carbs Input (g),Insulin Delivered (U)\n2025-05-20 08:07,Normal,20,2\n",
    )
    assert len(values(read(*(GLOOKO + text for text in files)), "fingerstick")) == is_test


FALL = [(300 * step, 130 - 8 * step) for step in range(7)]


def test_each_reading_again_a_minute_later(found):
    assert found([entry(at + late, value) for at, value in FALL for late in (0, 60)]) == FALL


@pytest.mark.parametrize("at", [1020, 1920])
def test_a_typed_value_is_no_rise_but_is_kept_if_it_is_lower(found, at):
    sensor = [entry(*reading) for reading in FALL]
    assert found([*sensor, entry(at, 150)]) == FALL
    assert (at, 50) in found([*sensor, entry(at, 50)])


def test_a_sensor_that_moves_its_beat_loses_nothing(found):
    trace = [(0, 100), (300, 102), (600, 104), (900, 106), (1080, 110), (1380, 112), (1680, 113)]
    assert found([entry(*reading) for reading in trace]) == trace


@pytest.mark.parametrize("late", [0, 20, 150, 280])
def test_of_two_uploaders_one_is_used(found, late):
    first = FALL[:3] + FALL[4:]
    assert found([*(entry(*it) for it in first), *(entry(at + late, v + 30, "other") for at, v in FALL)]) == first


def test_the_other_fills_a_hole_at_the_same_level_and_takes_over_after_a_silence(found):
    copy = [entry(at + 5, value, "other") for at, value in FALL]
    assert [v for _, v in found([*(entry(*it) for it in FALL[:3] + FALL[4:]), *copy])] == [v for _, v in FALL]
    higher = [entry(at + 150, value + 30, "other") for at, value in FALL]
    assert found([*(entry(*it) for it in FALL[:3]), *higher])[3:] == [(at + 150, v + 30) for at, v in FALL[3:]]


def test_the_one_that_is_low_is_used_and_stays_so(found):
    other = [(150, 90), (450, 75), (750, 60), (1050, 50), (1350, 72)]
    records = [*(entry(300 * step, 110) for step in range(6)), *(entry(*it, "other") for it in other)]
    assert found(records) == [(0, 110), (300, 110), (600, 110), *other[2:]]


@given(st.lists(st.tuples(st.integers(0, 400), st.integers(40, 120), st.sampled_from("ab")), min_size=1, max_size=25))
def test_no_low_is_lost(found, steps):
    readings = [(sum(gap for gap, *_ in steps[: i + 1]), value, who) for i, (_, value, who) in enumerate(steps)]
    kept = found([entry(*reading) for reading in readings])
    for time, value, _ in readings:
        assert value >= 70 or any(0 <= time - at <= 900 and lowest <= value for at, lowest in kept)
