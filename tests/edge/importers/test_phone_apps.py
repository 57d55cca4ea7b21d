"""CamAPS FX, Glimp and glucometerutils, none of which has a header row."""

import gzip
from zoneinfo import ZoneInfo

import pytest

from glucast.errors import GlucastError


def listed(name, unit, *rows):
    head = f"{name} {'*' * 40}\nTime                Value\n(dd/mm/yyyy hh:mm)  {unit}\n"
    return head + "".join(f"03/05/2025 {row}\n" for row in rows) + "\n"


CAMAPS = "ID: someone\n\n" + "".join(
    [
        listed("Meal", "(g)", "07:30\t40"),
        listed("Insulin_bolus", "(U)   (min)", "07:31\t3.5\t -", "12:00\t2\t30"),
        listed("Insulin_infusion", "(U/h)", "07:00\t0", "07:12\t1.35"),
        listed("Glucose_concentration", "(mmol/L)", "07:00\t5.55", "07:00\t5.55", "07:05\t3"),
        listed("Fingerstick_glucose_concentration", "(mmol/L)", "07:07\t3.5 c"),
        listed("Priming_event", "", "06:00"),
        listed("Sensor_inserted", "", "05:00"),
        listed("Sensor_stopped", "", "04:50"),
    ]
)


@pytest.mark.parametrize(
    "text",
    [CAMAPS, CAMAPS.replace("\t", "  "), CAMAPS.replace(".", ","), CAMAPS.replace("\n", "\r\n").encode("utf-16")],
    ids=["tabs", "spaces", "decimal commas", "utf-16"],
)
def test_camaps(read, warnings, text):
    assert [line.removeprefix("2025-05-03T") for line in read(text)] == [
        "05:00:00 sensor_start 1",
        "07:00:00 basal_rate 0",
        "07:00:00 cgm 99.99",
        "07:05:00 cgm 54.05",
        "07:07:00 fingerstick 63.06",
        "07:12:00 basal_rate 1.35",
        "07:30:00 carbs 40",
        "07:31:00 bolus 3.5",
        "12:00:00 bolus 2",
    ]
    assert warnings(text) == ""


def test_camaps_names_what_it_cannot_read(read, warnings):
    said = warnings(CAMAPS + listed("Long_acting_insulin", "(U)", "22:00\t12") + listed("Meal", "(g)", "x", "09:00"))
    assert "'Long_acting_insulin' seems to hold insulin" in said
    assert "the time cannot be read" in said and "the row has no value" in said
    cut = listed("Glucose_concentration", "(mmol/L)", "07:00\t20.1", "07:05\t20.5").removesuffix("0.5\n\n")
    assert len(read(cut)) == 1 and "ends in the middle" in warnings(cut)
    with pytest.raises(GlucastError, match="no glucose readings in this CamAPS FX report"):
        read(listed("Meal", "(g)", *["07:30\t40"] * 150))


GLIMP = """\
5;03/05/2025 08.10.00;1746252600;;;70;64;;3;B2;;;;;
5;03/05/2025 08.06.30;1746252390;;;88;88;;0;left;4,5;NovoRapid;;;
5;03/05/2025 08.05.00;1746252300;;;;;;0;;14;Tresiba;;;
5;03/05/2025 08.04.00;1746252240;;;;;;0;;9;my pen;;;
5;03/05/2025 08.03.00;1746252180;;71;;;;0;;;;;;
1;03/05/2025 06.00.00;;;101;97;5;A1;;;;;
1;03/05/2025 05.50.00;;;92;92;0;left;2;Humalog;;;a note
"""


@pytest.mark.parametrize("text", [GLIMP, gzip.compress(GLIMP.encode("utf-16-le"))], ids=["text", "as in Dropbox"])
def test_glimp_old_and_new(read, warnings, text):
    assert [line.removeprefix("2025-05-03T") for line in read(text)] == [
        "05:50:00 bolus 2",
        "05:50:00 fingerstick 92",
        "06:00:00 cgm 97",
        "08:05:00 basal_dose 14",
        "08:06:30 bolus 4.5",
        "08:06:30 fingerstick 88",
        "08:10:00 cgm 64",
        "08:10:00 sensor_start 1",
    ]
    assert "'my pen' seems to hold insulin that was not read (line 4)" in warnings(text)


def test_glimps_own_utc_is_used_when_the_zone_is_given(read):
    assert "2025-05-03T07:10:00+01:00 cgm 64" in read(GLIMP, timezone=ZoneInfo("Europe/London"))


def test_glucometerutils(read):
    text = (
        '"2025-05-03 08:00:00","6.00","","CGM","(Sensor)"\n'
        '"2025-05-03 08:02:00","6.20","","CGM","(Scan); Food (30 g); Rapid-acting insulin (2.5)"\n'
        '"2025-05-03 08:03:00","5.00","Before Meal","blood sample","(Blood); Long-acting insulin (9.0)"\n'
        '"2025-05-03 08:04:00","1.20","","blood sample","(Ketone)"\n'
        '"2025-05-03 08:05:00","","","time","2025-05-03 07:05:00"\n'
    )
    assert [line[11:] for line in read(text)] == [
        "08:00:00 cgm 108.1",
        "08:02:00 bolus 2.5",
        "08:02:00 carbs 30",
        "08:03:00 basal_dose 9",
        "08:03:00 fingerstick 90.08",
    ]
