"""How much the checker asks for. One that excused most of a low would pass anything."""

import math
from collections import Counter

from tests.nights.checker import demands
from tests.nights.facts import GOT_IT, LONGEST_SNOOZE, LOWS, WITHIN, Facts, covers
from tests.nights.plan import MINUTE


def low_minutes(record):
    """The unsilenced low minutes, and those in which it demands an alarm.

    Each is counted for a kind of sensor and a kind of recipient. A minute is low if a sensor's newest value is under 70
    and came in the last 20 minutes. It is not counted within the span that an answer asked for, while the service is
    down, or during the recipient's delay.
    """
    night, plan, low, demanded = Facts(record), record.plan, Counter(), Counter()
    for start, end, recipient in night.in_each_shift():
        owed = list(demands(night, recipient))
        enforced = {(it.alarm, it.since) for it in owed if it.time - it.since >= WITHIN}
        minutes = {it.time for it in owed if it.alarm in LOWS and (it.alarm, it.since) in enforced}
        level, since = 70 if "low" in recipient.takes else 54, math.inf
        for time in range(0, int(plan.seconds), MINUTE):
            newest = [it for own in night.evidence.sensors.values() for it in own.newest(time)[:1]]
            lows = [it for it in newest if it.value < level and time - it.time < 20 * MINUTE]
            alarm = "urgent_low" if any(it.value < 54 for it in lows) else "low"
            is_unsilenced = lows and night.evidence.is_watching(time) and not _was_answered(night, alarm, time)
            since = min(since, time) if is_unsilenced else math.inf
            if time - since >= recipient.delay and start <= time < end:
                kinds = {_kind_of_recipient(recipient)}
                for it in lows:
                    kinds |= {plan.sources[it.sensor.partition("/")[0]]}
                    kinds |= {f"every {night.evidence.intervals[it.sensor] // MINUTE} min"}
                low.update(kinds)
                demanded.update(kinds if time in minutes else ())
    return low, demanded


def _was_answered(night, alarm, time):
    return any(
        it.time <= time < it.time + MINUTE * min(it.minutes or GOT_IT[alarm], LONGEST_SNOOZE[alarm])
        for it in night.answers
        if covers(it.alert, alarm) or it.alert == "no_data"
    )


def _kind_of_recipient(recipient):
    takes = "every alarm" if "high" in recipient.takes else "lows" if "low" in recipient.takes else "urgent lows"
    return f"{takes}, {'after a delay' if recipient.delay else 'at once'}"
