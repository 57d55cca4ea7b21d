"""The button "Treated": the amount that the person has set is logged, and the alarm is snoozed, in one tap."""

import math

from glucast.clock import MINUTE
from glucast.errors import GlucastError
from glucast.service.alarms.levels import Alarm
from glucast.service.core import Service
from glucast.service.entries import make_entry
from glucast.service.storage.store import Row

# A second tap this soon, or a second phone's, is the same food. Counted twice, it would show a false recovery.
_SAME_FOOD = 3 * MINUTE


class Treated:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._last: Row | None = None
        self._when = -math.inf

    def tap(self, seen: Alarm, by: str | None) -> tuple[Row, bool]:
        """The entry, and whether it is new. Food is logged even if its alarm has ended or got worse meanwhile."""
        service = self._service
        if (grams := service.config.treatment_grams) is None:
            raise GlucastError("no amount is set for a treatment; choose one in the settings, or log it below")
        service.snooze_briefly(seen, by)
        if self._last and service.time.monotonic() - self._when < _SAME_FOOD:
            return self._last, False
        now = service.time.now()
        self._last, self._when = (
            make_entry("carbs", f"{grams:g}", service.config.unit, now, now),
            service.time.monotonic(),
        )
        service.log(self._last)
        return self._last, True

    def forget(self, undone: Row) -> None:
        if undone == self._last:
            self._last = None
