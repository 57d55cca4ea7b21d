"""The alarms across a restart, a reboot and an upgrade."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from glucast.service.alarms import saved
from glucast.service.alarms.levels import Alarm
from glucast.service.alarms.saved import Clocks, carry_on
from glucast.service.config import load_config
from glucast.service.config.settings import token_hash
from glucast.service.storage.store import MANUAL, Row, Store
from glucast_bridge.events import Event, Kind
from glucast_bridge.timebase import SimulatedTime
from tests.edge.public_names import FIXTURES
from tests.edge.service.rig import START, running
from tests.edge.service.test_core import stored

BEFORE = Clocks(wall=1e9, monotonic=5000, boot="first", is_synchronised=True, bias=100)


@pytest.mark.parametrize(
    ("before", "now", "steady", "is_timed"),
    [
        (BEFORE, Clocks(1e9 - 7200, 5300, "first"), 5400, True),
        (BEFORE, Clocks(1e9 + 300, 20, "second", True), 5400, True),
        (BEFORE, Clocks(1e9 + 300, 20, "second"), 5400, False),
        (BEFORE, Clocks(1e9 - 300, 20, "second", True), 5100, False),
        (replace(BEFORE, is_synchronised=False), Clocks(1e9 + 300, 20, "second", True), 5400, False),
        (replace(BEFORE, boot="unknown"), Clocks(1e9 + 300, 5300, "unknown"), 5400, True),
        (replace(BEFORE, boot="unknown"), Clocks(1e9 + 9000, 5300, "unknown"), 14_100, False),
    ],
)
def test_the_steady_clock_goes_on(before, now, steady, is_timed):
    bias, is_known = carry_on(before, now)
    assert (now.monotonic + bias, is_known) == (steady, is_timed)


def test_what_is_damaged_or_of_a_later_release_costs_only_itself():
    value = {
        "fact": "value",
        "at": 1,
        "number": 2,
        "value": 45,
        "source": "a",
        "time": 1,
        "measured": 1,
        "level": "low",
    }
    good = [{"fact": "started", "at": 0, "number": 1, "new_field": 1}, value]
    bad = [
        7,
        None,
        {},
        {"fact": "new"},
        value | {"level": "x"},
        value | {"at": "NaN"},
        {"fact": "judged", "at": 1, "of": 9},
    ]
    record = saved.record_from_json([*bad, *good])
    assert [saved.to_json(it) for it in record] == [{"fact": "started", "at": 0, "number": 1}, value]
    assert saved.record_from_json([value]) == ()


@pytest.mark.parametrize("key", ["alarms", "policy", "alarms/record", "alarms/readings"])
@pytest.mark.parametrize("damage", [7, {}, {"facts": [], "secret": "", "clocks": {}, "arrived": [0, [], None]}])
async def test_a_damaged_state_starts_afresh_and_finds_the_low_in_the_store(tmp_path, key, damage):
    with closing(Store.open(tmp_path / "glucast.db")) as store:
        store.write([Row(START - 60, Kind.CGM, 45, "sensor")], state={key: damage})
    async with running(tmp_path) as rig:
        assert rig.alerts == ["urgent_low"]


async def test_a_record_that_makes_no_sense_stops_no_alarm(tmp_path, caplog):
    async with running(tmp_path, time := SimulatedTime(START)) as rig:
        await rig.read(60, 120)
    with closing(Store.open(tmp_path / "glucast.db")) as store:
        state = store.state()["alarms/record"]
        facts = [it for it in state["facts"] if it.get("phase") != "active"]
        store.write([], state={"alarms/record": state | {"facts": facts}})
    async with running(tmp_path, time) as rig:
        await rig.read(45)
        assert rig.alerts == ["urgent_low"] and caplog.text.count("record cannot be used") == 1


@pytest.mark.parametrize("boots", [1, 2])
async def test_an_upgrade_in_mid_low_keeps_the_low_its_snooze_and_its_link(tmp_path, boots):
    """The store was written by 901af4d, four minutes into a snooze of thirty, with four readings in its tail."""
    for ending in ("", "-tail"):
        shutil.copy(FIXTURES / f"store-2.db{ending}", tmp_path / f"glucast.db{ending}")
    time = SimulatedTime(START)
    time.boots = boots
    await time.advance(1980 + 60)
    async with running(tmp_path, time) as rig:
        alert = rig.state()["alert"]
        assert (alert["name"], alert["state"], alert["silent_for"], alert["since"]) == (
            "low",
            "snoozed",
            1500,
            START + 1140,
        )
    async with running(tmp_path, time) as rig:
        await rig.read(62, 61, 62, 61)
        assert rig.sent == []
        await rig.read(62)
        assert [(it.alert, it.count) for it in rig.sent] == [("low", 3)]
        assert rig.service.snooze_episode("a4483a9cc67c048a8d027c970ffb16bd")
    assert [row.value for row in stored(tmp_path, Kind.CGM)][28:33] == [64, 63, 62, 81, 82]
    assert len(stored(tmp_path, Kind.CARBS)) == 1


async def test_a_snooze_that_the_first_release_saved_is_kept(tmp_path):
    state = {"current": "low", "since": START - 900, "silences": {"low": [START - 600, 1800, False]}}
    with closing(Store.open(tmp_path / "glucast.db")) as store:
        store.write([], state={"alarms": state})
    async with running(tmp_path) as rig:
        await rig.read(65, 65, 65)
        assert rig.sent == []
        await rig.read(65)
        assert rig.alerts == ["low"]


def test_the_second_releases_config_opens_whole():
    config = load_config(FIXTURES / "config-2.toml")
    assert [(it.name, it.type, it.delay_minutes, len(it.alarms)) for it in config.recipients] == [
        ("Bedside", "sound", 0, 5),
        ("Parent", "ntfy", 5, 3),
        ("Neighbour", "apprise", 15, 1),
        ("Buzzer", "command", 0, 5),
    ]
    assert [(it.name, it.token_hash) for it in config.followers] == [("Watch", token_hash("not-a-real-follower"))]
    assert (config.cgm_order, config.night.thresholds.low, config.high_minutes) == (["share", "libre"], 80, 30)


async def test_what_was_logged_or_undone_while_the_service_was_down_counts(tmp_path):
    time = SimulatedTime(START)
    async with running(tmp_path, time) as rig:
        await rig.read(39)
        await time.advance(25 * 60)
        rig.service.log(slip := Row(time.now(), Kind.FINGERSTICK, 450, MANUAL))
    for added, removed, glucose in (([], [slip], 39), ([slip._replace(value=30)], [], 30)):
        with closing(Store.open(tmp_path / "glucast.db")) as store:
            store.write(added, removed)
        async with running(tmp_path, time) as rig:
            assert rig.service.alarm.glucose.value == glucose and rig.service.alarm.alarm is Alarm.URGENT_LOW


async def test_the_store_keeps_what_happened_by_field_name_and_no_reading_twice(tmp_path):
    async with running(tmp_path) as rig:
        await rig.publish([Event(START, Kind.CGM, 60)])
        rig.service.snooze(Alarm.LOW, 15)
        await rig.read(*[120] * 12)
    with closing(sqlite3.connect(tmp_path / "glucast.db")) as db:
        rows = [(time - START, json.loads(text)) for time, text in db.execute("SELECT * FROM alarms")]
    told = [(time, it["fact"], it.get("phase")) for time, it in sorted(rows, key=lambda row: row[1]["number"])]
    assert told == [
        (0, "started", None),
        (0, "changed", "active"),
        (0, "sounded", None),
        (0, "wait_began", None),
        (0, "told", None),
        (0, "answered", None),
        (300, "changed", "easing"),
        (600, "changed", "recovered"),
        (1200, "changed", "quiet"),
    ]
