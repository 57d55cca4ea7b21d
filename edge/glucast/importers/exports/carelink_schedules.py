"""The basal schedule in legacy CareLink's raw columns. Pumps before the x23 series log no change of rate."""

import re
from typing import NamedTuple

from glucast.clock import DAY
from glucast.importers.collector import Collector
from glucast_bridge.events import Kind

_FIELD = re.compile(r"(\w+)=([\d.,]*\d|[^,]*)")
_STANDARD = "standard"  # the pattern that a pump uses unless another is chosen


class _Rate(NamedTuple):
    line: int
    when: str
    pattern_id: str
    rate: str
    start: float  # seconds after midnight


class Schedules:
    """A schedule is listed at each upload (`Current...`), and just before each change to it (`...Pre`)."""

    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._rates: list[_Rate] = []
        self._names: dict[str, str] = {}  # of the patterns, by their row's id
        self._active: set[str] = set()
        self._logs_changes = self._has_switched = False

    def read(self, line: int, when: str, raw_type: str, raw_values: str, raw_id: str) -> None:
        fields = dict(_FIELD.findall(raw_values[:500].lower()))
        rate, start, name = fields.get("rate", ""), fields.get("start_time", ""), fields.get("pattern_name", _STANDARD)
        if raw_type == "basalprofilestart":
            self._logs_changes = True
            self._collector.add(line, when, Kind.BASAL_RATE, rate)
        elif raw_type in ("currentbasalprofile", "changebasalprofilepre"):
            if start.isdecimal() and int(start) < DAY * 1000:
                self._rates.append(_Rate(line, when, fields.get("pattern_datum", ""), rate, int(start) / 1000))
        elif raw_type in ("currentbasalprofilepattern", "changebasalprofilepatternpre"):
            self._names[raw_id] = name
        elif raw_type == "currentactivebasalprofilepattern":
            self._active.add(name)
        elif raw_type.startswith(("changeactive", "select")):
            self._has_switched = True

    def finish(self) -> None:
        collector = self._collector
        if self._logs_changes or not self._rates:
            return
        active = next(iter(self._active), _STANDARD)
        rates = [rate for rate in self._rates if self._names.get(rate.pattern_id, active) == active]
        is_unclear = len({(it.when, it.start, it.rate) for it in rates}) > len({(it.when, it.start) for it in rates})
        if self._has_switched or len(self._active) > 1 or is_unclear or not rates:
            why = "the pump logs no change of rate, and the file does not show which pattern was in use when"
            collector.leave_out("CurrentBasalProfile", "insulin", why)
            return
        for line, when, _, rate, start in rates:
            collector.add_scheduled_basal(line, when, rate, start)
        collector.note("the pump logs no change of rate, so basal is taken from its schedule")
