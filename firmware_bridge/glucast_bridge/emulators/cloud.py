"""What the emulators of the makers' clouds share: an account that locks, faults, and a web server."""

import asyncio
import json
from abc import abstractmethod
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from email.utils import formatdate
from typing import Any, ClassVar, NamedTuple

from glucast_bridge.emulators.base import Emulator
from glucast_bridge.emulators.faults import Fault
from glucast_bridge.errors import FrameError, NotFoundError
from glucast_bridge.events import Kind
from glucast_bridge.links.cloud import Account
from glucast_bridge.protocols.cloud import CloudReply, CloudRequest, decode_cloud_reply
from glucast_bridge.timebase import Timebase

_TIMEOUT = 20.0
_FAILURES_TO_LOCK, LOCK_SECONDS = 3, 300


class Received(NamedTuple):
    path: str
    host: str | None  # the maker's host that it was meant for, if that is known
    fields: Mapping[str, Any]  # the query, the JSON body and the headers, these in lower case


class CloudEmulator(Emulator):
    """`source()` logs in with the password that the account had at first, unless `offered_password` is changed."""

    KINDS: ClassVar[frozenset[Kind]] = frozenset({Kind.CGM})
    LOGINS: ClassVar[tuple[str, ...]]  # the ends of the paths that take a password

    def __init__(self, time: Timebase, username: str, password: str, region: str) -> None:
        super().__init__(time)
        self.username, self.password, self.region = username, password, region
        self.offered_password = password
        self.clock_error = 0.0  # seconds by which the server's clock, and so its `Date` header, is ahead
        self.stamp_error = 0.0  # the same for the phone's, and so the stamps of what is fed from now on
        self.sends_date = True
        self.fault: Fault | None = None  # until `come_back`
        self.to_ended_session: Fault | None = None  # in place of the usual reply
        self.request_times: list[float] = []
        self.logins: list[float] = []
        self.failed_logins: list[float] = []
        self.lock_outs = 0
        self._sessions: set[str] = set()
        self._locked_until = self._limited_until = 0.0
        self._refusals: list[float] = []
        self._is_noisy = False
        self._served: list[tuple[float, float]] = []  # each reading in the reply in hand, and when it was measured

    def send_noise(self) -> None:
        self._is_noisy = True

    def end_sessions(self) -> None:
        self._sessions.clear()

    def limit_rate(self, seconds: float) -> None:
        """Answer 429 for this long."""
        self._limited_until = self.now() + seconds

    def settings(self, url: str) -> dict[str, str]:
        """Those of a source that reads this emulator at the address that `serve` gave."""
        return {"username": self.username, "password": self.offered_password, "region": self.region, "url": url}

    def come_back(self) -> None:
        super().come_back()
        self.fault = None

    def answer(self, request: Received) -> CloudReply | Fault:
        self.request_times.append(self.now())
        if is_login := request.path.endswith(self.LOGINS):
            self.logins.append(self.now())
        if self.fault and self.fault.applies(is_login):
            return self.fault
        if (wait := self._limited_until - self.now()) > 0:
            return Fault(429, retry_after=wait // 1 + 1)
        self._served = []
        if isinstance(routed := self._route(request), Fault):
            return routed
        is_noisy, self._is_noisy = self._is_noisy, False
        if is_noisy:
            return Fault(routed[0], f"<html>Sorry, {self.username}".encode())
        for value, measured in self._served:
            self.handed_over(Kind.CGM, value, measured)
        return CloudReply(*routed, self._date())

    async def ask(self, request: CloudRequest) -> CloudReply:
        """A request with no socket."""
        if self.is_hung:
            if request.path.endswith(self.LOGINS):
                self.logins.append(self.now())
            await self._time.sleep(_TIMEOUT)
            raise FrameError("timeout", "the server does not answer in time")
        if not self.is_reachable:
            raise NotFoundError("cannot connect")
        fields = {name.lower(): value for name, value in request.headers.items()} | dict(request.query)
        reply = self.answer(Received(request.path, request.host, fields | (request.body or {})))
        return decode_cloud_reply(reply.status, self._headers(reply), reply.body) if isinstance(reply, Fault) else reply

    @asynccontextmanager
    async def serve(self, port: int = 0) -> AsyncIterator[str]:
        """Yield the server's address."""
        from aiohttp import web

        from glucast_bridge.emulators.web_server import loopback_server

        async def respond(request: web.Request) -> web.Response:
            if self.is_hung:
                await asyncio.Event().wait()
            if not self.is_reachable:
                return web.Response(status=503)
            fields = {name.lower(): value for name, value in request.headers.items()} | dict(request.query)
            fields |= json.loads(await request.read() or "{}")
            reply = self.answer(Received(request.path, request.headers.get("X-Forwarded-Host"), fields))
            if isinstance(reply, Fault):
                return web.Response(status=reply.status, body=reply.body, headers=self._headers(reply))
            return web.json_response(reply.body, status=reply.status, headers=self._headers(reply))

        async with loopback_server(respond, port) as url:
            yield url

    @abstractmethod
    def _route(self, request: Received) -> tuple[int, Any] | Fault: ...

    def _date(self) -> float | None:
        return self._server_now() // 1 if self.sends_date else None

    def _headers(self, reply: CloudReply | Fault) -> dict[str, str]:
        headers = {"Date": "" if (date := self._date()) is None else formatdate(date, usegmt=True)}
        return headers | ({"Retry-After": f"{reply.retry_after:.0f}"} if reply.retry_after else {})

    def _account(self) -> Account:
        return Account(self.username, self.offered_password, self._refusals)

    def _server_now(self) -> float:
        return self.now() + self.clock_error

    def _is_locked(self) -> bool:
        return self.now() < self._locked_until

    def _admits(self, is_right: bool) -> bool:
        if not is_right:
            self.failed_logins.append(self.now())
            if sum(self.now() - time < LOCK_SECONDS for time in self.failed_logins) >= _FAILURES_TO_LOCK:
                self._locked_until, self.lock_outs = self.now() + LOCK_SECONDS, self.lock_outs + 1
        return is_right

    def _new_session(self) -> str:
        self._sessions.add(session := f"5e551011-0000-4000-8000-{len(self.request_times):012d}")
        return session
