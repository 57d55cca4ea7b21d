"""A table is never read on trust."""

import json
import math
import random
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from glucast.errors import GlucastError
from glucast.importers import read_with_report
from tests.edge.importers.samples import table


def rows(values, minutes=5, start=0, layout="{},{}\n"):
    first = datetime(2025, 5, 20) + timedelta(minutes=start)
    return "".join(layout.format(first + timedelta(minutes=minutes * i), value) for i, value in enumerate(values))


def wave(count, level=140, swing=60):
    return [round(level + swing * math.sin(step / 9)) for step in range(count)]


draw = random.Random(1)
NOT_GLUCOSE = {
    "grams": (rows([30, 45, 15, 60] * 5, 240), "like grams"),
    "odd grams": (rows([37, 52, 43, 64, 41] * 4, 240), "urgent lows"),
    "doses": (rows([2, 4.5, 6, 2.5, 8] * 4, 240), "urgent lows"),
    "rates": (rows([0.8, 0.9, 1.1, 1.4] * 5), "beyond what"),
    "steps": (rows([draw.randrange(40, 600) for _ in range(60)]), "jump about"),
    "a code": (rows([5] * 12), "hardly change"),
    "a row number": (rows(range(101, 121)), "only count"),
    "a total": (rows(range(50, 450, 2)), "only count"),
    "meals among readings": (rows(wave(600)) + rows([35, 45] * 4, 300, start=2), "single low values"),
    "a short list under a title": (rows(wave(100)) + "Rates\n" + rows([1.2, 2.5, 0.8], 10, start=3), "several lists"),
    "lists with no title": (rows([30, 45, 15] * 5, 240, start=-3000) + rows(wave(999)), "like grams"),
    "a long list under a title": (rows([30, 45, 15] * 5, 240, start=-9000) + "Sensor\n" + rows(wave(99)), "like grams"),
}


@pytest.mark.parametrize(("text", "why"), NOT_GLUCOSE.values(), ids=NOT_GLUCOSE)
@pytest.mark.parametrize("header", ["", "time,value\n"])
def test_what_does_not_behave_like_glucose_is_refused(read, header, text, why):
    for options in ({}, {"columns": (("glucose", "2"),)}):
        with pytest.raises(GlucastError, match=why) as refusal:
            read(header + text, **options)
        assert "--" not in str(refusal.value)


@pytest.mark.parametrize("case", ["grams", "steps", "meals among readings", "a short list under a title"])
def test_a_title_does_not_make_it_glucose(read, case):
    with pytest.raises(GlucastError, match="does not behave"):
        read("time,glucose (mg/dL)\n" + NOT_GLUCOSE[case][0])


@pytest.mark.parametrize(
    "text",
    [
        rows(wave(300, 50, 10)),
        rows([39] * 40),
        rows(range(320, 60, -20)),
        rows(wave(200)) + rows(wave(200, 220), start=2),
        rows(wave(100)) + "Sensor changed\n" + rows(wave(100), start=600),
        rows([round(value / 18, 1) for value in wave(100)], 15),
        rows([draw.randrange(45, 350) for _ in range(40)], 200),
        rows([90, 120, 150, 200, 110] * 4, 200),
    ],
    ids=["a low day", "LO", "a steep fall", "two sensors", "a note", "mmol/L", "a meter", "rounded by hand"],
)
def test_odd_but_real_glucose_is_read(read, text):
    assert len(read(text)) == text.count(",")


def test_a_known_format_only_gets_a_warning(warnings):
    assert "does not behave like glucose" in warnings(
        "bg_ts,value\n" + rows([draw.randrange(3, 25) for _ in range(60)])
    )


def test_in_a_folder_the_refused_table_is_named_with_its_reason(write):
    write("ann/meals.csv", NOT_GLUCOSE["grams"][0])
    recording, report = read_with_report([write("ann/cgm.csv", rows(wave(20))).parent])
    assert len(recording.events) == 20 and "like grams" in report.warnings()[0]


def test_the_flag_that_is_suggested_gives_glucose(read):
    text = rows(f"7,{number + 1},{draw.randrange(40, 500)},{value}" for number, value in enumerate(wave(60)))
    with pytest.raises(GlucastError, match=r"--column glucose=5$"):
        read(text)
    with pytest.raises(GlucastError, match=r"--column glucose=2$"):
        read(rows(wave(20), layout="{},{},left arm,(auto)\n"))
    with pytest.raises(GlucastError) as refusal:
        read("when,a,b\n" + rows([20, 35, 50] * 5, 240, layout="{},3,{}\n"))
    assert "--column" not in str(refusal.value)


ENTRY = {"type": "sgv", "sgv": 100, "date": 1_747_728_000_000}


@pytest.mark.parametrize(
    ("content", "is_said"),
    [
        ([ENTRY], True),
        ([ENTRY | {"utcOffset": 0}], True),
        ([ENTRY | {"utcOffset": -420}], False),
        ([ENTRY | {"utcOffset": 0}, ENTRY | {"utcOffset": -420, "date": 1_740_000_000_000}], True),
        ([ENTRY | {"utcOffset": 60}, ENTRY | {"utcOffset": 0, "date": 1_740_000_000_000}], False),
        ([{"type": "cbg", "value": 100, "time": "2025-05-20T08:00:00Z"}], True),
        ([{"type": "cbg", "value": 100, "time": "2025-05-20T08:00:00Z", "timezoneOffset": 0}], False),
        ("time,glucose\n1747728000,100\n", True),
        ("time,glucose\n2025-05-20 08:00,100\n", False),
    ],
)
def test_utc_taken_for_local_time_is_said(warnings, content, is_said):
    text = content if isinstance(content, str) else json.dumps(content)
    assert ("UTC is taken for local time" in warnings(text)) is is_said
    assert warnings(text, timezone=ZoneInfo("America/Denver")) == ""


@pytest.mark.parametrize(("total", "said"), [(10, None), (30, "30.0 U a day, but the doses to 10.0 U"), (5, "twice")])
def test_a_tables_own_totals_are_a_check(warnings, total, said):
    text = f"time,bolus,TDD\n2025-05-20 08:00,4,\n2025-05-20 18:00,6,\n2025-05-20 23:59,,{total}\n"
    assert said in warnings(text) if said else warnings(text) == ""


OLD_PUMP = [
    *("Date", "Time", "BG Reading (mg/dL)", "Temp Basal Amount (U/h)", "Temp Basal Type"),
    *("Temp Basal Duration (hh:mm:ss)", "Bolus Volume Delivered (U)", "Suspend", "Daily Insulin Total (U)"),
    *("Raw-Type", "Raw-Values", "Raw-ID"),
]
DAY = [
    {1: "07:00:00", 2: 120, 6: 6},
    {1: "09:00:00", 3: 50, 4: "Percent", 5: "02:00:00"},
    {1: "12:00:00", 7: "Suspend"},
    {1: "13:00:00", 7: "Resume"},
    {1: "23:59:59", 8: 25, 9: "ResultDailyTotal"},
]
SETTINGS = [
    {9: "CurrentActiveBasalProfilePattern", 10: "PATTERN_NAME=pattern a"},
    {9: "CurrentBasalProfilePattern", 10: "PATTERN_NAME=standard, NUM_PROFILES=1", 11: 1},
    {9: "CurrentBasalProfile", 10: "PATTERN_DATUM=1, PROFILE_INDEX=0, RATE=2, START_TIME=0"},
    {9: "CurrentBasalProfilePattern", 10: "PATTERN_NAME=pattern a, NUM_PROFILES=2", 11: 2},
    {9: "CurrentBasalProfile", 10: "PATTERN_DATUM=2, PROFILE_INDEX=1, RATE=1, START_TIME=21600000"},
    {9: "CurrentBasalProfile", 10: "PATTERN_DATUM=2, PROFILE_INDEX=0, RATE=0,5, START_TIME=0"},
]


def old_pump(*settings):
    listed = [{0: "21/05/2025", 1: "03:00:00"} | row for row in settings]
    return table(OLD_PUMP, *({0: "20/05/2025"} | row for row in DAY), *listed, delimiter=";")


def rates(events):
    return [f"{line[8:16]} {line.split()[2]}" for line in events if "basal_rate" in line]


def test_an_old_pumps_basal_comes_from_its_schedule(read, warnings):
    expected = ["20T00:00 0.5", "20T06:00 1", "20T09:00 0.5", "20T11:00 1", "20T12:00 0", "20T13:00 1", "21T00:00 0.5"]
    assert rates(read(old_pump(*SETTINGS))) == expected
    assert rates(read(old_pump(*SETTINGS), timezone=ZoneInfo("Asia/Tokyo"))) == expected
    assert warnings(old_pump(*SETTINGS)) == ""


def test_a_schedule_holds_until_it_is_changed(read):
    before = {0: "20/05/2025", 1: "05:00:00", 9: "ChangeBasalProfilePre", 10: "PROFILE_INDEX=0, RATE=0.7, START_TIME=0"}
    assert rates(read(old_pump(before, *SETTINGS)))[:3] == ["20T00:00 0.7", "20T05:00 0.5", "20T06:00 1"]


@pytest.mark.parametrize("settings", [[], [*SETTINGS, {9: "ChangeActiveBasalProfilePattern"}]])
def test_without_a_schedule_no_rate_is_left_standing(read, warnings, settings):
    assert rates(read(old_pump(*settings))) == []
    said = warnings(old_pump(*settings))
    assert "not the pump's schedule" in said and "25.0 U a day, but the doses to 6.0 U" in said
