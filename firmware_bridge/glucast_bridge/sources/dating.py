"""When one uploader's readings were measured, by this clock, although it, the server's and the uploader's may differ.

A reading's time is its stamp less two offsets:

- `server`: the server's clock less this one. It comes from the `Date` header; see `server_clock.py`.
- `uploader`: the uploader's clock less the server's. Nobody tells it, but nothing is measured after it is seen. So a
  stamp in the future shows that the uploader is ahead, and a second one, as far ahead, shows by how much.

What is known of the uploader's clock is one of four states:

    state      offset  entries held   on a stamp in the future             on a stamp in the past
    TRUSTED    none    no             hold it: SUSPECTED                   date it
    SUSPECTED  none    yes            if it agrees: CORRECTED; else hold   if it is fresh, those were strays: TRUSTED
    CORRECTED  known   no             if it fits, date it; else CHANGING   if it is fresh, hold it: CHANGING
    CHANGING   known   yes            if it fits or agrees: CORRECTED      a second such shows a mended clock: TRUSTED

`_RULES`, at the end, is that table as code. An entry that is held has no date yet, and is not stored. Its value is
delivered as *in doubt*, so that a low sounds all the same. So is one that looks like history but comes at the sensor's
pace, since its uploader's clock may have gone back. `ledger.py` applies the offsets.

Pure: entries and the time go in. All numbers are seconds or mg/dL.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

from glucast_bridge.events import SAME_MOMENT, Event
from glucast_bridge.protocols.beat import USUAL_INTERVAL
from glucast_bridge.sources.base import FUTURE_TOLERANCE
from glucast_bridge.sources.ledger import Dated, Entry, Ledger
from glucast_bridge.sources.pace import LONGEST_INTERVAL, LONGEST_LAG, STEADY_WITHIN, Pace
from glucast_bridge.sources.server_clock import ServerClock

_HOUR = 3600.0
# From this age a reading is about to count as history, which another sensor's can outweigh.
_NEARLY_HISTORY = 55 * 60.0
# A stamp that is younger than this, with no correction, may be from a clock that has been set right.
_FRESH_AS_IT_STANDS = 1.5 * LONGEST_LAG


class UploaderClock(Enum):
    TRUSTED = auto()
    SUSPECTED = auto()
    CORRECTED = auto()
    CHANGING = auto()


@dataclass
class _Page:
    """The entries that have just appeared, oldest first. A rule takes out those that it has dealt with."""

    future: list[Entry]
    past: list[Entry]
    had_future: bool
    now: float
    is_watched: bool  # the feed was also read a moment ago, so it is known when these appeared
    dated: Dated


class Dating:
    # "recent" is in released cursors.
    KEYS = ("through", "skew", "era", "uploader", "latest", "seen", "held", "mistaken", "recent")

    def __init__(self, saved: dict[str, Any], may_have_extras: bool) -> None:
        self.ledger = Ledger(saved, may_have_extras)
        self.clock = ServerClock(saved.get("skew", self.server))
        self.uploader: float = saved.get("uploader", 0.0)
        self._held: dict[Entry, float] = {Entry(*it[:2]): it[2] for it in saved.get("held", ())}  # to when first seen
        self._pace = Pace()

    @property
    def state(self) -> UploaderClock:
        if self.uploader:
            return UploaderClock.CHANGING if self._held else UploaderClock.CORRECTED
        return UploaderClock.SUSPECTED if self._held else UploaderClock.TRUSTED

    @property
    def server(self) -> float:
        return self.ledger.era.offset

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    @property
    def missing_after(self) -> float:
        """The age of the newest reading by which the next has been missed, at this feed's pace and lag."""
        return max(self._pace.lag or 0.0, 0.0) + max(self._pace.interval, USUAL_INTERVAL) + STEADY_WITHIN

    def saved(self) -> dict[str, Any]:
        """Only `through` while the clocks agree, since it is written to the card with every reading."""
        ledger = self.ledger
        saved: dict[str, Any] = {"through": ledger.through} | ({"skew": self.clock.skew} if self.clock.skew else {})
        if self.server or self.uploader or any(offset != 0 for offset in ledger.seen.values()):
            saved |= {"era": list(ledger.era), "uploader": self.uploader, "latest": ledger.latest}
            saved["seen"] = [[*entry, offset] for entry, offset in ledger.seen.items() if ledger.is_remembered(entry)]
            saved["held"] = [[*entry, seen] for entry, seen in self._held.items() if ledger.is_remembered(entry)]
        return saved | ({"mistaken": list(ledger.mistaken)} if ledger.mistaken else {})

    def for_another_uploader(self) -> "Dating":
        """It starts with what is known of the server's clock."""
        return Dating({"skew": self.clock.skew, "era": self.ledger.era}, self.ledger.may_have_extras)

    def compare_clocks(self, skew: float | None, step: float | None, now: float) -> None:
        """`skew` is the server's time less this clock's, if it told it. `step` is this clock's, or None at a start."""
        offset = self.clock.after_header(self.server, skew, may_have_stepped=step != 0)
        if step is None:
            step = self.server - offset
        if step:
            self._held = {entry: seen + step for entry, seen in self._held.items()}
            self.ledger.latest = min(self.ledger.latest, now)
            self._pace.shift(step)
            self._use_server_offset(offset, is_correction=True)
            self.ledger.latest = min(self.ledger.latest, now)  # a correction goes back to an earlier era's

    def date_newest(self, entries: Collection[Entry], now: float, is_watched: bool) -> Dated:
        """The feed's first page. `is_watched`: it was also read a moment ago, so what is new has just appeared."""
        ledger, dated = self.ledger, Dated()
        if new := self.ledger.unseen(entries):
            self._check_the_server(new[-1], now, is_watched)
            new = ledger.redate(self.ledger.unseen(entries), now, dated)
        if not new:
            return dated
        latest, is_next_stamp = ledger.latest, new[-1].stamp > ledger.newest_stamp + SAME_MOMENT
        future = self._run_into_the_future(new, now)
        page = _Page(future, new[: len(new) - len(future)], bool(future), now, is_watched, dated)
        for rule in _RULES[self.state].future:
            if page.future:
                rule(self, page)
        for rule in _RULES[self.state].past:
            if page.past:
                rule(self, page)
        if ledger.may_have_extras and not dated.in_doubt:
            dated.second_opinion = self._second_opinion(dated.events, now)
        if ledger.latest > latest + SAME_MOMENT:
            self._pace.note_newest(ledger.latest, ledger.before_latest() or latest, now, is_watched)
        elif is_next_stamp and is_watched and not dated.in_doubt and not ledger.is_last_extra(new[-1]):
            dated.in_doubt.append(last_value(new))  # a new offset has dated it behind the one before
        return dated

    def date_older(self, entries: Iterable[Entry], now: float) -> Dated:
        dated = Dated()
        if not self._held:
            new = self.ledger.redate(self.ledger.unseen(entries), now, dated)
            self.ledger.date(new, self.uploader, now, dated, ends_with_newest=False)
        return dated

    def finish_poll(self, now: float) -> None:
        """Every page that was lacking has been dated."""
        if not self._held:
            self.ledger.finish_poll(now)

    def _second_opinion(self, readings: Sequence[Event], now: float) -> float | None:
        """Two phones can upload under one name. The slower one's readings then look like history, and are not."""
        behind = (it for it in reversed(readings) if now - _NEARLY_HISTORY < it.time < self.ledger.latest - SAME_MOMENT)
        return next((it.value for it in behind if self.ledger.is_of_a_second_stream(it.time)), None)

    # The server's offset.

    def _check_the_server(self, newest: Entry, now: float, is_watched: bool) -> None:
        age_here = now - newest.stamp + self.uploader
        offset = self.clock.after_move(self.server, age_here + self.server, self._pace.lag)
        if offset == self.server and is_watched and not self.uploader:
            offset = self.clock.after_mending(self.server, age_here + self.server, self._pace.lag)
            if offset != self.server:
                self.ledger.expect_old_stamps()
        if offset != self.server:
            self._use_server_offset(offset, is_correction=False)
        elif (offset := self.clock.after_reading(self.server, age_here, is_watched)) != self.server:
            self._use_server_offset(offset, is_correction=True)

    def _use_server_offset(self, offset: float, is_correction: bool) -> None:
        if is_correction and abs(offset) < abs(self.server):
            self.ledger.correct_era(offset)
        elif offset != self.server:
            self.ledger.begin_era(offset)
        # If nothing that is held lies in the future by the new offset, it is all judged afresh.
        if all(entry.stamp - offset <= seen + FUTURE_TOLERANCE for entry, seen in self._held.items()):
            self.ledger.forget(self._held)
            self._held = {}

    # The rules for stamps in the future.

    def _run_into_the_future(self, new: list[Entry], now: float) -> list[Entry]:
        """Entries that lead up to the future without a break count with it: one clock stamped them all."""
        first = bisect_left(new, (now + self.server + FUTURE_TOLERANCE, math.inf))
        while 0 < first < len(new) and new[first].stamp - new[first - 1].stamp <= LONGEST_INTERVAL:
            first -= 1
        return new[first:]

    def _date_if_the_offset_fits(self, page: _Page) -> None:
        lag = self.uploader - self._ahead(page.future[-1], page.now)
        if -FUTURE_TOLERANCE <= lag <= LONGEST_LAG:
            self._held.clear()
            self.ledger.date(page.future, self.uploader, page.now, page.dated)
            page.future = []

    def _adopt_if_two_agree(self, page: _Page) -> None:
        earlier, newest = max(self._held), page.future[-1]
        was_ahead, is_ahead = self._ahead(earlier, self._held[earlier]), self._ahead(newest, page.now)
        do_agree = was_ahead > FUTURE_TOLERANCE and -LONGEST_LAG <= is_ahead - was_ahead <= _HOUR
        if page.is_watched and earlier.stamp < newest.stamp and do_agree:
            self._hold(page.future, page.now)
            self._release(_uploader_offset(max(is_ahead, was_ahead), self._pace), page.dated)
            page.future = []

    def _hold_in_doubt(self, page: _Page) -> None:
        self._hold(page.future, page.now)
        present = [entry for entry in page.future if self._ahead(entry, page.now) <= FUTURE_TOLERANCE]
        page.dated.from_the_future = len(page.future) - len(present)
        # The stamps ahead may be strays, or from before the clock was mended. Then the newest reading is before them.
        page.dated.in_doubt.append(min(last_value(some) for some in (page.future, present) if some))
        page.future = []

    # The rules for stamps in the past.

    def _doubt_if_the_clock_went_back(self, page: _Page) -> None:
        if not page.had_future and self._may_be_live(page):
            page.dated.in_doubt.append(last_value(page.past))

    def _trust_again_if_fresh(self, page: _Page) -> None:
        newest = page.past[-1]
        if not page.had_future and page.is_watched and self._ahead(newest, page.now) > -_HOUR:
            # What is held was seen before this one, so any that is stamped after it cannot be right.
            self._held = {entry: seen for entry, seen in self._held.items() if entry.stamp < newest.stamp}
            self._release(0.0, page.dated)

    def _hold_if_the_clock_was_mended(self, page: _Page) -> None:
        """One fresh stamp may be a late upload of history. A second, with the same lag, is of a live stream."""
        fresh_from = min(self.ledger.latest, page.now - _FRESH_AS_IT_STANDS)
        if not (fresh := [entry for entry in page.past if entry.stamp - self.server > fresh_from]):
            return
        lag = page.now - fresh[-1].stamp
        is_second = any(
            entry.stamp < fresh[-1].stamp - SAME_MOMENT and abs(seen - entry.stamp - lag) <= STEADY_WITHIN
            for entry, seen in self._held.items()
        )
        self._hold(fresh, page.now)
        if is_second and not page.had_future:
            self._release(0.0, page.dated)
        else:
            page.dated.in_doubt.append(last_value(fresh))
        del page.past[-len(fresh) :]

    def _date(self, page: _Page) -> None:
        self.ledger.date(page.past, self.uploader, page.now, page.dated)

    def _may_be_live(self, page: _Page) -> bool:
        """Whether the newest entry looks like history, but appeared as a sensor's next reading would."""
        now, newest = page.now, page.past[-1]
        time = newest.stamp - self.server
        is_behind_latest = time < self.ledger.latest - SAME_MOMENT
        if not is_behind_latest and now - time <= _NEARLY_HISTORY:
            return False
        keeps_pace = page.is_watched and self._pace.is_steady(now - time, now)
        if not is_behind_latest:
            is_old_only_by_the_server = bool(self.server) and abs(now - newest.stamp) <= _NEARLY_HISTORY
            return keeps_pace or is_old_only_by_the_server
        # A late upload fills a gap. One entry that fills none, just when a reading is due, is likelier that reading.
        fills_no_gap = self.ledger.has_reading_near(time, self._pace.interval / 2)
        is_the_reading_due = page.is_watched and len(page.past) == 1 and fills_no_gap and self._pace.is_just_due(now)
        return is_the_reading_due or (keeps_pace and self._pace.is_overdue(now))

    # Holding.

    def _ahead(self, entry: Entry, now: float) -> float:
        return entry.stamp - self.server - now

    def _hold(self, entries: Sequence[Entry], now: float) -> None:
        self._held.update(dict.fromkeys(entries, now))
        self.ledger.seen.update(dict.fromkeys(entries))

    def _release(self, uploader: float, dated: Dated) -> None:
        """Adopt this offset, and date what was held. An entry that it puts after its first sighting gets no date."""
        self.uploader, held, self._held = uploader, self._held, {}
        possible = [entry for entry, seen in held.items() if self._ahead(entry, seen) - uploader <= FUTURE_TOLERANCE]
        self.ledger.date(sorted(possible), uploader, math.inf, dated)


class _Rules(NamedTuple):
    """Tried in turn, for as long as entries of that kind are left."""

    future: tuple[Callable[[Dating, _Page], None], ...]
    past: tuple[Callable[[Dating, _Page], None], ...]


_RULES = {
    UploaderClock.TRUSTED: _Rules(
        future=(Dating._hold_in_doubt,),
        past=(Dating._doubt_if_the_clock_went_back, Dating._date),
    ),
    UploaderClock.SUSPECTED: _Rules(
        future=(Dating._adopt_if_two_agree, Dating._hold_in_doubt),
        past=(Dating._doubt_if_the_clock_went_back, Dating._trust_again_if_fresh, Dating._date),
    ),
    UploaderClock.CORRECTED: _Rules(
        future=(Dating._date_if_the_offset_fits, Dating._hold_in_doubt),
        past=(Dating._hold_if_the_clock_was_mended, Dating._date),
    ),
    UploaderClock.CHANGING: _Rules(
        future=(Dating._date_if_the_offset_fits, Dating._adopt_if_two_agree, Dating._hold_in_doubt),
        past=(Dating._hold_if_the_clock_was_mended, Dating._date),
    ),
}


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
