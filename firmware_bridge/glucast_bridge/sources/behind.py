"""For a feed of one sensor: readings that appear behind its newest, while no newer one comes.

A late upload of history comes with a current reading. Without one, the phone's clock has more likely gone back, and the
last of them is the present.
"""

from collections.abc import Sequence
from typing import Any

from glucast_bridge.events import SAME_MOMENT
from glucast_bridge.protocols.beat import USUAL_INTERVAL
from glucast_bridge.sources.dating import last_value
from glucast_bridge.sources.far_back import FAR_BACK
from glucast_bridge.sources.ledger import Entry

_DUE_AFTER = USUAL_INTERVAL - 10  # seconds


class Behind:
    """`series` is for the cursor: the last such reading's stamp, and when it was seen by the server's clock."""

    def __init__(self, series: Any) -> None:
        self.series: list[float] | None = series
        self._known: set[Entry] | None = None

    def present_value(self, entries: Sequence[Entry], now: float) -> float | None:
        """The first call must be given all that the server has."""
        appeared = sorted(self._appeared(entries, now))
        self._known = {it for it in (*entries, *(self._known or ())) if it.stamp > now - FAR_BACK}
        if any(now - it.stamp < _DUE_AFTER for it in entries):  # stamps in the future are `Dating`'s to judge
            self.series = None
        elif appeared:
            self.series = [appeared[-1].stamp, now]
            return last_value(appeared)
        return None

    def _appeared(self, entries: Sequence[Entry], now: float) -> set[Entry]:
        if self._known is not None:
            newest = max((it.stamp for it in self._known), default=0.0)
            return {it for it in entries if it.stamp < newest - SAME_MOMENT} - self._known
        if self.series:  # after a restart: those that have carried it on meanwhile
            stamp, seen = self.series
            return {it for it in entries if stamp + SAME_MOMENT < it.stamp <= stamp + now - seen + USUAL_INTERVAL / 2}
        return set()
