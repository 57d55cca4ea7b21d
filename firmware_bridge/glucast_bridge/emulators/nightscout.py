"""Nightscout, xDrip+ and Juggluco: reached in process, or as a web server on the loopback address."""

import itertools
import json
import operator
from collections import deque
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from email.utils import formatdate
from typing import Any, ClassVar

from glucast_bridge.emulators.base import Emulator
from glucast_bridge.emulators.faults import Fault
from glucast_bridge.errors import LinkError
from glucast_bridge.events import SENSOR_HIGH, SENSOR_LOW, Event, Kind
from glucast_bridge.protocols import nightscout
from glucast_bridge.protocols.cloud import check_site_status
from glucast_bridge.timebase import Timebase

Document = dict[str, Any]

_FILTERS = {"$gt": operator.gt, "$gte": operator.ge, "$lt": operator.lt, "$lte": operator.le}
_KEPT = 6000
_TIMEOUT = 20.0


class _Entry(Document):
    """One that was fed, and so has a true time beside its stamp."""

    def __init__(self, event: Event, measured: float, uploader: str) -> None:
        super().__init__(nightscout.encode_entry(event) | ({"device": uploader} if uploader else {}))
        self.kind, self.measured = event.kind, measured


class NightscoutEmulator(Emulator):
    """With a `secret` or a `token`, the web server refuses a request that has neither."""

    TYPE = "nightscout"
    KINDS = frozenset({Kind.CGM, Kind.FINGERSTICK, Kind.CARBS, Kind.BOLUS, Kind.BASAL_DOSE, Kind.SENSOR_START})
    REFUSAL: ClassVar[int] = 401
    LOWEST_SERVED: ClassVar[float] = SENSOR_LOW

    def __init__(self, time: Timebase, secret: str | None = None, token: str | None = None) -> None:
        super().__init__(time)
        self.secret, self.token = secret, token
        paths = (nightscout.READINGS, nightscout.FINGERSTICKS, nightscout.TREATMENTS)
        self.documents: dict[str, deque[Document]] = {path: deque(maxlen=_KEPT) for path in paths}
        self.clock_error = 0.0  # seconds by which the server's clock, and so its `Date` header, is ahead
        self.stamp_error = 0.0  # the same for the uploader's, and so the stamps of what is fed from now on
        self.uploader = ""  # the `device` of what is fed from now on
        self.sends_date = True
        self.fault: Fault | None = None  # until `come_back`
        self.hung_paths: set[str] = set()
        self._ids = itertools.count(1)
        self._is_noisy = False

    @property
    def server_time(self) -> float | None:
        return (self.now() + self.clock_error) // 1 if self.sends_date else None

    def send_noise(self) -> None:
        self._is_noisy = True

    def come_back(self) -> None:
        super().come_back()
        self.fault = None

    def link(self) -> "NightscoutEmulator":
        return self

    @asynccontextmanager
    async def connect(self) -> AsyncIterator["NightscoutEmulator"]:
        yield self

    async def get(self, path: str, query: Mapping[str, str]) -> bytes:
        if self.is_hung or path in self.hung_paths:
            await self._time.sleep(_TIMEOUT)
            raise TimeoutError
        if not self.is_reachable:
            raise LinkError("cannot connect")
        if self.fault and self.fault.applies(is_login=False):
            check_site_status("the site", self.fault.status)
            return self.fault.body
        if path not in self.documents:
            raise LinkError("answered with status 404")
        body = self._encode(documents := self._select(path, query))
        if self._is_noisy:
            self._is_noisy = False
            return body[:-1]
        for it in documents if self.hand_overs is not None else ():
            if isinstance(it, _Entry):
                self.handed_over(it.kind, it[it["type"]], it.measured, it.get("device", ""))
        return body

    @asynccontextmanager
    async def serve(self, port: int = 0) -> AsyncIterator[str]:
        """Yield the server's address."""
        from aiohttp import web

        from glucast_bridge.emulators.web_server import loopback_server

        async def answer(request: web.Request) -> web.Response:
            if self.fault and self.fault.applies(is_login=False):
                return web.Response(status=self.fault.status, body=self.fault.body)
            if not self._admits(request.headers.get("api-secret"), request.query.get("token")):
                return web.Response(status=self.REFUSAL, text=f"wrong secret: {request.headers.get('api-secret')}")
            try:
                body = await self.get(request.path, request.query)
                date = "" if self.server_time is None else formatdate(self.server_time, usegmt=True)
                return web.Response(body=body, content_type="application/json", headers={"Date": date})
            except (LinkError, TimeoutError):
                return web.Response(status=503 if request.path in self.documents else 404)

        async with loopback_server(answer, port) as address:
            yield address

    def _admits(self, header: str | None, token: str | None) -> bool:
        if self.secret is None and self.token is None:
            return True
        return bool(self.secret and header == nightscout.hash_secret(self.secret)) or bool(
            token and token == self.token
        )

    def _select(self, path: str, query: Mapping[str, str]) -> list[Document]:
        key, convert = ("created_at", str) if path == nightscout.TREATMENTS else ("date", int)
        documents = list(self.documents[path])
        for name, compare in _FILTERS.items():
            if limit := query.get(f"find[{key}][{name}]"):
                bound = convert(limit)
                documents = [document for document in documents if compare(document[key], bound)]
        return sorted(documents, key=operator.itemgetter(key), reverse=True)[: int(query.get("count", 10))]

    def _encode(self, documents: list[Document]) -> bytes:
        return json.dumps(documents).encode()

    def _measure(self, kind: Kind, value: float, time: float) -> None:
        stamp = time + self.stamp_error
        if kind is Kind.CGM:
            entry = _Entry(Event(stamp, kind, min(max(value, self.LOWEST_SERVED), SENSOR_HIGH)), time, self.uploader)
            entries = self.documents[nightscout.READINGS]
            for replaced in [it for it in entries if it["date"] == entry["date"]]:  # whichever device it was from
                entries.remove(replaced)
            entries.append(entry)
        elif kind is Kind.FINGERSTICK:
            self.documents[nightscout.FINGERSTICKS].append(_Entry(Event(stamp, kind, value), time, self.uploader))
        else:
            self.post(ago=self.now() - time, **self._treatment(kind, value))

    def post(self, *, ago: float = 0.0, **fields: Any) -> Document:
        """Store a treatment. Change the result to edit it as Loop does, or set its `isValid` as AndroidAPS does."""
        created = self._created_at(self.now() + self.stamp_error - ago)
        document = {"_id": f"{next(self._ids):024x}", "created_at": created, "carbs": None, "insulin": None, **fields}
        self.documents[nightscout.TREATMENTS].append(document)
        return document

    def _created_at(self, time: float) -> object:
        return nightscout.iso(time)

    def _treatment(self, kind: Kind, value: float) -> Document:
        """As xDrip+ uploads them."""
        if kind is Kind.SENSOR_START:
            return {"eventType": "Sensor Start"}
        if kind is Kind.CARBS:
            return {"eventType": "<none>", "carbs": value, "insulinInjections": "[]"}
        injection = {"insulin": "Lantus" if kind is Kind.BASAL_DOSE else "Novorapid", "units": value}
        return {"eventType": "<none>", "insulin": value, "insulinInjections": json.dumps([injection])}


class JugglucoEmulator(NightscoutEmulator):
    TYPE = "juggluco"
    KINDS = frozenset({Kind.CGM, Kind.CARBS, Kind.BOLUS, Kind.BASAL_DOSE})
    REFUSAL = 403

    def _encode(self, documents: list[Document]) -> bytes:
        return json.dumps(documents or {}).encode()

    def _treatment(self, kind: Kind, value: float) -> Document:
        if kind is Kind.CARBS:
            return {"eventType": "<none>", "carbs": value}
        return {
            "eventType": "<none>",
            "insulin": value,
            "notes": "Long-Acting" if kind is Kind.BASAL_DOSE else "Rapid-Acting",
        }


class XdripEmulator(NightscoutEmulator):
    TYPE = "xdrip"
    KINDS = frozenset({Kind.CGM, Kind.CARBS, Kind.BOLUS, Kind.SENSOR_START})
    REFUSAL = 403
    LOWEST_SERVED = 13  # it shows LOW and serves the number

    def _admits(self, header: str | None, token: str | None) -> bool:
        return header == (self.secret and nightscout.hash_secret(self.secret))

    def _select(self, path: str, query: Mapping[str, str]) -> list[Document]:
        most = 100 if path == nightscout.TREATMENTS else 1000
        return super()._select(path, {"count": str(min(int(query.get("count", 24)), most))})

    def _created_at(self, time: float) -> object:
        return round(time * 1000)

    def _treatment(self, kind: Kind, value: float) -> Document:
        return {key: it for key, it in super()._treatment(kind, value).items() if key != "insulinInjections"}
