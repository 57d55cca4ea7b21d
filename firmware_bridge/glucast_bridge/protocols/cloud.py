"""What the servers share: a request, a JSON reply, and the refusals that decide when to ask again."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from glucast_bridge.errors import FrameError, LinkError, RefusedError
from glucast_bridge.protocols.nightscout import decode_date


class PasswordRefusedError(RefusedError):
    """The server has plainly said that the login is wrong, which counts towards the account's lock-out."""


class SessionEndedError(LinkError):
    """A new login will mend it."""


class TooManyRequestsError(LinkError):
    """A rate limit or a lock-out. `seconds` is how long the server asks to be left alone, if it says."""

    def __init__(self, message: str, seconds: float | None) -> None:
        super().__init__(message)
        self.seconds = seconds


class CloudRequest(NamedTuple):
    method: str
    host: str
    path: str
    headers: Mapping[str, str]
    query: Mapping[str, str]
    body: Any  # sent as JSON, unless it is None


class CloudReply(NamedTuple):
    status: int
    body: Any  # None if it is not JSON
    server_time: float | None = None
    retry_after: float | None = None  # seconds

    def at(self, *keys: str) -> Any:
        """What the body holds under these keys, or None."""
        found = self.body
        for key in keys:
            found = found.get(key) if isinstance(found, dict) else None
        return found


def check_status(maker: str, reply: CloudReply) -> None:
    """The reply is never quoted: it can hold the account's name."""
    if reply.status != 200:
        trouble = "turns Glucast away" if 400 <= reply.status < 500 else "is not working properly"
        raise LinkError(f"{maker}'s server {trouble} (status {reply.status}); this usually passes by itself")


def check_site_status(host: str, status: int) -> None:
    """For Nightscout and the apps that imitate it."""
    if status in (401, 403):
        raise RefusedError(f"{host} does not let Glucast in (status {status}); check the secret or token")
    if 300 <= status < 400:
        raise RefusedError(f"{host} redirects elsewhere; set the url to the final address, often https")
    if status != 200:
        raise LinkError(f"{host} is not working properly (status {status}); if this lasts, check it and the url")


def unreadable(maker: str) -> FrameError:
    return FrameError(
        "malformed", f"{maker}'s server sends replies that cannot be read; if this lasts, upgrade Glucast"
    )


def decode_cloud_reply(status: int, headers: Mapping[str, str], content: bytes) -> CloudReply:
    try:
        body = json.loads(content)
    except (ValueError, RecursionError):
        body = None
    server_time, wait = decode_date(headers.get("Date")), headers.get("Retry-After", "")
    if wait.isascii() and wait.isdecimal():
        return CloudReply(status, body, server_time, float(wait))
    until = decode_date(wait)
    return CloudReply(status, body, server_time, until - server_time if until and server_time else None)
