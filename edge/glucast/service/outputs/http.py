"""Requests to a push server. No error quotes aiohttp's text, which holds the address."""

import json
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager, suppress
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple

import aiohttp

from glucast.service.outputs.base import DeliveryError

# Shorter than an output is allowed, so that a server that was never reached is told from one that is slow to answer.
_TIMEOUT = aiohttp.ClientTimeout(connect=12)
_LONGEST_REPLY = 16_384  # bytes
_CURES = {401: "; check the token", 403: "; check the token", 404: "; check the url", 429: ": too many messages"}


class Reply(NamedTuple):
    fields: dict[str, Any]  # empty unless the body is a JSON object
    date: float | None = None  # by the server's clock


class StatusError(DeliveryError):
    def __init__(self, status: int, fields: dict[str, Any]) -> None:
        super().__init__(f"the server answered with status {status}{_CURES.get(status, '')}")
        self.status, self.fields = status, fields


async def call(method: str, url: str, **options: Any) -> None:
    """One request that must succeed."""
    async with _opened(method, url, **options):
        pass


async def ask(method: str, url: str, **options: Any) -> Reply:
    """The same, for what it answers."""
    async with _opened(method, url, allow_redirects=False, **options) as reply:
        date = None
        with suppress(ValueError):
            date = parsedate_to_datetime(reply.headers.get("Date", "")).timestamp()
        return Reply(await _fields(reply), date)


async def stream(url: str, **options: Any) -> AsyncGenerator[dict[str, Any], None]:
    """The JSON object on each line, as it arrives."""
    async with _opened("GET", url, allow_redirects=False, **options) as reply:
        async for line in reply.content:
            yield _object_in(line)


@asynccontextmanager
async def _opened(method: str, url: str, **options: Any) -> AsyncIterator[aiohttp.ClientResponse]:
    try:
        async with aiohttp.ClientSession(timeout=_TIMEOUT) as session, session.request(method, url, **options) as reply:
            if not 200 <= reply.status < 300:
                raise StatusError(reply.status, await _fields(reply))
            yield reply
    except aiohttp.ClientSSLError:
        raise DeliveryError("the server's certificate was refused") from None
    except aiohttp.ClientError:
        raise DeliveryError("the server cannot be reached") from None


async def _fields(reply: aiohttp.ClientResponse) -> dict[str, Any]:
    body = b""
    while more := await reply.content.read(_LONGEST_REPLY - len(body)):
        body += more
    return _object_in(body)


def _object_in(text: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(text), dict):
            return found
    return {}
