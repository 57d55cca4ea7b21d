"""Who is told, and when."""

import pytest

from glucast.errors import GlucastError
from glucast.service.alarms import answers
from glucast.service.alarms.levels import Alarm, Recipient
from glucast.service.alarms.record import Failed, Replaced, Told, every
from tests.edge.alarms.night import Night

URGENT, LOW, SOON, NO_DATA, HIGH = Alarm
LOWS = frozenset({LOW, URGENT})
PARENT, NEIGHBOUR = Recipient("parent", delay=12 * 60), Recipient("neighbour", LOWS, delay=40 * 60)


@pytest.fixture
def night():
    return Night(PARENT, NEIGHBOUR)


def outcome(night, kind, name, began_ago=0.0, **fields):
    fact = kind(at=night.now, alarm=night.alarm or LOW, recipient=name, began=night.now - 60 * began_ago, **fields)
    night.record = answers.delivered(night.record, fact)


def test_an_unanswered_alarm_goes_to_each_in_turn_and_repeats_for_each(night):
    night.read(*[65] * 11)
    assert [night.minutes(name) for name in ("bedside", "parent", "neighbour")] == [
        [0, 10, 20, 30, 40, 50],
        [12, 22, 32, 42, 52],
        [40, 50],
    ]


def test_an_alarm_that_they_do_not_take_uses_none_of_the_wait(night):
    night.read(*[80] * 10, *[65] * 9)
    assert night.minutes("neighbour") == [90] and night.heard("parent")[0] == (12, SOON)


def test_nobody_is_told_of_an_alarm_that_they_do_not_take():
    night = Night(Recipient("lows only", LOWS))
    night.read(65, 80, 80, 80, 80)
    assert night.heard("lows only") == [(0, LOW)] and night.heard()[-1] == (15, SOON)


def test_a_milder_low_that_they_take_does_use_it(night):
    night.read(80, 80, 65)
    assert night.heard("parent") == [(12, LOW)]


def test_other_trouble_uses_none_of_the_wait(night):
    night.read(300, 300, 65, 65, 65)
    assert night.heard("parent") == [(22, LOW)]


def test_a_low_that_comes_during_unanswered_silence_shares_its_wait(night):
    night.wait(29)
    night.test(60)
    night.wait(3)
    assert night.heard("parent") == [(31, LOW)]


def test_whoever_takes_only_no_data_waits_from_the_loss_of_the_sensor():
    night = Night(Recipient("parent", frozenset({NO_DATA}), 120))
    night.arrive(65)
    night.wait(25)
    assert night.heard("parent") == [(22, LOW)]


def test_a_brief_recovery_neither_stops_nor_restarts_the_wait(night):
    night.read(65, 75, 65)
    assert night.minutes("parent") == [12]


def test_a_restart_does_neither(night):
    night.read(65)
    night.restart(power_cut=True)
    night.read(65, 65)
    assert night.minutes("parent") == [12]


def test_only_an_answer_that_is_accepted_and_covers_the_level_stops_the_wait(night):
    night.read(80, 65)
    with pytest.raises(GlucastError):
        night.snooze(LOW, 600)
    night.snooze(SOON, 60)
    night.read(65, 65)
    assert night.minutes("parent") == [17]


def test_the_wait_starts_afresh_when_a_silence_ends(night):
    night.read(65, 65, 65)
    night.snooze(LOW, 15)
    night.read(*[65] * 6)
    assert night.minutes("parent") == [12, 42]


def test_an_answer_to_a_warning_that_they_heard_starts_their_wait_for_a_low_afresh(night):
    night.read(80, 80, 80)
    night.snooze(SOON, 30)
    night.read(65, 65, 65)
    assert night.heard("parent") == [(12, SOON), (27, LOW)]


def test_an_answer_to_the_silence_in_a_snoozed_low_starts_the_wait_afresh(night):
    night.arrive(65)
    night.snooze(LOW, 60)
    night.wait(21)
    night.snooze(NO_DATA, 15)
    night.wait(30)
    assert night.heard("parent") == [(48, NO_DATA)] and night.heard("neighbour") == []
    assert night.wait(8) is NO_DATA and night.wait(1) is LOW


def test_a_wearer_who_snoozes_an_urgent_low_in_their_sleep_brings_everyone(night):
    for _ in range(36):
        night.arrive(39)
        if night.in_force.is_sounding:
            night.snooze(URGENT, 15)
        night.wait(5)
    assert night.minutes("parent") == list(range(15, 181, 15)) and night.minutes("neighbour")[0] == 45


def test_an_urgent_low_that_has_eased_counts_afresh(night):
    night.arrive(45)
    night.snooze(URGENT, 15)
    night.read(45, *[65] * 5)
    assert night.minutes("parent") == [27]


def test_an_urgent_low_does_not_shorten_the_wait_of_someone_who_takes_only_silence():
    night = Night(Recipient("parent", frozenset({NO_DATA}), 600))
    night.arrive(45)
    night.wait(31)
    assert night.minutes("parent") == [30]


def test_renewing_a_snooze_early_does_not_keep_an_urgent_low_from_the_others():
    night = Night(PARENT, NEIGHBOUR, Recipient("clinic", frozenset({HIGH})))
    night.read(45)
    for _ in range(20):
        night.snooze(URGENT, 15)
        night.read(45)
    assert night.told == (
        (0, "bedside", URGENT),
        (5, "bedside", URGENT),
        (35, "parent", URGENT),
        (40, "neighbour", URGENT),
    )


def test_a_milder_low_can_be_kept_silent(night):
    night.arrive(65)
    for _ in range(20):
        night.snooze(LOW, 15)
        night.read(65)
    assert night.told == ((0, "bedside", LOW),)


def test_whoever_heard_only_of_a_milder_level_is_told_through_a_renewed_silence(night):
    night.read(65, 65, 65, 45, every=4)
    night.told = ()
    night.snooze(URGENT, 30)
    night.read(*[45] * 5)
    night.snooze(URGENT, 30)
    night.read(*[45] * 4)
    assert night.told == ((52, "neighbour", URGENT),)


def test_each_failing_output_passes_the_alarm_on_after_a_minute(night):
    night.broken = {"bedside", "parent"}
    night.arrive(65)
    for _ in range(12):
        night.skip(0.25)
    assert night.told == ((2, "neighbour", LOW),)


def test_one_working_output_ahead_is_enough_to_wait():
    night = Night(PARENT, Recipient("phone"))
    night.broken = {"bedside"}
    night.read(65, 65, 65)
    assert night.minutes("parent") == [12]


def test_an_output_ahead_that_does_not_take_the_alarm_counts_for_nothing():
    night = Night(PARENT, Recipient("clinic", frozenset({HIGH})), Recipient("beside", delay=PARENT.delay))
    night.broken = {"bedside"}
    night.read(65)
    assert night.minutes("parent") == night.minutes("beside") == [1]


def test_with_nobody_ahead_the_wait_runs_as_set():
    night = Night(recipients=(PARENT,))
    night.read(65, 65, 65)
    assert night.minutes("parent") == [12]


def test_an_output_that_recovers_in_time_passes_nothing_on(night):
    night.broken = {"bedside"}
    night.arrive(65)
    night.broken = set()
    night.skip(0.5)
    night.wait(9)
    night.broken = {"bedside"}
    night.wait(2)
    assert night.minutes("parent") == [11.5]


def test_whoever_was_told_early_stays_in_until_there_is_an_answer(night):
    night.broken = {"bedside"}
    night.read(65, every=2)
    night.broken = set()
    night.read(65, 45, every=2)
    assert night.heard("parent") == [(1, LOW), (4, URGENT)]


def test_after_an_answer_a_failing_output_is_given_its_minute_again(night):
    night.broken = {"bedside"}
    night.read(65)
    night.snooze(LOW, 5)
    night.read(65, 65)
    assert night.minutes("parent") == [1, 11]


def test_a_push_that_may_have_arrived_keeps_the_schedule_and_counts_as_failing(night):
    night.broken = {"bedside"}
    night.arrive(65)
    outcome(night, Told, "bedside", is_sure=False)
    night.broken = set()
    night.read(65, 65, 65)
    assert (night.minutes(), night.minutes("parent")) == ([10], [1, 11])


def test_a_run_of_failures_is_one_fact():
    night = Night(forgets=False)
    night.broken = {"bedside"}
    night.read(65, 65)
    assert len(every(Failed, night.record)) == 1


def test_the_repeat_runs_from_when_a_slow_message_was_sent(night):
    night.broken = {"bedside"}
    night.arrive(65)
    night.now += 50
    outcome(night, Told, "bedside", began_ago=50 / 60)
    night.broken = set()
    night.now += 10
    night.wait(10)
    assert night.minutes() == [10]


def test_a_message_that_crosses_with_an_answer_does_not_put_off_the_next(night):
    night.arrive(65)
    night.skip(0.25)
    night.snooze(LOW, 1)
    outcome(night, Told, "bedside", began_ago=0.25)
    night.skip(1)
    assert night.minutes() == [0, 1.25]


@pytest.mark.parametrize("is_back", [False, True])
def test_a_message_of_an_episode_that_is_over_counts_for_nothing(is_back):
    night = Night(has_sensor=False)
    night.broken = {"bedside"}
    for glucose in (60, 110, *[60] * is_back):
        night.skip(1)
        night.test(glucose)
    outcome(night, Told, "bedside", began_ago=2)
    assert every(Told, night.record) == []


def test_a_recipient_whose_settings_change_is_told_at_once_and_has_not_failed(night):
    night.read(65, every=2)
    night.add(Replaced(at=night.now, recipient="neighbour"))
    assert night.minutes() == [0]
    night.add(Replaced(at=night.now, recipient="bedside"))
    assert night.minutes() == [0, 2]
    night = Night(PARENT)
    night.broken = {"bedside"}
    night.arrive(65)
    night.now += 30
    night.add(Replaced(at=night.now, recipient="bedside"))
    for _ in range(3):
        night.skip(0.5)
    assert night.minutes("parent") == [1.5]
