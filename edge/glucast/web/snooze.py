"""The snooze link of a push. It needs no token: its key cannot be guessed, and belongs to one episode and level."""

from contextlib import suppress
from pathlib import Path

from aiohttp import web

from glucast.errors import GlucastError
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
        if self._silences(request.match_info["key"]):
            alarm = self._service.alarm
            await self._service.settle()
            length = f" for {alarm.snooze_minutes[0]} minutes" if alarm else ""
            message = f"Snoozed{length}. It sounds again if it lasts or gets worse."
            return web.json_response({"message": message}, headers=_ANY_SITE)
        error = "This link's alarm is over or has changed, so it silences nothing. Look at the newest message."
        return web.json_response({"error": error}, status=410, headers=_ANY_SITE)

    def _silences(self, key: str) -> bool:
        """The key of a milder level is still its episode's, but must not be told that all is quiet."""
        with suppress(GlucastError):
            return self._service.snooze_episode(key) and not (self._service.alarm and self._service.alarm.is_sounding)
        return False
