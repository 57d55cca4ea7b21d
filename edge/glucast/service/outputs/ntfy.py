"""A push through ntfy. Its button posts the alarm's key to a second topic, which is read here, so no port is open."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import aclosing
from typing import Any
from urllib.parse import urlsplit

from glucast.clock import MINUTE
from glucast.service.alarms.levels import LEVELS
from glucast.service.outputs import http
from glucast.service.outputs.base import DeliveryError, Home
from glucast.service.outputs.notification import Notification
from glucast.service.outputs.webhook import Webhook, snooze_button

# Seconds. ntfy sends a line every 45 to keep the connection, and allows one request every 5.
_LOST_AFTER, _FIRST_PAUSE, _LONGEST_PAUSE = 100.0, 5.0, 30.0
_SAY_AFTER = 2 * MINUTE  # without a connection
# An older answer's snooze would have ended already.
_SINCE = f"{max(level.snoozes[0] for level in LEVELS.values())}m"
_IDS_KEPT = 200


class Ntfy(Webhook):
    name = "ntfy"
    takes_news = True

    def __init__(
        self,
        url: str,
        token: str | None,
        page_url: Callable[[], str | None] | None = None,
        reply_url: str | None = None,
    ) -> None:
        super().__init__(url, token, page_url, has_quota=True)
        self._reply_url = reply_url
        self._taken: deque[object] = deque(maxlen=_IDS_KEPT)  # each new connection is sent the last ones again
        self._heard = 0.0  # when the server last spoke

    async def listen(self, home: Home) -> None:
        pause, self._heard = _FIRST_PAUSE, home.time.monotonic()
        while self._reply_url:
            began, reason = home.time.monotonic(), "the server's answer is not ntfy's"
            try:
                await self._read(self._reply_url, home)
            except DeliveryError as error:
                reason = str(error)
            except TimeoutError:
                reason = "the server does not answer"
            except Exception as error:
                reason = f"unexpected {type(error).__name__}"
            if home.time.monotonic() - self._heard >= _SAY_AFTER:
                self.reply_error = reason
            pause = _FIRST_PAUSE if self._heard >= began else min(2 * pause, _LONGEST_PAUSE)
            await home.time.sleep(pause)

    def _button(self, notification: Notification) -> str | None:
        # While answers cannot be read, the link at least works at home.
        link = super()._button(notification)
        if self._reply_url and notification.snooze_key and not (link and self.reply_error):
            return snooze_button(self._reply_url, notification.snooze_key)
        return link

    async def _read(self, reply_url: str, home: Home) -> None:
        """Until the connection ends. An answer's age is by the server's clock, since this one may be wrong."""
        address, _, query = reply_url.partition("?")
        url = f"{address.rstrip('/')}/json?{query}{'&' * bool(query)}since={_SINCE}"
        is_same_server = urlsplit(reply_url)[:2] == urlsplit(self._url)[:2]
        time, asked = home.time, home.time.monotonic()
        server_offset = time.offset()
        async with aclosing(http.stream(url, headers=self._authorisation if is_same_server else {})) as events:
            while True:
                async with time.timeout(_LOST_AFTER):
                    if (event := await anext(events, None)) is None:
                        return
                if "event" in event:
                    self._heard, self.reply_error = time.monotonic(), None
                stamp = event.get("time")
                if event.get("event") == "open" and isinstance(stamp, int | float):
                    server_offset = stamp - asked
                elif event.get("event") == "message":
                    age = time.monotonic() + server_offset - stamp if isinstance(stamp, int | float) else 0.0
                    self._take(event, age, home)
                await asyncio.sleep(0)  # a flood of lines holds up no alarm

    def _take(self, message: dict[str, Any], age: float, home: Home) -> None:
        if (identity := (message.get("id"), message.get("time"), message.get("message"))) not in self._taken:
            self._taken.append(identity)
            home.take_answer(str(message.get("message")).strip(), age)
