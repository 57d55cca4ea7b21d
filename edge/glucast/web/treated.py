"""The button "Treated": the amount that the person has set is logged, and the alarm is snoozed, in one tap."""

from contextlib import suppress

from glucast.clock import MINUTE
from glucast.errors import GlucastError
from glucast.service.alarms.levels import LOWS, Alarm
from glucast.service.core import Service
from glucast.service.entries import make_entry
from glucast.service.storage.store import MANUAL, Row
from glucast_bridge.events import Kind

# A second tap this soon, or a second phone's, is the same food. Counted twice, it would show a false recovery.
_SAME_FOOD = 3 * MINUTE
_LAST = "treated"  # in the journal: its time and grams


def treat(service: Service, seen: Alarm, by: str | None) -> tuple[Row, bool]:
    """The entry, and whether it is new. Food is logged even if its alarm has ended or got worse meanwhile."""
    if (grams := service.config.treatment_grams) is None:
        raise GlucastError("no amount is set for a treatment; choose one in the settings, or log it below")
    if seen not in LOWS and not (service.alarm and service.alarm.sounds_as in LOWS):
        raise GlucastError("only a low can be answered as treated")
    silence, now = service.alarm and service.alarm.silence, service.time.now()
    service.snooze_briefly(seen, by)
    if (last := _last(service)) and abs(now - last.time) < _SAME_FOOD:
        return last, False
    row = make_entry("carbs", f"{grams:g}", service.config.unit, now, now)
    service.log(row)
    service.journal.remember(_LAST, [row.time, row.value])
    if silence:
        # Given again with the same end, so that the others hear of the food and do not give it too.
        with suppress(GlucastError):
            service.snooze(seen, (silence.ends - service.alarms.now) / MINUTE, by)
    return row, True


def forget_treatment(service: Service, undone: Row) -> None:
    if undone == _last(service):
        service.journal.remember(_LAST, None)


def _last(service: Service) -> Row | None:
    with suppress(TypeError, ValueError):
        time, grams = service.journal.state.get(_LAST, ())
        return Row(float(time), Kind.CARBS, float(grams), MANUAL)
    return None
