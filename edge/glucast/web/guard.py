"""Who may ask: a client with a token, or with none set, a program on this machine. Never another site.

Two kinds of route have keys of their own: a follower's token opens the routes that only read, and a snooze link itself.
"""

import hmac
import logging
from collections.abc import Callable
from functools import partial
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from glucast.errors import GlucastError
from glucast.service.config import Config, is_loopback, token_hash
from glucast.service.core import Service
from glucast.service.entries import UnitInDoubtError
from glucast.service.storage.store import StoreError
from glucast.web import followers
from glucast.web.throttle import Throttle, TooManyTriesError
from glucast_bridge.timebase import Timebase

log = logging.getLogger(__name__)

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def guard(service: Service) -> Middleware:
    throttle = Throttle(Timebase())

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        response = await _refusal(request, service.config, throttle)
        if response is None:
            response = await _answer(request, handler)
        response.headers.update(_HEADERS)
        return response

    return middleware


def _error(status: int, message: str, **more: object) -> web.Response:
    return web.json_response({"error": message, **more}, status=status)


async def _refusal(request: web.Request, config: Config, throttle: Throttle) -> web.StreamResponse | None:
    if request.path.startswith("/snooze/"):
        return None
    host, token = request.headers.get("Host", ""), config.web.token
    # A hostile site can point its own name at 127.0.0.1. It cannot change that name in Host, nor learn the token.
    # The peer counts too: a page that was opened to the network stays so until a restart, even if its token goes.
    if token is None and not (_names_this_machine(host) and is_loopback(request.remote or "")):
        return _error(403, "without a token, the service answers only as localhost; set 'token' under [web]")
    is_following = followers.is_follower_path(request.path)
    if not (is_following or request.path.startswith("/api/")):
        return None
    origin = request.headers.get("Origin")
    is_foreign = origin is not None and origin.partition("://")[2] != host
    if is_foreign or request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site"):
        return _error(403, "requests from another site are refused")
    if is_following:
        cure = "send a follower's as ?token=, or its SHA-1 as 'api-secret'"
        return await _token_refusal(request, throttle, partial(followers.admits, config, request), cure)
    if token:
        is_right = partial(_has_a_token, request, config)
        cure = "send the one under [web] as 'Authorization: Bearer TOKEN'"
        if (refusal := await _token_refusal(request, throttle, is_right, cure)) is not None:
            return refusal
    # No form can send this type, and a script on another site would first need a permission that is never given.
    if request.method == "POST" and request.content_type != "application/json":
        return _error(415, "send JSON, with 'Content-Type: application/json'")
    return None


def phone_of(request: web.Request, config: Config) -> str | None:
    """The name of the phone whose token came with it."""
    offered = token_hash(request.headers.get("Authorization", "").removeprefix("Bearer "))
    return next((it.name for it in config.phones if hmac.compare_digest(it.token_hash, offered)), None)


def _has_a_token(request: web.Request, config: Config) -> bool:
    offered = request.headers.get("Authorization", "").encode(errors="replace")
    return hmac.compare_digest(offered, f"Bearer {config.web.token}".encode()) or phone_of(request, config) is not None


async def _token_refusal(
    request: web.Request, throttle: Throttle, is_right: Callable[[], bool], cure: str
) -> web.StreamResponse | None:
    offered = [*map(request.headers.get, ("Authorization", "api-secret")), *map(request.query.get, ("token", "secret"))]
    address = request.remote or ""
    try:
        # A page that has no token yet is not guessing.
        is_admitted = await throttle.admits(address, str(offered), is_right) if any(offered) else is_right()
    except TooManyTriesError:
        refusal = _error(429, "too many wrong tokens came from this address; wait a few seconds")
        refusal.headers["Retry-After"] = "5"
        return refusal
    return None if is_admitted else _error(401, f"the token is missing or wrong; {cure}")


def _names_this_machine(host: str) -> bool:
    try:
        return is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False


async def _answer(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except UnitInDoubtError as error:
        return _error(400, str(error), units=error.units)
    except GlucastError as error:
        return _error(503 if isinstance(error, StoreError) else 400, str(error))
    except web.HTTPException as error:
        return _error(error.status, error.reason.lower())
    except Exception:
        log.exception("a request failed")
        return _error(500, "the service failed to answer; see its log")
