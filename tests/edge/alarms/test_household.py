"""Hours of duty, answers from afar, the news of an answer and of the end, and when a phone goes on ringing."""

from dataclasses import replace

import pytest

from glucast.errors import GlucastError
from glucast.service.alarms import answers
from glucast.service.alarms.decision import decide
from glucast.service.alarms.levels import Alarm, Recipient
from glucast.service.alarms.news import is_unanswered, news_after
from glucast.service.alarms.record import Answered, Phase, Resumed
from tests.edge.alarms.night import BEDSIDE, Night

URGENT, LOW, SOON, NO_DATA, HIGH = Alarm


def someone(name, minutes=0, is_on_duty=True, alarms=Alarm):
    return Recipient(name, frozenset(alarms), 60 * minutes, is_on_duty)


def first_told(*recipients, minutes=60):
    night = Night(recipients=recipients)
    night.read(*[65] * (minutes // 5))
    return [next(iter(night.minutes(it.name)), None) for it in recipients]


def test_whoever_is_off_duty_is_the_last_resort():
    assert first_told(someone("on"), someone("off", 5, False), someone("later", 40, False)) == [0, 30, 40]
    assert first_told(someone("on", 4), someone("off", 4, False)) == [4, 34]


def test_the_first_on_duty_takes_the_place_of_the_first_in_line():
    assert first_told(someone("off", 2, False), someone("second", 15), someone("third", 25)) == [32, 2, 12]


def test_with_nobody_on_duty_for_that_alarm_everyone_has_their_own_turn():
    assert first_told(someone("a", 0, False), someone("b", 10, False), someone("highs", alarms={HIGH})) == [0, 10, None]


def test_whoever_is_off_duty_is_told_when_those_on_duty_cannot_be():
    night = Night(someone("off", 0, False))
    night.broken = {"bedside"}
    night.read(65)
    assert night.minutes("off") == [1]


def test_going_off_duty_keeps_an_unanswered_alarm_and_coming_on_gets_it():
    early, late = someone("early"), someone("late", is_on_duty=False)
    night = Night(early, late)
    night.read(65)
    night.change(recipients=(BEDSIDE, replace(early, is_on_duty=False), replace(late, is_on_duty=True)))
    night.read(65, 65)
    night.snooze(LOW, 5)
    night.read(65, 65)
    assert (night.minutes("early"), night.minutes("late")) == ([0, 10], [5, 15, 20])


def test_an_alarm_is_repeated_from_its_first_unanswered_repeat_until_an_answer():
    night = Night()
    night.read(80, 80, 80)
    assert not night.in_force.is_repeated
    night.arrive(80)
    assert night.in_force.is_repeated
    night.snooze(SOON, 5)
    assert not night.in_force.is_repeated
    night.read(80, 80)
    assert night.in_force.is_sounding and not night.in_force.is_repeated


def press(night, alarm, minutes_ago=0, by="Mum"):
    night.check()
    night.record = answers.snooze_briefly(
        night.decision._replace(record=night.record), alarm, 60 * minutes_ago, night.now, by
    )
    night.check()


def minutes_left(night):
    return (night.in_force.silence.ends - night.now) / 60


def test_a_press_that_arrives_late_counts_from_when_it_was_made():
    night = Night()
    night.read(65, 65, 65, 65)
    with pytest.raises(GlucastError):
        press(night, LOW, 15)
    press(night, LOW, 9)
    assert night.in_force.silence.waited == 540
    assert (minutes_left(night), night.in_force.silence.by, night.in_force.silence.is_acknowledgement) == (
        6,
        "Mum",
        False,
    )


def test_a_press_neither_renews_nor_shortens_a_silence():
    night = Night()
    night.arrive(65)
    night.snooze(LOW, 20)
    press(night, LOW)
    assert minutes_left(night) == 20
    night.read(65, 65, 65)
    press(night, LOW)
    assert minutes_left(night) == 5


@pytest.mark.parametrize("later_word", [Night.resume, lambda night: night.snooze(LOW, 1)])
def test_a_press_from_before_a_later_word_silences_nothing(later_word):
    night = Night()
    night.read(65)
    later_word(night)
    night.wait(2)
    with pytest.raises(GlucastError, match="later word"):
        press(night, LOW, 3)
    press(night, LOW, 2)
    assert minutes_left(night) == 13


def test_an_answer_to_a_milder_level_is_no_later_word():
    night = Night()
    night.read(45)
    night.snooze(LOW, 15)
    press(night, URGENT, 1)
    assert minutes_left(night) == 14


def test_a_press_for_a_lost_sensor_has_the_limits_of_its_low_and_answers_both():
    night = Night()
    night.arrive(65)
    night.snooze(LOW, 60)
    night.wait(21)
    press(night, NO_DATA)
    answered = {it.alarm: ((it.ends - night.now) / 60, it.by) for it in night.record if isinstance(it, Answered)}
    assert answered == {NO_DATA: (15, "Mum"), LOW: (39, "Mum")}


def test_a_snooze_and_got_it_keep_who_gave_them():
    night = Night()
    night.arrive(65)
    given = (
        answers.snooze(night.decision, LOW, 15, night.now, "Mum"),
        answers.acknowledge(night.decision, LOW, night.now, "Dad"),
    )
    assert [it[-1].by for it in given] == ["Mum", "Dad"]


def news_at_the_next_check(night, record=None, on_its_way=None):
    record = decide(record or night.record, night.rules, night.now).record
    return [
        (it.recipient, getattr(it.fact, "phase", "answered"), it.worst)
        for it in news_after(night.decision.record[-1].number, record, on_its_way or {})
    ]


def test_news_of_an_answer_goes_to_those_who_may_have_heard_and_to_nobody_else():
    night = Night(someone("failing"), someone("waiting", 30), someone("highs", alarms={HIGH}))
    night.broken = {"failing"}
    night.read(45, 65)
    night.check()
    record = answers.snooze(night.decision._replace(record=night.record), LOW, 15, night.now)
    news = news_at_the_next_check(night, record, {"being sent": SOON, "of a high": HIGH})
    assert news == [(name, "answered", URGENT) for name in ("bedside", "being sent", "failing")]
    night.snooze(LOW, 15)
    assert news_at_the_next_check(night) == []


@pytest.mark.parametrize(("values", "phase"), [((75, 75, 75), Phase.QUIET), ((120,), Phase.RECOVERED)])
def test_news_of_the_end_comes_once_and_not_at_the_first_clear_reading(values, phase):
    night = Night(forgets=False)
    night.read(65, 45, *values)
    assert list(news_after(0, night.record, {})) == []
    night.read(*[values[0]] * 6)
    assert [(it.recipient, it.fact.phase, it.worst) for it in news_after(0, night.record, {})] == [
        ("bedside", phase, URGENT)
    ]


def test_those_told_of_one_episode_get_no_news_of_the_next():
    night = Night(someone("parent", 5), forgets=False)
    night.read(65, 65, *[120] * 5, 65, *[120] * 5)
    assert [it.recipient for it in news_after(0, night.record, {})] == ["bedside", "parent", "bedside"]


def rings_for(night, number):
    return {alarm for alarm in Alarm if is_unanswered(night.decision, alarm, number)}


def test_a_phone_rings_until_its_alarm_is_answered_or_gone():
    night = Night()
    night.read(120)
    assert rings_for(night, 0) == set()
    night.read(80)
    assert rings_for(night, 0) == {SOON}
    for glucose in (45, 65):
        night.read(glucose)
        assert rings_for(night, 0) == {SOON, LOW, URGENT}
    night.snooze(LOW, 15)
    number = night.in_force.silence.number
    assert (rings_for(night, number - 1), rings_for(night, number)) == (set(), {SOON, LOW, URGENT})
    night.add(Resumed(at=night.now))
    night.read(300)
    assert rings_for(night, 0) == set()
    night.wait(20)
    assert rings_for(night, 0) == {NO_DATA}
