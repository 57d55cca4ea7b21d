"""How event times map to the person's day. Nothing here reads the current time."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

MINUTE = 60.0
HOUR = 3600.0
DAY = 86_400.0

USUAL_INTERVAL = 5 * MINUTE  # between a sensor's readings, unless it is known to be another
# Past the time at which the next reading was due: when that one counts as missed, and when the last one is stale.
MISSING_AFTER_DUE, STALE_AFTER_DUE = 2 * MINUTE, 7 * MINUTE

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_WALL_EPOCH = EPOCH.replace(tzinfo=None)


@dataclass(frozen=True)
class Clock:
    """`Clock()` is UTC.

    With `is_wall`, times are the person's wall clock and are written with no offset. Otherwise they are UTC, and local
    time comes from `zone`, or else from `offsets`: the (time, UTC offset in seconds) at which a file's offset changed.
    """

    is_wall: bool = False
    zone: tzinfo | None = None
    offsets: tuple[tuple[float, float], ...] = ()

    def utc_offset(self, time: float) -> float:
        """Seconds to add to an event time to get the local time."""
        if self.zone is not None:
            offset = (EPOCH + timedelta(seconds=time)).astimezone(self.zone).utcoffset()
            return offset.total_seconds() if offset else 0.0
        if self.offsets:
            return self.offsets[max(bisect_right(self.offsets, (time, DAY)) - 1, 0)][1]
        return 0.0

    def to_datetime(self, time: float) -> datetime:
        if self.is_wall:
            return _WALL_EPOCH + timedelta(0, time)
        moment, offset = EPOCH + timedelta(0, time), self.utc_offset(time)
        return moment.astimezone(timezone(timedelta(0, offset))) if offset else moment

    def iso(self, time: float) -> str:
        return self.to_datetime(time).isoformat()
