"""When a feed's readings were measured, by this clock, although it, the server's and the uploader's may all differ.

A stamp is corrected by two offsets. `server` comes from the `Date` header. `uploader` comes from when readings first
appear: nothing is measured after it is seen. Pure: entries and the time go in. All numbers are seconds or mg/dL.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from glucast_bridge.events import SAME_MOMENT, Event, Kind
from glucast_bridge.sources.base import FUTURE_TOLERANCE, LONGEST_BACKFILL
from glucast_bridge.sources.pace import LONGEST_INTERVAL, LONGEST_LAG, STEADY_WITHIN, Pace
from glucast_bridge.sources.server_clock import ServerClock

# How far behind its newest reading a feed is still searched for late uploads.
LONG_LOOK_BACK = 3 * 3600.0

_HOUR = 3600.0
# From this age a reading is about to count as history, which raises no alarm.
_NEARLY_HISTORY = 55 * 60.0


class Entry(NamedTuple):
    stamp: float
    value: float


@dataclass
class Dated:
    """What a page of entries gave. `in_doubt` are values that have just appeared, and cannot be dated yet."""

    events: list[Event] = field(default_factory=list)
    withdrawn: list[Event] = field(default_factory=list)
    in_doubt: list[float] = field(default_factory=list)
    from_the_future: int = 0


class Era(NamedTuple):
    """The stamps after `since` are dated with this offset. At `floor`, by this clock, the earlier readings end."""

    offset: float = 0.0
    since: float = 0.0
    floor: float = 0.0


class Dating:
    # "recent" is in released cursors.
    KEYS = ("through", "skew", "era", "uploader", "latest", "seen", "held", "mistaken", "recent")

    def __init__(self, saved: dict[str, Any]) -> None:
        self.through: float = saved.get("through", 0.0)  # every stamp up to this one has been fetched
        self.uploader: float = saved.get("uploader", 0.0)
        self._era = Era(*saved.get("era", ()))
        self._mistaken = Era(*saved["mistaken"]) if "mistaken" in saved else None  # whose readings are dated anew
        self._latest: float = saved.get("latest", self.through)  # the time of the newest reading
        self.clock, self._pace = ServerClock(saved.get("skew", self.server)), Pace()
        # Each entry that has been seen, with its offset; None while it has no date, or if it never gets one.
        self._seen: dict[Entry, float | None] = {Entry(*it[:2]): it[2] for it in saved.get("seen", ())}
        self._newest_stamp = max([self.through, *(it.stamp for it, offset in self._seen.items() if offset is not None)])
        # With no list saved, all that was fetched before the restart went by its own stamp.
        self._plain_until = 0.0 if "seen" in saved else self.through
        self._to_redate: dict[Entry, float] = {}  # each with its uploader's offset, which a correction leaves as it was
        self._moments: list[tuple[float, float]] = []  # (time, lowest value), sorted
        self._held: dict[Entry, float] = {Entry(*it[:2]): it[2] for it in saved.get("held", ())}  # to when first seen

    @property
    def server(self) -> float:
        return self._era.offset

    @property
    def latest(self) -> float:
        return self._latest

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def saved(self) -> dict[str, Any]:
        """Only `through` while the clocks agree, since it is written to the card with every reading."""
        saved: dict[str, Any] = {"through": self.through} | ({"skew": self.clock.skew} if self.clock.skew else {})
        if self.server or self.uploader or any(offset != 0 for offset in self._seen.values()):
            saved |= {"era": list(self._era), "uploader": self.uploader, "latest": self._latest}
            saved["seen"] = [[*entry, offset] for entry, offset in self._seen.items() if self._is_recent(entry)]
            saved["held"] = [[*entry, seen] for entry, seen in self._held.items() if self._is_recent(entry)]
        return saved | ({"mistaken": list(self._mistaken)} if self._mistaken else {})

    def compare_clocks(self, skew: float | None, step: float | None, now: float) -> None:
        """`skew` is the server's time less this clock's, if it told it. `step` is this clock's, or None at a start."""
        offset = self.clock.after_header(self.server, skew, may_have_stepped=step != 0)
        if step := self.server - offset if step is None else step:
            self._held = {entry: seen + step for entry, seen in self._held.items()}
            self._latest = min(self._latest, now)
            self._pace.shift(step)
            self._use_offset(offset, is_correction=True)

    def date_newest(self, entries: Collection[Entry], now: float, is_watched: bool) -> Dated:
        """The feed's first page. `is_watched`: it was also read a moment ago, so what is new has just appeared."""
        if new := self._unseen(entries):
            self._check_the_server(new[-1], now, is_watched)
            new = self._unseen(entries)
        dated = Dated()
        new, latest = self._redate(new, now, dated), self._latest
        is_next_stamp = bool(new) and new[-1].stamp > self._newest_stamp + SAME_MOMENT
        run = self._run_into_the_future(new, now)
        others = new[: len(new) - len(run)]
        if run:
            self._date_run(run, now, is_watched, dated)
        if others and self.uploader:
            others = self._notice_mending(others, now, bool(run), dated)
        elif others and not run:
            if self._may_be_live(others, now, is_watched):
                dated.in_doubt.append(last_value(others))
            if is_watched and self._held and others[-1].stamp - self.server > now - _HOUR:
                # Whatever clock stamped them, they were seen before this one was measured or uploaded.
                self._held = {entry: seen for entry, seen in self._held.items() if entry.stamp < others[-1].stamp}
                self._release(0.0, dated)
        self._date(others, self.uploader, now, dated)
        if self._latest > latest + SAME_MOMENT:
            previous = self._moments[-2][0] if len(self._moments) > 1 else latest
            self._pace.note_newest(self._latest, previous, now, is_watched)
        elif is_next_stamp and is_watched and not dated.in_doubt:
            dated.in_doubt.append(last_value(new))  # a new offset has dated it behind the one before
        return dated

    def date_older(self, entries: Iterable[Entry], now: float) -> Dated:
        dated = Dated()
        if not self._held:
            self._date(self._redate(self._unseen(entries), now, dated), self.uploader, now, dated, is_newest=False)
        return dated

    def finish_poll(self, since: float, now: float) -> None:
        """Every page from the stamp `since` on has been dated."""
        if since <= max(self.through, now + min(self.server, 0) - LONGEST_BACKFILL + _HOUR) and not self._held:
            self.through, self._mistaken = min(self._newest_stamp, now + self.server + FUTURE_TOLERANCE), None
            self._seen = {entry: offset for entry, offset in self._seen.items() if self._is_recent(entry)}
            del self._moments[: bisect_left(self._moments, (self._latest - 2 * LONG_LOOK_BACK,))]

    def _is_recent(self, entry: Entry) -> bool:
        return entry.stamp > max(self.through, self._latest + self.server) - LONG_LOOK_BACK - _HOUR

    def _unseen(self, entries: Iterable[Entry]) -> list[Entry]:
        new = sorted(set(entries) - self._seen.keys())
        if self.server:
            # Delivered before the restart, when the clocks agreed.
            self._seen.update((entry, 0.0) for entry in new if entry.stamp <= self._plain_until)
            return [entry for entry in new if entry not in self._seen]
        return new

    def _use_offset(self, offset: float, is_correction: bool) -> None:
        if is_correction and abs(offset) < abs(self.server):
            # What the mistaken offset dated is fetched again.
            self._mistaken, self.through = self._era, min(self.through, self._era.since)
            mistaken = {
                entry: it for entry, it in self._seen.items() if entry.stamp > self._era.since and it is not None
            }
            self._to_redate = {entry: it - self.server for entry, it in mistaken.items()}
            self._seen = {entry: it for entry, it in self._seen.items() if entry not in mistaken}
            self._moments, self._latest, self._newest_stamp = [], self._era.floor, self._era.since
            self._era = self._era._replace(offset=offset)
        elif offset != self.server:
            self._era = Era(offset, self._newest_stamp, self._latest)
            self._moments = []
        # What seemed to be from the future may not have been.
        if all(entry.stamp - offset <= seen + FUTURE_TOLERANCE for entry, seen in self._held.items()):
            self._seen = {entry: it for entry, it in self._seen.items() if entry not in self._held}
            self._held = {}

    def _redate(self, new: list[Entry], now: float, dated: Dated) -> list[Entry]:
        """Those that had a date before a correction have not just appeared. Returns the others."""
        again = [entry for entry in new if entry in self._to_redate]
        for entry in again:
            self._date([entry], self._to_redate.pop(entry), now, dated, is_newest=entry is again[-1])
        return sorted(set(new) - set(again)) if again else new

    def _check_the_server(self, newest: Entry, now: float, is_watched: bool) -> None:
        age_here = now - newest.stamp + self.uploader
        if (offset := self.clock.after_move(self.server, age_here + self.server, self._pace.lag)) != self.server:
            self._use_offset(offset, is_correction=False)
        elif (offset := self.clock.after_reading(self.server, age_here, is_watched)) != self.server:
            self._use_offset(offset, is_correction=True)

    def _run_into_the_future(self, new: Sequence[Entry], now: float) -> list[Entry]:
        """The entries from the future, and those that lead up to them without a break: one clock stamped them all."""
        first = bisect_left(new, (now + self.server + FUTURE_TOLERANCE, math.inf))
        while 0 < first < len(new) and new[first].stamp - new[first - 1].stamp <= LONGEST_INTERVAL:
            first -= 1
        return list(new[first:])

    def _date_run(self, run: list[Entry], now: float, is_watched: bool, dated: Dated) -> None:
        ahead = run[-1].stamp - self.server - now
        if self.uploader and -FUTURE_TOLERANCE <= self.uploader - ahead <= LONGEST_LAG:
            self._held.clear()
            self._date(run, self.uploader, now, dated)
            return
        last = max(self._held, default=None)
        earlier = last.stamp - self.server - self._held[last] if last and last.stamp < run[-1].stamp else -math.inf
        self._hold(run, now)
        if is_watched and earlier > FUTURE_TOLERANCE and -LONGEST_LAG <= ahead - earlier <= _HOUR:
            self.uploader = _uploader_offset(max(ahead, earlier), self._pace)
            self._release(self.uploader, dated)
            return
        present = [entry for entry in run if entry.stamp - self.server <= now + FUTURE_TOLERANCE]
        dated.from_the_future = len(run) - len(present)
        # The stamps ahead may be strays, or from before a mend. Then the newest reading is the one before them.
        dated.in_doubt.append(min(last_value(some) for some in (run, present) if some))

    def _notice_mending(self, others: list[Entry], now: float, is_still_ahead: bool, dated: Dated) -> list[Entry]:
        """Stamps that are recent as they stand: a mended uploader, or late uploads of history. Returns the rest."""
        recent = [it for it in others if it.stamp - self.server > min(self._latest, now - 1.5 * LONGEST_LAG)]
        if not recent:
            return others
        lag = now - recent[-1].stamp
        is_second = any(
            it.stamp < recent[-1].stamp - SAME_MOMENT and abs(seen - it.stamp - lag) <= STEADY_WITHIN
            for it, seen in self._held.items()
        )
        self._hold(recent, now)
        if is_second and not is_still_ahead:
            self.uploader = 0.0
            self._release(0.0, dated)
        else:
            dated.in_doubt.append(last_value(recent))
        return others[: -len(recent)]

    def _may_be_live(self, new: list[Entry], now: float, is_watched: bool) -> bool:
        """Whether the newest of these looks like history, and may only have a clock that is behind."""
        time = new[-1].stamp - self.server
        is_behind = time < self._latest - SAME_MOMENT
        if not is_behind and now - time <= _NEARLY_HISTORY:
            return False
        is_steady = is_watched and self._pace.is_steady(now - time, now)
        if not is_behind:  # it may be old only if the server's clock is the right one
            return is_steady or bool(self.server and abs(now - new[-1].stamp) <= _NEARLY_HISTORY)
        # It came alone in the place of the next reading, and where it claims to belong there is one already.
        nearest = bisect_left(self._moments, (time - self._pace.interval / 2,))
        has_twin = nearest < len(self._moments) and self._moments[nearest][0] <= time + self._pace.interval / 2
        is_in_its_place = is_watched and len(new) == 1 and has_twin and self._pace.is_just_due(now)
        return is_in_its_place or (is_steady and self._pace.is_overdue(now))

    def _hold(self, entries: Sequence[Entry], now: float) -> None:
        self._held.update(dict.fromkeys(entries, now))
        self._seen.update(dict.fromkeys(entries))

    def _release(self, uploader: float, dated: Dated) -> None:
        """Date what was held. An entry that this would put after its first sighting never gets a date."""
        held, self._held = self._held, {}
        offset = self.server + uploader
        possible = [entry for entry, seen in held.items() if entry.stamp - offset <= seen + FUTURE_TOLERANCE]
        self._date(sorted(possible), uploader, math.inf, dated)

    def _date(
        self, entries: Sequence[Entry], uploader: float, now: float, dated: Dated, is_newest: bool = True
    ) -> None:
        offset = self.server + uploader
        for entry in entries:
            self._seen[entry], time = offset, entry.stamp - offset
            self._newest_stamp = max(self._newest_stamp, entry.stamp)
            if (wrong := self._mistaken) and entry.stamp > wrong.since:
                dated.withdrawn.append(Event(entry.stamp - wrong.offset - uploader, Kind.CGM, entry.value))
            # Laid over the readings of another offset, history would mix two curves.
            is_overlap = self.server and time <= self._era.floor and not (is_newest and entry is entries[-1])
            if not is_overlap and (event := self._if_lowest(min(time, now + FUTURE_TOLERANCE) // 1, entry.value)):
                dated.events.append(event)
                self._latest = max(self._latest, event.time)

    def _if_lowest(self, time: float, value: float) -> Event | None:
        """A second value for one moment counts only if it is lower, and takes the first one's time."""
        index = bisect_left(self._moments, (time - SAME_MOMENT,))
        if index == len(self._moments) or self._moments[index][0] > time + SAME_MOMENT:
            insort(self._moments, (time, value))
        elif value < self._moments[index][1]:
            time = self._moments[index][0]
            self._moments[index] = (time, value)
        else:
            return None
        return Event(time, Kind.CGM, value)


def last_value(entries: Sequence[Entry]) -> float:
    """Of sorted entries, the lowest value for the last moment."""
    return min(entry.value for entry in entries if entry.stamp >= entries[-1].stamp - SAME_MOMENT)


def _uploader_offset(ahead: float, pace: Pace) -> float:
    """Stamps that appear `ahead` are further ahead by the feed's lag. The usual cause is a wrong time zone."""
    lag = pace.lag if pace.is_lag_exact and pace.lag else 0.0
    hours = math.ceil((ahead - FUTURE_TOLERANCE) / _HOUR) * _HOUR
    # With the lag unknown, rounding up keeps a late feed from looking fresh.
    is_whole = hours - ahead <= (lag + 2 * STEADY_WITHIN if pace.is_lag_exact else LONGEST_LAG)
    return hours if is_whole else math.ceil(ahead + max(lag, 0.0))
