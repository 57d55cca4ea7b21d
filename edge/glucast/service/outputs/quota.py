"""ntfy's daily quota, which all phones on a server share. Its last part is kept for what matters most."""

import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple
from urllib.parse import urlsplit

from glucast.clock import DAY, HOUR, MINUTE
from glucast.service.alarms.levels import LEVELS, Alarm
from glucast.service.alarms.saved import DAMAGE
from glucast.service.outputs import http
from glucast.service.outputs.base import DeliveryError, Home
from glucast.service.outputs.notification import Notification

_USUAL_LIMIT = 250  # messages from one address between two midnights in UTC, at ntfy.sh
_RESERVE = 0.4  # of the limit
# The share that must be left, by the alarm that a message sounds as; None is a quiet one. A low is always tried.
_LEAST_LEFT = {Alarm.HIGH: _RESERVE, None: 0.24, Alarm.LOW_SOON: 0.16, Alarm.NO_DATA: 0.08}
_ONLY_NEW_LOWS = 0.04
_LONGEST_GAP = HOUR  # between repeats
_QUOTA_CODE = 42908  # ntfy's other 429s are for too many requests in a few minutes
# Other programs at this address use the quota too. So the server is asked after this many messages; and this often
# while alarms repeat or few are left.
_ASK_AFTER, _ASK_AGAIN, _ASK_SECONDS = 10, 10 * MINUTE, 5.0

_KEPT = "the rest of ntfy's messages for today are kept for new lows; there are more at 00:00 UTC"
_USED_UP = "ntfy's messages for today are used up (status 429) until 00:00 UTC; add Pushover, or pay ntfy for more"
_TOO_FAST = "ntfy has had too many requests from this home (status 429); that passes within minutes"


class _Count(NamedTuple):
    day: int
    left: int = _USUAL_LIMIT
    limit: int = _USUAL_LIMIT
    unconfirmed: int = 0  # messages since the server was last asked
    is_known: bool = False  # the server has told its limit


class _Sent(NamedTuple):
    key: str | None
    when: float
    is_sure: bool  # otherwise the server took it, and never answered


class Quota:
    """One for each output. The count is the server's, and outlasts a restart."""

    def __init__(self, topic_url: str, headers: dict[str, str]) -> None:
        address, mark, query = topic_url.partition("?")
        self._account_url = f"{address.rstrip('/').rpartition('/')[0]}/v1/account{mark}{query}"
        self._subject, self._headers = f"quota/{urlsplit(address).netloc.rpartition('@')[2]}", headers
        self._asked = -math.inf
        self._sent: dict[Alarm | None, _Sent] = {}  # the last of each level

    @asynccontextmanager
    async def spending(self, notification: Notification, home: Home) -> AsyncIterator[None]:
        """Around the sending of one message. Raises `DeliveryError` if it is not to be sent now."""
        since_last = self._since_last(notification, home.time.monotonic())
        if notification.sounds_as in _LEAST_LEFT or since_last < math.inf:
            await self._ask_if_due(home, is_repeat=since_last < math.inf)
            count = self._count(home)
            if not _may_send(notification.sounds_as, count, since_last):
                raise DeliveryError(_KEPT if count.left else _USED_UP)
        try:
            yield
        except http.StatusError as error:
            if error.status != 429:
                raise
            if error.fields.get("code", _QUOTA_CODE) != _QUOTA_CODE:
                raise DeliveryError(_TOO_FAST) from None
            if "code" in error.fields:  # a proxy's 429 may pass at once
                self._keep(self._count(home)._replace(left=0), home)
            raise DeliveryError(_USED_UP) from None
        except asyncio.CancelledError:  # it timed out, and is sent again and again
            self._spend(notification, home, is_sure=False)
            raise
        self._spend(notification, home, is_sure=True)

    def _spend(self, notification: Notification, home: Home, is_sure: bool) -> None:
        count = self._count(home)
        self._keep(count._replace(left=max(count.left - 1, 0), unconfirmed=count.unconfirmed + 1), home)
        self._sent[notification.sounds_as] = _Sent(notification.snooze_key, home.time.monotonic(), is_sure)

    def _since_last(self, notification: Notification, now: float) -> float:
        """Seconds since this phone was told the same. Infinite if it is news to them."""
        last = self._sent.get(notification.sounds_as)
        if last and last.key == notification.snooze_key and (notification.is_repeated or not last.is_sure):
            return now - last.when
        return math.inf

    def _count(self, home: Home) -> _Count:
        today = int(home.time.now() // DAY)
        with suppress(*DAMAGE):
            count = _Count._make(int(home.recall(self._subject)[key]) for key in _Count._fields)
            if count.limit > 0:
                return count if count.day == today else _Count(today, count.limit, count.limit, is_known=count.is_known)
        return _Count(today)

    def _keep(self, count: _Count, home: Home) -> None:
        home.remember(self._subject, count._asdict())

    async def _ask_if_due(self, home: Home, is_repeat: bool) -> None:
        count, now = self._count(home), home.time.monotonic()
        is_short = count.left <= _RESERVE * count.limit
        if count.unconfirmed < _ASK_AFTER and not ((is_short or is_repeat) and now - self._asked >= _ASK_AGAIN):
            return
        self._asked = now
        self._keep(count._replace(unconfirmed=0), home)
        with suppress(DeliveryError, TimeoutError, *DAMAGE):
            async with home.time.timeout(_ASK_SECONDS):
                account, _ = await http.ask("GET", self._account_url, headers=self._headers)
            left, limit = int(account["stats"].get("messages_remaining", 0)), int(account["limits"]["messages"])
            if limit > 0:
                self._keep(_Count(count.day, max(left, 0), limit, is_known=True), home)


def _may_send(sounds_as: Alarm | None, count: _Count, since_last: float) -> bool:
    """For anything but a low that is new to this phone."""
    if (share_left := count.left / count.limit) > _RESERVE:
        return True
    if share_left <= _LEAST_LEFT.get(sounds_as, _ONLY_NEW_LOWS if count.is_known else -math.inf):
        return False
    # With half of the reserve left, repeats are twice as far apart.
    gap = LEVELS[sounds_as].repeat * MINUTE * _RESERVE / share_left if sounds_as and share_left else math.inf
    return since_last >= min(gap, _LONGEST_GAP)
