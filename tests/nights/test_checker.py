"""The checker can fail. Each made-up record passes as it should be, and is caught with one thing wrong."""

import ast
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from tests.nights.checker import PRIORITY, breaches
from tests.nights.plan import ALARMS, HISTORY, HOUR, MINUTE, Fault, Plan, Recipient, readings, trace, typed
from tests.nights.record import REFUSED, UNANSWERED, Answer, Handed, Push, Record, Run, Screen

END = 180  # minutes
FAMILY = (Recipient("bedside"), Recipient("parent", 15 * MINUTE))
TWO = {"first": "nightscout", "second": "nightscout"}


def sensor(*corners, until=END, start=-HISTORY, **fields):
    """It never gives one value twice running, which would be a fault of its own."""
    values = readings(trace(*corners), start, until * MINUTE, **fields)
    return [it._replace(value=it.value + index % 2) for index, it in enumerate(values)]


def falls_to(value, **fields):
    return sensor((29.5, 140), (30, value), **fields)


STEADY = sensor((0, 140))


def night(values, pushes=(), answers=(), **fields):
    """Each value is handed over as soon as its source has it. The outputs are speakers, which are owed no news."""
    plan = Plan("made up", END * MINUTE, values=values, has_phones=False, **fields)
    handed = [Handed(max(it.available, 0), it.sensor, it.value, it.measured, it.is_fingerstick) for it in values]
    return Record(plan, [Run(0, plan.seconds)], handed, pushes=sorted(pushes), answers=list(answers))


def told(alert, minutes, glucose=None, to="bedside", **fields):
    message = f"{alert} from the first or the second, some time ago, at 00:00"
    return [Push(it * MINUTE, to, alert, PRIORITY.get(alert, 2), message, glucose)._replace(**fields) for it in minutes]


def urgent(start, end=END, **fields):
    return told("urgent_low", range(start, end, 5), 45, **fields)


def assert_caught(right, promise, words, **wrong):
    assert breaches(right) == []
    found = breaches(replace(right, **wrong))
    assert any(it.promise == promise and words in it.text for it in found), found[:3]


@pytest.mark.parametrize("interval", [60, 300, 900])
def test_a_low_that_is_never_told(interval):
    assert_caught(night(falls_to(45, interval=interval), urgent(30)), 1, "not told of urgent_low", pushes=[])


def test_a_low_that_is_told_two_minutes_late():
    assert_caught(night(falls_to(45, interval=60), urgent(30)), 1, "not told", pushes=urgent(32))


def test_a_repeat_that_is_missed():
    assert_caught(night(falls_to(45), urgent(30)), 3, "not told", pushes=urgent(30, 60) + urgent(65))


def test_a_low_that_is_told_quietly():
    assert_caught(night(falls_to(45), urgent(30)), 3, "at priority 3", pushes=urgent(30, priority=3))


def test_a_low_that_ends_because_its_sensor_is_lost():
    right = night(falls_to(45, until=31), urgent(30))
    assert_caught(right, 3, "not told", pushes=urgent(30, 50) + told("no_data", range(50, END, 20)))


@pytest.mark.parametrize("other", [{"source": "second"}, {"uploader": "old phone"}])
def test_a_second_sensor_at_45_that_is_stamped_30_seconds_before_the_first(other):
    values = STEADY + sensor((0, 45), start=-HISTORY - 30, **other)
    right = night(values, urgent(0), sources=TWO)
    assert_caught(right, 1, "not told of urgent_low", pushes=[])
    assert_caught(right, 6, "does not name its sensor", pushes=urgent(0, message="Urgent low: 45, at 00:00"))


def test_a_low_fingerstick_that_is_dropped_with_no_later_glucose():
    right = night([*sensor((0, 140), until=20), typed(30 * MINUTE, 45)], urgent(30))
    assert_caught(right, 3, "not told", pushes=urgent(30, 60))


def test_an_undo_that_does_not_bring_the_low_back():
    before = urgent(30, 57) + told("no_data", [57])
    right = night([*falls_to(45, until=31), typed(57 * MINUTE, 450)], before + urgent(60))
    right.undone = [right.handed[-1]._replace(time=60 * MINUTE)]
    assert_caught(right, 3, "not told of urgent_low", pushes=before + told("no_data", range(77, END, 20)))


def test_silence_that_is_never_told():
    assert_caught(night(sensor((0, 140), until=31), told("no_data", range(50, END, 20))), 2, "not told", pushes=[])


def test_a_parent_who_never_hears_of_two_unanswered_hours():
    right = night(falls_to(45), urgent(30) + urgent(45, to="parent"), recipients=FAMILY)
    assert_caught(right, 7, "parent was not told", pushes=urgent(30))


@pytest.mark.parametrize("takes", [ALARMS, ("urgent_low", "low")])
def test_a_parent_who_is_woken_at_once_after_an_earlier_high(takes):
    values = sensor((0, 300), (9, 300), (10, 140), (89.5, 140), (90, 45))
    bedside = told("high", [0]) + urgent(90)
    right = night(values, bedside + urgent(105, to="parent"), recipients=(FAMILY[0], FAMILY[1]._replace(takes=takes)))
    assert_caught(right, 4, "before their turn", pushes=bedside + urgent(90, to="parent"))


def test_a_parent_who_never_hears_because_each_sounding_is_snoozed_at_once():
    minutes = [30 + 15.25 * it for it in range(10)]
    answers = [Answer(it * MINUTE + 15, "urgent_low", 15, "urgent_low") for it in minutes]
    bedside, parent = told("urgent_low", minutes, 45), told("urgent_low", minutes[1:], 45, "parent")
    assert_caught(night(falls_to(45), bedside + parent, answers, recipients=FAMILY), 7, "parent", pushes=bedside)


def test_a_parent_who_never_hears_because_each_snooze_is_renewed():
    answers = [Answer(it * MINUTE, "urgent_low", 15, "urgent_low") for it in range(31, END, 10)]
    right = night(falls_to(45), urgent(30, 31) + urgent(61, 62, to="parent"), answers, recipients=FAMILY)
    assert_caught(right, 7, "parent has not heard", pushes=urgent(30, 31))
    assert_caught(right, 4, "through its silence", pushes=urgent(30, 31) + urgent(61, to="parent"))


def test_a_parent_whose_wait_is_stopped_by_a_refused_answer():
    refused = [Answer(40 * MINUTE, "low", 9999, "low", is_accepted=False)]
    bedside = told("low", range(30, END, 10), 62)
    right = night(falls_to(62), bedside + told("low", range(45, END, 10), 62, "parent"), refused, recipients=FAMILY)
    assert_caught(right, 7, "parent was not told", pushes=bedside + told("low", range(55, END, 10), 62, "parent"))


def test_a_parent_who_waits_for_an_output_that_refuses():
    refusals = told("urgent_low", [it / 2 for it in range(60, 2 * END)], 45, outcome=REFUSED)
    right = night(falls_to(45), refusals + urgent(31, to="parent"), recipients=FAMILY)
    assert_caught(right, 7, "parent was not told", pushes=refusals + urgent(45, to="parent"))
    assert_caught(right, 3, "bedside was not told", pushes=refusals[::10] + urgent(31, to="parent"))


@pytest.mark.parametrize(("alert", "every"), [("high", 60), ("low_soon", 15), ("no_data", 20), ("low", 10)])
@pytest.mark.parametrize("tests", [[], [typed(10 * MINUTE, 135)]], ids=["no fingerstick", "a fingerstick"])
def test_a_false_alarm_all_night(alert, every, tests):
    assert_caught(night(STEADY + tests), 4, f"a false {alert}", pushes=told(alert, range(30, END, every), 62))


def test_a_low_that_repeats_too_soon():
    assert_caught(night(falls_to(45), urgent(30)), 4, "again after", pushes=told("urgent_low", range(30, END, 4), 45))


def test_a_high_that_is_sent_again_and_again_to_a_server_that_does_not_answer():
    def tries(*seconds):
        return told("high", [hour + it / 60 for hour in (30, 91, 152) for it in seconds], outcome=UNANSWERED)

    assert_caught(night(falls_to(300), tries(0, 32)), 4, "again after", pushes=tries(0, 12, 26, 44))


def test_a_snooze_that_does_not_hold():
    answers = [Answer(31 * MINUTE, "urgent_low", 30, "urgent_low")]
    assert_caught(night(falls_to(45), urgent(30, 31) + urgent(61), answers), 4, "its silence", pushes=urgent(30))


def test_a_silence_of_a_year():
    answers = [Answer(31 * MINUTE, "urgent_low", 365 * 24 * 60, "urgent_low")]
    assert_caught(night(falls_to(45), urgent(30, 31) + urgent(61), answers), 3, "not told", pushes=urgent(30, 31))


def test_a_fault_message_every_ten_seconds():
    right = night(STEADY, told("fault", [35]), faults=[Fault("disk_error", 32 * MINUTE, 2 * HOUR)])
    assert_caught(right, 4, "no new cause", pushes=told("fault", [35 + it / 6 for it in range(60)]))
    assert_caught(right, 4, "woke", pushes=told("fault", [35], priority=5))
    assert_caught(right, 5, "not told that the disk fails", pushes=[])


def test_a_fault_message_with_no_fault():
    assert_caught(night(STEADY), 4, "no new cause", pushes=told("fault", [35]))


def test_words_of_another_value_or_with_no_age():
    right = night(falls_to(45, lag=10 * MINUTE), urgent(40))
    assert_caught(right, 6, "not of a low that stands", pushes=told("urgent_low", range(40, END, 5), 52))
    assert_caught(right, 6, "its value is old", pushes=urgent(40, message="Urgent low: 45, at 00:40"))


def test_a_page_that_misleads():
    def page(alert="urgent_low", state="sounding", **reading):
        shown = alert and {"name": alert, "sounds_as": alert, "state": state, "detail": ""}
        return [Screen(HOUR, {"reading": {"glucose": 45, "is_stale": True, "age": 1800} | reading, "alert": shown})]

    right = replace(night(falls_to(45, until=31), urgent(30)), screens=page())
    assert_caught(right, 6, "shown as current", screens=page(is_stale=False))
    assert_caught(right, 6, "is older than", screens=page(age=30))
    assert_caught(right, 6, "does not show urgent_low", screens=page(alert=None))
    assert_caught(right, 6, "as silenced", screens=page(state="snoozed"))


def test_a_value_that_is_asked_for_late():
    right = night(STEADY)
    assert_caught(right, 1, "was not fetched", handed=[it._replace(time=it.time + MINUTE) for it in right.handed])


def test_a_login_every_minute():
    assert_caught(night(STEADY), 5, "logins", logins={"first": range(0, HOUR, MINUTE)})


def test_the_checker_imports_none_of_the_product():
    def imported_by(module):
        tree = ast.parse(Path(__file__).with_name(f"{module.rpartition('.')[2]}.py").read_text())
        names = {it.module for it in ast.walk(tree) if isinstance(it, ast.ImportFrom)}
        names |= {name.name for it in ast.walk(tree) if isinstance(it, ast.Import) for name in it.names}
        return names.union(*(imported_by(it) for it in names if it.startswith("tests.nights.")))

    outside = {it for it in imported_by("tests.nights.share") if not it.startswith("tests.nights.")}
    assert outside and outside <= sys.stdlib_module_names
