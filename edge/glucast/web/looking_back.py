"""The routes that look back: a night, the report, a trial of settings, and the person's data. A worker does each."""

import asyncio
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from aiohttp import web

from glucast.errors import GlucastError
from glucast.looking_back import MOST_REPORT_DAYS
from glucast.service.config import Config, unrestored, writer
from glucast.service.config.preview import preview
from glucast.service.config.quantities import glucose_unit
from glucast.service.config.toml_table import ConfigError
from glucast.service.core import Service
from glucast.web.guard import HEADERS
from glucast.web.setup import levels, recipients
from glucast.web.setup.form import Form
from glucast.web.workers import Worker

_UPLOAD_SILENCE = 60.0  # seconds
_JSON, _HTML = "application/json", "text/html; charset=utf-8"


class LookingBack:
    def __init__(self, service: Service) -> None:
        self._service = service
        # A night is quick, and must not wait behind a backup.
        self._quick, self._slow = Worker(service), Worker(service)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/{span:night|day}", self.timeline),
            web.get("/api/report", self.report),
            web.get("/api/export", self.export),
            web.get("/api/backup", self.backup),
            web.put("/api/backup", self.restore),
            web.get("/api/backup/missing", self.missing),
            web.delete("/api/backup/missing", self.put_missing_away),
            web.post("/api/setup/try/{change:levels|recipient|remove}", self.trial),
            web.get("/api/progress", self.progress),
        ]

    async def timeline(self, request: web.Request) -> web.StreamResponse:
        arguments = {"date": request.query.get("date"), "is_whole_day": request.match_info["span"] == "day"}
        await self._service.settle()
        return await self._quick.send(request, "timeline", arguments, _headers(_JSON))

    async def report(self, request: web.Request) -> web.StreamResponse:
        days, form = request.query.get("days", "14"), request.query.get("format", "html")
        if not (days.isascii() and days.isdigit() and len(days) < 4 and 1 <= int(days) <= MOST_REPORT_DAYS):
            raise GlucastError(f"'days' must be a whole number from 1 to {MOST_REPORT_DAYS}")
        if (unit := glucose_unit(request.query.get("unit", self._service.config.unit))) is None:
            raise GlucastError("'unit' must be mg/dL or mmol/L")
        if form not in ("html", "json"):
            raise GlucastError("'format' must be html or json")
        arguments = {"days": int(days), "unit": unit, "bundle": self._bundle, "as_json": form == "json"}
        headers = _headers(_JSON) if form == "json" else self._file(_HTML, "report", "html")
        return await self._send(request, "report", arguments, headers)

    async def export(self, request: web.Request) -> web.StreamResponse:
        return await self._send(request, "export", {}, self._file("text/csv", "events", "csv"))

    async def backup(self, request: web.Request) -> web.StreamResponse:
        return await self._send(request, "backup", {}, self._file("application/zip", "backup", "zip"))

    async def restore(self, request: web.Request) -> web.Response:
        """`looking_back/restore.py` gives the steps."""
        service, worker, journal = self._service, self._slow, self._service.journal
        if (request.content_length or 0) > unrestored.LARGEST_BACKUP:
            raise GlucastError(unrestored.TOO_LARGE)
        async with worker.turn("restore"):
            self._refuse_during_a_low()
            unpacked = await worker.ask("unpack", {}, _upload(request))
            missing = unpacked["missing"]
            try:
                self._refuse_during_a_low()
                journal.remember(unrestored.KEY, unrestored.note(missing, is_finished=False))
                await journal.add_from(
                    Path(unpacked["store"]), lambda it: worker.report("Adding the readings", 0.3 + 0.6 * it)
                )
                self._refuse_during_a_low()
            except GlucastError:
                await worker.ask("abandon_restore", {})
                raise
            outcome = await worker.ask("finish_restore", {"missing": missing})
            await service.reload()
            journal.remember(unrestored.KEY, unrestored.note(missing, is_finished=True))
            await service.saved()
        return web.json_response(outcome)

    async def missing(self, request: web.Request) -> web.Response:
        found = unrestored.still_missing(self._service.journal.state, self._service.config)
        return web.json_response({"missing": [it["text"] for it in found]})

    async def put_missing_away(self, request: web.Request) -> web.Response:
        self._service.journal.remember(unrestored.KEY, None)
        await self._service.saved()
        return await self.missing(request)

    async def trial(self, request: web.Request) -> web.StreamResponse:
        """It takes what the route that saves the change would."""
        present = self._service.config
        change = await _change(request, present)
        try:
            proposed = await asyncio.to_thread(preview, present.path, change)
        except ConfigError as error:
            raise GlucastError(error.reason) from None
        if _rules(proposed) == _rules(present):
            return web.json_response({"reason": "This changes nothing about when an alarm sounds, or for whom."})
        if self._service.engine.newest is None:
            return web.json_response({"reason": "There are no readings yet to try settings on."})
        return await self._send(
            request, "trial", {"proposed": replace(proposed), "bundle": self._bundle}, _headers(_JSON)
        )

    async def progress(self, request: web.Request) -> web.Response:
        return web.json_response(self._slow.progress or {"job": None})

    async def _send(
        self, request: web.Request, job: str, arguments: dict[str, Any], headers: dict[str, str]
    ) -> web.StreamResponse:
        await self._service.settle()  # a worker sees only what is on the disk
        return await self._slow.send(request, job, arguments, headers)

    @property
    def _bundle(self) -> Path | None:
        keeper = self._service.bundles
        return None if keeper.label == "starter" else Path(keeper.bundle.name)

    def _file(self, content_type: str, name: str, ending: str) -> dict[str, str]:
        today = self._service.clock.to_datetime(self._service.time.now()).date()
        return _headers(content_type) | {
            "Content-Disposition": f'attachment; filename="glucast-{name}-{today}.{ending}"'
        }

    def _refuse_during_a_low(self) -> None:
        self._service.refresh()
        if self._service.alarms.evidence.lows:
            raise GlucastError(unrestored.DURING_A_LOW)


def _headers(content_type: str) -> dict[str, str]:
    """These answers are on their way before the guard can add its own."""
    return HEADERS | {"Content-Type": content_type}


async def _upload(request: web.Request) -> AsyncIterator[bytes]:
    size = 0
    try:
        while piece := await asyncio.wait_for(request.content.read(2**16), _UPLOAD_SILENCE):
            if (size := size + len(piece)) > unrestored.LARGEST_BACKUP:
                raise GlucastError(unrestored.TOO_LARGE)
            yield piece
    except (OSError, web.RequestPayloadError):
        raise GlucastError("the file did not arrive whole, so nothing was changed; try again") from None


async def _change(request: web.Request, config: Config) -> Callable[[Any], object]:
    if (name := request.match_info["change"]) == "levels":
        form = await Form.read(request, *levels.FIELDS)
        return partial(writer.put, values={"alerts": levels.alerts_table(form, config)})
    if name == "recipient":
        return partial(recipients.put_recipient, await Form.read(request, *recipients.FIELDS))
    form = await Form.read(request, "kind", "name")
    if form.text("kind") != "recipient":
        raise GlucastError("only the removal of a recipient can be tried")
    return partial(writer.remove_entry, kind="recipient", name=form.text("name"))


def _rules(config: Config) -> object:
    """All that decides when an alarm sounds, and for whom."""
    people = [(it.alarms, it.delay_minutes, it.duty, it.warns_at_night) for it in config.recipients]
    return config.thresholds, config.night, config.no_data_minutes, config.high_minutes, people
