"""A fault is told when it appears, once, and quietly unless the config is at fault."""

import math

from tests.nights.plan import ALARMS, DISK_FAULTS, HOUR, MINUTE, NEWS, OUTPUT_FAULTS
from tests.nights.record import DELIVERED

_QUIET = 2  # a priority


def wrong_messages(night, recipient):
    """(time, promise, text) for each."""
    plan, record = night.plan, night.record
    messages = [it for it in record.pushes if it.recipient == recipient.name and it.alert not in (*ALARMS, *NEWS)]
    causes = sorted(_causes(night), key=lambda it: it[1])
    for push in messages:
        if push.priority > _QUIET and not plan.during(["config_typo", "config_loses_sensor"], 0, push.time):
            yield push.time, 4, f"{push.message!r} woke {recipient.name}"
        if push.outcome == DELIVERED:
            if cause := next((it for it in causes if it[0] <= push.time <= it[1]), None):
                causes.remove(cause)
            else:
                yield push.time, 4, f"a fault message with no new cause: {push.message!r}"
    for start, end, what, promise in _faults_to_tell(night, recipient):
        is_told = any(start <= it.time <= end and it.alert == "fault" for it in messages)
        if not is_told and end < plan.seconds and all(it.is_watching for it in night.span(start, end)):
            yield end, promise, f"{recipient.name} was not told that {what}"


def _causes(night):
    """A span for each fault message that there may be. A service that starts tells of the faults that it finds."""
    plan = night.plan
    lasting = [(it.start, it.end + 2 * MINUTE) for it in plan.during([*DISK_FAULTS, "wording_error"], -HOUR, math.inf)]
    lasting += [(it.start, it.end + HOUR) for it in plan.during(["engine_error"], -HOUR, math.inf)]
    # A failed output is known to work again only when it is next used, and the config is read only at a start.
    lasting += [
        (it.start, math.inf)
        for it in plan.during([*OUTPUT_FAULTS, "config_typo", "config_loses_sensor"], -HOUR, math.inf)
    ]
    lasting += [(start + HOUR, end + 25 * MINUTE) for start, end in _frozen(night) if end - start > HOUR]
    for start, end in lasting:
        for run in night.record.runs:
            if run.start <= end and start <= run.end:
                is_delayed = plan.during(OUTPUT_FAULTS, start, end)
                yield max(start, run.start), run.end if is_delayed else min(end, run.end)


def _frozen(night):
    """The spans in which a sensor gave one value, within its range."""
    for own in night.evidence.sensors.values():
        first = None
        for it, following in zip(own.all, [*own.all[1:], None], strict=False):
            first = first or it
            if following is None or following.value != it.value or following.measured - it.measured > 20 * MINUTE:
                if 40 < it.value < 399:
                    yield first.measured, it.time
                first = None


def _faults_to_tell(night, recipient):
    plan = night.plan
    for run in night.record.runs:
        for fault in plan.during(["config_typo", "config_loses_sensor"], run.start, run.start):
            if fault.kind == "config_loses_sensor" or not recipient.delay:
                # It may have been told before this start.
                yield fault.start, run.start + 2 * MINUTE, f"{fault.kind.replace('_', ' ')}", 2
    if recipient.delay:
        return
    for fault in plan.during(["disk_error"], 0, math.inf):
        needs_disk = night.evidence.readings.between(fault.start + 6 * MINUTE, fault.end - 2 * MINUTE)
        if needs_disk and not plan.during(DISK_FAULTS, fault.start - 20 * MINUTE, fault.start - 1):
            yield fault.start, needs_disk[0].time + 2 * MINUTE, "the disk fails", 5
    if len(night.evidence.sensors) == 1:
        for start, end in _frozen(night):
            if end - start > 2 * HOUR + 20 * MINUTE:
                yield max(start, 0), start + 2 * HOUR + 20 * MINUTE, "the sensor may be stuck", 6
