"""Judges a night by the seven promises, from what the devices handed over and what the outputs got.

It imports nothing of Glucast: its numbers are those of docs/reference/service.md. Promise 5 has few rules of its own:
a fault of the disk, the engine, the config or another output is simply no excuse under the others.
"""

import math
import re
from typing import NamedTuple

from tests.nights.arrivals import SAME_MOMENT
from tests.nights.evidence import SLACK
from tests.nights.facts import (
    LOWS,
    OUTPUT_TIMEOUT,
    REPEAT,
    WITHIN,
    Facts,
    covers,
    worst_low,
)
from tests.nights.fetching import late_fetches
from tests.nights.household import wrong_answers, wrongs_to
from tests.nights.messages import wrong_messages
from tests.nights.plan import HOUR, MINUTE, OUTPUT_FAULTS, RESTARTS
from tests.nights.record import DELIVERED, REFUSED, UNANSWERED, clock

PRIORITY = {"urgent_low": 5, "low": 5, "low_soon": 4, "no_data": 4, "high": 3}
_FIRST_SILENCE = 30 * MINUTE  # an urgent low that is kept silent for longer goes on to those who have not heard


class Breach(NamedTuple):
    time: float
    promise: int
    text: str


class Demand(NamedTuple):
    """At `time` the recipient is owed `alarm`, and has been without a break from `since`."""

    time: float
    alarm: str
    since: float


def report(record):
    """None if the promises held; otherwise the first breach and what led up to it."""
    if not (found := breaches(record)):
        return None
    plan, first = record.plan, found[0]
    return (
        f"{plan.name}: promise {first.promise} is broken at {clock(first.time)}: {first.text}\n"
        f"sources {plan.sources}, every {plan.intervals()} s, {plan.night_levels or 'no night levels'}\n"
        f"recipients {[tuple(it) for it in plan.recipients]}\nfaults {[tuple(it) for it in plan.faults]}\n"
        f"{record.timeline(first.time - 40 * MINUTE, first.time + 2 * MINUTE)}"
    )


def breaches(record):
    night = Facts(record)
    found = [*_misleading_screens(night), *(Breach(*it) for it in late_fetches(night.evidence))]
    found += [Breach(time, 5, f"the alarms waited for the disk, in {call}") for time, call in record.waits_for_disk]
    found += (Breach(*it) for it in wrong_answers(night))
    for recipient in record.plan.recipients:
        for check in (_broken_silences, _floods, _wrong_words):
            found += check(night, recipient, night.tries(recipient))
        found += (Breach(*it) for it in wrong_messages(night, recipient))
        found += (Breach(*it) for it in wrongs_to(night, recipient) if record.plan.has_phones)
    for start, end, recipient in night.in_each_shift():
        tries, owed_from = night.tries(recipient), start and start + WITHIN
        seen_from = start and start + SLACK  # the service looks at the clock once a tick
        found += (it for it in _false_alarms(night, recipient, tries) if seen_from <= it.time < end)
        for check in (_unheard, _kept_from_others):
            found += (
                it
                for it in check(night, recipient, tries)
                if owed_from <= it.time < end - WITHIN * (end <= record.plan.seconds)
            )
    return sorted(found)


def demands(night, recipient):
    since = {}
    for now, due, _ in night.turns(recipient):
        since = {alarm: since.get(alarm, now.time) for alarm in due}
        yield from (Demand(now.time, alarm, start) for alarm, start in since.items())


def _unheard(night, recipient, tries):
    """Promises 1, 2, 3 and 7: what stands has been told within its repeat, and since it was last answered."""
    others = {(it.time, it.alert) for it in night.soundings if it.recipient != recipient.name}
    for time, alarm, since in demands(night, recipient):
        # A sounding that is answered within the minute is still owed to all whose turn has come.
        is_sounding = recipient.delay and (time, alarm) in others
        if time - since < WITHIN and not is_sounding:
            continue
        now = night.span(time, time)[0]
        low = worst_low(now.must) if alarm == "no_data" else None
        answered = max((it.time for it in night.answers if it.time <= time and covers(it.alert, alarm)), default=0)
        start = max(time - REPEAT[low or alarm] - WITHIN, answered)
        end = time + (min(OUTPUT_TIMEOUT, since + WITHIN - time) + 2 if time - since < WITHIN else 0)
        told = [
            it
            for it in tries
            if (time - WITHIN if it.outcome == REFUSED else start) <= it.time <= end
            and (covers(it.alert, alarm) or (alarm == "no_data" and it.alert in LOWS))
            and it.priority >= PRIORITY[low or alarm]
        ]
        if not told and not (is_sounding and night.plan.during(OUTPUT_FAULTS, time, time, recipient.name)):
            is_first = not any(covers(it.alert, alarm) and it.time < time and time - it.time < HOUR for it in tries)
            promise = 7 if recipient.delay else {"no_data": 2, "high": 4}.get(alarm, 1 if is_first else 3)
            yield Breach(time, promise, f"{recipient.name} was not told of {alarm}{_resting_on(now.must[alarm])}")


def _resting_on(values):
    return "".join(f", the {it.value:.0f} of {clock(it.measured)} from {it.sensor}" for it in values[:1])


def _kept_from_others(night, recipient, tries):
    """Promise 7: snoozes that are renewed before they end do not keep an urgent low from the others."""
    silent_since = math.inf
    for now, _, waited in night.turns(recipient) if recipient.delay else ():
        is_silenced = "urgent_low" in now.may_be_silenced and "urgent_low" in now.must and now.is_watching
        silent_since = min(silent_since, now.time) if is_silenced else math.inf
        began = waited.get("urgent_low", math.inf)
        if now.time > max(silent_since + _FIRST_SILENCE, began + recipient.delay + SLACK) + WITHIN:
            over = max((it.time for it in night.span(0, now.time) if "low" in it.is_over), default=0)
            if not any(over <= it.time <= now.time and it.priority == 5 for it in tries):
                yield Breach(now.time, 7, f"{recipient.name} has not heard of the urgent low of {clock(began)}")


def _false_alarms(night, recipient, tries):
    """Promises 1 and 4: nothing sounds that the glucose does not call for, nor louder, nor to the wrong person."""
    for push in tries:
        standing = night.may_stand(push.time)
        loudest = PRIORITY[(worst_low(standing) if push.alert == "no_data" else None) or push.alert]
        if push.alert not in standing:
            yield Breach(push.time, 4, f"a false {push.alert}: {push.message!r}")
        elif not PRIORITY[push.alert] <= push.priority <= loudest:
            yield Breach(push.time, 4 if push.priority > loudest else 3, f"{push.alert} at priority {push.priority}")
        elif not night.takes(recipient, push.alert, standing):
            yield Breach(push.time, 4, f"{recipient.name} does not take {push.alert}")
        elif recipient.delay and not night.may_be_their_turn(recipient, push):
            yield Breach(push.time, 4, f"{recipient.name} was woken before their turn")


def _broken_silences(night, recipient, tries):
    """Promise 4: nothing sounds through its silence, but for one call for help."""
    for push in tries:
        if all(push.alert in it.silenced for it in night.span(push.time - 1, push.time)):
            moments = night.span(push.time - _FIRST_SILENCE + 2, push.time)
            has_outlasted = push.alert == "urgent_low" and all(push.alert in it.may_be_silenced for it in moments)
            earlier = [it for it in tries if it.time < push.time and it.outcome == DELIVERED and it.alert == push.alert]
            has_heard = earlier and not _may_start_afresh(night, earlier[-1], push)
            if not has_outlasted or has_heard:
                yield Breach(push.time, 4, f"{push.alert} sounded for {recipient.name} through its silence")


def _may_start_afresh(night, last, push):
    """The episode is another, or the service cannot know that it has told them."""
    evidence = night.evidence
    return (
        night.may_have_ended(push.alert, last.time, push.time)
        or evidence.may_ever_forget(last.time, push.time)
        or evidence.unsure_boots(last.time, push.time)
        or (
            night.plan.during([*RESTARTS, "sleep"], last.time, last.time + OUTPUT_TIMEOUT)
            and night.plan.during(OUTPUT_FAULTS, last.time, last.time, last.recipient)
        )
    )


def _floods(night, recipient, tries):
    """Promise 4: within an episode, nothing but a worse level sounds before its repeat."""
    sent = [it for it in tries if it.outcome != REFUSED]
    for index, push in enumerate(sent):
        low = worst_low(night.may_stand(push.time)) if push.alert == "no_data" else None
        repeat = REPEAT[low or push.alert]
        recent = [it for it in sent[:index] if push.time - it.time < repeat - 2 and covers(it.alert, push.alert)]
        if push.alert == "no_data":  # a low that is new, or worse, makes it news
            recent = [it for it in recent if it.priority >= push.priority]
        # A message that was not answered may not have arrived. A low is tried until one is, and any other twice.
        unanswered = [it for it in recent if it.outcome == UNANSWERED]
        excused = [it for it in unanswered if it.priority == 5] + [it for it in unanswered if it.priority < 5][:1]
        for last in [it for it in recent if it not in excused][-1:]:
            silences = (it for it in night.possible_silences if covers(it.alarm, push.alert))
            has_silence_ended = any(last.time <= it.start <= push.time for it in silences)
            if not (has_silence_ended or _may_start_afresh(night, last, push)):
                seconds = push.time - last.time
                yield Breach(push.time, 4, f"{push.alert} sounded for {recipient.name} again after {seconds:.0f} s")


def _wrong_words(night, recipient, tries):
    """Promise 6: a message tells how things are when it is sent, and how old its value is."""
    evidence = night.evidence
    for push in tries:
        if night.plan.during(["wording_error"], push.time, push.time):
            continue
        if not re.search(r"\d\d:\d\d", push.message):
            yield Breach(push.time, 6, f"no time in {push.message!r}")
        values = [value for it in night.just_before(push.time) for value in it.may.get(push.alert, ())]
        if push.alert not in ("low", "urgent_low") or not values:
            continue
        # While a low holds through noise, the words may be of its own reading or of the newest.
        values += [
            other
            for it in values
            if not it.is_fingerstick
            for other in evidence.sensors[it.sensor].until(push.time)[:6]
            if abs(other.measured - it.measured) <= 5 * MINUTE - 10
        ]
        same = [it for it in values if push.glucose is not None and abs(it.value - push.glucose) <= 1]
        if "(sensor" in push.message and push.glucose is not None:
            same += [it for it in values if evidence.calibrated(it, push.time)[0] - 1 <= push.glucose <= it.value]
        same += [it for it in values if push.glucose is not None and it.value <= 40 and push.glucose <= 40]
        if not same:
            yield Breach(push.time, 6, f"{push.message!r} is not of a low that stands")
        elif all(push.time - it.latest > 7 * MINUTE for it in same) and not re.search("ago|unknown age", push.message):
            yield Breach(push.time, 6, f"{push.message!r} does not say that its value is old")
        elif sum(
            bool(own.between(push.time - HOUR, push.time - 1)) for own in evidence.sensors.values()
        ) > 1 and not any(it.is_fingerstick or it.sensor.partition("/")[0] in push.message for it in same):
            yield Breach(push.time, 6, f"{push.message!r} does not name its sensor")


def _misleading_screens(night):
    """Promise 6 on the page."""
    evidence = night.evidence
    for time, state in night.record.screens:
        reading, alert, moments = state["reading"], state["alert"], night.just_before(time)
        if reading and not reading["is_stale"]:
            same = [it for it in evidence.readings.until(time) if abs(it.value - reading["glucose"]) <= 1]
            if not any(time - it.latest <= max(evidence.intervals[it.sensor], 5 * MINUTE) + 7 * MINUTE for it in same):
                yield Breach(time, 6, f"an old {reading['glucose']:.0f} is shown as current")
        if reading and reading["age"] is not None:
            same = [it for it in evidence.readings.until(time) if abs(it.value - reading["glucose"]) <= 1]
            if all(reading["age"] < time - it.dated_by - SAME_MOMENT for it in same):
                yield Breach(time, 6, f"the {reading['glucose']:.0f} is older than the {reading['age']:.0f} s shown")
        if alert and alert["name"] not in night.may_stand(time):
            yield Breach(time, 6, f"the page shows a false {alert['name']}: {alert['detail']!r}")
        for alarm in ("urgent_low", "low", "no_data"):
            if all(alarm in it.must and it.is_watching for it in night.span(time - WITHIN, time)):
                is_shown = alert and (
                    covers(alert["sounds_as"], alarm) or alarm == "no_data" != alert["name"] != "high"
                )
                if not (is_shown or (alert and alert["name"] == alarm)):
                    yield Breach(time, 6, f"the page does not show {alarm}{_resting_on(moments[-1].must[alarm])}")
                elif alert["state"] != "sounding" and not any(alarm in it.may_be_silenced for it in moments):
                    yield Breach(time, 6, f"the page shows {alarm} as silenced")
