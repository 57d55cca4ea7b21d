"""Whether each value was asked for in time. The other rules start from its hand-over, so they cannot tell."""

import math
from itertools import pairwise

from tests.nights.plan import CLOUDS, FEEDS, HOUR, MINUTE, TYPED
from tests.nights.record import clock

# Seconds from when a device has a value until the service must have it, by a poll or a new connection.
_POLL = {"dexcom-share": 150, "librelinkup": 55, "dexcom-receiver": 30, "bluetooth-cgm": 5, "bluetooth-meter": 15}
_POLL |= dict.fromkeys(FEEDS, 30) | {"linx": 45}
_FIRST_OF_AN_UPLOADER = 2 * MINUTE  # one that is new, and behind the others, is found by a longer look back
# What each kind of server can do wrong. Readings must be back within 20 minutes of its being well.
_OF_ANY_CLOUD = ("firewall_page", "server_error", "rate_limit", "ended_session_is_unsaid", "login_gives_nothing")
SERVER_FAULTS = {"dexcom-share": _OF_ANY_CLOUD, "librelinkup": (*_OF_ANY_CLOUD, "newer_version", "nulls_in_login")}
SERVER_FAULTS["nightscout"] = ("firewall_page", "server_error")
# Seconds after a fault's end until the source must be working: the longest back-off and a timeout, or the next reading.
_RECOVERY = {"drop_out": 100, "hang": 100, "walk_away": 0, "lose_notifications": 400, "end_sessions": 70}
_RECOVERY |= {"refuse_twice": 0, "cut_reports_short": 0}
_RECOVERY |= {"firewall_page": 100, "server_error": 100}
_AFTER_A_CLOUDS_FAULT = 20 * MINUTE
_AFTER_START, _AFTER_SLEEP = 20, 70
_MOST_LOGINS = 30  # in eight hours


def late_fetches(evidence):
    """(time, promise, text) for each. A reading that a newer one overtook on its way is history, and can wait."""
    plan, record = evidence.plan, evidence.record
    for value in plan.values:
        if value.source == TYPED or (due := _deadline(evidence, value)) >= plan.seconds:
            continue
        if value.is_fingerstick:
            has_come = any(it.time <= due and abs(it.measured - value.measured) <= 1 for it in evidence.tests)
        else:
            has_come = any(it.measured >= value.measured for it in evidence.sensors[value.sensor].until(due)[:1])
        if not has_come:
            yield due, 1, f"the {value.value:.0f} that {value.sensor} had from {clock(value.available)} was not fetched"
    for source, times in record.logins.items():
        for first, last in zip(times, times[_MOST_LOGINS:], strict=False):
            if last - first < 8 * HOUR and evidence.run_at(first) == evidence.run_at(last):
                yield (
                    last,
                    5,
                    f"over {_MOST_LOGINS} logins to {source} since {clock(first)}, which can lock the account",
                )


def _deadline(evidence, value):
    plan, runs = evidence.plan, evidence.record.runs
    kind = plan.sources[value.source]
    poll = _POLL[kind] + 2
    outages = [(-math.inf, runs[0].start + _AFTER_START)]
    outages += [(it.start, it.end + _AFTER_START) for it in runs if not it.reads_a_sensor]
    outages += [(a.end, b.start + _AFTER_START) for a, b in pairwise(runs)]
    outages += [(runs[-1].end, math.inf)]
    outages += [(it.start, it.end + _AFTER_SLEEP) for it in plan.during(["sleep"], -HOUR, math.inf)]
    for it in plan.during(_RECOVERY, -HOUR, math.inf, value.source):
        outages.append((it.start, it.end + _RECOVERY[it.kind]))
    for it in plan.during(
        [*SERVER_FAULTS.get(kind, ()), "hang"] if kind in CLOUDS else (), -HOUR, math.inf, value.source
    ):
        # A hang costs no session, unless there is none to lose.
        if it.kind != "hang" or _needs_a_login(evidence, it):
            outages.append((it.start, it.end + _AFTER_A_CLOUDS_FAULT - poll))
    if not evidence.sensors.get(value.sensor, evidence.readings).until(value.available):
        poll += _FIRST_OF_AN_UPLOADER * any(it.uploader for it in plan.values)
    due = value.available + poll
    for start, end in sorted(outages):
        if start <= due and value.available <= end:
            if kind == "bluetooth-meter":
                return math.inf  # it has gone back to sleep
            due = max(due, end + poll)
    return due


def _needs_a_login(evidence, fault):
    has_started = any(fault.start - MINUTE <= it.start <= fault.end for it in evidence.record.runs)
    has_ended = evidence.plan.during(["end_sessions"], fault.start - 3 * MINUTE, fault.end, fault.detail)
    return has_started or has_ended
