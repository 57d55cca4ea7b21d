"""An uploader whose clock is hours behind stamps its readings further back than a poll looks.

While one is silent, the day before that is therefore read now and then, to see what appears in it.
"""

from collections.abc import Mapping, Sequence

from glucast_bridge.sources.dating import last_value
from glucast_bridge.sources.ledger import Entry

# Seconds: a wrong day, and a little more.
FAR_BACK = 26 * 3600.0
# A sensor adds no more than this between two looks. More at once are a late upload of history.
_MOST_LIVE = 3


class FarBack:
    def __init__(self) -> None:
        self._seen: set[Entry] | None = None  # at the last look
        self._until = 0.0

    def newly_appeared(self, entries: Mapping[str, Sequence[Entry]], until: float) -> dict[str, float]:
        """The newest value of each uploader that has added a few since the last look. None is after `until`."""
        before, looked_until = self._seen, self._until
        self._seen, self._until = {it for some in entries.values() for it in some}, until
        if before is None:
            return {}
        new = {
            device: sorted({it for it in some if it.stamp < looked_until} - before) for device, some in entries.items()
        }
        return {device: last_value(some) for device, some in new.items() if 0 < len(some) <= _MOST_LIVE}

    def stop_looking(self) -> None:
        self._seen = None
