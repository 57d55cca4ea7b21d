"""What an alarm says, and what is said of the service itself."""

from glucast.service.alarms.levels import Alarm
from glucast.service.config import parse_config
from glucast.service.config.last_good import last_good_text, load_or_last_good
from glucast.service.outputs.base import DeliveryError
from glucast.service.storage.store import MANUAL, Row
from glucast_bridge.errors import LinkError
from glucast_bridge.events import Event, Kind
from glucast_bridge.timebase import SimulatedTime
from tests.edge.service.rig import START, Recorder, running, sensors
from tests.edge.service.test_core import stored

UTC = 'timezone = "UTC"\n'


class Phone(Recorder):
    is_noisy = False


class Refused(Recorder):
    name = "Wearer"

    async def send(self, notification):
        raise DeliveryError("the server answered with status 403")


def typed(rig, glucose):
    return Row(rig.time.now(), Kind.FINGERSTICK, glucose, MANUAL)


async def test_a_low_names_its_sensor_and_says_what_the_other_reads(tmp_path):
    async with running(tmp_path, config=UTC + sensors("new", "old")) as rig:
        await rig.read(95, source="old")
        await rig.publish([Event(rig.time.now() - 300, Kind.CGM, 45)], "new")
        assert (
            rig.sent[0].message == "Urgent low: 45 mg/dL by “new”, at 15:10. The sensor “old” says 95 mg/dL, at 15:15."
        )
        assert rig.state()["reading"]["glucose"] == 45


async def test_a_meters_low_says_what_the_sensor_reads_and_the_other_way_round(tmp_path):
    async with running(tmp_path, config=UTC + sensors("sensor")) as rig:
        await rig.read(120)
        rig.service.log(typed(rig, 60))
        assert rig.service.alarms.detail == "60 mg/dL by the meter, at 15:15. The sensor says 120 mg/dL, at 15:15."
        await rig.read(39)
        await rig.time.advance(120)
        assert rig.service.log(typed(rig, 110)) is None
        assert rig.service.alarms.detail.endswith("The meter said 110 mg/dL, at 15:22.")


async def test_no_data_gives_its_cause(tmp_path):
    async with running(tmp_path, config=UTC + sensors("sensor")) as rig:
        await rig.read(120)
        rig.service.devices.running[0].source._fail(LinkError("the server refused the password"))
        await rig.time.advance(20 * 60)
    assert rig.sent[0].message == (
        "No data: The last reading was 120 mg/dL, 20 min ago, at 15:15. “sensor”: the server refused the password."
    )


async def test_only_a_typed_value_that_ends_a_low_and_is_far_from_it_is_queried(tmp_path):
    async with running(tmp_path) as rig:
        await rig.read(39)
        await rig.time.advance(60)
        early = typed(rig, 450)
        assert rig.service.log(early) is None
        rig.service.undo(early)
        await rig.time.advance(25 * 60)
        slip = typed(rig, 450)
        assert "450 mg/dL is far from the low of LO" in rig.service.log(slip)
        rig.service.undo(slip)
        assert rig.service.alarm.alarm is Alarm.URGENT_LOW
        assert rig.service.log(typed(rig, 110)) is None and rig.service.alarm.sounds_as is Alarm.NO_DATA


async def test_whoever_is_woken_early_is_told_why(tmp_path):
    parent = Phone().for_recipient("Parent", delay=900)
    async with running(tmp_path, outputs=[Refused(), parent]) as rig:
        rig.service.dispatcher.outputs.pop()  # the rig's own, which works
        await rig.read(45)
        await rig.time.advance(90)
    assert [it.message.endswith("“Wearer” could not be reached.") for it in parent.sent] == [True]


async def test_everyone_is_told_of_a_config_that_has_lost_its_last_sensor(tmp_path):
    time, parent, path = SimulatedTime(START), Phone().for_recipient("Parent", delay=900), tmp_path / "config.toml"
    for text in (UTC + sensors("sensor"), UTC):
        path.write_text(text)
        load_or_last_good(path, keep=True)
        async with running(tmp_path, time, text, [parent]) as rig:
            await (rig.read(120) if "sensor" in text else time.advance(60))
    assert rig.alerts == ["no_data"] and "name no sensor" in rig.sent[0].message
    assert [it.message[:37] for it in parent.sent] == ["The settings have lost their last sen"]
    assert parse_config(last_good_text(path), path).cgm_order == ["sensor"] and load_or_last_good(path).had_sensor


async def test_a_feed_that_freezes_again_is_told_again(tmp_path):
    async with running(tmp_path, outputs=[phone := Phone()]) as rig:
        await rig.read(*[110] * 28, 112, 114, 113, *[111] * 28)
    assert ["may be stuck" in it.message for it in phone.sent] == [True, True]


async def test_sleep_counts_towards_a_readings_age(tmp_path):
    async with running(tmp_path) as rig:
        await rig.read(100, 80, 60)
        rig.service.snooze(Alarm.LOW, 60)
        rig.time.suspend(8 * 3600)
        await rig.time.advance(30)
        assert "8 h ago" in rig.sent[-1].message and "falling" not in rig.sent[-1].message
        assert rig.state()["reading"]["is_stale"] and rig.state()["reading"]["age"] > 8 * 3600


async def test_what_a_sensor_says_while_it_is_set_aside_is_kept_apart(tmp_path):
    async with running(tmp_path, config=sensors("old", "new")) as rig:
        await rig.read(39, source="old")
        await rig.publish([Event(rig.time.now(), Kind.CGM, 120)], "new")
        rig.service.set_aside("old")
        for _ in range(3):
            assert (rig.state()["reading"]["glucose"], rig.state()["alert"]) == (120, None)
            await rig.read(39, source="old")
            await rig.publish([Event(rig.time.now(), Kind.CGM, 120)], "new")
        assert rig.service.engine.sensor == "new" and rig.alerts == ["urgent_low"]
    assert [row.source for row in stored(tmp_path, Kind.CGM) if row.value == 39] == ["old", *["(set aside) old"] * 3]


async def test_logged_food_changes_a_lows_words_and_not_its_schedule(tmp_path):
    async with running(tmp_path, config=UTC + sensors("sensor")) as rig:
        await rig.read(70, 60, 51)
        rig.service.log(Row(rig.time.now(), Kind.CARBS, 15, MANUAL))
        await rig.read(50)
        assert rig.alerts[-2:] == ["urgent_low"] * 2 and "15 g at 15:25, not acting yet" in rig.sent[-1].message
        assert "15 g" not in rig.service.alarms.detail and "15 g at 15:25" in rig.state()["shown"]["food"]


async def test_the_engine_holds_over_no_level_that_the_sensor_never_sounded(tmp_path):
    async with running(tmp_path, config=sensors("first", "second")) as rig:
        await rig.read(50, source="second")
        await rig.time.advance(1500)
        await rig.publish(
            [Event(rig.time.now() - 600, Kind.CGM, 50), Event(rig.time.now() - 300, Kind.CGM, 100)], "second"
        )
        await rig.publish([Event(rig.time.now() - 290, Kind.CGM, 52), Event(rig.time.now(), Kind.CGM, 57)], "first")
        assert (rig.service.result.alert, rig.service.alarm.alarm) == ("urgent_low", "low")


async def test_a_sensor_that_is_stuck_is_no_good_news(tmp_path):
    async with running(tmp_path, config=sensors("sensor", "stuck")) as rig:
        await rig.read(*[120] * 26, source="stuck")
        await rig.publish([Event(rig.time.now(), Kind.CGM, 45)])
        await rig.read(*[120] * 6, source="stuck")
        assert rig.service.alarm.alarm is Alarm.URGENT_LOW
        await rig.read(124, source="stuck")
        assert rig.service.alarm is None


async def test_a_low_that_is_held_over_or_in_doubt_says_so(tmp_path):
    async with running(tmp_path, config=UTC + sensors("sensor")) as rig:
        await rig.read(65)
        await rig.time.advance(60)
        await rig.publish([Event(rig.time.now(), Kind.CGM, 77)])
        assert rig.service.alarms.detail == "77 mg/dL, at 15:16. It is not yet well clear."
        await rig.publish([Event(rig.time.now() + 3600, Kind.CGM, 44)])
        await rig.time.advance(600)
        assert rig.service.alarms.detail == "44 mg/dL, of unknown age, seen at 15:16."
