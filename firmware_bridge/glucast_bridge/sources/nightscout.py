"""Nightscout, and the phone apps that imitate its API. None of them pushes, so they are polled."""

import asyncio
import math
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from itertools import chain, cycle
from typing import Any, ClassVar

from glucast_bridge.errors import BridgeError, FrameError
from glucast_bridge.events import Event, Kind
from glucast_bridge.links.base import HttpConnection, HttpLink
from glucast_bridge.protocols import nightscout
from glucast_bridge.protocols.beat import USUAL_INTERVAL, uploader_of
from glucast_bridge.sources.base import LONGEST_BACKFILL, Cursor
from glucast_bridge.sources.far_back import FAR_BACK
from glucast_bridge.sources.feed import FeedSource, Page
from glucast_bridge.sources.ledger import LONG_LOOK_BACK
from glucast_bridge.sources.treatments import KINDS, Treatment, Treatments, decode_document
from glucast_bridge.timebase import StepWatch, Timebase

_POLL_PERIOD = 30.0
# A phone uploads missed readings late, and people log meals after the fact, so every fourth poll looks further back.
_THOROUGH_EVERY = 4
# The short one reaches a reading that an uploader with a mended clock stamps behind its earlier ones.
_SHORT_LOOK_BACK = 1800.0
# Seconds of treatments: at every poll, since a low fingerstick must sound at once; and at a thorough one.
_TEST_LOOK_BACK, _TREATMENT_LOOK_BACK = 3600.0, 12 * 3600.0
# Seconds between comparisons of the whole two weeks, and after one that failed.
_WHOLE_EVERY, _WHOLE_RETRY = 3600.0, 100.0
# A thousand of AndroidAPS's documents can pass the longest reply. xDrip+ serves a hundred, whatever is asked.
_TREATMENT_PAGE_SIZE, _SMALLEST_FULL_PAGE, _MOST_TREATMENT_PAGES = 500, 100, 50
_RECALL_PATIENCE = 5.0  # seconds
_PAGE_SIZE = 1000
_MOST_PAGES = 25  # two weeks of a reading a minute


class NightscoutSource(FeedSource):
    PATHS: ClassVar[tuple[str, ...]] = (nightscout.FINGERSTICKS, nightscout.TREATMENTS)
    SPREAD: ClassVar[float] = nightscout.LONGEST_SPREAD
    HAS_TIME_FILTER: ClassVar[bool] = True

    def __init__(self, name: str, link: HttpLink, time: Timebase) -> None:
        super().__init__(name, time)
        self._link = link
        self._treatments: Treatments | None = None
        self._steps_for_treatments = StepWatch(time)
        self._recalling: asyncio.Future[Iterable[Event]] | None = None
        self._first_cursor: Cursor | None = None
        # By path, on the monotonic clock.
        self._read_at: dict[str, float] = {}
        self._whole_due: dict[str, float] = {}

    async def _session(self) -> None:
        self._first_cursor = self._cursor if self._first_cursor is None else self._first_cursor
        beside: asyncio.Task[None] | None = None  # so that slow treatments delay no reading
        async with self._link.connect() as server:
            try:
                for is_thorough in cycle([True] + [False] * (_THOROUGH_EVERY - 1)):
                    await self._poll_readings(server, is_thorough)
                    if beside and beside.done():
                        beside.result()
                    if self._time.is_set() and (beside is None or beside.done()):
                        beside = asyncio.create_task(self._poll_treatments(server, is_thorough))
                    await self._time.sleep(_POLL_PERIOD)
            finally:
                if beside:
                    beside.cancel()

    async def _poll_readings(self, server: HttpConnection, is_thorough: bool) -> None:
        since = self._begin_poll(LONG_LOOK_BACK if is_thorough or self._must_look_far_back() else _SHORT_LOOK_BACK)
        is_newest = True
        async for page in self._pages(server, since):
            if is_newest:
                self._take_newest(page, server.server_time)
            else:
                self._take_older(page)
            is_newest = False
            if self._treatments:
                self._treatments.saw_readings(chain(*page.values()), self.status.clock_offset)
        self._fetched(since)
        if is_thorough and self._misses_an_uploader():
            with suppress(BridgeError, TimeoutError):  # the next poll will say what is wrong
                await self._poll_far_back(server, since)

    async def _poll_far_back(self, server: HttpConnection, until: float) -> None:
        found: dict[str, list[Event]] = {}
        async for page in self._pages(server, self._server_now() - FAR_BACK):
            for device, readings in page.items():
                found.setdefault(device, []).extend(it for it in readings if it.time < until)
        self._take_far_back(found, until)

    async def _pages(self, server: HttpConnection, since: float) -> AsyncIterator[Page]:
        """The entries from `since` on, newest page first. There is no page number: each starts where the last ended."""
        query = {"count": str(_PAGE_SIZE), "find[date][$gte]": _milliseconds(since), **self._extra_query()}
        for _ in range(_MOST_PAGES):
            documents = nightscout.decode_reply(await server.get(nightscout.READINGS, query))
            entries = self._decode_entries(documents)
            yield _by_uploader(entries, since)
            oldest = min((entry.time for entry, _ in entries), default=since)
            before = str(int(oldest + 1) * 1000)
            if len(documents) < _PAGE_SIZE or oldest <= since or before == query.get("find[date][$lt]"):
                return
            query["find[date][$lt]"] = before

    def _extra_query(self) -> dict[str, str]:
        return {}

    async def _poll_treatments(self, server: HttpConnection, is_thorough: bool) -> None:
        """Readings go on without these: a token may not be allowed to read them."""
        if (treatments := self._treatments or await self._recall_treatments(server)) is None:
            return
        steady, offset = self._time.monotonic(), self.status.clock_offset
        treatments.compare_clocks(offset, bool(self._steps_for_treatments.take()), self._time.now())
        has_seen_whole = False
        for path in self.PATHS:
            look_back = _TREATMENT_LOOK_BACK if is_thorough else _TEST_LOOK_BACK
            look_back = min(look_back + steady - self._read_at.get(path, steady), LONGEST_BACKFILL)
            if is_whole := steady >= self._whole_due.get(path, steady):
                has_seen_whole = True
                look_back, self._whole_due[path] = LONGEST_BACKFILL + self.SPREAD, steady + _WHOLE_RETRY
            since = max(min(self._server_now(), self._time.now() + offset) - look_back, 0.0)
            documents: set[Treatment] = set()
            whole_from = math.inf
            try:
                async for page, whole_from in self._treatment_pages(server, path, since):  # noqa: B007
                    documents.update(page)
                self._read_at[path] = steady
                if is_whole:
                    self._whole_due[path] = steady + _WHOLE_EVERY
            except (BridgeError, TimeoutError) as error:
                self._drop("treatments")
                self._report(last_error=f"treatments: {str(error) or 'no answer'}", last_error_time=self._time.now())
            if self._steps_for_treatments.peek():
                return  # the offset is stale until the next poll of the readings
            treatments.take(path, documents, whole_from, self._time.now(), self._server_now())
        changes = treatments.changes(now := self._time.now())
        if changes.withdrawn and not (changes.events or has_seen_whole):
            # Only the whole list tells a deletion from a server that has lost everything.
            self._whole_due.clear()
            await self._poll_treatments(server, is_thorough)
            return
        cursor = {**self._cursor, "treatments": treatments.saved()}
        self._publish(changes.events, cursor, changes.withdrawn)
        for event in changes.in_doubt:
            self._publish_in_doubt(event)
        self.status.merged.update(["duplicate"] * changes.merged)
        treatments.apply(changes, now)

    async def _recall_treatments(self, server: HttpConnection) -> Treatments | None:
        """The server's are compared with the store's. While a slow disk holds that up, fingersticks go ahead."""
        self._recalling = self._recalling or asyncio.ensure_future(
            self.recall(self._time.now() - LONGEST_BACKFILL, KINDS)
        )
        with suppress(TimeoutError):
            async with self._time.timeout(_RECALL_PATIENCE):
                await asyncio.wait([self._recalling])
        if self._recalling.done():
            recalled, self._recalling = self._recalling, None
            self._treatments = Treatments(self._first_cursor or {}, recalled.result(), self.PATHS, self.SPREAD)
            return self._treatments
        recent, now = Treatments({}, [], self.PATHS, self.SPREAD), self._time.now()
        recent.compare_clocks(self.status.clock_offset, False, now)
        for path in self.PATHS:
            with suppress(BridgeError, TimeoutError):
                async for page, _ in self._treatment_pages(server, path, self._server_now() - _TEST_LOOK_BACK):
                    recent.take(path, set(page), math.inf, now, self._server_now())
        self._publish(it for it in recent.changes(now).events if it.kind is Kind.FINGERSTICK)
        return None

    async def _treatment_pages(
        self, server: HttpConnection, path: str, since: float
    ) -> AsyncIterator[tuple[list[Treatment], float]]:
        """Newest first, each with the stamp from which none is missing. Temporary basals fill a page in a day."""
        key, written = ("created_at", nightscout.iso) if path == nightscout.TREATMENTS else ("date", _milliseconds)
        query, before = {"count": str(_TREATMENT_PAGE_SIZE), f"find[{key}][$gte]": written(since)}, math.inf
        for _ in range(_MOST_TREATMENT_PAGES):
            reply = nightscout.decode_reply(await server.get(path, query))
            documents = [document for it in reply if (document := self._decode_document(path, it))]
            oldest = min((document.stamp for document in documents), default=since)
            is_last = len(reply) < _SMALLEST_FULL_PAGE or oldest < since
            yield [document for document in documents if document.events], since if is_last else oldest + 1
            if is_last or oldest + 1 >= before or not self.HAS_TIME_FILTER:
                return
            query[f"find[{key}][$lt]"] = written(before := oldest + 1)

    def _decode_document(self, path: str, document: Any) -> Treatment | None:
        return decode_document(path, document, lambda reason: self._reject(hash((reason, repr(document))), reason))

    def _decode_entries(self, documents: list[Any]) -> list[tuple[Event, str]]:
        """Each with its uploader."""
        entries = []
        for document in documents:
            try:
                if entry := nightscout.decode_entry(document):
                    entries.append((entry, uploader_of(document.get("device"))))
            except FrameError as error:
                self._reject(hash(repr(document)), error.reason)
        return entries


def _by_uploader(entries: list[tuple[Event, str]], since: float) -> Page:
    page: dict[str, list[Event]] = {}
    for entry, uploader in entries:
        if entry.kind is Kind.CGM and entry.time >= since:
            page.setdefault(uploader, []).append(entry)
    return page


def _milliseconds(time: float) -> str:
    return str(int(time * 1000))


class JugglucoSource(NightscoutSource):
    PATHS, SPREAD = (nightscout.TREATMENTS,), 0.0

    def _extra_query(self) -> dict[str, str]:
        # By default it thins a Libre's readings out, and picks other ones at each poll.
        return {"interval": "55"}


class XdripSource(NightscoutSource):
    PATHS, SPREAD = (nightscout.TREATMENTS,), 0.0
    HAS_TIME_FILTER = False

    async def _pages(self, server: HttpConnection, since: float) -> AsyncIterator[Page]:
        """xDrip+ has no time filter and no paging. It is asked for enough, and for its most if that was too few."""
        enough = min(int(max(self._server_now() - since, 0) / USUAL_INTERVAL) + 10, _PAGE_SIZE)
        for count in (enough, _PAGE_SIZE):
            query = {"count": str(count), "all_data": "Y"}  # else it leaves out the previous sensor
            documents = nightscout.decode_reply(await server.get(nightscout.READINGS, query))
            entries = self._decode_entries(documents)
            if len(documents) < count or count == _PAGE_SIZE or any(entry.time <= since for entry, _ in entries):
                break
        yield _by_uploader(entries, since)
