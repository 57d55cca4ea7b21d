"""What the values of sensors and meters call for, and what ends that."""

import pytest

from glucast.alerts import Thresholds
from glucast.errors import GlucastError
from glucast.service.alarms.levels import Alarm
from glucast.service.alarms.record import Redated, Started, Withdrawn, add
from glucast.service.alarms.stuck import stuck_for
from glucast.service.alarms.values import Contact, known_values, steady_lag
from tests.edge.alarms.night import Night

URGENT, LOW, SOON, NO_DATA, HIGH = Alarm
SECOND = 1 / 60


def rests_on(night):
    return night.in_force.glucose.value, night.in_force.glucose.source


def contacts(night):
    return {it.name: it.contact for it in night.decision.evidence.sensors}


@pytest.mark.parametrize(
    ("glucose", "alarm"), [(39, URGENT), (53.9, URGENT), (54, LOW), (69.9, LOW), (70, None), (250, None), (251, HIGH)]
)
def test_a_value_alone_gives_its_level(night, glucose, alarm):
    assert night.arrive(glucose, judged=False) is alarm


def test_a_late_sensor_at_45_is_heard_whatever_a_newer_one_says(night):
    for _ in range(12):
        night.arrive(45, "first", age=5)
        night.read(*[95] * 5, every=1, source="old")
    assert night.heard() == [(minute, URGENT) for minute in range(0, 60, 5)] and rests_on(night) == (45, "first")


def test_the_worst_level_sounds_and_of_those_the_lowest_value(night):
    for source, glucose in {"a": 60, "b": 50, "c": 45, "d": 48, "e": 300}.items():
        night.arrive(glucose, source)
    assert (night.alarm, rests_on(night)) == (URGENT, (45, "c"))


def test_a_worse_level_comes_before_a_lower_value(night):
    night.arrive(50, "a")
    night.skip(1)
    night.arrive(66, "a")
    assert night.arrive(60, "b") is URGENT and rests_on(night) == (66, "a")


def test_a_low_that_was_ended_stays_so_when_its_good_news_is_no_longer_the_newest(night):
    night.test(45)
    night.wait(1)
    night.arrive(120, "gone")
    night.skip(5)
    night.read(*[65] * 3, source="gone")
    assert night.skip(30) is LOW


def test_a_high_waits_behind_a_low_even_one_that_is_silenced(night):
    night.arrive(60)
    night.snooze(LOW, 15)
    assert night.arrive(300, "other") is LOW and night.heard() == [(0, LOW)]


def test_history_behind_a_sensors_newest_reading_raises_nothing(night):
    night.arrive(120)
    assert night.arrive(45, age=46 * SECOND) is None
    assert night.arrive(45, age=45 * SECOND) is URGENT


@pytest.mark.parametrize(("seconds", "alarm"), [(45, URGENT), (46, None)])
def test_of_two_readings_for_one_moment_the_lower_counts(night, seconds, alarm):
    night.arrive(45)
    night.skip(seconds * SECOND)
    assert night.arrive(120) is alarm


def test_a_reading_that_is_sent_again_is_no_news(night):
    night.arrive(120)
    night.wait(19)
    night.arrive(120, age=19)
    assert night.skip(1) is NO_DATA


def test_a_reading_and_a_test_of_one_source_time_and_value_are_two_values(night):
    night.arrive(60, "site")
    night.test(60, "site")
    night.skip(5)
    assert night.arrive(120, "site") is LOW and night.in_force.glucose.is_fingerstick


@pytest.mark.parametrize(("stamp_later_by", "alarm"), [(45, None), (46, URGENT)])
def test_a_reading_that_is_later_by_its_stamp_is_never_history(night, stamp_later_by, alarm):
    night.arrive(120)
    assert night.arrive(45, age=40, stamp_error=2400 + stamp_later_by) is alarm
    if alarm:
        assert night.in_force.glucose.is_in_doubt and night.in_force.glucose.measured == night.now


@pytest.mark.parametrize(
    ("first", "then", "minutes", "alarm"),
    [(50, 73, 4.5, URGENT), (50, 74, 1, None), (50, 60, 4.6, LOW), (65, 89, 4.5, LOW), (65, 90, 1, None)],
)
def test_a_fast_sensors_low_holds_through_noise(night, first, then, minutes, alarm):
    night.arrive(first)
    night.skip(minutes)
    assert night.arrive(then) is alarm


def test_a_fast_sensors_warning_must_last(night):
    night.read(100, 80, 100, 80, 80, 80, 80, 80, every=1)
    assert night.heard() == [(7, SOON)]


@pytest.mark.parametrize(("away", "alarm"), [(1, SOON), (2, None)])
def test_a_warning_that_was_just_in_force_comes_back_at_once(night, away, alarm):
    night.read(80, *[100] * away, every=1)
    assert night.arrive(80) is alarm


def test_a_warning_stays_while_earlier_readings_disagree(night):
    night.read(100, 65, every=1)
    night.now += 240
    night.read(100, every=1)
    assert night.arrive(80) is SOON and night.skip(3) is SOON


def test_readings_that_the_engine_never_saw_dispute_no_warning(night):
    night.read(100, every=1, judged=False)
    assert night.arrive(80) is SOON


def test_a_disputed_warning_counts_once_its_sensor_is_silent(night):
    night.read(100, 80, every=1)
    assert (night.wait(20), night.in_force.sounds_as) == (NO_DATA, SOON)


@pytest.mark.parametrize(("age", "alarm"), [(60, SOON), (61, NO_DATA)])
def test_a_warning_about_a_time_that_has_passed_is_none(night, age, alarm):
    night.arrive(80, age=age)
    assert night.in_force.sounds_as is alarm


def test_the_engine_can_make_a_low_worse_and_never_milder(night):
    assert night.arrive(75, judged={"level": LOW, "calibrated": 62}) is LOW and night.in_force.glucose.lowest == 62
    assert night.judge(level=None, calibrated=90) is LOW and night.in_force.glucose.lowest == 75
    assert night.judge(level=URGENT) is URGENT and night.in_force.glucose.calibrated == 90


def test_a_warning_makes_no_low_milder(night):
    assert night.arrive(65, judged={"level": SOON}) is LOW


def test_calibration_decides_a_high(night):
    assert night.arrive(260, judged={"level": None, "calibrated": 240}) is None
    assert night.judge(level=HIGH, calibrated=240) is HIGH
    assert night.judge(level=None, calibrated=240) is None


def test_a_meter_raises_no_high(night):
    night.arrive(120)
    assert night.test(400) is None


def test_the_nights_levels_raise_a_low_that_the_days_do_not_end(night):
    night.arrive(75, judged=False)
    assert night.change(thresholds=Thresholds(low=80)) is LOW
    assert night.change(thresholds=Thresholds()) is LOW and night.wait(30) is LOW


def test_new_levels_say_nothing_of_a_silent_sensor(night):
    night.arrive(75)
    night.wait(20)
    assert night.change(thresholds=Thresholds(low=80)) is NO_DATA


@pytest.mark.parametrize(("age", "alarm"), [(13, URGENT), (61, URGENT), (360, URGENT), (361, NO_DATA)])
def test_a_low_that_is_the_last_known_sounds_when_found_up_to_six_hours_later(night, age, alarm):
    night.arrive(45, age=age)
    assert night.wait(1) is alarm and night.heard()[0][1] is alarm


def test_a_low_that_is_history_is_neither_judged_nor_good_news(night):
    night.arrive(50, "other", age=359)
    night.now += 1200
    night.arrive(45, age=361, judged={"level": URGENT})
    assert rests_on(night) == (50, "other")


def test_an_old_low_does_not_end_the_low_before_it(night):
    night.arrive(45)
    night.skip(600)
    assert night.arrive(60, age=500) is LOW


def test_an_old_clear_reading_is_good_news(night):
    night.arrive(45, "other")
    night.skip(600)
    night.arrive(120, age=500)
    assert night.in_force.sounds_as is NO_DATA


def test_an_old_low_waits_half_a_minute_for_the_rest_of_its_backfill(night):
    night.arrive(45, age=61)
    night.skip(29 * SECOND)
    assert night.heard() == []
    night.skip(SECOND)
    assert night.heard() == [(0.5, URGENT)]


def test_a_low_of_an_hour_ago_does_not_wait(night):
    night.arrive(45, age=60)
    assert night.heard() == [(0, URGENT)]


@pytest.mark.parametrize("good_news", [lambda night: night.arrive(110, "other"), lambda night: night.test(110)])
def test_anothers_word_ends_a_sensors_low_only_once_it_is_silent(night, good_news):
    night.arrive(45)
    night.wait(7)
    assert good_news(night) is URGENT and night.wait(12) is URGENT
    night.wait(1)
    assert night.decision.evidence.lows == []


@pytest.mark.parametrize(("seconds", "alarm"), [(-600, URGENT), (45, URGENT), (46, NO_DATA)])
def test_only_a_value_that_is_surely_later_ends_a_low(night, seconds, alarm):
    night.arrive(45)
    night.wait(30)
    assert night.test(110, age=30 - seconds * SECOND) is alarm


@pytest.mark.parametrize(("interval", "minutes"), [(300, 6), (900, 16)])
def test_what_another_sensor_said_all_along_does_not_end_a_low_when_both_fall_silent(night, interval, minutes):
    night.arrive(45, judged={"interval": interval})
    night.wait(minutes)
    night.arrive(109, "other")
    assert night.wait(60) is URGENT


def test_a_stuck_sensor_ends_no_low(night):
    night.arrive(45)
    night.read(*[120] * 8, source="other", is_stuck=True)
    assert night.alarm is URGENT


def test_a_milder_low_is_no_good_news(night):
    night.arrive(45)
    night.wait(25)
    assert night.test(66) is URGENT


def test_a_low_that_was_ended_does_not_come_back_with_a_later_one(night):
    night.arrive(45)
    night.wait(25)
    night.test(110)
    night.wait(20)
    assert night.test(66) is LOW and rests_on(night) == (66, "meter")


def test_undo_brings_a_low_back_even_days_after_it(night):
    night.arrive(39)
    night.skip(3 * 1440)
    assert night.type(450) is NO_DATA and night.wait(20) is NO_DATA
    assert night.undo() is URGENT and night.heard()[-1] == (night.minute, URGENT)


def test_undo_takes_a_typed_low_away(night):
    night.arrive(120)
    night.type(45)
    assert night.undo() is None


def test_a_low_reading_that_its_feed_takes_back_stands_until_the_next(night):
    night.arrive(45, age=2)
    assert night.undo(is_fingerstick=False) is URGENT and night.in_force.glucose.is_in_doubt
    night.skip(5)
    assert night.arrive(120) is None


def test_a_clear_reading_that_its_feed_takes_back_hides_no_low(night):
    night.arrive(120)
    night.undo(is_fingerstick=False)
    assert night.arrive(45, age=10) is URGENT and not night.in_force.glucose.is_in_doubt


@pytest.mark.parametrize(
    ("glucose", "source", "seconds_later", "minute"),
    [
        (120, "sensor", 45, 20),
        (120, "sensor", 46, 38),
        (120, "sensor", -46, 38),
        (121, "sensor", 0, 38),
        (120, "b", 0, 38),
    ],
)
def test_a_reading_that_its_feed_takes_back_and_gives_again_is_no_news(night, glucose, source, seconds_later, minute):
    night.arrive(120)
    night.wait(18)
    night.record = add(night.record, Withdrawn(at=night.now, of=known_values(night.record)[-1].number))
    night.arrive(glucose, source, age=18 - seconds_later * SECOND, stamp_error=3600)
    night.wait(21)
    assert night.minutes()[0] == minute


def test_a_value_that_is_dated_anew_is_the_same_value(night):
    night.test(45)
    night.add(Redated(at=night.now, of=night.in_force.glucose.number, time=5.0))
    assert [(it.time, it.measured) for it in known_values(night.record)] == [(5.0, night.now)]


@pytest.mark.parametrize(
    ("then", "minutes"),
    [
        (lambda night: None, [0, 5, 10, 15, 20, 25]),
        (lambda night: night.acknowledge(URGENT), [0]),
        (lambda night: night.snooze(URGENT, 15), [0]),
        (lambda night: night.snooze(LOW, 15), [0, 5, 10, 15, 20, 25]),
        (lambda night: night.test(100), [0]),
        (lambda night: night.type(100), [0]),
        (lambda night: night.test(100, age=5), [0, 5, 10, 15, 20, 25]),
    ],
)
def test_a_low_fingerstick_sounds_whatever_the_sensor_says(night, then, minutes):
    night.test(45)
    night.wait(1)
    then(night)
    night.read(*[120] * 12)
    assert night.minutes() == minutes and night.in_force is None


def test_an_answer_from_before_a_fingerstick_is_no_answer_to_it(night):
    night.arrive(60)
    night.snooze(LOW, 15)
    night.test(60)
    night.wait(1)
    night.read(*[120] * 4)
    assert night.heard() == [(0, LOW), (15, LOW)]


def test_a_low_fingerstick_stands_until_there_is_later_glucose(night):
    night.wait(20)
    night.acknowledge(NO_DATA)
    night.test(35)
    night.wait(420)
    assert night.heard()[1:] == [(minute, URGENT) for minute in range(20, 441, 5)]


@pytest.mark.parametrize(("age", "alarm"), [(360, URGENT), (361, None)])
def test_a_fingerstick_from_over_six_hours_ago_raises_nothing(age, alarm):
    assert Night(has_sensor=False).test(45, age=age) is alarm


@pytest.mark.parametrize(
    ("is_typed", "seconds_earlier", "alarm"), [(False, 0, URGENT), (True, 45, None), (True, 46, URGENT)]
)
def test_of_two_fingersticks_for_one_moment_the_lower_counts_unless_it_is_corrected(
    night, is_typed, seconds_earlier, alarm
):
    night.test(45, is_typed=is_typed)
    assert night.test(120, age=seconds_earlier * SECOND, is_typed=is_typed) is alarm


def test_a_value_in_doubt_raises_a_low_and_ends_no_dated_one(night):
    assert night.arrive(45, is_in_doubt=True) is URGENT
    night.wait(1)
    assert night.arrive(120) is None
    night.wait(5)
    night.read(60)
    assert night.arrive(120, is_in_doubt=True) is LOW


def test_a_sensors_next_value_in_doubt_takes_the_place_of_its_last(night):
    night.arrive(45, is_in_doubt=True)
    assert night.arrive(120, is_in_doubt=True) is URGENT
    night.skip(SECOND)
    assert night.arrive(121, is_in_doubt=True) is None


def test_a_fingerstick_in_doubt_ends_nothing(night):
    night.test(45, is_in_doubt=True)
    night.skip(5)
    assert night.test(120, is_in_doubt=True) is URGENT


@pytest.mark.parametrize(("stamp_later_by", "alarm"), [(45, URGENT), (46, None)])
def test_a_low_in_doubt_is_ended_by_its_own_sensors_later_stamp(night, stamp_later_by, alarm):
    night.arrive(45, is_in_doubt=True)
    night.skip(1)
    assert night.arrive(120, age=11, stamp_error=600 + stamp_later_by) is alarm


@pytest.mark.parametrize(("seconds", "glucose", "alarm"), [(0, 45, None), (1, 45, URGENT), (0, 44, URGENT)])
def test_a_reading_that_is_given_both_dated_and_in_doubt_is_dated(night, seconds, glucose, alarm):
    night.arrive(45, age=10)
    night.now += seconds
    night.arrive(glucose, is_in_doubt=True)
    night.skip(5)
    assert night.arrive(120, age=10) is alarm


def test_a_low_in_doubt_counts_beside_its_twin_that_is_dated_as_history(night):
    night.arrive(46, age=22 * 60)
    assert night.arrive(46, is_in_doubt=True) is URGENT


def test_a_low_that_gets_its_date_is_told_with_it(night):
    night.arrive(45, is_in_doubt=True)
    night.arrive(45)
    assert not night.in_force.glucose.is_in_doubt


def test_values_in_doubt_are_no_news_but_keep_their_sensors_low_from_being_ended(night):
    for _ in range(6):
        night.read(45, is_in_doubt=True)
        night.test(110, age=1)
    assert night.alarm is URGENT and night.in_force.is_sensor_lost


def test_a_test_from_before_a_low_does_not_end_it_after_a_power_cut(night):
    night.test(115)
    night.skip(40)
    night.arrive(45)
    night.restart(power_cut=True)
    assert night.wait(120) is URGENT


def test_nothing_from_before_a_power_cut_hides_a_low_after_it(night):
    night.arrive(120)
    night.arrive(120, "other")
    night.restart(power_cut=True)
    assert night.arrive(45, age=20) is URGENT and not night.in_force.glucose.is_in_doubt
    night.restart(power_cut=True)
    assert night.wait(30) is URGENT


def test_a_low_from_before_a_power_cut_is_ended_by_a_later_reading_only(night):
    night.arrive(45)
    night.restart(power_cut=True)
    assert night.arrive(120, is_in_doubt=True) is URGENT and night.arrive(121, age=10) is URGENT
    night.wait(1)
    assert night.arrive(120) is None


@pytest.mark.parametrize(
    ("rules", "interval", "minute"),
    [({}, 300, 20), ({"no_data_minutes": 10}, 300, 10), ({"no_data_minutes": 10}, 900, 17)],
)
def test_silence_is_heard(rules, interval, minute):
    night = Night(**rules)
    night.arrive(120, judged={"interval": interval})
    night.judge(calibrated=121)
    night.wait(25)
    assert night.heard()[0] == (minute, NO_DATA)


@pytest.mark.parametrize(("interval", "minutes"), [(None, 7), (60, 7), (900, 17)])
def test_after_a_power_cut_one_missed_reading_is_silence(night, interval, minutes):
    night.arrive(120, judged={"interval": interval})
    night.restart(power_cut=True)
    night.wait(3)
    night.restart()
    night.wait(16)
    assert night.minutes() == [minutes]


def test_one_silent_sensor_of_two_is_no_alarm(night):
    night.arrive(120, "old")
    night.read(*[120] * 8)
    assert night.heard() == [] and contacts(night) == {"old": Contact.SILENT, "sensor": Contact.REPORTING}


def test_a_high_gives_way_to_silence(night):
    night.arrive(300)
    night.wait(30)
    assert night.heard() == [(0, HIGH), (20, NO_DATA)]


def test_a_first_reading_that_never_comes_is_heard_however_often_the_service_starts(night):
    for _ in range(4):
        night.restart()
        night.wait(6)
    assert night.minutes() == [19]


def test_a_start_that_cannot_read_the_store_waits_three_minutes(night):
    night.restart(has_history=False)
    night.wait(5)
    assert night.minutes() == [3]


def test_the_wait_for_a_first_reading_starts_when_there_is_a_sensor():
    night = Night(has_sensor=False)
    assert night.wait(60) is None
    night.add(Started(at=night.now))
    night.change(has_sensor=True)
    night.wait(25)
    assert night.minutes() == [80]


def test_a_config_that_has_lost_its_last_sensor_is_heard_at_once(night):
    night.arrive(120)
    assert night.change(has_sensor=False) is NO_DATA and night.minutes() == [0]


def test_a_lost_last_sensor_is_heard_also_if_the_record_knows_of_none():
    assert Night(has_sensor=False, had_sensor=True).wait(1) is NO_DATA


def test_a_reading_that_is_found_in_the_store_is_no_news(night):
    night.arrive(120, age=15, waited=900)
    night.wait(6)
    assert night.minutes() == [5]


def test_taking_the_sensor_out_of_the_config_is_no_good_news(night):
    night.arrive(65)
    night.change(has_sensor=False)
    assert night.wait(30) is LOW and night.test(110) is NO_DATA


def test_silence_waits_half_a_minute_after_a_start_and_a_recent_low_does_not(night):
    night.arrive(120)
    night.now += 1500
    night.restart()
    night.skip(29 * SECOND)
    assert night.alarm is NO_DATA and night.heard() == []
    night.skip(SECOND)
    night.restart()
    night.test(45)
    assert night.heard() == [(25.5, NO_DATA), (25.5, URGENT)]


def test_a_high_does_not_wait_after_a_start(night):
    night.restart()
    night.arrive(300)
    assert night.heard() == [(0, HIGH)]


def test_an_old_low_waits_for_the_sources_after_a_start(night):
    night.arrive(45)
    night.now += 7200
    night.restart()
    night.skip(0.5)
    assert night.minutes() == [0, 120.5]


@pytest.mark.parametrize(("seconds_after_start", "minute"), [(29, 27), (30, 40.5)])
def test_a_reading_that_came_while_the_service_was_down_does_not_put_off_no_data(night, seconds_after_start, minute):
    night.arrive(120, age=2)
    night.now += 1200
    night.restart()
    night.now += seconds_after_start
    night.arrive(121, age=15 + seconds_after_start * SECOND)
    night.now += 30 - seconds_after_start
    for _ in range(50):
        night.skip(0.5)
    assert night.minutes()[0] == minute


def test_a_backfill_in_two_parts_after_a_restart_is_neither_news_nor_a_late_feed(night):
    night.arrive(120)
    night.now += 1800
    night.restart()
    night.arrive(121, age=25)
    night.arrive(122, age=15)
    night.wait(5)
    assert night.minutes() == [35]
    night.arrive(123, age=8)
    assert steady_lag(known_values(night.record)) is None


def test_a_feed_that_is_steadily_late_is_not_silent(night):
    night.read(*[120] * 12, age=17)
    assert night.heard() == [] and steady_lag(known_values(night.record)) == 17 * 60


@pytest.mark.parametrize(
    ("ages", "apart", "lag"),
    [((8, 9), 5, 540), ((7, 9), 5, None), ((9, 7), 5, None), ((9,), 5, None), ((), 5, None), ((20, 9), 0.75, None)],
)
def test_a_feed_is_late_when_two_readings_that_came_apart_were(night, ages, apart, lag):
    for age in ages:
        night.arrive(120, age=age)
        night.skip(apart)
    assert steady_lag(known_values(night.record)) == lag


def test_a_sensor_that_is_set_aside_raises_nothing_and_is_no_news(night):
    night.arrive(39, "old")
    night.arrive(120)
    assert night.set_aside("old") is None
    night.skip(5)
    for _ in range(5):
        night.read(95, source="old")
    assert night.heard() == [(0, URGENT), (20, NO_DATA)] and contacts(night)["old"] is Contact.SET_ASIDE


def test_a_sensor_that_is_set_aside_ends_no_low(night):
    night.arrive(95, "old")
    night.arrive(45)
    night.set_aside("old")
    night.skip(5)
    night.read(*[95] * 8, source="old")
    assert night.alarm is URGENT


def test_a_sensor_that_is_set_aside_is_heard_once_it_is_the_only_one(night):
    night.arrive(39, "old")
    night.arrive(120)
    night.set_aside("old")
    night.skip(5)
    night.read(*[39] * 2, source="old")
    assert night.heard() == [(0, URGENT), (13, URGENT)]


@pytest.mark.parametrize(("silent_for", "alarm"), [(19, None), (20, URGENT)])
def test_a_sensor_that_is_set_aside_counts_again_after_a_break(night, silent_for, alarm):
    night.arrive(39, "old")
    night.arrive(120)
    night.set_aside("old")
    night.now += 60 * silent_for
    night.arrive(120)
    assert night.arrive(45, "old") is alarm
    assert not alarm or rests_on(night) == (45, "old")


def test_a_sensor_that_is_set_aside_counts_again_when_it_goes_low_anew(night):
    night.arrive(39, "old")
    night.arrive(120)
    night.set_aside("old")
    for glucose in (39, 120, 120, 45):
        night.skip(5)
        night.arrive(120)
        night.arrive(glucose, "old")
    assert night.heard() == [(0, URGENT), (20, URGENT)] and contacts(night)["old"] is Contact.REPORTING


@pytest.mark.parametrize(("glucose", "alarm"), [(60, None), (42, URGENT)])
def test_a_sensor_that_is_set_aside_at_a_mild_low_counts_again_at_an_urgent_one(night, glucose, alarm):
    night.arrive(65, "old")
    night.arrive(100)
    night.set_aside("old")
    night.skip(5)
    assert night.arrive(glucose, "old") is alarm


@pytest.mark.parametrize("other", [{"is_stuck": True}, {"age": 12.1}, {"is_in_doubt": True}])
def test_no_sensor_that_is_stuck_late_or_in_doubt_stands_in_for_one_that_is_set_aside(night, other):
    night.arrive(45, "old")
    night.arrive(100, **other)
    with pytest.raises(GlucastError):
        night.set_aside("old")
    night.arrive(100, "third", age=12)
    assert night.set_aside("old") is None and night.skip(1) is URGENT


def test_a_stuck_sensor_hides_no_others_silence_and_alone_is_no_silence(night):
    night.read(*[100] * 6, source="stuck", is_stuck=True)
    night.arrive(73)
    night.read(*[100] * 5, source="stuck", is_stuck=True)
    assert night.heard() == [(50, NO_DATA)]


def test_a_test_that_its_feed_dates_anew_stays_answered(night):
    night.test(45)
    night.wait(1)
    night.acknowledge(URGENT)
    night.read(*[120] * 4)
    night.record = add(night.record, Withdrawn(at=night.now, of=min(it.number for it in known_values(night.record))))
    assert night.test(45, age=21, stamp_error=3600) is None


def test_a_sensor_can_be_taken_back(night):
    night.arrive(39, "old")
    night.arrive(120)
    night.set_aside("old")
    night.restart()
    assert night.set_aside("old", False) is URGENT and night.set_aside("old") is None
    night.set_aside("old", False)
    night.skip(5)
    night.arrive(120, "old")
    assert not known_values(night.record)[-1].is_set_aside


def test_the_only_sensor_that_reports_cannot_be_set_aside(night):
    night.arrive(120, "other")
    night.skip(20)
    night.arrive(39)
    with pytest.raises(GlucastError, match=r"^no other sensor is giving current readings, .* snooze its alarm$"):
        night.set_aside("sensor")
    with pytest.raises(GlucastError, match=r"^no sensor of that name has given a reading$"):
        night.set_aside("another")
    assert night.set_aside("sensor", False) is URGENT


@pytest.mark.parametrize(
    ("values", "minutes"), [([110] * 25, 120), ([110] * 24, None), ([110] * 30 + [111], None), ([400] * 99, None)]
)
def test_a_stuck_sensor(values, minutes):
    assert stuck_for(range(0, 300 * len(values), 300), values) == (minutes and 60 * minutes)


def test_levels_that_have_not_risen_add_nothing_to_the_record():
    night = Night(forgets=False)
    night.arrive(62)
    size = len(night.record)
    night.wait(3)
    assert len(night.record) == size


def test_a_reading_that_its_feed_dates_anew_has_waited_as_long_as_before():
    night = Night()
    night.arrive(120, age=10, waited=600)
    night.undo(is_fingerstick=False)
    night.arrive(120, age=10, stamp_error=3600)
    assert (night.wait(9), night.wait(1)) == (None, Alarm.NO_DATA)
