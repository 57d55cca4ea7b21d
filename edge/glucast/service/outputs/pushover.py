"""A push through Pushover. One that must wake is an emergency, which rings until it is acknowledged or ended."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import quote

from glucast.service.alarms.saved import DAMAGE
from glucast.service.outputs import http
from glucast.service.outputs.base import DeliveryError, Home, attempt
from glucast.service.outputs.notification import Notification
from glucast.service.outputs.push import Priority, Push, priority

_API = "https://api.pushover.net"
_PRIORITIES = {Priority.QUIET: -1, Priority.NORMAL: 0, Priority.HIGH: 1, Priority.HIGHEST: 2}
LONG_SOUND = "persistent"
# Seconds. Pushover rings at most 50 times. What cannot be answered here, such as a test, rings only briefly.
RING_EVERY, _RINGS_FOR, _RINGS_BRIEFLY = 60, 3000, 90
_POLL = 5.0  # the shortest that Pushover allows
_LONGEST_MESSAGE = 1024  # characters


class _Ring(NamedTuple):
    key: str  # also its tag at Pushover
    as_of: int
    receipt: str = ""  # there is none until Pushover has answered


class Pushover(Push):
    name = "pushover"

    def __init__(
        self, user: str, token: str, page_url: Callable[[], str | None] | None = None, url: str | None = None
    ) -> None:
        super().__init__(f"{(url or _API).rstrip('/')}/1", page_url)
        self._user, self._token = user, token
        self._has_rung = asyncio.Event()

    async def send(self, notification: Notification) -> None:
        urgency, key = priority(notification), notification.snooze_key
        form: dict[str, Any] = {
            "token": self._token,
            "user": self._user,
            "title": f"Glucast: {notification.title}",
            "message": notification.message[:_LONGEST_MESSAGE],
            "priority": _PRIORITIES[urgency],
        }
        if urgency is Priority.HIGHEST:
            form |= {"sound": LONG_SOUND, "retry": RING_EVERY, "expire": _RINGS_FOR if key else _RINGS_BRIEFLY}
        elif link := self._snooze_url(notification):
            form |= {"url": link, "url_title": "Snooze (at home)"}
        if not (urgency is Priority.HIGHEST and key):
            await self._post(form)
            return
        # Noted first: a message whose answer is lost rings all the same.
        unsure = _Ring(key, notification.as_of)
        was_unsure = any(it.key == key and not it.receipt for it in self._rings)
        self._rings = [*(it for it in self._rings if it.key != key or it.receipt), unsure]
        if receipt := (await self._post(form | {"tags": key})).get("receipt"):
            others = (it for it in self._rings if was_unsure or it != unsure)
            self._rings = [*others, unsure._replace(receipt=str(receipt))]

    async def listen(self, home: Home) -> None:
        while True:
            self._has_rung.clear()
            if not self._rings:
                self.reply_error = None
                await self._has_rung.wait()
            await home.time.sleep(_POLL)
            failures = [
                await attempt(self._follow(ring, home), self.seconds_allowed, home.time) for ring in self._rings
            ]
            self.reply_error = next((it.reason for it in failures if it), None)

    async def leave(self, home: Home) -> None:
        rings, self._rings = self._rings, []
        deadline = home.time.monotonic() + _RINGS_FOR
        while rings and home.time.monotonic() < deadline:
            rings = [it for it in rings if await attempt(self._end(it), self.seconds_allowed, home.time)]
            await home.time.sleep(RING_EVERY * bool(rings))

    @property
    def _rings(self) -> list[_Ring]:
        """Oldest first. They are saved, so that a restart neither loses an answer nor leaves a phone ringing."""
        with suppress(*DAMAGE):
            saved = self.home.recall(f"rings/{self.name}") if self.home else ()
            return [_Ring(str(it["key"]), int(it["as_of"]), str(it["receipt"])) for it in saved]
        return []

    @_rings.setter
    def _rings(self, rings: list[_Ring]) -> None:
        if self.home:
            self.home.remember(f"rings/{self.name}", [it._asdict() for it in rings])
            self._has_rung.set()

    async def _post(self, form: dict[str, Any]) -> dict[str, Any]:
        try:
            reply, _ = await http.ask("POST", f"{self._url}/messages.json", data=form)
        except http.StatusError as error:
            raise DeliveryError(_refusal(error)) from None
        if reply.get("status") != 1:
            raise DeliveryError("the server's answer is not Pushover's")
        if "no active devices" in str(reply.get("info")):
            raise DeliveryError("no phone is signed in to Pushover, or its free trial has ended")
        return reply

    async def _follow(self, ring: _Ring, home: Home) -> None:
        try:
            is_over = await self._is_acknowledged(ring, home) or await self._end_if_needless(ring, home)
        except http.StatusError as error:
            if error.status not in (400, 404):  # Pushover knows it no longer
                raise
            is_over = True
        if is_over:
            self._rings = [it for it in self._rings if it != ring]

    async def _is_acknowledged(self, ring: _Ring, home: Home) -> bool:
        if not ring.receipt:
            return False
        url = f"{self._url}/receipts/{quote(ring.receipt, safe='')}.json"
        receipt, date = await http.ask("GET", url, params={"token": self._token})
        if is_acknowledged := receipt.get("acknowledged") == 1:
            now = date or home.time.now()
            home.take_answer(ring.key, now - float(receipt.get("acknowledged_at") or now))
        return is_acknowledged

    async def _end_if_needless(self, ring: _Ring, home: Home) -> bool:
        """It is needless once it is answered or over, and when a newer message rings in its place."""
        wanted = [it for it in self._rings if home.is_unanswered(it.key, it.as_of)]
        if ring.receipt:
            is_needless = [it for it in wanted if it.receipt][-1:] != [ring]
        else:
            is_needless = not any(it.key == ring.key for it in wanted)  # its tag would end those too
        if is_needless:
            await self._end(ring)
        return is_needless

    async def _end(self, ring: _Ring) -> None:
        path = f"{quote(ring.receipt, safe='')}/cancel" if ring.receipt else f"cancel_by_tag/{ring.key}"
        await http.ask("POST", f"{self._url}/receipts/{path}.json", data={"token": self._token})


def _refusal(error: http.StatusError) -> str:
    if error.status == 429:
        return "Pushover's messages for this month are used up (status 429)"
    for field, name in (("user", "user key"), ("token", "API token")):
        if field in error.fields:
            return f"Pushover refuses the {name}; copy it again"
    return str(error)
