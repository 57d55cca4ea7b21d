"""The alarm policy on its own: values and minutes go in, soundings come out."""

import json

import pytest
from glucast.service.alarms.arrivals import Arrivals, Glucose
from glucast.service.alarms.policy import AlarmPolicy, Rules

from glucast.errors import GlucastError
from glucast.service.alarms.levels import Alarm
from glucast.service.alarms.saved import Clocks, restore, to_json
from glucast.service.alarms.stuck import stuck_for

VALUES = {Alarm.URGENT_LOW: 50, Alarm.LOW: 65, Alarm.LOW_SOON: 80, Alarm.HIGH: 300, Alarm.NO_DATA: None}


class Night:
    """A one-minute clock. A reading of 80 stands for a warning, and one over 250 for a high."""

    def __init__(self, **rules):
        self.policy, self.rules = AlarmPolicy(Arrivals(0.0)), Rules(**rules)
        self.now, self.in_force, self.heard, self._sounded = 0.0, None, [], set()

    def arrive(self, value, *, age=0.0, source="sensor", **kind):
        time = self.now - 60 * age
        self.policy.arrivals.add(Glucose(value, source, time, time, **kind), self.now, self.rules.thresholds)
        level = Alarm.LOW_SOON if value == 80 else Alarm.HIGH if value > 250 else None
        self.policy.arrivals.judge(Glucose(value, source, time, time, level=level, calibrated=value), self.now)
        return self.check()

    def check(self):
        self.in_force = it = self.policy.decide(self.rules, self.now)
        if (
            it
            and it.is_sounding
            and (sounding := (it.alarm is Alarm.NO_DATA, it.began, it.soundings)) not in self._sounded
        ):
            self._sounded.add(sounding)
            self.heard.append((self.now // 60, it.alarm))
        return it and it.alarm

    def wait(self, minutes):
        for _ in range(minutes):
            self.now += 60
            self.check()

    def read(self, *values, every=5, age=0.0):
        for value in values:
            self.arrive(value, age=age)
            self.wait(every - 1)
            self.now += 60

    def bring_about(self, alarm):
        self.wait(1 if VALUES[alarm] else 20)
        if VALUES[alarm]:
            self.read(*[VALUES[alarm]] * 6, every=1)
        return self.check()

    def snooze(self, alarm, minutes):
        self.policy.snooze(alarm, minutes, self.in_force, self.now)
        self.check()

    def acknowledge(self, alarm):
        self.policy.acknowledge(alarm, self.in_force, self.now)
        self.check()

    @property
    def minutes(self):
        return [minute for minute, _ in self.heard]


@pytest.fixture
def night():
    return Night()


def test_an_alarm_repeats_until_it_is_snoozed_and_again_afterwards(night):
    night.read(*[65] * 5)
    night.snooze(Alarm.LOW, 15)
    night.read(*[65] * 6)
    assert night.minutes == [0, 10, 20, 40, 50]


@pytest.mark.parametrize("silence", [lambda night, alarm: night.snooze(alarm, 30), Night.acknowledge])
@pytest.mark.parametrize("silenced", Alarm)
@pytest.mark.parametrize("following", Alarm)
def test_a_silence_covers_its_own_alarm_and_milder_lows_only(night, silence, silenced, following):
    night.bring_about(silenced)
    silence(night, silenced)
    night.heard.clear()
    night.bring_about(following)
    milder = {Alarm.URGENT_LOW: {Alarm.LOW, Alarm.LOW_SOON}, Alarm.LOW: {Alarm.LOW_SOON}}.get(silenced, set())
    assert bool(night.heard) == (following not in {silenced, *milder})


def test_a_snooze_that_crosses_with_a_worse_alarm_leaves_it_sounding(night):
    night.arrive(65)
    night.snooze(Alarm.LOW_SOON, 30)
    assert night.in_force.is_sounding


@pytest.mark.parametrize(("clear_readings", "sounds"), [(2, False), (4, True)])
def test_a_snooze_outlasts_a_short_break_only(night, clear_readings, sounds):
    night.arrive(65)
    night.snooze(Alarm.LOW, 60)
    night.read(65, *[120] * clear_readings, 65)
    assert (len(night.heard) == 2) == sounds


def test_an_acknowledged_low_sounds_again_if_it_lasts_or_returns_after_a_recovery(night):
    night.arrive(65)
    night.acknowledge(Alarm.LOW)
    night.read(*[65] * 7)
    night.acknowledge(Alarm.LOW)
    night.read(120, 120, 65)
    assert night.minutes == [0, 30, 45]


def test_nothing_is_silenced_in_advance_or_for_too_long(night):
    with pytest.raises(GlucastError, match="not in force"):
        night.snooze(Alarm.LOW, 15)
    night.arrive(65)
    night.snooze(Alarm.URGENT_LOW, 30)
    night.wait(1)
    assert night.arrive(50) is Alarm.URGENT_LOW and night.in_force.is_sounding
    with pytest.raises(GlucastError, match="1 to 30 minutes"):
        night.snooze(Alarm.URGENT_LOW, 480)


def test_noise_at_a_threshold_is_one_episode(night):
    night.read(*[52, 61] * 6, every=1)
    assert night.heard == [(minute, Alarm.URGENT_LOW) for minute in (0, 5, 10)]


def test_one_clear_reading_ends_no_acknowledgement(night):
    night.arrive(68)
    night.acknowledge(Alarm.LOW)
    night.read(68, 74, 68, 120, 68)
    assert night.minutes == [0]


def test_a_fast_sensors_warning_must_last(night):
    night.read(100, 80, 100, 80, 80, 80, 80, 80, every=1)
    assert night.heard == [(7, Alarm.LOW_SOON)]


@pytest.mark.parametrize(("age", "alarm"), [(13, Alarm.URGENT_LOW), (59, Alarm.URGENT_LOW), (61, Alarm.NO_DATA)])
def test_a_low_sounds_up_to_an_hour_old(night, age, alarm):
    assert night.arrive(45, age=age) is alarm


def test_a_feed_that_is_steadily_late_is_not_silent(night):
    night.read(*[120] * 12, age=17)
    assert night.heard == [] and night.policy.arrivals.lag == 17 * 60


def test_a_feed_that_hovers_about_an_hour_late_is_one_episode(night):
    night.read(*[120] * 8, age=58)
    assert night.minutes == [3, 23]


def test_a_very_late_feed_that_worked_for_a_while_is_heard_when_it_dies(night):
    night.wait(20)
    night.acknowledge(Alarm.NO_DATA)
    night.read(*[120] * 6, age=45)
    night.wait(15)
    assert night.minutes == [20, 61]


def test_a_low_that_loses_its_sensor_keeps_its_repeats_and_its_longest_silence(night):
    night.arrive(39)
    night.wait(90)
    assert night.heard == [(minute, Alarm.URGENT_LOW) for minute in range(0, 91, 5)]
    night.acknowledge(Alarm.URGENT_LOW)
    night.wait(15)
    assert night.minutes[-2:] == [90, 105]


def test_silence_during_a_snoozed_low_is_as_urgent_as_the_low(night):
    night.arrive(45)
    night.snooze(Alarm.URGENT_LOW, 30)
    night.wait(25)
    assert night.heard[1:] == [(20, Alarm.NO_DATA), (25, Alarm.NO_DATA)]
    assert (night.in_force.sounds_as, night.in_force.acknowledged_for) == (Alarm.URGENT_LOW, 15 * 60)
    with pytest.raises(GlucastError, match="1 to 30 minutes"):
        night.snooze(Alarm.NO_DATA, 180)
    night.acknowledge(Alarm.NO_DATA)
    night.wait(15)
    assert night.heard[3:] == [(40, Alarm.URGENT_LOW)]


@pytest.mark.parametrize("seen", [Alarm.LOW_SOON, Alarm.LOW])
def test_a_late_answer_to_a_milder_low_does_not_silence_an_urgent_one_that_lost_its_sensor(night, seen):
    night.arrive(45)
    night.snooze(Alarm.URGENT_LOW, 30)
    night.wait(20)
    night.snooze(seen, 60)
    night.wait(10)
    assert night.heard[1:] == [(20, Alarm.NO_DATA), (25, Alarm.NO_DATA), (30, Alarm.URGENT_LOW)]


def test_a_fingerstick_clears_a_low_only_once_the_sensor_is_lost(night):
    night.arrive(45)
    night.wait(1)
    assert night.arrive(110, is_fingerstick=True) is Alarm.URGENT_LOW
    night.wait(20)
    assert (night.in_force.alarm, night.in_force.sounds_as) == (Alarm.NO_DATA, Alarm.NO_DATA)


@pytest.mark.parametrize(
    ("then", "minutes"),
    [
        (lambda night: None, [0, 5, 10, 15, 20, 25]),
        (lambda night: night.acknowledge(Alarm.URGENT_LOW), [0]),
        (lambda night: night.snooze(Alarm.URGENT_LOW, 15), [0, 16, 21, 26]),
        (lambda night: night.arrive(100, is_fingerstick=True), [0]),
        (lambda night: night.arrive(100, is_fingerstick=True, age=5), [0, 5, 10, 15, 20, 25]),
    ],
)
def test_a_low_fingerstick_sounds_whatever_the_sensor_says(night, then, minutes):
    night.arrive(45, is_fingerstick=True)
    night.wait(1)
    then(night)
    night.read(*[120] * 9)
    assert night.minutes == minutes and night.in_force is None


def test_a_second_source_that_is_low_is_heard_and_the_first_does_not_make_it_flap(night):
    for _ in range(6):
        night.arrive(120)
        night.wait(2)
        night.arrive(62, source="second")
        night.wait(3)
    assert night.minutes == [2, 12, 22]


def test_a_value_in_doubt_raises_a_low_and_clears_none(night):
    assert night.arrive(45, is_in_doubt=True) is Alarm.URGENT_LOW
    night.wait(1)
    assert night.arrive(120) is None
    night.read(60)
    assert night.arrive(120, is_in_doubt=True) is Alarm.LOW


def test_taking_the_sensor_out_of_the_config_is_no_good_news(night):
    night.arrive(65)
    night.rules = Rules(has_sensor=False)
    night.wait(30)
    night.arrive(110, is_fingerstick=True)
    night.wait(60)
    assert night.heard == [(minute, Alarm.LOW) for minute in (0, 10, 20, 30)]


def test_a_reading_that_is_later_by_its_stamp_is_never_history(night):
    night.arrive(120)
    night.wait(5)
    stepped = Glucose(45, "sensor", time=night.now, measured=night.now - 2400)
    night.policy.arrivals.add(stepped, night.now, night.rules.thresholds)
    assert night.check() is Alarm.URGENT_LOW


@pytest.mark.parametrize(("is_typed", "alarm"), [(False, Alarm.URGENT_LOW), (True, None)])
def test_of_two_fingersticks_for_one_moment_the_lower_counts_unless_it_is_corrected(night, is_typed, alarm):
    night.arrive(45, age=0.2, is_fingerstick=True, is_typed=is_typed)
    assert night.arrive(120, is_fingerstick=True, is_typed=is_typed) is alarm


def test_a_long_repeat_for_lows_does_not_hide_silence():
    night = Night(repeat_minutes={Alarm.LOW: 120})
    night.arrive(65)
    night.wait(45)
    assert night.minutes == [0, 20, 40]


def test_a_high_can_be_made_to_last():
    night = Night(high_minutes=30)
    night.read(300, 300, 200, *[300] * 8)
    assert night.heard == [(45, Alarm.HIGH)]


def restarted(night, clocks):
    saved = json.loads(json.dumps(to_json(night.policy) | {"clocks": [1e9, night.now, 0.0, "first boot"]}))
    restored, after = restore(saved, None, clocks), Night()
    after.policy, after.now = restored.policy, clocks.monotonic + restored.bias
    return after


@pytest.mark.parametrize(
    ("clocks", "quiet_minutes"),
    [
        (Clocks(1e9 - 7200, 300, "first boot"), 10),
        (Clocks(1e9 + 300, 20, "second boot", is_synchronised=True), 10),
        (Clocks(1e9 + 3600, 20, "second boot", is_synchronised=True), 0),
        (Clocks(1e9 - 3600, 20, "second boot"), 0),
    ],
)
def test_a_restart_keeps_the_low_and_what_is_left_of_its_snooze(night, clocks, quiet_minutes):
    night.arrive(45)
    night.snooze(Alarm.URGENT_LOW, 15)
    after = restarted(night, clocks)
    start = after.now // 60
    after.check()
    after.wait(12)
    assert after.heard[0] == (start + quiet_minutes, Alarm.URGENT_LOW)


def test_a_snooze_that_the_first_release_saved_is_kept(night):
    saved = {"current": "low", "since": 1e9 - 900, "silences": {"low": [1e9 - 600, 1800, False]}}
    night.policy = restore(None, saved, Clocks(1e9, 0, "boot")).policy
    night.read(*[65] * 5)
    assert night.minutes == [20]


@pytest.mark.parametrize("saved", [None, 7, {}, {"arrived": [0, [], None], "glucose": [[["x"]], [], []]}])
def test_a_damaged_state_starts_afresh(saved):
    assert restore(saved, saved, Clocks(1e9, 5, "boot")).policy == AlarmPolicy(Arrivals(5))


@pytest.mark.parametrize(
    ("values", "minutes"), [([110] * 25, 120), ([110] * 24, None), ([110] * 30 + [111], None), ([400] * 99, None)]
)
def test_a_stuck_sensor(values, minutes):
    assert stuck_for(range(0, 300 * len(values), 300), values) == (minutes and 60 * minutes)


def test_a_value_in_doubt_does_not_clear_a_low_from_before_a_power_cut(night):
    night.arrive(45)
    after = restarted(night, Clocks(1e9, 20, "second boot"))
    assert after.arrive(120, is_in_doubt=True) is Alarm.URGENT_LOW
    after.wait(1)
    assert after.arrive(120) is None
