"""The snooze link of a push. It needs no token: its key cannot be guessed, and belongs to one episode and level."""

import math
from pathlib import Path

from aiohttp import web

from glucast.clock import MINUTE
from glucast.service.core import Service
from glucast.service.outputs.push import SNOOZE_PATH

_PAGE = Path(__file__).with_name("static") / "snooze" / "page.html"
# ntfy's web app presses the button from its own site, and must be able to read the answer.
_ANY_SITE = {"Access-Control-Allow-Origin": "*"}


class Snooze:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._page = _PAGE.read_bytes()

    def routes(self) -> list[web.RouteDef]:
        path = SNOOZE_PATH + "{key:[^./]+}"  # a name with a dot is one of the page's files
        return [web.get(path, self.page), web.post(path, self.snooze)]

    async def page(self, request: web.Request) -> web.Response:
        """Only the button, because chat apps fetch every link to preview it."""
        return web.Response(body=self._page, content_type="text/html", charset="utf-8")

    async def snooze(self, request: web.Request) -> web.Response:
        service = self._service
        # The key of a milder level is still its episode's, but must not be told that all is quiet.
        if service.snooze_episode(request.match_info["key"]) and not (service.alarm and service.alarm.is_sounding):
            silence = service.alarm.silence if service.alarm else None
            length = f" for {math.ceil((silence.ends - service.alarms.now) / MINUTE)} minutes" if silence else ""
            await service.settle()
            message = f"Snoozed{length}. It sounds again if it lasts or gets worse."
            return web.json_response({"message": message}, headers=_ANY_SITE)
        error = "This link's alarm is over or has changed, so it silences nothing. Look at the newest message."
        return web.json_response({"error": error}, status=410, headers=_ANY_SITE)
