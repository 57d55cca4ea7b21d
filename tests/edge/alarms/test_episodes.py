"""Repeats, episodes and silences."""

import pytest

from glucast.errors import GlucastError
from glucast.service.alarms.levels import LEVELS, Alarm
from tests.edge.alarms.night import START, Night

URGENT, LOW, SOON, NO_DATA, HIGH = Alarm
VALUES = {URGENT: 50, LOW: 65, SOON: 80, HIGH: 300, NO_DATA: None}


def bring_about(night, alarm):
    night.wait(1 if VALUES[alarm] else 20)
    if VALUES[alarm]:
        night.read(*[VALUES[alarm]] * 6, every=1)


def test_each_alarms_limits_are_those_of_the_manual():
    assert {alarm: (it.repeat, it.snoozes, it.acknowledged) for alarm, it in LEVELS.items()} == {
        URGENT: (5, (15, 30), 15),
        LOW: (10, (15, 30, 60), 30),
        SOON: (15, (15, 30, 60), 120),
        NO_DATA: (20, (30, 60, 180), 480),
        HIGH: (60, (30, 60, 180), 480),
    }


def test_an_alarm_repeats_until_it_is_snoozed_and_again_afterwards(night):
    night.read(*[65] * 5)
    night.snooze(LOW, 15)
    assert not night.in_force.is_sounding and not night.in_force.silence.is_acknowledgement
    night.read(*[65] * 6)
    assert night.minutes() == [0, 10, 20, 40, 50]
    assert (night.in_force.soundings, night.in_force.began, night.in_force.snooze_minutes) == (5, START, (15, 30, 60))


def test_a_short_snooze_is_not_stretched_to_the_repeat(night):
    night.arrive(65)
    night.snooze(LOW, 1)
    night.wait(5)
    assert night.minutes() == [0, 1] and night.in_force.soundings == 2


def test_each_new_worst_level_sounds_once_and_a_milder_one_waits_for_its_repeat(night):
    night.read(80, 65, 50, 65, 65, 80, 80, 80)
    assert night.heard() == [(0, SOON), (5, LOW), (10, URGENT), (20, LOW), (35, SOON)] and night.in_force.soundings == 5


@pytest.mark.parametrize("silence", [lambda night, alarm: night.snooze(alarm, 30), Night.acknowledge])
@pytest.mark.parametrize("silenced", Alarm)
@pytest.mark.parametrize("following", Alarm)
def test_a_silence_covers_its_own_alarm_and_milder_lows_only(night, silence, silenced, following):
    bring_about(night, silenced)
    silence(night, silenced)
    night.told = ()
    bring_about(night, following)
    milder = {URGENT: {LOW, SOON}, LOW: {SOON}}.get(silenced, set())
    assert bool(night.told) == (following not in {silenced, *milder})


def test_a_snooze_that_crosses_with_a_worse_alarm_leaves_it_sounding(night):
    night.arrive(65)
    night.snooze(SOON, 30)
    assert night.in_force.is_sounding


@pytest.mark.parametrize(("clear_readings", "sounds"), [(2, False), (3, False), (4, True)])
def test_a_snooze_outlasts_a_short_break_only(night, clear_readings, sounds):
    night.arrive(65)
    night.snooze(LOW, 60)
    night.read(65, *[120] * clear_readings, 65)
    assert (len(night.told) == 2) == sounds


def test_an_acknowledged_low_sounds_again_if_it_lasts_or_returns_after_a_recovery(night):
    night.arrive(65)
    night.acknowledge(LOW)
    assert night.in_force.silence.is_acknowledgement
    night.read(*[65] * 7)
    night.acknowledge(LOW)
    night.read(120, 120, 65)
    assert night.minutes() == [0, 30, 45] and night.in_force.soundings == 1


@pytest.mark.parametrize(
    ("between", "is_over"),
    [
        ([90] * 9, True),
        ([90] * 8, False),
        ([89] * 12, False),
        ([95, 95, 95, 95, 85, 95, 95, 95, 95], False),
        ([95, 95, 95, 85, 95, 95, 95, 95, 95], True),
    ],
)
def test_a_low_is_over_early_when_readings_are_well_clear_nine_minutes_after_it(night, between, is_over):
    night.read(65, every=1, age=3)
    night.acknowledge(LOW)
    night.read(*between, 65, every=1, age=3)
    assert len(night.told) == 1 + is_over


def test_a_recovery_needs_every_sensor_that_reports(night):
    night.arrive(65)
    night.acknowledge(LOW)
    for glucose in (65, 120, 120, 65):
        night.arrive(75, "other")
        night.read(glucose)
    assert night.minutes() == [0]


def test_a_warning_is_over_only_after_a_quarter_of_an_hour(night):
    night.arrive(80)
    night.acknowledge(SOON)
    night.read(80, 120, 120, 120, 80, 120, 120, 120, 120, 80)
    assert night.minutes() == [0, 45]


def test_a_silent_sensors_low_that_a_test_ended_is_the_same_episode_for_a_while(night):
    night.arrive(65)
    night.wait(21)
    night.acknowledge(LOW)
    night.test(110)
    night.wait(14)
    night.test(65)
    assert not night.in_force.is_sounding and night.in_force.began == START


def test_a_meters_episode_ends_with_its_clear_test():
    night = Night(has_sensor=False)
    night.test(60)
    night.acknowledge(LOW)
    for glucose in (110, 60):
        night.skip(2)
        night.test(glucose)
    assert night.minutes() == [0, 4]


def test_an_episode_that_a_sensor_has_joined_does_not_end_with_one_clear_reading(night):
    night.test(60)
    night.arrive(60)
    night.acknowledge(LOW)
    night.read(60, 75, 60)
    assert night.minutes() == [0]


@pytest.mark.parametrize(("between", "is_over"), [([190, 190], True), ([191, 191], False), ([190], False)])
def test_a_high_is_over_early_when_readings_are_well_under_it(night, between, is_over):
    night.read(300, *between, 300)
    assert len(night.told) == 1 + is_over


def test_a_high_can_be_made_to_last():
    night = Night(high_minutes=30)
    night.read(300, 300, 200, *[300] * 8)
    assert night.heard() == [(45, HIGH)]
    assert night.change(high_minutes=240) is HIGH


def test_nothing_is_silenced_in_advance_or_for_too_long(night):
    with pytest.raises(GlucastError, match="low is not in force"):
        night.snooze(LOW, 15)
    night.arrive(65)
    night.snooze(URGENT, 30)
    night.wait(1)
    assert night.arrive(50) is URGENT and night.in_force.is_sounding
    for minutes in (0.9, 30.1):
        with pytest.raises(GlucastError, match="1 to 30 minutes"):
            night.snooze(URGENT, minutes)


def test_noise_at_a_threshold_is_one_episode(night):
    night.read(*[52, 61] * 6, every=1)
    assert night.heard() == [(minute, URGENT) for minute in (0, 5, 10)]


def test_one_clear_reading_ends_no_acknowledgement(night):
    night.arrive(68)
    night.acknowledge(LOW)
    night.read(68, 74, 68, 120, 68)
    assert night.minutes() == [0]


def test_the_sound_can_be_turned_back_on_and_off_again(night):
    night.arrive(65)
    night.snooze(LOW, 60)
    night.wait(1)
    night.resume()
    night.snooze(LOW, 15)
    night.wait(16)
    assert night.minutes() == [0, 1, 16]


@pytest.mark.parametrize(("good_news", "is_ended"), [(Night.type, True), (Night.arrive, False)])
def test_a_snooze_for_a_slip_ends_when_the_right_value_is_typed(night, good_news, is_ended):
    night.type(12)
    night.snooze(URGENT, 30)
    night.wait(1)
    good_news(night, 120)
    night.wait(5)
    night.arrive(45)
    assert night.in_force.is_sounding is is_ended


def test_a_snooze_for_a_slip_ends_when_that_is_undone(night):
    night.wait(19)
    night.acknowledge(NO_DATA)
    night.type(30)
    night.snooze(URGENT, 30)
    night.undo()
    night.wait(1)
    assert not night.in_force.is_sounding
    night.arrive(47)
    assert night.heard()[-1] == (20, URGENT)


@pytest.mark.parametrize(("source", "is_ended"), [("old", True), ("sensor", False)])
def test_a_snooze_for_a_sensor_ends_when_that_is_set_aside(night, source, is_ended):
    night.arrive(39, "old")
    night.arrive(60)
    night.snooze(URGENT, 30)
    night.set_aside("old", False)
    assert not night.in_force.is_sounding
    night.set_aside(source)
    assert night.in_force.is_sounding is is_ended


@pytest.mark.parametrize(
    "other",
    [
        lambda night: night.type(110, age=10),
        lambda night: night.test(60, "manual"),
        lambda night: night.test(60, "another phone", is_typed=True),
    ],
)
def test_no_other_withdrawal_ends_a_snooze(night, other):
    night.type(45)
    night.snooze(URGENT, 30)
    night.wait(1)
    other(night)
    night.undo()
    assert not night.in_force.is_sounding


def test_a_feed_that_hovers_about_an_hour_late_is_one_episode(night):
    night.read(*[120] * 8, age=58)
    assert night.minutes() == [2, 22]


def test_a_very_late_feed_that_worked_for_a_while_is_heard_when_it_dies(night):
    night.wait(19)
    night.acknowledge(NO_DATA)
    night.read(*[120] * 6, age=45)
    night.wait(15)
    assert night.minutes() == [19, 59]


@pytest.mark.parametrize(("age", "minutes"), [(39.5, [19, 39]), (40, [19])])
def test_one_recent_reading_ends_a_snooze_of_no_data(night, age, minutes):
    night.wait(19)
    night.snooze(NO_DATA, 180)
    night.arrive(120, age=age)
    night.now += 1200
    night.check()
    night.wait(5)
    assert night.minutes() == minutes


def test_a_low_that_loses_its_sensor_keeps_its_repeats_and_its_longest_silence(night):
    night.arrive(39)
    night.wait(90)
    assert night.heard() == [(minute, URGENT) for minute in range(0, 91, 5)]
    night.acknowledge(URGENT)
    night.wait(15)
    assert night.minutes()[-2:] == [90, 105]


def test_silence_during_a_snoozed_low_is_as_urgent_as_the_low(night):
    night.arrive(45)
    night.snooze(URGENT, 30)
    night.wait(25)
    assert night.heard()[1:] == [(20, NO_DATA), (25, NO_DATA)]
    assert (night.in_force.sounds_as, night.in_force.glucose.value, night.in_force.snooze_minutes) == (
        URGENT,
        45,
        (15, 30),
    )
    with pytest.raises(GlucastError, match="1 to 30 minutes"):
        night.snooze(NO_DATA, 180)
    night.acknowledge(NO_DATA)
    night.wait(15)
    assert night.heard()[3:] == [(40, URGENT)]


def test_a_warning_that_loses_its_sensor_is_told_as_silence(night):
    night.arrive(80)
    night.wait(35)
    assert night.heard() == [(0, SOON), (15, SOON), (20, NO_DATA), (35, NO_DATA)]


def test_an_answer_to_a_lost_low_leaves_a_longer_silence_alone(night):
    night.wait(19)
    night.acknowledge(NO_DATA)
    night.test(45)
    night.acknowledge(URGENT)
    night.wait(5)
    night.test(110)
    night.wait(60)
    assert night.heard() == [(19, NO_DATA), (19, URGENT)]


def test_a_late_answer_to_no_data_holds_no_longer_than_one_to_the_low_in_its_place(night):
    night.wait(19)
    night.test(45)
    night.acknowledge(NO_DATA)
    assert night.in_force.is_sounding
    night.wait(1)
    night.test(110)
    night.wait(15)
    assert night.heard()[-1] == (34, NO_DATA)


@pytest.mark.parametrize("seen", [SOON, LOW, URGENT])
def test_a_late_answer_to_a_low_does_not_silence_the_loss_of_its_sensor(night, seen):
    night.arrive(45)
    night.snooze(URGENT, 30)
    night.wait(20)
    night.snooze(seen, 30)
    night.wait(5)
    assert night.heard()[1:] == [(20, NO_DATA), (25, NO_DATA)]


def test_a_late_answer_has_the_limits_of_the_alarm_that_was_seen(night):
    night.read(65, 50)
    night.snooze(LOW, 60)
    night.read(*[65] * 13)
    assert night.minutes() == [0, 5, 10, 70]


def test_a_long_repeat_for_lows_does_not_hide_silence():
    night = Night(repeat_minutes={LOW: 120})
    night.arrive(65)
    night.wait(45)
    assert night.minutes() == [0, 20, 40]


def test_a_restart_changes_neither_a_schedule_nor_a_snooze(night):
    night.read(45, every=2)
    night.restart()
    night.wait(4)
    night.snooze(URGENT, 10)
    night.restart()
    night.wait(12)
    assert night.minutes() == [0, 5, 16]


@pytest.mark.parametrize("is_snoozed", [False, True])
def test_after_a_power_cut_of_unknown_length_a_low_sounds_at_once(night, is_snoozed):
    night.arrive(45)
    if is_snoozed:
        night.snooze(URGENT, 30)
    night.wait(1)
    night.restart(power_cut=True)
    night.wait(1)
    night.restart()
    night.snooze(URGENT, 2)
    night.restart()
    night.wait(2)
    assert night.minutes() == [0, 1, 4]


def test_a_high_rests_on_its_reading():
    night = Night()
    night.arrive(300)
    assert night.in_force.glucose.value == 300


def test_an_answer_to_a_low_that_began_as_a_warning_silences_the_low():
    night = Night()
    night.read(80, 65)
    night.snooze(Alarm.LOW, 15)
    assert not night.in_force.is_sounding
