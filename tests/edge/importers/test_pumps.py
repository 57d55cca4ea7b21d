"""Pump exports, with invented values in each vendor's layout."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from glucast.importers import ReadOptions, read_recording, read_with_report
from glucast_bridge.events import Kind
from tests.edge.importers.samples import table, workbook

CARELINK = [
    *("Index", "Date", "Time", "New Device Time", "Basal Rate (U/h)", "Bolus Volume Delivered (U)"),
    *("BWZ Carb Input (grams)", "BWZ Status", "Sensor Glucose (mmol/L)", "Bolus Source"),
]


def carelink(*rows):
    """Each row is a time, on 20 May unless it names its day, and its cells. Newest first, as in the export."""
    cells = [{1: when[:-9] or "2025/05/20", 2: when[-8:]} | row for when, row in reversed(rows)]
    return "-------;MiniMed;Pump;1;-------\n" + table(CARELINK, *cells, delimiter=";")


def rate(value):
    return {4: value}


def dose(value, source):
    return {5: value, 9: source}


READING = {8: "6,0"}


def doses(lines):
    return [line[11:] for line in lines if " cgm " not in line]


@pytest.mark.parametrize("source", ["CLOSED_LOOP_MICRO_BOLUS", "CLOSED_LOOP_AUTO_BASAL"])
def test_carelink_automatic_basal_replaces_the_standby_rate(read, source):
    text = carelink(
        ("00:00:00", rate("1,5")),
        ("06:00:00", dose("0,1", source)),
        ("06:02:00", rate("2,0")),
        ("06:05:00", dose("0,05", source)),
        ("06:07:00", dose("0,7", "CLOSED_LOOP_AUTO_BOLUS")),
        ("06:30:00", rate("1,8")),
        ("07:00:00", dose("0,025", source)),
        ("12:00:00", rate("1,1")),
        ("13:00:00", READING),
    )
    assert doses(read(text)) == [
        *("00:00:00 basal_rate 1.5", "06:00:00 basal_rate 1.2", "06:05:00 basal_rate 0.6", "06:07:00 bolus 0.7"),
        *("06:10:00 basal_rate 0", "07:00:00 basal_rate 0.3", "07:05:00 basal_rate 1.8", "12:00:00 basal_rate 1.1"),
    ]


def test_carelink_daily_totals_are_flat_and_manual_days_keep_their_schedule(write):
    days = [f"2025/05/{day} " for day in (20, 21, 22, 23)]
    schedule = [(day + time, rate(value)) for day in days for time, value in (("00:00:00", "1"), ("12:00:00", "2"))]
    totals = [
        (days[i] + "00:00:00", dose(units, "CLOSED_LOOP_AUTO_INSULIN")) for i, units in ((0, 60), (1, 0), (3, 12))
    ]
    recording, report = read_with_report([write("c.csv", carelink(*schedule, *totals, ("08:00:00", READING)))])
    assert [event.value for event in recording.of_kind(Kind.BASAL_RATE)] == [2.5, 1, 2, 1, 2, 0.5]
    assert "flat basal rate" in "".join(report.describe(recording))


def test_a_daily_total_is_kept_whole_on_the_day_of_a_clock_change(write):
    totals = [(f"2025/10/{day} 00:00:00", dose(25, "CLOSED_LOOP_AUTO_INSULIN")) for day in (26, 27)]
    path = write("c.csv", carelink(*totals, ("2025/10/27 08:00:00", READING)))
    recording = read_recording([path], ReadOptions(ZoneInfo("Europe/Berlin")))
    assert [event.value for event in recording.of_kind(Kind.BASAL_RATE)] == [1, 1.0417]


def test_carelink_cancelled_meals_are_not_read(read, warnings):
    again = [("12:00:00", {6: 65, 7: "Not Delivered"}), ("12:02:00", {6: 60, 7: "Delivered"}), ("12:05:00", READING)]
    never = ("18:00:00", {6: 30, 7: "Not Delivered"})
    assert doses(read(carelink(*again, never))) == ["12:02:00 carbs 60"]
    assert warnings(carelink(*again)) == ""
    assert "'BWZ Carb Input (grams)' seems to hold carbohydrate" in warnings(carelink(*again, never))


def test_carelink_rows_from_before_the_clock_was_set(read):
    early = [("2009/01/01 00:00:00", rate("0")), ("2009/01/01 00:04:00", {3: "2025/05/20 07:00:00"})]
    assert read(carelink(*early, ("08:00:00", READING))) == ["2025-05-20T08:00:00 cgm 108.1"]


TCONNECT_BOLUS = [
    *("Type", "BG", "IOB", "BolusRequestID", "CompletionDateTime", "InsulinDelivered", "FoodDelivered"),
    *("CompletionStatusDesc", "BolexInsulinDelivered", "RequestDateTime", "StandardPercent", "CarbSize"),
    "ActualTotalBolusRequested",
]


def tconnect_bolus(minute, delivered, requested, **more):
    times = {4: f"2025-05-20T09:{minute + 2}:00", 9: f"2025-05-20T09:{minute}:00"}
    return {0: "Bolus", 1: 150, 2: 1.2, 3: "12.000", 5: delivered, 6: 1, 12: requested} | times | more


def test_tconnect(read, warnings):
    text = (
        "Tandem Diabetes Care Inc.\nReport Generated On, 5/21/2025 7:50:04 PM\n\n"
        "DeviceType,SerialNumber,Description,EventDateTime,Readings (CGM / BGM)\n"
        '"pump","0","EGV","2025-05-20T09:00:00","140",\n\n'
        "DeviceType,SerialNumber,Description,EventDateTime,BG,IOB,Note\npump,0,BG,2025-05-20T09:01:00,133,2.5,\n\n"
        "Type,EventID,EventDateTime,IOB\nIOB,81,2025-05-20T09:02:00,2.5\n\n"
        "Type,EventDateTime,BasalRate\nBasal,2025-05-20T09:03:00,0.65\n\n"
    ) + table(
        TCONNECT_BOLUS,
        tconnect_bolus(10, 0, 3.5, CarbSize=35, CompletionStatusDesc="User Aborted"),
        tconnect_bolus(12, 2.25, 3.5, CarbSize=35, CompletionStatusDesc="Terminated by Alarm"),
        tconnect_bolus(30, 3, 6, BolexInsulinDelivered=3),
        tconnect_bolus(40, 6, 6, BolexInsulinDelivered=3),
        tconnect_bolus(50, 2, 4),
        tconnect_bolus(50, "", 4, BolexInsulinDelivered=2),
    )
    assert [line[11:] for line in read(text)] == [
        *("09:00:00 cgm 140", "09:01:00 fingerstick 133", "09:03:00 basal_rate 0.65", "09:12:00 bolus 2.25"),
        *("09:12:00 carbs 35", "09:30:00 bolus 6", "09:40:00 bolus 6", "09:50:00 bolus 4"),
    ]
    assert warnings(text) == ""


@pytest.mark.parametrize("delivered", [2, 8])
def test_tandem_source_bolus_with_or_without_its_extended_part(read, delivered):
    header = (
        "Type,BG (mmol/L),Completion Date Time,Insulin Delivered,Bolex Insulin Delivered,Standard Percent,Carb Size"
    )
    assert doses(read(f"{header}\nBolus,7.2,2025-05-20T09:00:00,{delivered},6,25,70\n")) == [
        *("09:00:00 bolus 8", "09:00:00 carbs 70")
    ]


@pytest.mark.parametrize("hour_title", ["%-I:00 %p", "%-I %p", "%H"])
def test_tandem_source_takes_each_hour_of_basal_from_one_file(read, hour_title):
    titles = [datetime(2025, 1, 1, hour).strftime(hour_title) for hour in range(24)]
    hourly = table(["Serial Number", "Event Date", *titles], {0: 1, 1: "5/6/25", 2: 0.7, 3: 0.8, 4: 0.9})
    fine = "Device Type,Serial Number,Event Date Time,Commanded Basal Dose (units of insulin)\n"
    fine += "pump,1,2025-05-06T00:57:00,0.05\npump,1,2025-05-06T01:02:00,0.1\n"
    assert read(hourly)[1] == "2025-05-06T01:00:00 basal_rate 0.8"
    assert doses(read(hourly, fine)) == [
        *("00:00:00 basal_rate 0.7", "00:57:00 basal_rate 0.6", "01:02:00 basal_rate 1.2", "02:00:00 basal_rate 0.9")
    ]


TIDEPOOL = [
    {"type": "basal", "deliveryType": "scheduled", "rate": 0.45},
    {"type": "bolus", "normal": 2, "extended": 1.5},
    {"type": "wizard", "bolus": "17", "carbInput": 30, "insulinSensitivity": 2.5, "units": "mmol/L"},
    {"type": "food", "nutrition": {"carbohydrate": {"net": 12, "units": "grams"}}},
    {"type": "pumpSettings", "insulinSensitivity": [{"amount": 2.5}]},
    {"type": "cbg", "value": 5.0, "units": "mmol/L"},
]
TIDEPOOL_EVENTS = [
    f"2025-05-20T10:0{minute}:00+02:00 {event}"
    for minute, event in ((0, "basal_rate 0.45"), (1, "bolus 3.5"), (2, "carbs 30"), (3, "carbs 12"), (5, "cgm 90.08"))
]


def tidepool_records():
    shared = {"timezoneOffset": 120, "uploadId": "u"}
    return [{"time": f"2025-05-20T08:0{i}:00.000Z"} | shared | record for i, record in enumerate(TIDEPOOL)]


def test_tidepool_as_one_csv(read, warnings):
    records = [{k: f'"{v}"' for k, v in record.items()} for record in tidepool_records()]
    text = table(sorted({key for record in records for key in record}), *records)
    assert (read(text), warnings(text)) == (TIDEPOOL_EVENTS, "")


def test_tidepool_as_the_websites_workbook(read, warnings):
    titles = {"time": "Zulu Time", "type": "Tidepool Data Type", "carbInput": "Carb Input", "uploadId": "Upload Id"}

    def cell(key, value):
        if key == "time":
            return datetime.fromisoformat(value[:19])
        return json.dumps(value) if isinstance(value, dict | list) else value

    sheets = [[[titles.get(k, k.title()) for k in r], [cell(*item) for item in r.items()]] for r in tidepool_records()]
    assert (read(workbook(*sheets)), warnings(workbook(*sheets))) == (TIDEPOOL_EVENTS, "")


def test_an_empty_rate_in_tidepools_csv_is_zero(read):
    text = "time,type,deliveryType,rate,uploadId\n2025-05-20T08:00:00Z,basal,automated,,u\n"
    assert read(text) == ["2025-05-20T08:00:00+00:00 basal_rate 0"]


def test_tidepool_json_whose_meals_are_text(read):
    (food,) = [record for record in tidepool_records() if record["type"] == "food"]
    text = json.dumps([food | {"nutrition": json.dumps(food["nutrition"])}, tidepool_records()[-1]])
    assert read(text) == TIDEPOOL_EVENTS[3:]


GLOOKO = "Nom:Personne,Période:01/05/2025 - 20/05/2025\n"
GLOOKO_CGM = GLOOKO + 'Horodatage,Valeur MCG (mmol/l),Numéro de série\n06/05/2025 12:00,"0,1",x\n'
GLOOKO_BASAL = GLOOKO + (
    "Horodatage,Type d'insuline,Durée (minutes),Pourcentage (%),Débit,Insuline délivrée (U),Numéro de série\n"
    '06/05/2025 11:00,Programmé,60,,"0,7",,x\n06/05/2025 09:00,Suspension,30,,,,x\n'
    '06/05/2025 08:00,Temporaire,60,120,"0,9",,x\n'
)
GLOOKO_BOLUS = GLOOKO + (
    "Horodatage,Type d'insuline,Glycémie (mmol/l),Glucides (g),Ratio,Insuline délivrée (U),Initial (U),Prolongé (U),N\n"
    '06/05/2025 08:30,Normal,"8,1","45,0",10,"4,5",3,"1,5",x\n'
)


def test_glooko_in_any_language(read, warnings):
    alarms = GLOOKO + "Horodatage,Alarme,Numéro de série\n06/05/2025 08:00,Réservoir bas,x\n"
    medicines = GLOOKO + "Horodatage,Nom,Valeur,Type de médicament\n06/05/2025 08:00,Metformine,500,\n"
    files = GLOOKO_CGM, GLOOKO_BASAL, GLOOKO_BOLUS, alarms, medicines
    assert [line[5:] for line in read(*files)] == [
        *("05-06T08:00:00 basal_rate 0.9", "05-06T08:30:00 bolus 4.5", "05-06T08:30:00 carbs 45"),
        *("05-06T09:00:00 basal_rate 0", "05-06T09:30:00 basal_rate 0", "05-06T11:00:00 basal_rate 0.7"),
        "05-06T12:00:00 cgm 39",
    ]
    assert warnings(*files) == ""


@pytest.mark.parametrize(("total", "is_short"), [(6.2, False), (30, True)])
def test_glooko_totals_are_a_check_and_never_doses(read, warnings, total, is_short):
    totals = (
        GLOOKO + f"Timestamp,Total Bolus (U),Total Insulin (U),Total Basal (U),N\n06/05/2025 23:00,4.5,{total},1,x\n"
    )
    files = GLOOKO_CGM, GLOOKO_BASAL, GLOOKO_BOLUS
    assert read(*files, totals) == read(*files)
    assert ("'Total Insulin (U)' seems to hold insulin" in warnings(*files, totals)) is is_short


def test_glooko_injections_of_unknown_insulin_are_named(read, warnings):
    rows = ("Tresiba,14,", "NovoRapid,3,", "NovoMix 30,9,")
    text = GLOOKO + "Timestamp,Name,Value,Insulin Type\n" + "".join(f"06/05/2025 08:00,{row}\n" for row in rows)
    assert doses(read(text)) == ["08:00:00 basal_dose 14", "08:00:00 bolus 3"]
    assert "(line 5)" in warnings(text)


@pytest.mark.parametrize(
    "header",
    [
        "Time,Basal Amount (U/h),Bolus Type,Bolus Volume (U),Immediate Volume (U),Extended Volume (U),Duration (min),"
        "Carbs(g),Notes,Total daily dose,Total daily basal",
        "Tid,Basalmängd (E/tim),Bolustyp,Bolusvolym (E),Direkt (E),Förlängd (E),Varaktighet (min),Kolhydrater(g),a,b,c",
    ],
)
def test_diasend(read, warnings, header):
    rows = ("00:00,0.55,,,,,,,,,", "07:00,,Combination,5,2,3,60,50g,,,", "23:59,,,,,,,,,18.2,13.2")
    text = "\n".join([header, *(f"20/05/2025 {row}" for row in rows), ""])
    assert doses(read(text)) == ["00:00:00 basal_rate 0.55", "07:00:00 bolus 5", "07:00:00 carbs 50"]
    assert warnings(text) == ""


def test_a_temporary_rate_in_tidepool_ends_when_no_other_follows(read):
    temporary = {"type": "basal", "deliveryType": "temp", "duration": 1_800_000}
    records = {
        "08:00": temporary | {"rate": 3},
        "08:30": temporary | {"rate": 2, "suppressed": {"rate": 0.6}},
        "12:00": temporary | {"rate": 4},
        "20:00": {"type": "cbg", "value": 100},
    }
    text = json.dumps([record | {"time": f"2025-05-20T{time}:00Z"} for time, record in records.items()])
    rates = [f"{line[11:16]} {line.split()[2]}" for line in read(text) if "basal_rate" in line]
    assert rates == ["08:00 3", "08:30 2", "09:00 0.6", "12:00 4", "12:30 0"]
