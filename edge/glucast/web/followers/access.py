"""Which paths a follower's token opens, and the ways in which clients send it."""

import hashlib
import hmac

from aiohttp import web

from glucast.service.config import Config, token_hash

# Nightguard asks for this with no token, and turns to the routes that are served only if it gets a 404.
_NOT_SERVED = "/api/v3/version"


def is_follower_path(path: str) -> bool:
    return path.startswith(("/api/v1/", "/api/v2/")) or path in ("/pebble", "/sgv.json", "/status.json", _NOT_SERVED)


def admits(config: Config, request: web.Request) -> bool:
    """The page's token opens these routes too. With no token at all, they are as open as the page."""
    known = [follower.token_hash for follower in config.followers]
    known += [token_hash(config.web.token)] if config.web.token else []
    secrets = list(filter(None, (request.headers.get("api-secret"), request.query.get("secret"))))
    bearer = request.headers.get("Authorization", "").partition("Bearer ")[2]
    # In place of a SHA-1, py-nightscout may send "token=TOKEN", and others the token as it is.
    tokens = [*filter(None, (request.query.get("token"), bearer)), *(it.removeprefix("token=") for it in secrets)]
    if not tokens:
        return not known or request.path == _NOT_SERVED
    offered = [token_hash(token) for token in tokens]
    offered += [hashlib.sha256(secret.lower().encode(errors="replace")).hexdigest() for secret in secrets]
    return any(hmac.compare_digest(one, other) for one in offered for other in known)
