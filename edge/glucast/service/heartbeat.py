"""Calls an outside address while the alarms are being checked, so that whoever watches it notices a dead Pi."""

import asyncio
import logging
import math

from glucast.service.outputs.base import attempt
from glucast.service.outputs.http import call
from glucast_bridge.timebase import Timebase

log = logging.getLogger(__name__)

_PERIOD = 60.0  # seconds
_SECONDS_ALLOWED = 20.0
_FAILURES_TO_TELL = 3  # in a row; one lost call is not worth a note


class Heartbeat:
    """It has no timer of its own: only a check of the alarms can start a call."""

    def __init__(self, time: Timebase) -> None:
        self.problem: str | None = None
        self._time = time
        self._url: str | None = None
        self._called = -math.inf
        self._failures = 0
        self._call: asyncio.Task[None] | None = None

    def checked(self, url: str | None) -> None:
        """The alarms have just been checked. Returns at once."""
        if url != self._url:
            self.cancel()
            self._url, self._called, self._failures, self.problem = url, -math.inf, 0, None
        if url and self._time.monotonic() - self._called >= _PERIOD:
            self._called = self._time.monotonic()
            self._call = asyncio.create_task(self._get(url))

    def cancel(self) -> None:
        if self._call:
            self._call.cancel()

    async def _get(self, url: str) -> None:
        if failure := await attempt(call("GET", url), _SECONDS_ALLOWED, self._time):
            self._failures += 1
            if self._failures == 1:
                log.warning("the heartbeat failed: %s", failure.reason)
            if self._failures >= _FAILURES_TO_TELL:
                self.problem = f"The heartbeat address is not being reached: {failure.reason}."
        else:
            self._failures, self.problem = 0, None
