"""Finds the basal rate in force, from the scheduled rate, temporary rates, and what a pump says that it gave."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple

from glucast.clock import DAY, HOUR, MINUTE

PULSE = 5 * MINUTE  # a pump in automatic mode gives its basal as one small dose in each such period
# Such a pump lists no dose while it gives none. After a longer wait it is taken to be back on its schedule.
_LONGEST_PAUSE = 3 * HOUR


class Span(NamedTuple):
    """A period of `duration` seconds, whose value is the units given in it or, with `is_rate`, U/h."""

    duration: float
    is_rate: bool = False


class Temporary(NamedTuple):
    """A duration of zero cancels the one in force. A percentage is of the rate scheduled at its start."""

    duration: float
    is_percent: bool = False


def rates_in_force(changes: Iterable[tuple[float, float, Temporary | None]]) -> dict[float, float]:
    """From (time, rate, whether it is temporary) to the rate from each time on.

    A temporary rate that ends before the schedule is known is left out: nothing could say what follows it.
    """
    rates: dict[float, float] = {}
    scheduled: float | None = None
    ends: float | None = None
    for time, rate, temporary in sorted(changes, key=lambda change: (change[0], change[2] is not None)):
        if ends is not None and ends <= time:
            if scheduled is not None:
                rates[ends] = scheduled
            else:
                rates.clear()
            ends = None
        if temporary is None:
            scheduled = rate
            if ends is None or (ends == math.inf and rate > 0):  # a pump that delivers is no longer suspended
                rates[time], ends = rate, None
        elif temporary.duration <= 0:
            ends = time
        elif not temporary.is_percent:
            rates[time], ends = rate, time + temporary.duration
        elif scheduled is not None:
            rates[time], ends = round(scheduled * rate / 100, 3), time + temporary.duration
    if scheduled is None:
        return {}
    if ends is not None and ends < math.inf:
        rates[ends] = scheduled
    return rates


def with_endings(
    rates: dict[float, float], endings: Iterable[tuple[float, float, float]], last_time: float
) -> dict[float, float]:
    """From (start, duration, rate afterwards). A pump that lists every change needs none of them."""
    changes = [*sorted(rates), last_time]
    return rates | {
        start + duration: then
        for start, duration, then in endings
        if start < last_time and changes[bisect_right(changes, start)] > start + duration + MINUTE
    }


def daily_rates(listed: Iterable[tuple[float, float, float]], first: float, last: float) -> dict[float, float]:
    """From (when it was listed, seconds after midnight, rate) to the rate from each time on, all on the wall clock.

    A schedule holds until it is listed, and the last one also after that.
    """
    schedules: dict[float, dict[float, float]] = {}
    for time, start, rate in sorted(listed):
        schedules.setdefault(time, {})[start] = rate
    rates: dict[float, float] = {}
    since = first // DAY * DAY
    for index, (time, schedule) in enumerate(schedules.items()):
        until = time if index + 1 < len(schedules) else max(last, time)
        for day in range(int(since // DAY), int(until // DAY) + 1):
            rates |= {
                max(day * DAY + start, since): rate for start, rate in schedule.items() if day * DAY + start <= until
            }
        since = until
    return rates


def with_spans(
    scheduled: dict[float, float], spans: Iterable[tuple[float, float, Span]], last_time: float
) -> dict[float, float]:
    """From (time, value, span) to the rate from each time on. The schedule counts only where no span is near.

    Nothing is known after the file's `last_time`, so a span that reaches it gets no end.
    """
    periods = _periods(spans)
    changes = sorted(scheduled)
    rates: dict[float, float] = {}
    if periods:
        rates = {time: scheduled[time] for time in changes[: bisect_right(changes, periods[0][0] - PULSE)]}
    for index, (start, end, rate) in enumerate(periods):
        rates[start] = round(rate, 4)
        following = periods[index + 1][0] if index + 1 < len(periods) else math.inf
        if end >= following or end + PULSE > last_time:
            continue
        first, last = bisect_right(changes, end), bisect_right(changes, following - PULSE)
        is_paused = following - end <= _LONGEST_PAUSE and end - start < 2 * PULSE
        rates[end] = 0.0 if is_paused or not first else scheduled[changes[first - 1]]
        if not is_paused:
            rates |= {time: scheduled[time] for time in changes[first:last]}
    return rates if periods else scheduled


def _periods(spans: Iterable[tuple[float, float, Span]]) -> list[tuple[float, float, float]]:
    """Start, end and U/h, in order and with no overlap. Each amount is kept whole."""
    found = sorted(set(spans), key=lambda item: (item[0], item[2].duration, item[1]))
    short = [time for time, _, span in found if span.duration < DAY]
    joined: list[tuple[float, float, Span]] = []
    for time, value, span in found:
        is_total = span.duration >= DAY and not span.is_rate
        if is_total and (not value or bisect_right(short, time + DAY - 1) > bisect_right(short, time - 1)):
            continue  # a day in manual mode, or one whose doses are listed too
        if joined and not span.is_rate and not joined[-1][2].is_rate and time - joined[-1][0] < PULSE / 2:
            start, earlier, other = joined.pop()  # spread over so short a time, a dose would be an absurd rate
            time, value, span = start, earlier + value, Span(max(other.duration, time - start + span.duration))
        joined.append((time, value, span))
    periods = []
    for index, (start, value, span) in enumerate(joined):
        end = start + (span.duration if span.is_rate else max(span.duration, PULSE / 2))
        # Stamps are rounded or a little late, and the day of a clock change has 25 hours.
        slack = HOUR if span.duration >= DAY else PULSE / 2
        if index + 1 < len(joined) and joined[index + 1][0] <= end + slack:
            end = joined[index + 1][0]
        if span.is_rate or end > start:
            periods.append((start, end, value if span.is_rate else value * HOUR / (end - start)))
    return periods
