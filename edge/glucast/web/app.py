"""The web server: the page's own files and the API, behind the guard."""

import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

from aiohttp import web

from glucast.errors import GlucastError
from glucast.service.core import Service
from glucast.web.api import Api
from glucast.web.followers import Followers
from glucast.web.guard import guard
from glucast.web.looking_back import LookingBack
from glucast.web.setup.routes import Setup
from glucast.web.snooze import Snooze

_STATIC = Path(__file__).with_name("static")
_REPORT_STYLE = Path(__file__).parents[1] / "looking_back" / "report" / "paper.css"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_LARGEST_BODY = 4096


def _file_route(path: Path, address: str | None = None) -> web.RouteDef:
    content = path.read_bytes()  # now, so that the page outlives a failing disk

    async def send(request: web.Request) -> web.Response:
        return web.Response(body=content, content_type=_TYPES[path.suffix], charset="utf-8")

    # The settings are at /setup, with no final slash, so that both pages find the API by the same relative address.
    return web.get(address or f"/{path.relative_to(_STATIC).as_posix().removesuffix('index.html').rstrip('/')}", send)


async def _to_settings(request: web.Request) -> web.Response:
    return web.Response(status=302, headers={"Location": "../setup"})


@asynccontextmanager
async def serving(service: Service) -> AsyncIterator[str]:
    """Yields the URL at which this machine reaches the page."""
    settings = service.config.web
    app = web.Application(middlewares=[guard(service)], client_max_size=_LARGEST_BODY)
    setup = Setup(service)
    for part in (Api(service), setup, LookingBack(service), Followers(service), Snooze(service)):
        app.add_routes(part.routes())
    app.router.add_get("/setup/", _to_settings)
    app.add_routes(_file_route(path) for path in _STATIC.rglob("*") if path.suffix in _TYPES)
    app.add_routes([_file_route(_REPORT_STYLE, "/report/paper.css")])
    # aiohttp quotes a malformed request in its log, token and all.
    silent = logging.Logger("aiohttp", logging.CRITICAL)
    runner = web.AppRunner(app, access_log=None, logger=silent, shutdown_timeout=0.2, keepalive_timeout=60)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, settings.host, settings.port).start()
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise GlucastError(f"{settings.host}:{settings.port}: {reason}; choose another host or port") from error
        yield replace(settings, port=runner.addresses[0][1]).local_url
    finally:
        await setup.close()
        await runner.cleanup()
