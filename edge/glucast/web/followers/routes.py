"""The routes. They only read, and every reading carries the time at which it was measured."""

import json
import math
from collections.abc import AsyncIterator, Iterator
from functools import partial
from itertools import islice

from aiohttp import web

from glucast.clock import HOUR
from glucast.service.core import Service
from glucast.units import Unit
from glucast.web import views
from glucast.web.followers import documents
from glucast.web.followers.properties import properties
from glucast.web.followers.query import Document, Filter, Query
from glucast_bridge.events import SENSOR_LOW
from glucast_bridge.protocols import nightscout

_API_VERSION = "15.0.0-glucast"  # the Nightscout whose routes these are
_UNIT_NAMES = {Unit.MGDL: "mg/dl", Unit.MMOL: "mmol"}
_DOCUMENTS_A_TURN = 200  # then other work on the disk has its turn
# GlucoDataHandler takes any number under 40 for mmol/L, and so LO for 700 mg/dL. It uses Android's own HTTP client.
_ANDROID, _LOWEST_FOR_ANDROID = "Dalvik/", 40.0


class Followers:
    def __init__(self, service: Service) -> None:
        self._service = service

    def routes(self) -> list[web.RouteDef]:
        handlers = {
            "status": self.status,
            "entries": self.entries,
            "entries/sgv": self.entries,
            "entries/mbg": self.fingersticks,
            "entries/current": self.current,
            "treatments": self.treatments,
            # Empty: to pose as a loop could hide a real loop's failure alarm, and a profile is for dosing.
            "devicestatus": self.nothing,
            "profile": self.nothing,
            "profiles": self.nothing,
            "profile/current": self.no_profile,
        }
        nightscout_routes = [
            web.get(f"/api/v1/{path}{ending}", handler)
            for path, handler in handlers.items()
            for ending in ("", "/", ".json")
        ]
        xdrip_routes = [web.get("/sgv.json", self.sgv), web.get("/status.json", self.status)]
        nightscout_routes += [web.get(f"/api/v2/properties{names}", self.properties) for names in ("", "/{names:.*}")]
        return [*nightscout_routes, *xdrip_routes, web.get("/pebble", self.pebble)]

    async def status(self, request: web.Request) -> web.Response:
        config, now = self._service.config, self._service.time.now()
        levels = config.thresholds_at(now)
        limits = {
            "bgHigh": round(levels.high),
            "bgTargetTop": round(levels.high),
            "bgTargetBottom": round(levels.low),
            "bgLow": round(levels.urgent_low),
        }
        status = {"status": "ok", "name": "Glucast", "version": _API_VERSION, "apiEnabled": True}
        status |= {"careportalEnabled": False, "serverTime": nightscout.iso(now), "serverTimeEpoch": round(now * 1000)}
        status["settings"] = {"units": _UNIT_NAMES[config.unit], "thresholds": limits}
        if request.path == "/status.json":  # xDrip+ gives them in the display unit
            status["thresholds"] = {
                "bgHigh": float(config.unit.number(levels.high)),
                "bgLow": float(config.unit.number(levels.low)),
            }
        return web.json_response(status)

    async def entries(self, request: web.Request) -> web.Response:
        query = Query(request.query.items(), usual_count=10)
        if Filter("type", "eq", "mbg") in query.conditions:
            return await self.fingersticks(request)
        newest = await self._newest()
        # Home Assistant asks like this, and shows the first value as the present one whatever its date.
        is_bare = request.path.endswith("/sgv.json") and not query.conditions and "count" not in request.query
        if is_bare and newest and self._would_comfort_falsely(newest):
            return web.json_response([])
        return await self._reply(self._readings(request, newest, query), query)

    async def current(self, request: web.Request) -> web.Response:
        query = Query((), usual_count=1)
        return await self._reply(self._readings(request, await self._newest(), query), query)

    async def sgv(self, request: web.Request) -> web.Response:
        query = Query(request.query.items(), usual_count=24)
        hint = {"units_hint": _UNIT_NAMES[self._service.config.unit].replace("/", "")}
        return await self._reply(
            (entry | hint for entry in self._readings(request, await self._newest(), query)), query
        )

    async def fingersticks(self, request: web.Request) -> web.Response:
        query = Query(request.query.items(), usual_count=10)
        return await self._reply(documents.fingersticks(self._service, query.start, query.end), query)

    async def treatments(self, request: web.Request) -> web.Response:
        query = Query(request.query.items(), usual_count=100)
        return await self._reply(documents.treatments(self._service, query.start, query.end), query)

    async def nothing(self, request: web.Request) -> web.Response:
        return web.json_response([])

    async def no_profile(self, request: web.Request) -> web.Response:
        return web.json_response(None)

    async def properties(self, request: web.Request) -> web.Response:
        newest, lowest = await self._newest(), _lowest(request)
        readings = documents.readings(self._service, newest, -math.inf, math.inf, lowest) if newest else iter(())
        now = await self._service.journal.work(lambda: next(readings, None))
        found = properties(now, newest, self._service.config.unit, lowest)
        names = set(request.match_info.get("names", "").partition("/")[0].split(",")) - {""}
        return web.json_response({name: value for name, value in found.items() if name in names or not names})

    async def pebble(self, request: web.Request) -> web.Response:
        query, newest = Query(request.query.items(), usual_count=1), await self._newest()
        asked = request.query.get("units")
        unit = self._service.config.unit if not asked else Unit.MMOL if asked.startswith("mmol") else Unit.MGDL
        # A watch takes a reading's age from `now`, so that must not fall short when this clock has gone back.
        now = self._service.time.now()
        if newest and newest["age"] is None:
            newest = None
        elif newest:
            now = max(now, newest["time"] + newest["age"])
        bgs: list[Document] = []
        async for entry in self._matching(self._readings(request, newest, query), query):
            bg = {"sgv": unit.number(entry["sgv"]), "datetime": entry["date"]}
            bg |= {"trend": entry["trend"], "direction": entry["direction"]}
            if not bgs:
                bg["bgdelta"] = unit.number(entry["delta"]) if unit is Unit.MMOL else round(entry["delta"])
            bgs.append(bg)
        return web.json_response({"status": [{"now": round(now * 1000)}], "bgs": bgs, "cals": []})

    async def _reply(self, found: Iterator[Document], query: Query) -> web.Response:
        """Each document becomes text at once: thousands of them as objects would strain the memory budget."""
        texts = [json.dumps(document, separators=(",", ":")) async for document in self._matching(found, query)]
        return web.json_response(text=f"[{','.join(texts)}]")

    async def _matching(self, found: Iterator[Document], query: Query) -> AsyncIterator[Document]:
        """`found` reads the store, so it is drawn from only in the journal's thread."""
        wanted, at_once = query.count, min(query.count, _DOCUMENTS_A_TURN)
        while wanted and (some := await self._service.journal.work(partial(_take, found, at_once))):
            for document in islice(filter(query.matches, some), wanted):
                wanted -= 1
                yield document
            at_once = _DOCUMENTS_A_TURN

    async def _newest(self) -> Document | None:
        await self._service.settle()
        return views.state(self._service)["reading"]

    def _readings(self, request: web.Request, newest: Document | None, query: Query) -> Iterator[Document]:
        if newest:
            for reading in documents.readings(self._service, newest, query.start, query.end, _lowest(request)):
                yield reading.entry

    def _would_comfort_falsely(self, newest: Document) -> bool:
        """An hour is the age up to which a reading can alarm. An older low stays: losing it is no good news."""
        is_low = min(newest["glucose"], newest["calibrated"]) < self._service.config.thresholds_at(newest["time"]).low
        return not is_low and (newest["age"] is None or newest["age"] > HOUR)


def _take(found: Iterator[Document], count: int) -> list[Document]:
    return list(islice(found, count))


def _lowest(request: web.Request) -> float:
    return _LOWEST_FOR_ANDROID if request.headers.get("User-Agent", "").startswith(_ANDROID) else SENSOR_LOW
