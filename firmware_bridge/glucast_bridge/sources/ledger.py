"""One uploader's entries: which have been seen, and the time that each was given. In seconds and mg/dL.

`Dating` decides the offsets. The ledger applies them, delivers each reading once, and takes back what a mistaken offset
dated.
"""

from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from glucast_bridge.events import SAME_MOMENT, Event, Kind
from glucast_bridge.protocols import beat
from glucast_bridge.protocols.beat import Extra, Judged
from glucast_bridge.sources.base import FUTURE_TOLERANCE

# How far behind its newest reading a feed is still searched for late uploads.
LONG_LOOK_BACK = 3 * 3600.0
# An entry is remembered for longer than it can be served again.
_REMEMBERED_FOR = LONG_LOOK_BACK + 3600.0
# mg/dL. A second value for one moment that is this much lower is no copy, but another sensor's.
_DISAGREEMENT = 10.0


class Entry(NamedTuple):
    stamp: float
    value: float


@dataclass
class Dated:
    """What a page of entries gave. `in_doubt` are values that have just appeared, and cannot be dated yet."""

    events: list[Event] = field(default_factory=list)
    withdrawn: list[Event] = field(default_factory=list)
    in_doubt: list[float] = field(default_factory=list)
    second_opinion: float | None = None  # the newest value of another uploader that has the same name
    from_the_future: int = 0
    merged: Counter[str] = field(default_factory=Counter)


class Era(NamedTuple):
    """The stamps after `since` are dated with this server's offset. At `floor`, by this clock, earlier readings end."""

    offset: float = 0.0
    since: float = 0.0
    floor: float = 0.0


class Ledger:
    def __init__(self, saved: dict[str, Any], may_have_extras: bool) -> None:
        self.may_have_extras = may_have_extras  # see `beat.py`
        self.through: float = saved.get("through", 0.0)  # every stamp up to this one has been fetched
        self.era = Era(*saved.get("era", ()))
        self.mistaken = Era(*saved["mistaken"]) if "mistaken" in saved else None  # whose readings are dated anew
        self.latest: float = saved.get("latest", self.through)  # the time of the newest reading that was delivered
        # Each entry with its whole offset; None while it has no date, or if it never gets one.
        self.seen: dict[Entry, float | None] = {Entry(*it[:2]): it[2] for it in saved.get("seen", ())}
        self.newest_stamp = max([self.through, *(it.stamp for it, offset in self.seen.items() if offset is not None)])
        # No list is saved while the clocks agree, so the stamps up to this one were delivered as they stood.
        self._uncorrected_through = 0.0 if "seen" in saved else self.through
        self._to_redate: dict[Entry, float] = {}  # each with its uploader's offset, which a correction leaves as it was
        self._readings: list[Judged] = []  # by this clock, sorted
        self._undercut: deque[float] = deque(maxlen=2)  # the last times for which a far lower value came

    def is_remembered(self, entry: Entry) -> bool:
        return entry.stamp > max(self.through, self.latest + self.era.offset) - _REMEMBERED_FOR

    def unseen(self, entries: Iterable[Entry]) -> list[Entry]:
        """Oldest first."""
        new = sorted(set(entries) - self.seen.keys())
        if self.era.offset:
            self.seen.update((entry, 0.0) for entry in new if entry.stamp <= self._uncorrected_through)
        return [entry for entry in new if entry not in self.seen]

    def has_reading_near(self, time: float, within: float) -> bool:
        return self._kept_near(time, within) is not None

    def is_last_extra(self, entry: Entry) -> bool:
        """Whether it was dated after every other, and left out as a copy or a typed value."""
        offset = self.seen.get(entry)
        return offset is not None and self._readings[-1:] == [Judged((entry.stamp - offset) // 1, entry.value, False)]

    def is_of_a_second_stream(self, time: float) -> bool:
        """Whether the reading of this time is the newest of a series that runs beside the latest one's.

        Such readings keep a beat of their own and fill no gap: they lie between others that are on beat, or on them.
        """
        if len(self._undercut) == 2 and self._undercut[1] == time and beat.is_on_beat(*self._undercut):
            return True
        near = self._readings[bisect_left(self._readings, (time - 2 * beat.USUAL_INTERVAL,)) :]
        before = [it.time for it in near if it.time < time and it.is_kept]
        after = [it.time for it in near if it.time > time and it.is_kept]
        fills_no_gap = bool(before and after) and beat.is_on_beat(before[-1], after[0])
        has_own_beat = any(beat.is_on_beat(it.time, time) for it in near)
        return fills_no_gap and has_own_beat and not any(beat.is_on_beat(time, it.time) for it in near)

    def before_latest(self) -> float | None:
        """The time of the last reading but one."""
        times = [it.time for it in self._readings[-beat.CONTEXT :] if it.is_kept]
        return times[-2] if len(times) > 1 else None

    def date(
        self, entries: Sequence[Entry], uploader: float, now: float, dated: Dated, ends_with_newest: bool = True
    ) -> None:
        """`uploader` is the offset of these stamps from the server's clock."""
        offset = self.era.offset + uploader
        for entry in entries:
            self.seen[entry], time = offset, entry.stamp - offset
            self.newest_stamp = max(self.newest_stamp, entry.stamp)
            if self.mistaken and entry.stamp > self.mistaken.since:
                dated.withdrawn.append(Event(entry.stamp - self.mistaken.offset - uploader, Kind.CGM, entry.value))
            # Laid over the readings of another era, history would mix two curves.
            is_overlap = self.era.offset and time <= self.era.floor
            if not is_overlap or (ends_with_newest and entry is entries[-1]):
                self._add(min(time, now + FUTURE_TOLERANCE) // 1, entry.value, dated)

    def begin_era(self, offset: float) -> None:
        """The stamps have moved from here on, and those before were dated rightly."""
        self.era, self._readings = Era(offset, self.newest_stamp, self.latest), []

    def expect_old_stamps(self) -> None:
        """The uploader's clock has gone back, so a stamp from before the restart no longer shows an entry to be old."""
        self._uncorrected_through = 0.0

    def correct_era(self, offset: float) -> None:
        """This era's offset was a mistake. Its entries are fetched again, for `redate`."""
        wrong = self.mistaken = self.era
        misdated = {entry: it for entry, it in self.seen.items() if entry.stamp > wrong.since and it is not None}
        self._to_redate = {entry: it - wrong.offset for entry, it in misdated.items()}
        self.forget(misdated)
        self.through, self.newest_stamp, self.latest = min(self.through, wrong.since), wrong.since, wrong.floor
        self.era, self._readings = wrong._replace(offset=offset), []

    def redate(self, new: list[Entry], now: float, dated: Dated) -> list[Entry]:
        """Date those that had a date before a correction. Returns the others, which have really just appeared."""
        again = [entry for entry in new if entry in self._to_redate]
        others = [entry for entry in new if entry not in self._to_redate]
        for entry in again:
            self.date([entry], self._to_redate.pop(entry), now, dated, ends_with_newest=entry is again[-1])
        return others

    def forget(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            self.seen.pop(entry, None)

    def finish_poll(self, now: float) -> None:
        self.through, self.mistaken = min(self.newest_stamp, now + self.era.offset + FUTURE_TOLERANCE), None
        self.seen = {entry: offset for entry, offset in self.seen.items() if self.is_remembered(entry)}
        del self._readings[: bisect_left(self._readings, (self.latest - 2 * LONG_LOOK_BACK,))]

    def _add(self, time: float, value: float, dated: Dated) -> None:
        """A second value for one moment counts only if it is lower, and takes the first one's time."""
        if (index := self._kept_near(time, SAME_MOMENT)) is not None:
            dated.merged[Extra.REPEATED] += 1
            if value >= self._readings[index].value:
                return
            time = self._readings[index].time
            if value <= self._readings[index].value - _DISAGREEMENT:
                self._undercut.append(time)
            self._readings[index] = Judged(time, value)
        else:
            index = bisect_left(self._readings, (time,))
            earlier = self._readings[max(index - beat.CONTEXT, 0) : index]
            reason = beat.extra(earlier, time, value) if self.may_have_extras else None
            self._readings.insert(index, Judged(time, value, is_kept=reason is None))
            if reason:
                dated.merged[reason] += 1
                return
        dated.events.append(Event(time, Kind.CGM, value))
        self.latest = max(self.latest, time)

    def _kept_near(self, time: float, within: float) -> int | None:
        for index in range(bisect_left(self._readings, (time - within,)), len(self._readings)):
            if self._readings[index].time > time + within:
                break
            if self._readings[index].is_kept:
                return index
        return None
