"""The three requests of LibreLinkUp."""

import hashlib
from typing import Any
from urllib.parse import quote

from glucast_bridge.errors import NotFoundError
from glucast_bridge.links.cloud import Account, Send, reach
from glucast_bridge.protocols import librelinkup
from glucast_bridge.protocols.cloud import CloudReply, CloudRequest

# Of Abbott's app. The server turns away any that it finds too old, and names the one that it wants.
VERSION = "4.17.0"
_HEADERS = {
    "accept-encoding": "gzip",
    "cache-control": "no-cache",
    "connection": "Keep-Alive",
    "content-type": "application/json",
    "product": "llu.android",
}


class LinkUpLink:
    def __init__(self, account: Account, send: Send, region: str, person: str | None) -> None:
        self.account, self.person, self.version = account, person, VERSION
        self._send = send
        self._region = region.lower()
        self._session: dict[str, str] = {}  # its headers

    async def log_in(self) -> None:
        login = {"email": self.account.username, "password": self.account.password}
        reply = await self._ask("/llu/auth/login", {}, login)
        if region := librelinkup.region_in(reply):  # any region names the account's own
            earlier, self._region = self._region, region
            try:
                reply = await self._ask("/llu/auth/login", {}, login)
            except NotFoundError:
                self._region = earlier
                raise librelinkup.unknown_region() from None
        token, user = librelinkup.session_in(reply)
        self._session = {"authorization": f"Bearer {token}", "account-id": hashlib.sha256(user.encode()).hexdigest()}

    async def people(self) -> CloudReply:
        return await self._read("/llu/connections")

    async def graph(self, person_id: str) -> CloudReply:
        """One reply holds the current value and the graph."""
        return await self._read(f"/llu/connections/{quote(person_id, safe='')}/graph")

    async def _read(self, path: str) -> CloudReply:
        librelinkup.check_reply(reply := await self._ask(path, self._session))
        return reply

    async def _ask(self, path: str, session: dict[str, str], body: dict[str, Any] | None = None) -> CloudReply:
        host = "api.libreview.ru" if self._region == "ru" else f"api-{self._region}.libreview.io"
        for _ in range(2):
            headers = _HEADERS | {"version": self.version} | session
            reply = await self._send(CloudRequest("POST" if body else "GET", host, path, headers, {}, body))
            if (wanted := librelinkup.version_in(reply)) is None or wanted == self.version:
                break
            self.version = wanted
        return reply


def from_settings(
    username: str, password: str, region: str = "us", person: str | None = None, url: str | None = None
) -> LinkUpLink:
    return LinkUpLink(*reach("librelinkup", "LibreLinkUp", username, password, url), region, person)
