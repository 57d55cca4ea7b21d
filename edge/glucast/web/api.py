"""The JSON routes. docs/reference/api.md describes them."""

import asyncio
import json
import math
from functools import partial
from typing import Any

from aiohttp import web

from glucast.clock import MINUTE
from glucast.errors import GlucastError
from glucast.service.alarms.answers import limits_of
from glucast.service.alarms.levels import LEVELS, Alarm
from glucast.service.core import Service
from glucast.service.dose_query import dose_query
from glucast.service.entries import LOGGED_KINDS, entry_id, make_entry, parse_time
from glucast.service.storage.store import MANUAL
from glucast.web import views
from glucast.web.dose_warning import dose_assumption, dose_warning
from glucast.web.guard import phone_of
from glucast.web.long_term import LongTerm
from glucast.web.treated import forget_treatment, treat

_LONGEST_WAIT = 8.0
_BODY_SECONDS = 10.0
_MOST_HOURS = 14 * 24


class Api:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._long_term = LongTerm(service)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/state", self.state),
            web.get("/api/history", self.history),
            web.get("/api/hba1c", self.hba1c),
            web.post("/api/log", self.log),
            web.delete(r"/api/log/{id:\d{1,11}-.+}", self.undo),
            web.post("/api/alert/snooze", self.snooze),
            web.post("/api/alert/acknowledge", self.acknowledge),
            web.post("/api/alert/treated", self.treated),
            web.post("/api/alert/resume", self.resume),
            web.post("/api/alert/test", self.test_outputs),
            web.post("/api/sensor", self.sensor),
            web.post("/api/reload", self.reload),
        ]

    async def state(self, request: web.Request) -> web.Response:
        if "after" in request.query:
            await self._service.changed(int(_number(request.query["after"], "after")), _LONGEST_WAIT)
        return await self._state()

    async def history(self, request: web.Request) -> web.Response:
        hours = _number(request.query.get("hours", 3), "hours")
        if not 0 < hours <= _MOST_HOURS:
            raise GlucastError(f"'hours' must be above 0 and at most {_MOST_HOURS}; `glucast export` gives everything")
        await self._service.settle()
        return web.json_response(await self._service.journal.work(partial(views.history, self._service, hours)))

    async def hba1c(self, request: web.Request) -> web.Response:
        return web.json_response(await self._long_term.get())

    async def log(self, request: web.Request) -> web.Response:
        body = await _body(request, "kind", "value", "unit", "time", "minutes_ago")
        service, now = self._service, self._service.time.now()
        if "time" in body and "minutes_ago" in body:
            raise GlucastError("give 'time' or 'minutes_ago', not both")
        time = now - MINUTE * _number(body.get("minutes_ago", 0), "minutes_ago")
        if "time" in body:
            when = body["time"]
            time = parse_time(when, service.clock, now) if isinstance(when, str) else _number(when, "time")
        amount = f"{body.get('value', '')} {body.get('unit', '')}".strip()
        row = make_entry(str(body.get("kind", "")), amount, service.config.unit, time, now)
        query, stored = service.log(row), await service.saved()
        query = query or await service.journal.work(partial(dose_query, row, service.journal.rows))
        remarks = {"query": query, "warning": dose_warning(service, row), "assumes": dose_assumption(service, row)}
        return web.json_response(views.entry(row, service.config.unit) | {"stored": stored} | remarks, status=201)

    async def undo(self, request: web.Request) -> web.Response:
        service, wanted = self._service, request.match_info["id"]
        time = int(wanted.partition("-")[0])
        for row in await service.journal.work(lambda: list(service.journal.rows(time - 1, time, LOGGED_KINDS))):
            if row.source == MANUAL and entry_id(row) == wanted:
                service.undo(row)
                forget_treatment(service, row)
                return web.json_response(views.entry(row, service.config.unit) | {"stored": await service.saved()})
        raise web.HTTPNotFound(reason="no entry that was logged by hand has this id")

    async def snooze(self, request: web.Request) -> web.Response:
        body = await _body(request, "alert", "minutes")
        alarm = _alarm(body)
        usual = LEVELS[limits_of(alarm, self._service.alarm)].snoozes
        self._service.snooze(alarm, _number(body.get("minutes", usual[0]), "minutes"), self._who(request))
        return await self._state()

    async def acknowledge(self, request: web.Request) -> web.Response:
        self._service.acknowledge(_alarm(await _body(request, "alert")), self._who(request))
        return await self._state()

    async def treated(self, request: web.Request) -> web.Response:
        row, is_new = treat(self._service, _alarm(await _body(request, "alert")), self._who(request))
        entry = views.entry(row, self._service.config.unit) | {"stored": await self._service.saved(), "is_new": is_new}
        return web.json_response(views.state(self._service) | {"treated": entry})

    async def resume(self, request: web.Request) -> web.Response:
        self._service.end_silence()
        return await self._state()

    async def test_outputs(self, request: web.Request) -> web.Response:
        await self._service.test_alert()
        return await self._state()

    async def sensor(self, request: web.Request) -> web.Response:
        body = await _body(request, "name", "set_aside")
        if not isinstance(body.get("set_aside"), bool):
            raise GlucastError("'set_aside' must be true or false")
        self._service.set_aside(str(body.get("name")), body["set_aside"])
        return await self._state()

    async def reload(self, request: web.Request) -> web.Response:
        await self._service.reload()
        return await self._state()

    def _who(self, request: web.Request) -> str | None:
        return phone_of(request, self._service.config)

    async def _state(self) -> web.Response:
        await self._service.settle()
        return web.json_response(views.state(self._service))


async def _body(request: web.Request, *fields: str) -> dict[str, Any]:
    try:
        body = json.loads(await asyncio.wait_for(request.read(), _BODY_SECONDS))
    except (ValueError, RecursionError, OSError, web.RequestPayloadError):
        body = None
    if not isinstance(body, dict):
        raise GlucastError(f"the body must be a JSON object with the fields {', '.join(fields)}")
    for key in body:
        if key not in fields:
            raise GlucastError(f"{key[:30]!r} is not a field here; the fields are {', '.join(fields)}")
    return {key: value for key, value in body.items() if value is not None}


def _number(value: Any, name: str) -> float:
    try:
        if not isinstance(value, bool) and math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise GlucastError(f"'{name}' must be a number")


def _alarm(body: dict[str, Any]) -> Alarm:
    try:
        return Alarm(str(body.get("alert")))
    except ValueError:
        raise GlucastError(f"'alert' must name the alert to silence: one of {', '.join(Alarm)}") from None
