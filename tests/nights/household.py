"""What several people are owed: news of an answer and of the end, a ring that wakes, a working button, and the quota.

Each check yields (time, promise, text).
"""

import math
from itertools import pairwise

from tests.nights.evidence import TICK
from tests.nights.facts import LOWS, REPEAT, TROUBLES, WITHIN, covers, trouble, worst_low
from tests.nights.plan import ALARMS, DAILY_LIMIT, HOUR, MINUTE, NEWS, RESTARTS
from tests.nights.record import DELIVERED, REFUSED

_QUIET = 2  # a priority
_RESERVE = 0.4 * DAILY_LIMIT
_UNCOUNTED = 10  # messages that may go before the server is asked how many are left
_TITLES = {"urgent_low": "Urgent low", "low": "Low", "low_soon": "Low soon", "no_data": "No data", "high": "High"}


def wrongs_to(night, recipient):
    own = [it for it in night.record.pushes if it.recipient == recipient.name]
    alarms, news = [it for it in own if it.alert in ALARMS], [it for it in own if it.alert in NEWS]
    for check in (_false_news, _untold_answers, _untold_ends, _wrong_rings, _wrongly_held_back):
        yield from check(night, alarms, news)


def _trouble_of(news):
    return next(trouble(alarm) for alarm, title in _TITLES.items() if news.message.split("\u201c")[1].startswith(title))


def _is_one_episode(night, alarm, start, end):
    """Surely, and the service can know it."""
    return not (night.may_have_ended(alarm, start, end) or night.evidence.may_ever_forget(start, end))


def _false_news(night, alarms, news):
    told, last = [], None
    for it in news:
        if it.priority > _QUIET or it.is_raised:
            yield it.time, 4, f"{it.message!r} woke {it.recipient}"
        if not any(other.time <= it.time for other in alarms):
            yield it.time, 4, f"{it.recipient} was told of no alarm, and yet {it.message!r}"
        moments = night.just_before(it.time)
        if it.alert == "answered":
            causes = [each for each in night.answers if each.time <= it.time]
            if causes and not any(it.message.lower().startswith(f"{each.by or 'someone'} ") for each in causes[-2:]):
                yield it.time, 6, f"{it.message!r} names the wrong person"
            if any(all(low in now.must.keys() - now.may_be_silenced for now in moments) for low in LOWS):
                yield it.time, 6, f"{it.message!r}, while a low sounds"
        else:
            name, times = _trouble_of(it), [each.time for each in alarms if each.time <= it.time]
            soon = it.time + WITHIN  # two values of one moment may be dated as the earlier
            is_undone = any(each.time == it.time for each in night.record.undone)  # its last low may be long past now
            causes = times if times and (is_undone or night.may_have_ended(name, times[0], soon)) else []
        if all(worst_low(now.must) for now in moments) and "goes on" not in it.message:
            yield it.time, 6, f"{it.message!r} does not say that a low goes on"
        if last and night.evidence.may_have_forgotten(last.time, it.time):  # it cannot know that it has said so
            told = []
        told, last = told + [it.alert] * (it.outcome == DELIVERED), it
        if max(told.count(it.alert), 1) > len(causes):
            yield it.time, 4, f"news with no cause: {it.message!r}"


def _untold_answers(night, alarms, news):
    for answer in night.answers:
        time, end = answer.time, answer.time + WITHIN
        heard = [it for it in alarms if it.time < time and it.outcome == DELIVERED]
        if not any(
            trouble(it.alert) == trouble(answer.alert) and _is_one_episode(night, it.alert, it.time, time)
            for it in heard[-3:]
        ):
            continue
        is_quiet = all(now.is_watching and now.may.keys() <= now.silenced for now in night.span(time, end))
        is_told = any(it.alert == "answered" and time <= it.time <= end for it in news)
        if is_quiet and not is_told and end < night.plan.seconds:
            yield end, 7, f"{heard[-1].recipient} was not told who answered"


def _untold_ends(night, alarms, news):
    for name in TROUBLES:
        heard = [it for it in alarms if trouble(it.alert) == name and it.outcome == DELIVERED]
        for last, following in zip(heard, [*(it.time for it in heard[1:]), math.inf], strict=False):
            ends = (it.time for it in night.span(last.time, following) if name in it.is_over)
            # A service that sleeps cannot see an episode end, and needs its 15 minutes afterwards.
            over = next((it for it in ends if not night.plan.during(["sleep"], it - 16 * MINUTE, it)), math.inf)
            if name == "no_data" and any(it.stamp_error for it in night.plan.values):
                over += 15 * MINUTE  # a reading that cannot be dated does not end it at once
            if over + WITHIN >= night.plan.seconds or night.evidence.may_ever_forget(last.time, over):
                continue
            told = [it for it in news if it.alert == "over" and last.time <= it.time <= over + WITHIN]
            if not any(_trouble_of(it) == name for it in told):
                yield over + WITHIN, 7, f"{last.recipient} was not told that {last.alert} is over"


def _wrong_rings(night, alarms, news):
    """A warning or "No data" takes the priority that wakes from its first repeat, and not before."""
    sent = [it for it in alarms if it.outcome == DELIVERED]
    for index, push in enumerate(sent):
        answers = [it.time for it in night.answers if it.time <= push.time]
        if push.is_raised:
            repeat = REPEAT[worst_low(night.may_stand(push.time)) or push.alert]
            since = push.time - min(repeat, REPEAT[push.alert]) + 2
            stops = [it for it in night.answers if since < it.time < push.time and covers(it.alert, push.alert)]
            is_answered = any(not night.evidence.may_ever_forget(it.time, push.time) for it in stops)
            is_new = all(trouble(push.alert) in it.is_over for it in night.span(since, since + 5))
            if push.priority != 4 or is_answered or is_new:
                yield push.time, 4, f"{push.alert} woke {push.recipient} before its repeat"
        elif push.priority == 4 and index and (last := sent[index - 1]).alert == push.alert:
            is_unanswered = all(it < last.time for it in answers) and not night.evidence.unsure_boots(
                last.time, push.time
            )
            is_repeat = push.time - last.time >= REPEAT[push.alert]
            if is_repeat and is_unanswered and _is_one_episode(night, push.alert, last.time, push.time):
                yield push.time, 7, f"the repeat of {push.alert} would not wake {push.recipient}"


def _wrongly_held_back(night, alarms, news):
    """Promise 5: nothing is held back while the quota is ample, nor a low that is new to them; and some is kept."""
    for it in [*alarms, *news]:
        if it.is_held_back and it.left > _RESERVE:
            yield it.time, 5, f"{it.alert} was held back with {it.left} messages left"
        if it.is_held_back and it.priority == 5:
            told = [each for each in alarms if it.time - HOUR <= each.time < it.time and each.outcome != REFUSED]
            if not any(each.alert == it.alert for each in told):
                yield it.time, 5, f"{it.alert} was held back from {it.recipient}, who has not heard of it"
        if it.outcome == REFUSED and it.left == 0 and it.alert in LOWS[:2]:
            yield it.time, 5, f"the quota was used up before this {it.alert}"
        is_short = it.left < min(_RESERVE, (night.plan.messages_left or 0) - 2 * _UNCOUNTED)
        if it.alert == "high" and it.outcome == DELIVERED and is_short:
            yield it.time, 5, f"a high was sent with {it.left} messages left"


def wrong_answers(night):
    """A push's button works once, for its own episode and level; a stuck one by the bed silences nothing further."""
    taken = []
    for it in night.record.answers:
        if it.push is None:
            continue
        is_same = _is_one_episode(night, it.alert, it.push.time, it.time)
        is_prompt = it.time - it.pressed < 2 and not night.evidence.unsure_boots(it.push.time, it.time)
        if not it.is_accepted and is_prompt and is_same and it.was_sounding and it.shown == it.alert:
            yield it.time, 7, f"the answer from {it.by} was not taken"
        if it.is_accepted:
            if any(trouble(it.alert) in now.is_over for now in night.span(it.push.time + 1, it.time)):
                yield it.time, 3, f"the key of an earlier episode silenced {it.alert}"
            if it.minutes <= 0 or any(
                other[:2] == (it.push, it.pressed) and not night.evidence.may_ever_forget(other[2], it.time)
                for other in taken
            ):
                yield it.time, 3, f"an old answer from {it.by} was taken"
            taken.append((it.push, it.pressed, it.time))
    for fault in night.plan.during(["button_sticks"], 0, math.inf):
        presses = [it.time for it in night.answers if it.is_by_button and fault.start <= it.time <= fault.end]
        for time in presses:
            # Until it has been watched for a minute, nothing tells it from a person. Sleep hides that it goes on.
            woke = max([fault.start, *(it.end for it in night.plan.during(["sleep"], fault.start, time))])
            watched = [it.time for it in night.span(woke, time) if it.is_watching]
            is_known = len(watched) > 1 and not night.evidence.may_ever_forget(woke, time)
            if is_known and sum(min(b - a, TICK) for a, b in pairwise(watched)) > 1.5 * MINUTE:
                yield time, 3, "a stuck button silenced an alarm"
    for it in (it for it in night.record.answers if it.is_by_button and not it.is_accepted):
        # One that was loose when the service stopped has to be seen at rest after the start.
        since = it.time - 15 * MINUTE
        if not night.plan.during(
            ["button_sticks"], 0 if night.plan.during(RESTARTS, since, it.time) else since, it.time
        ):
            yield it.time, 7, "a press of the button was not taken"
