"""What is said, without sound, of a dose that has just been logged."""

from glucast.clock import HOUR, MINUTE
from glucast.service.alarms.levels import Alarm
from glucast.service.core import Service
from glucast.service.storage.store import Row
from glucast.wording.forecast import DEFAULT_SENSITIVITY, UNTREATED, low_in
from glucast_bridge.events import Kind

_SPENT_AFTER = 5 * HOUR  # an older bolus has next to nothing left to do


def dose_warning(service: Service, row: Row) -> str | None:
    """None never means that the dose is safe: there may be no reading to start from."""
    now, latest = service.time.now(), service.latest
    if row.kind is not Kind.BOLUS or now - row.time > _SPENT_AFTER:
        return None
    if service.alarm and service.alarm.sounds_as in (Alarm.LOW, Alarm.URGENT_LOW):
        return "Glucose is low already, and this dose will lower it further."
    # A late feed's reading is never current, but it is still the best that the path can start from.
    as_of = latest.answer.time if latest.is_late and latest.answer.time else now
    check = service.engine.ask(lambda engine: engine.check_dose(row.event, as_of))
    if check is None or check.low_at is None:
        return None
    return f"With this dose a low is in sight. {UNTREATED}: {low_in((check.low_at - now) / MINUTE)}."


def dose_assumption(service: Service, row: Row) -> str | None:
    """With or without a warning, whose absence would otherwise be comfort."""
    if row.kind is not Kind.BOLUS:
        return None
    result = service.engine.ask(lambda engine: engine.result_with_entries(max(service.time.now(), row.time)))
    return DEFAULT_SENSITIVITY if result and result.is_sensitivity_default else None
