"""A push through ntfy, or any server that takes a POST."""

from base64 import b64encode
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

import aiohttp

from glucast.service.outputs.base import DeliveryError
from glucast.service.outputs.notification import Notification
from glucast.service.outputs.push import Push, priority

# Shorter than an output is allowed, so that a server that was never reached is told from one that is slow to answer.
_TIMEOUT = aiohttp.ClientTimeout(connect=12)


class StatusError(DeliveryError):
    def __init__(self, status: int) -> None:
        cures = {401: "; check the token", 403: "; check the token", 404: "; check the url"}
        super().__init__(f"the server answered with status {status}{cures.get(status, '')}")
        self.status = status


async def call(method: str, url: str, **options: Any) -> None:
    """One request that must succeed. No error quotes aiohttp's text, which holds the address."""
    try:
        async with aiohttp.ClientSession(timeout=_TIMEOUT) as session, session.request(method, url, **options) as reply:
            if not 200 <= reply.status < 300:
                raise StatusError(reply.status)
    except aiohttp.ClientSSLError:
        raise DeliveryError("the server's certificate was refused") from None
    except aiohttp.ClientError:
        raise DeliveryError("the server cannot be reached") from None


class Webhook(Push):
    """A plain-text POST with the headers that ntfy reads."""

    name = "webhook"

    def __init__(self, url: str, token: str | None, page_url: Callable[[], str | None] | None = None) -> None:
        super().__init__(url, page_url)
        self._authorisation = {"Authorization": f"Bearer {token}"} if token else {}

    async def send(self, notification: Notification) -> None:
        headers = self._authorisation | {
            "Title": _header_text(f"Glucast: {notification.title}"),
            "Priority": str(priority(notification)),
            "Tags": str(notification.alert),
        }
        if url := self._snooze_url(notification):
            # Commas and semicolons divide ntfy's actions.
            button = f"http, Snooze, {quote(url, safe=':/%[]@')}, method=POST, clear=true"
            try:
                return await self._post(notification, headers | {"Actions": button})
            except StatusError as error:
                if error.status != 400:  # a server that refuses the button must still carry the alarm
                    raise
        await self._post(notification, headers)

    async def _post(self, notification: Notification, headers: dict[str, str]) -> None:
        await call("POST", self._url, data=notification.message, headers=headers, allow_redirects=False)


def _header_text(text: str) -> str:
    """A header holds one line of ASCII. ntfy decodes any other text from RFC 2047."""
    if text.isascii() and text.isprintable():
        return text
    return f"=?UTF-8?B?{b64encode(text.encode(errors='replace')).decode()}?="
