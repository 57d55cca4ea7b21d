from contextlib import closing

import pytest

from glucast.bundle import load_bundle
from glucast.clock import DAY, HOUR
from glucast.engine import Engine
from glucast.service.alarms.levels import Alarm
from glucast.service.storage.store import MANUAL, DamagedStoreError, Row, Store, StoreError
from glucast.web import views
from glucast_bridge.events import Event, Kind
from glucast_bridge.timebase import SimulatedTime
from tests.edge.service.rig import START, Recorder, running, sensors, wave


def stored(folder, *kinds):
    with closing(Store.open_to_read(folder / "glucast.db")) as store:
        return list(store.rows(kinds=kinds))


async def test_a_reading_is_on_the_disk_with_its_cursor_when_it_is_shown(tmp_path):
    async with running(tmp_path) as rig:
        await rig.publish([Event(START, Kind.CGM, 123)], cursor={"minute": 5})
        assert rig.service.result.glucose == 123
        with closing(Store.open_to_read(tmp_path / "glucast.db")) as store:
            assert [row.value for row in store.rows()] == [123]
            assert [cursor["minute"] for key, cursor in store.state().items() if key.startswith("cursor")] == [5]
    async with running(tmp_path) as rig:
        assert rig.service.devices.running[0].source._cursor["minute"] == 5


async def test_wearable_minutes_wait_for_a_reading_or_a_few_minutes(tmp_path):
    async with running(tmp_path) as rig:
        await rig.publish([Event(START, Kind.HEART_RATE, 61)])
        await rig.time.advance(120)
        assert stored(tmp_path, Kind.HEART_RATE) == []
        await rig.time.advance(300)
        assert len(stored(tmp_path, Kind.HEART_RATE)) == 1


async def test_a_restart_gives_the_answer_of_an_engine_that_saw_everything(tmp_path):
    time, engine = SimulatedTime(START), Engine(load_bundle())
    config = 'timezone = "UTC"\n' + sensors("sensor")
    events = [Event(START - ago, Kind.CGM, wave(START - ago)) for ago in range(0, int(40 * DAY), 900)]
    events += [Event(START - ago, Kind.FINGERSTICK, wave(START - ago) - 15) for ago in range(99, int(40 * DAY), 50_000)]
    events += [Event(START - ago, Kind.HEART_RATE, 70) for ago in range(0, int(7 * DAY), 600)]
    for event in events:
        engine.add(event)
    async with running(tmp_path, time, config) as rig:
        await rig.publish(events)
        mistake = Row(START - 600, Kind.FINGERSTICK, 180, MANUAL)
        rig.service.log(mistake)
        rig.service.undo(mistake)
        assert rig.service.result == engine.result(START)
    async with running(tmp_path, time, config) as rig:
        assert rig.service.result.forecast and rig.service.result == engine.result(START)


async def test_a_fall_warns_ahead_and_a_snoozed_warning_does_not_silence_the_low(tmp_path):
    async with running(tmp_path) as rig:
        await rig.read(150, 140, 128, 116, 104, 92, 82, 74)
        assert set(rig.alerts) == {"low_soon"}
        rig.service.snooze(Alarm.LOW_SOON, 60)
        await rig.read(66, 50)
        assert rig.alerts[-2:] == ["low", "urgent_low"]
        assert rig.sent[-1].message.startswith("Urgent low: 50 mg/dL, falling")


async def test_history_raises_no_low_and_replaces_no_newer_reading(tmp_path):
    async with running(tmp_path) as rig:
        await rig.publish([Event(START - ago, Kind.CGM, 45) for ago in (4500, 4200, 3900)])
        assert rig.state()["reading"]["is_stale"] and rig.state()["alert"]["name"] == "urgent_low"
        await rig.time.advance(20)  # for the rest of the backfill
        await rig.publish([Event(START, Kind.CGM, 140)])
        await rig.publish([Event(START - 2700, Kind.CGM, 45)])
        await rig.time.advance(60)
        assert rig.state()["reading"]["glucose"] == 140 and rig.alerts == []


async def test_a_low_that_arrives_late_but_is_shown_as_current_alerts(tmp_path):
    async with running(tmp_path) as rig:
        await rig.publish([Event(START - 420, Kind.CGM, 60)])
        await rig.time.advance(30)
        assert rig.alerts == ["low"]


async def test_silence_goes_stale_then_alerts_and_repeats(tmp_path):
    async with running(tmp_path) as rig:
        await rig.backfill(hours=1)
        await rig.time.advance(13 * 60)
        state = rig.state()
        assert (state["status"], state["forecast"], state["alert"]) == ("stale", None, None)
        await rig.time.advance(28 * 60)
        assert rig.alerts == ["no_data", "no_data"]
        await rig.read(140)
        assert rig.state()["alert"] is None


async def test_a_sensor_that_never_reports_alerts(tmp_path):
    async with running(tmp_path) as rig:
        await rig.time.advance(21 * 60)
        assert rig.alerts == ["no_data"]


async def test_losing_the_sensor_during_a_snoozed_low_is_heard_as_a_low(tmp_path):
    async with running(tmp_path) as rig:
        await rig.read(62)
        rig.service.snooze(Alarm.LOW, 60)
        await rig.time.advance(20 * 60)
        assert rig.alerts == ["low", "no_data"] and rig.sent[-1].sounds_as is Alarm.LOW
        assert "62 mg/dL" in rig.sent[-1].message


async def test_whoever_wants_no_data_hears_of_a_sensor_lost_during_a_low(tmp_path):
    parent = Recorder().for_recipient("parent", [Alarm.URGENT_LOW, Alarm.NO_DATA])
    async with running(tmp_path, outputs=[parent]) as rig:
        await rig.read(65)
        await rig.time.advance(19 * 60)
        assert parent.sent == []
        await rig.time.advance(60)
        assert "The sensor is silent" in parent.sent[0].message


async def test_a_stamp_from_the_future_puts_the_reading_before_it_in_doubt(tmp_path):
    async with running(tmp_path) as rig:
        await rig.read(130)
        await rig.publish([Event(rig.time.now() + 600, Kind.CGM, 100)])
        assert rig.state()["reading"]["is_stale"] and rig.state()["alert"] is None
        await rig.read(131)
        assert not rig.state()["reading"]["is_stale"]


async def test_a_reading_that_came_while_the_service_was_down_does_not_put_off_no_data(tmp_path):
    time = SimulatedTime(START)
    async with running(tmp_path, time) as rig:
        await rig.read(120, 121, 120)
    await time.advance(20 * 60)
    async with running(tmp_path, time) as rig:
        await rig.publish([Event(time.now() - 15 * 60, Kind.CGM, 121)])
        await time.advance(4 * 60)
        assert rig.alerts == []
        await time.advance(90)
        assert rig.alerts == ["no_data"]


async def test_the_second_sensor_takes_over_in_time_and_a_restart_agrees(tmp_path):
    time, config = SimulatedTime(START), sensors("first", "second")
    async with running(tmp_path, time, config) as rig:
        shown = []
        for step in range(10):
            await rig.read(160, source="second")
            if step < 4:
                await rig.publish([Event(time.now(), Kind.CGM, 130)], "first")
            shown.append(rig.state()["reading"])
        assert [reading["source"] for reading in shown] == ["first"] * 5 + ["second"] * 5
        assert not any(reading["is_stale"] for reading in shown)
        await rig.publish([Event(time.now() - ago, Kind.CGM, 131) for ago in (1500, 1200, 900)], "first")
        await rig.service.settle()
        before = views.history(rig.service, 3)["readings"], rig.service.result
        assert [value for _, value in before[0]] == [130] * 4 + [131] * 3 + [160] * 2
    async with running(tmp_path, time, config) as rig:
        assert (views.history(rig.service, 3)["readings"], rig.service.result) == before


@pytest.mark.parametrize("is_synchronised", [False, True])
async def test_after_a_reboot_the_last_reading_is_current_only_by_a_synchronised_clock(tmp_path, is_synchronised):
    async with running(tmp_path) as rig:
        await rig.backfill(hours=1)
    time = SimulatedTime(START + 60)
    time.boots, time.has_time_server = 2, is_synchronised
    async with running(tmp_path, time) as rig:
        assert rig.state()["reading"]["is_stale"] != is_synchronised
        await rig.read(140)
        assert rig.state()["status"] == "ok"


async def test_readings_stamped_before_the_clock_went_back_never_come_round_as_new(tmp_path):
    time = SimulatedTime(START)
    async with running(tmp_path, time) as rig:
        await rig.backfill(hours=3)
        time.step_clock(-HOUR - 100)
        assert rig.state()["reading"]["is_stale"]
        await rig.read(200, 201, 202)
        assert rig.state()["reading"]["glucose"] == 202
        await time.advance(800)
        assert rig.state()["reading"]["is_stale"]
        assert [value for _, value in views.history(rig.service, 1)["readings"]][-3:] == [200, 201, 202]
    async with running(tmp_path, time) as rig:
        assert rig.state()["reading"]["is_stale"]
    assert len(stored(tmp_path, Kind.CGM)) == 36 + 3


async def test_a_clock_that_was_years_ahead_costs_no_history(tmp_path):
    async with running(tmp_path) as rig:
        await rig.backfill(hours=2)
        rig.time.step_clock(3650 * DAY)
        await rig.read(140)
        rig.time.step_clock(-3650 * DAY)
        await rig.read(141)
        assert rig.state()["status"] == "ok" and rig.state()["reading"]["glucose"] == 141


async def test_lows_still_alert_when_the_engine_fails(tmp_path, monkeypatch):
    async with running(tmp_path) as rig:
        monkeypatch.setattr(Engine, "result", lambda self, now: 1 / 0)
        await rig.read(50)
        assert rig.alerts == ["urgent_low"] and "engine" in rig.state()["problems"]


async def test_a_second_damage_is_recovered_too_after_the_first_was_moved_away(tmp_path):
    async with running(tmp_path) as rig:
        await rig.backfill(hours=2)
        for _ in range(2):
            rig.service.journal._handle(DamagedStoreError(tmp_path, "as a failed read reports it"))
            await rig.time.advance(60)
            assert "24 values were recovered" in rig.state()["problems"]["store"]
            assert len(stored(tmp_path, Kind.CGM)) == 24
            (tmp_path / "glucast.damaged-1.db").unlink()
            await rig.service.settle()
            assert rig.state()["problems"] == {}


async def test_a_low_fingerstick_is_heard_once_its_store_can_be_read_again(tmp_path, monkeypatch):
    def refuse(path, *_):
        raise StoreError(path, "disk I/O error")

    with closing(Store.open(tmp_path / "glucast.db")) as store:
        store.write([Row(START - 60, Kind.FINGERSTICK, 45, MANUAL)])
    for name in ("open", "open_to_read"):
        monkeypatch.setattr(Store, name, refuse)
    async with running(tmp_path) as rig:
        assert "urgent_low" not in rig.alerts
        monkeypatch.undo()
        await rig.time.advance(90)
        assert "urgent_low" in rig.alerts


async def test_a_reading_goes_stale_by_its_own_sensors_pace(tmp_path):
    async with running(tmp_path, config=sensors("fast", "slow")) as rig:
        await rig.publish([Event(START - ago, Kind.CGM, 120 + ago % 7) for ago in range(0, 7200, 900)], "slow")
        await rig.read(121, 122, source="fast")
        assert rig.state()["reading"]["current_for"] == 12 * 60


async def test_a_stored_reading_that_only_looks_newer_hides_no_low(tmp_path):
    async with running(tmp_path) as rig:
        await rig.publish([Event(START - 900, Kind.CGM, 120)])
        rig.service.alarms.take_stored_reading(Row(START - 60, Kind.CGM, 130, "sensor"), is_age_known=True)
        await rig.publish([Event(START - 600, Kind.CGM, 50)])
        await rig.time.advance(30)
        assert rig.alerts == ["urgent_low"]


async def test_after_a_power_cut_a_stored_reading_that_only_looks_newer_is_not_current(tmp_path):
    async with running(tmp_path) as rig:
        await rig.publish([Event(START - 60, Kind.CGM, 164)])
    time = SimulatedTime(START - 1200)
    time.boots, time.has_time_server = 2, False
    async with running(tmp_path, time) as rig:
        await time.advance(1200)
        for ago in (900, 600, 300):
            await rig.publish([Event(time.now() - ago, Kind.CGM, 190 + ago / 100)])
            await time.advance(60)
    with closing(Store.open(tmp_path / "glucast.db")) as store:
        store.write([Row(START, Kind.CGM, 165, "sensor")])
    async with running(tmp_path, time) as rig:
        assert rig.state()["reading"]["glucose"] == 193
