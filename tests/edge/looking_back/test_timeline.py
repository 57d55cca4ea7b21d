"""What the real service did in a night, and what is said of it in the morning."""

from contextlib import closing
from datetime import datetime

import pytest

from glucast.clock import HOUR, MINUTE
from glucast.errors import GlucastError
from glucast.looking_back.timeline import timeline
from glucast.service.alarms.levels import Alarm
from glucast.service.config import parse_config
from glucast.service.outputs.base import DeliveryError, Output
from glucast.service.storage.store import MANUAL, AlarmFact, Row, Store
from glucast_bridge.events import Event, Kind
from glucast_bridge.timebase import SimulatedTime
from tests.edge.looking_back.pasts import store_events
from tests.edge.service.rig import running, sensors

CONFIG = f'timezone = "Europe/Berlin"\n{sensors("sensor")}'
BEDTIME = datetime.fromisoformat("2025-06-14T22:00+02:00").timestamp()
LEVEL = (120, 121) * 3  # half an hour


class Broken(Output):
    name = "<Dad>"

    async def send(self, notification):
        raise DeliveryError("the server answered 403")


def night(folder, now, date=None, is_whole_day=False, config=CONFIG):
    return timeline(parse_config(config, folder / "config.toml"), date, is_whole_day, now)


def unwatched(found):
    """In minutes after bedtime."""
    return [
        (it["cause"], *(round((it[key] - BEDTIME) / MINUTE) for key in ("start", "end"))) for it in found["unwatched"]
    ]


@pytest.fixture
def time():
    return SimulatedTime(BEDTIME - 10 * MINUTE)


async def test_a_low_with_who_was_told_who_answered_and_what_was_logged(tmp_path, time):
    async with running(tmp_path, time, CONFIG, [Broken()]) as rig:
        await rig.read(*LEVEL, 62)
        await time.advance(2 * MINUTE)
        rig.service.snooze(Alarm.LOW, 15)
        rig.service.log(Row(time.now(), Kind.CARBS, 15, MANUAL))
        await rig.read(50, 75, 100, 110, *LEVEL)
    found = night(tmp_path, time.now())
    (alarm,) = found["alarms"]
    assert (found["date"], found["is_over"], found["unwatched"]) == ("2025-06-15", False, [])
    assert found["summary"] == "1 alarm: Urgent low. Lowest 50 mg/dL."
    assert (alarm["start"] - BEDTIME, alarm["glucose"], alarm["told"]) == (25 * MINUTE, 50, ["recorder"])
    assert alarm["text"] == "Lowest 50 mg/dL. Told: recorder. Not reached: <Dad>. Answered by someone."
    assert [(it["time"] - alarm["start"], it["text"]) for it in alarm["events"][:5]] == [
        (0, "“Low” sounded"),
        (0, "<Dad> could not be reached: the server answered 403"),
        (0, "recorder was told"),
        (120, "Someone snoozed it: “Low” silent for 15 min"),
        (420, "“Urgent low” sounded"),
    ]
    assert [it["text"] for it in found["entries"]] == ["15 g carbs"]


async def test_a_silence_is_shown_although_its_readings_were_filled_in(tmp_path, time):
    async with running(tmp_path, time, CONFIG) as rig:
        await rig.read(*LEVEL)
        await time.advance(HOUR)
        await rig.backfill(hours=1)
    found = night(tmp_path, time.now())
    assert unwatched(found) == [("no_readings", 20, 80)] and len(found["readings"]) == 17
    assert found["summary"].startswith("Nothing was watching for 1 h. 1 alarm: No data.")
    assert found["alarms"][0]["text"] == "Told: recorder. Nobody answered."


@pytest.mark.parametrize("clock", ["right", "set later", "never set"])
async def test_a_power_cut_is_shown_whatever_the_clock_says_afterwards(tmp_path, time, clock):
    async with running(tmp_path, time, CONFIG) as rig:
        await rig.read(*LEVEL)
    await time.advance(3 * HOUR)
    time.boots += 1
    if clock != "right":
        time.step_clock(-3 * HOUR + 30)
        time.has_time_server = False
    async with running(tmp_path, time, CONFIG) as rig:
        await time.advance(MINUTE)
        if clock == "set later":
            time.step_clock(3 * HOUR - 30)
            time.has_time_server = True
        await rig.publish([Event(time.now() - ago, Kind.CGM, 55 + ago // 100) for ago in range(600, 10_800, 300)])
        await rig.read(*LEVEL)
    found = night(tmp_path, time.now())
    if clock == "never set":
        assert [it[0] for it in unwatched(found)] == ["power_cut"] and "or more" in found["summary"]
    else:
        assert unwatched(found)[0] == ("stopped", 20, 200)


async def test_sleep_and_a_stuck_sensor_are_not_watching(tmp_path, time):
    async with running(tmp_path, time, CONFIG) as rig:
        await rig.read(*LEVEL)
        time.suspend(HOUR)
        await rig.backfill(hours=1)
        await rig.read(*[100] * 26)
    assert unwatched(night(tmp_path, time.now())) == [("asleep", 20, 80), ("stuck", 85, 210)]


async def test_another_sensors_low_is_on_the_curve(tmp_path, time):
    config = CONFIG + sensors("old")
    async with running(tmp_path, time, config) as rig:
        await rig.read(*LEVEL)
        await rig.publish([Event(time.now(), Kind.CGM, 39)], "old")
        rig.service.set_aside("old")
    found = night(tmp_path, time.now(), config=config)
    assert found["other_readings"] == [(time.now(), 39)] and found["summary"].endswith("Lowest LO.")
    assert [it["text"] for it in found["set_aside"]] == ["“old” was set aside"]


async def test_facts_that_are_damaged_or_unknown_are_passed_over(tmp_path, time):
    async with running(tmp_path, time, CONFIG) as rig:
        await rig.read(*LEVEL, 60)
    before = night(tmp_path, time.now())
    texts = ["", "[1]", '{"fact":"novel"}', '{"fact":"told"}', '{"fact":"changed","trouble":7}', '{"fact":"clock_set"}']
    with closing(Store.open(tmp_path / "glucast.db")) as store:
        store.write((), facts=[AlarmFact(time.now() - 1, text) for text in texts])
    assert night(tmp_path, time.now()) == before and before["alarms"][0]["end"] is None


def test_readings_with_no_record_were_not_watched_and_days_follow_the_clocks(tmp_path):
    noon = datetime.fromisoformat("2025-10-26T12:00+01:00").timestamp()
    store_events(tmp_path, [Event(noon - ago, Kind.CGM, 100 + ago % 7) for ago in range(0, 3 * 86_400, 300)])
    last = night(tmp_path, noon)
    assert (last["end"] - last["start"], last["first_date"], last["is_morning"]) == (10 * HOUR, "2025-10-23", False)
    assert (
        last["summary"].startswith("Nothing was watching for 10 h.") and night(tmp_path, noon - 4 * HOUR)["is_morning"]
    )
    assert len(night(tmp_path, noon, "2025-10-25", is_whole_day=True)["readings"]) == 289
    assert night(tmp_path, noon, "2025-10-20")["is_before_first_reading"]
    for date in ("yesterday", "2025-10-27", "9999-12-31", "0001-01-01"):
        with pytest.raises(GlucastError):
            night(tmp_path, noon, date)
