"""The HbA1c estimate and the 14-day summary, worked out in a thread and only when someone asks."""

import asyncio
import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import groupby
from typing import Any

from glucast.bundle import Bundle
from glucast.clock import DAY, HOUR, MINUTE
from glucast.service.config import Config
from glucast.service.core import Service
from glucast.service.host import release_memory
from glucast.service.storage.precedence import used_events
from glucast.service.storage.store import Store
from glucast_bridge.events import Event, Kind

_KEEP_FOR = 30 * MINUTE
_READINGS_THAT_MATTER = 36  # as after a backfill
# Before this, the estimate needs only each hour's mean, which spares the memory.
_FULL_DETAIL = 29 * DAY
_BLOOD_TESTS = (Kind.FINGERSTICK, Kind.HBA1C)


class LongTerm:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._lock = asyncio.Lock()
        self._answer: dict[str, Any] = {}
        self._basis: object = None
        self._computed = -math.inf

    async def get(self) -> dict[str, Any]:
        service = self._service
        async with self._lock:
            written = service.journal.written
            tests, readings = [written[kind] for kind in _BLOOD_TESTS], written[Kind.CGM] // _READINGS_THAT_MATTER
            basis = (service.bundles.id, tests, readings, service.journal.reopenings)
            if basis != self._basis or service.time.monotonic() - self._computed > _KEEP_FOR:
                now = service.time.now()
                self._answer = await asyncio.to_thread(_estimate, service.config, service.bundles.bundle, now)
                self._basis, self._computed = basis, service.time.monotonic()
                release_memory()
        return self._answer


def _estimate(config: Config, bundle: Bundle, now: float) -> dict[str, Any]:
    from glucast.hba1c import DAYS_BACK, Records, TimedValues, estimate_hba1c
    from glucast.wording.hba1c import as_json

    columns: dict[Kind, tuple[array[float], array[float]]] = defaultdict(lambda: (array("d"), array("d")))
    with closing(Store.open_to_read(config.folder.store)) as store:
        start = now - DAYS_BACK * DAY
        readings = used_events(store.rows(start, now, [Kind.CGM]), config.cgm_order)
        for events in (_thinned(readings, now - _FULL_DETAIL), used_events(store.rows(start, now, _BLOOD_TESTS), ())):
            for time, kind, value in events:
                columns[kind][0].append(time)
                columns[kind][1].append(value)
    records = Records(*(TimedValues.of(*columns[kind]) for kind in (Kind.CGM, *_BLOOD_TESTS)))
    return as_json(estimate_hba1c(bundle, records, config.clock, now, config.person))


def _thinned(readings: Iterable[Event], until: float) -> Iterator[Event]:
    for hour, within in groupby(readings, lambda reading: reading.time // HOUR):
        if hour * HOUR >= until:
            yield from within
        else:
            times, _, values = zip(*within, strict=True)
            yield Event(sum(times) / len(times), Kind.CGM, sum(values) / len(values))
