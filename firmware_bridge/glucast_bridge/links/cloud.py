"""What the clients of the makers' clouds share: the account, and the sending of one request."""

import asyncio
import logging
import os
import threading
from collections import defaultdict
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Protocol

from glucast_bridge.errors import FrameError, LinkError, NotFoundError
from glucast_bridge.protocols.cloud import CloudReply, CloudRequest, decode_cloud_reply

Send = Callable[[CloudRequest], Awaitable[CloudReply]]

LONGEST_REPLY = 2_000_000  # bytes after decompression; a thousand of Nightscout's entries take a quarter of it
REPLY_TIMEOUT = 20.0
_SECONDS_ALLOWED = 45.0  # for a whole request, which on a Pi may first spend seconds on an import
_MOST_THREADS = 3
# Shared by the running source and by each trial of a login from the page.
_REFUSALS: defaultdict[tuple[str, str, str | None], list[float]] = defaultdict(list)


@dataclass(frozen=True)
class Account:
    username: str = field(repr=False)
    password: str = field(repr=False)
    refusals: list[float] = field(default_factory=list)  # when its logins failed, on the monotonic clock


class CloudLink(Protocol):
    """Every call ends by itself. A reply that is returned has been checked."""

    account: Account

    async def log_in(self) -> None:
        """If it fails, the earlier session stays."""


def reach(type_name: str, maker: str, username: str, password: str, url: str | None) -> tuple[Account, Send]:
    """`url` is of another server that stands in for the maker's, such as an emulator."""
    stand_in = url or os.environ.get(f"GLUCAST_{type_name.upper().replace('-', '_')}_URL")
    username = username.strip()
    return Account(username, password, _REFUSALS[type_name, username.lower(), stand_in]), _Internet(maker, stand_in)


class _Internet:
    """Each request has a connection of its own, so nothing outlives a fault.

    It goes through `requests`, in a thread: Abbott's firewall tells clients apart, and is known to let that one in.
    """

    def __init__(self, maker: str, stand_in: str | None) -> None:
        self._maker, self._stand_in = maker, stand_in
        self._threads: list[threading.Thread] = []

    async def __call__(self, request: CloudRequest) -> CloudReply:
        """A thread cannot be stopped. One that overruns is left behind, and as a daemon it never holds up an exit."""
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if len(self._threads) >= _MOST_THREADS:
            raise NotFoundError(f"earlier requests to {self._maker} have still not ended; check the internet")
        outcome: Future[CloudReply] = Future()
        outcome.set_running_or_notify_cancel()

        def work() -> None:
            try:
                outcome.set_result(self._send(request))
            except ImportError as error:
                outcome.set_exception(LinkError(f"{error.name} cannot be imported; install Glucast again"))
            except Exception as error:
                outcome.set_exception(error)

        self._threads.append(threading.Thread(target=work, daemon=True))
        self._threads[-1].start()
        try:
            return await asyncio.wait_for(asyncio.wrap_future(outcome), _SECONDS_ALLOWED)
        except TimeoutError:
            raise self._too_slow() from None

    def _send(self, request: CloudRequest) -> CloudReply:
        """No error quotes that of `requests`, whose text holds the session's id."""
        import requests

        logging.getLogger("urllib3").setLevel(logging.CRITICAL)  # it logs addresses, with that id
        server, headers, proxies = f"https://{request.host}", dict(request.headers), None
        if self._stand_in:
            server, proxies = self._stand_in.rstrip("/"), {"http": "", "https": ""}
            headers["X-Forwarded-Host"] = request.host  # it tells the region
        try:
            with requests.request(
                request.method,
                server + request.path,
                params=request.query,
                headers=headers,
                json=request.body,
                proxies=proxies,
                timeout=REPLY_TIMEOUT,
                allow_redirects=False,  # a redirect would carry the password to another host
                stream=True,
            ) as reply:
                content = bytearray()
                for chunk in reply.iter_content(2**16):
                    content += chunk
                    if len(content) > LONGEST_REPLY:
                        raise FrameError("too_long", f"{self._maker}'s server sends a reply that has no end")
                return decode_cloud_reply(reply.status_code, reply.headers, bytes(content))
        except requests.exceptions.SSLError:
            raise NotFoundError(f"no secure connection to {self._maker}; check this clock and the internet") from None
        except requests.ReadTimeout:
            raise self._too_slow() from None
        except requests.RequestException as error:
            if isinstance(getattr(error.args[0] if error.args else None, "reason", None), Exception):  # none was sent
                raise NotFoundError(f"cannot connect to {self._maker}; check the internet") from None
            raise FrameError("malformed", f"{self._maker}'s reply was cut short; check the internet") from None

    def _too_slow(self) -> FrameError:
        return FrameError("timeout", f"{self._maker}'s server does not answer in time; it or the internet is down")
