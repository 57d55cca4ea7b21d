"""Tells the phones, quietly, when the router has given this machine a new address."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from glucast.clock import HOUR
from glucast.errors import GlucastError
from glucast.files import replacing
from glucast.service.config import Config
from glucast.service.config.address import named_url, phone_url
from glucast.service.outputs.dispatcher import Dispatcher
from glucast.service.outputs.notification import FAULT, Notification
from glucast_bridge.timebase import Timebase

_SELF_ASSIGNED = "http://169.254."  # what a machine takes when no router answers


class AddressNews:
    def __init__(self, config: Callable[[], Config], dispatcher: Dispatcher, time: Timebase) -> None:
        self._config, self._dispatcher, self._time = config, dispatcher, time
        self._seen: str | None = None  # at the last look
        self._known: str | None = None  # to the phones
        self._told_at = -math.inf

    async def look(self) -> None:
        config, time = self._config(), self._time
        url = None if config.web.url else await time.in_thread(partial(phone_url, config.web))
        is_steady, self._seen = url == self._seen, url
        if not url or url.startswith(_SELF_ASSIGNED):
            return
        file = config.folder.path / "address.known"  # the change usually comes with a boot
        self._known = self._known or await time.in_thread(partial(_read, file))
        if self._known:
            is_same = urlsplit(url).hostname == urlsplit(self._known).hostname
            # An address that flaps must not use up the day's pushes.
            if is_same or not is_steady or time.monotonic() - self._told_at < HOUR:
                return
            name = await time.in_thread(partial(named_url, config.web))
            self._told_at = time.monotonic()
            self._dispatcher.report_fault(partial(self._notification, url, name))
        self._known = url
        await time.in_thread(partial(_write, file, url))

    def _notification(self, url: str, named: str | None) -> Notification | None:
        """Without the token: whoever runs the push service can read this."""
        if url != self._known:
            return None
        message = f"Glucast's page is now at {url}/. Put that in place of the old address in your link."
        if named:
            message += f" A link to {named}/ needs no change."
        return Notification(FAULT, "New address", message, time=self._time.now())


def _read(file: Path) -> str | None:
    with suppress(OSError, ValueError):
        if urlsplit(url := file.read_text()).hostname:
            return url
    return None


def _write(file: Path, url: str) -> None:
    with suppress(GlucastError), replacing(file) as scratch:
        scratch.write_text(url)
