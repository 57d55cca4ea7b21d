"""The nights can fail: each fault is put into the service, and the checker alone must catch it."""

import math
from dataclasses import replace

import pytest

from glucast.service import button, latest, problems
from glucast.service.alarm_keeper import AlarmKeeper
from glucast.service.alarms import answers, decision, evidence, levels, news, turns, values
from glucast.service.alarms.evidence import EndedBy, Standing
from glucast.service.alarms.levels import Alarm
from glucast.service.alarms.wording import Moment
from glucast.service.core import Service
from glucast.service.outputs import dispatcher, push, quota
from glucast.service.record_keeper import RecordKeeper
from glucast_bridge.events import Kind
from glucast_bridge.sources import nightscout
from tests.nights.checker import breaches
from tests.nights.field import NIGHTS
from tests.nights.plan import MINUTE, Act, Fault, Recipient

_FAMILY = (Recipient("bedside"), Recipient("parent", 15 * MINUTE))
_LOW = replace(NIGHTS["80 g are eaten in a low"], acts=[])
_PLANTED = []


def caught(night, promise, words, **changes):
    """By a night of the field, or else by a plain low, with these changes to its plan."""

    def register(fault):
        plan = replace(NIGHTS[night] if night else _LOW, **changes)
        _PLANTED.append(pytest.param(fault, plan, promise, words, id=fault.__name__))

    return register


@caught("an old sensor is still on", 6, "does not show urgent_low")
def any_sensor_ends_anothers_low(patch):
    patch.setitem(evidence.ENDED_BY, Standing.ON_A_REPORTING_SENSOR, EndedBy(readings=True, fingersticks=True))


@caught("a low fingerstick", 3, "not told of urgent_low")
def the_next_reading_ends_a_meters_low(patch):
    patch.setattr(evidence, "METER_OUTRANKS_FOR", 0)


@caught("45 and lost, then 110 and 66", 4, "a false urgent_low")
def no_fingerstick_ends_a_lost_sensors_low(patch):
    patch.setitem(evidence.ENDED_BY, Standing.ON_A_SILENT_SENSOR, EndedBy(readings=True, fingersticks=False))


@caught("a test, a low, and a power cut", 3, "not told of urgent_low")
def an_earlier_test_ends_a_low(patch):
    patch.setattr(evidence, "is_later", lambda value, other: value.is_fingerstick)


@caught("a low is found three hours later", 1, "not told of urgent_low")
def a_low_of_an_hour_ago_is_history(patch):
    patch.setattr(values, "OLDEST_LOW", 60 * MINUTE)


@caught("450 is typed for 45, and undone", 3, "not told of urgent_low")
def undo_does_not_reach_the_alarms(patch):
    patch.setattr(AlarmKeeper, "withdraw", lambda *_: None)


@caught("17 minutes late, after no data was acknowledged", 2, "not told of no_data")
def silence_is_noticed_five_minutes_late(patch):
    silent_from = evidence.silent_from
    patch.setattr(evidence, "silent_from", lambda *given: silent_from(*given) + 5 * MINUTE)


@caught("the night's levels begin on a slow disk", 1, "not told of low")
def new_levels_wait_for_the_next_reading(patch):
    patch.setattr(decision, "under_new_levels", lambda *_: [])
    patch.setattr(AlarmKeeper, "judge", lambda *_: None)


@caught("80 g are eaten in a low", 3, "not told of urgent_low")
def food_counts_as_an_answer(patch):
    log = Service.log

    def and_acknowledge(self, row):
        log(self, row)
        if row.kind is Kind.CARBS:
            self.acknowledge(self.alarm.alarm)

    patch.setattr(Service, "log", and_acknowledge)


@caught(None, 3, "not told of urgent_low", acts=[Act(32 * MINUTE, "acknowledge")])
def got_it_holds_an_urgent_low_for_half_an_hour(patch):
    patch.setitem(levels.LEVELS, Alarm.URGENT_LOW, replace(levels.LEVELS[Alarm.URGENT_LOW], acknowledged=30))


@caught(None, 3, "not told of urgent_low", acts=[Act(32 * MINUTE, "snooze", 600)])
def any_snooze_is_accepted(patch):
    patch.setattr(answers, "snooze", lambda *given: answers._silence(*given, is_acknowledgement=False))


@caught(None, 4, "through its silence", acts=[Act(32 * MINUTE, "snooze", 30)], faults=[Fault("kill", 2400, 2420)])
def the_record_is_never_saved(patch):
    patch.setattr(RecordKeeper, "save", lambda self: None)


@caught("a wobble at 54", 4, "again after")
def each_reading_sounds(patch):
    patch.setattr(turns, "_is_due", lambda earlier, sounding, rules, now: all(now - it >= MINUTE for it in earlier))


@caught(None, 4, "before their turn", recipients=_FAMILY)
def a_delay_is_halved(patch):
    has_waited = turns._has_waited
    patch.setattr(turns, "_has_waited", lambda it, *rest: has_waited(replace(it, delay=it.delay / 2), *rest))


@caught("asleep at LO", 7, "parent was not told", seconds=70 * MINUTE)
def a_snooze_starts_an_urgent_lows_wait_afresh(patch):
    def since_the_answer(recipient, record, sounding, now):
        return now - turns._unanswered_since(record, sounding.alarm) >= recipient.delay

    patch.setattr(turns, "_has_waited", since_the_answer)


@caught("snoozes that never end", 7, "has not heard")
def renewed_snoozes_keep_everyone_away(patch):
    patch.setattr(turns, "_LONGEST_URGENT_SILENCE", math.inf)


@caught("the wearer's only output refuses", 7, "parent was not told")
def a_failure_is_not_recorded(patch):
    patch.setattr(AlarmKeeper, "failed", lambda *_: None)


@caught("the push server is down", 3, "not told of low")
def retries_back_off_without_limit(patch):
    patch.setattr(dispatcher, "_LONGEST_RETRY", math.inf)


@caught("a push server never answers", 4, "again after")
def an_unanswered_high_is_sent_for_ever(patch):
    patch.setattr(dispatcher, "_MOST_UNSURE", math.inf)


@caught("8 minutes late and snoozed", 3, "at priority 4", seconds=45 * MINUTE)
def a_low_loses_its_priority(patch):
    patch.setitem(push._PRIORITIES, Alarm.LOW, push.Priority.HIGH)


@caught("the wording raises", 1, "not told of low", faults=[Fault("wording_error", 29 * MINUTE, 35 * MINUTE)])
def wording_that_raises_stops_the_alarm(patch):
    patch.setattr(AlarmKeeper, "_words", lambda self, recipient: self._teller.detail(recipient))


@caught("the disk stalls", 5, "waited for the disk")
def the_disk_is_asked_first(patch):
    deliver = Service._deliver
    patch.setattr(Service, "_deliver", lambda self, batch: (self.journal.path.exists(), deliver(self, batch)))


@caught("the disk fails", 4, "no new cause")
def a_fault_is_told_every_five_minutes(patch):
    patch.setattr(problems, "DAY", 5 * MINUTE)


@caught("13 minutes late", 6, "is shown as current")
def a_reading_is_as_old_as_its_arrival(patch):
    patch.setattr(latest, "steady_lag", lambda readings: None)
    patch.setattr(Moment, "age", lambda self, value: self.steady - value.at)


@caught(None, 1, "was not fetched")
def a_server_is_polled_every_four_minutes(patch):
    patch.setattr(nightscout, "_POLL_PERIOD", 4 * MINUTE)


@caught("an answer from afar comes late, and again", 3, "not told of low")
def a_late_answer_counts_from_its_arrival(patch):
    briefly = answers.snooze_briefly
    patch.setattr(answers, "snooze_briefly", lambda decision, seen, age, *rest: briefly(decision, seen, 0, *rest))


@caught("an answer from afar comes late, and again", 7, "is over")
def nobody_hears_of_the_end(patch):
    patch.setattr(news, "Changed", type(None))


@caught("an answer from afar comes late, and again", 7, "who answered")
def nobody_hears_of_an_answer(patch):
    patch.setattr(news, "Answered", type(None))


@caught("17 minutes late, after no data was acknowledged", 7, "would not wake", acts=[], answers="never")
def no_data_stays_one_chime(patch):
    patch.setattr(decision, "is_repeated", lambda *_: False)


@caught("a shift ends in a low", 4, "before their turn")
def hours_of_duty_count_for_nothing(patch):
    patch.setattr(turns, "OFF_DUTY_WAIT", 0)


@caught("the button is loose", 3, "stuck button")
def every_press_counts(patch):
    patch.setattr(button, "_MOST_IDLE_PRESSES", 99)


@caught("few messages are left", 5, "used up")
def nothing_is_kept_for_a_low(patch):
    patch.setattr(quota, "_may_send", lambda *_: True)


@pytest.mark.parametrize(("fault", "plan", "promise", "words"), _PLANTED)
async def test_a_planted_fault_is_caught(play, monkeypatch, fault, plan, promise, words):
    if plan not in NIGHTS.values():  # the field's own are shown to pass elsewhere
        assert breaches(await play(plan)) == []
    fault(monkeypatch)
    found = breaches(await play(plan))
    assert any(it.promise == promise and words in it.text for it in found), found[:3]
