"""When a source that needs a login polls, and when it logs in afresh. Pure; times are monotonic seconds.

The rule is the same whatever the error. A failed poll is tried again within a minute. A new session is sought after
three failures in a row, and whenever nothing new has come for `LONGEST_WAIT`, since a dead session can look like a dead
sensor. Until a login works, the old session is still tried, so a short outage costs no wait.

Logins are rationed: a few soon, and then one every `LONGEST_WAIT`. So readings are back within 20 minutes of the
server, after at most 30 logins in eight hours. Only a password that is plainly refused waits longer.
"""

import math
from collections.abc import Sequence

LONGEST_WAIT = 18.5 * 60
_FAILURES_BEFORE_LOGIN = 3
_AFTER_FAILURE = (30.0, 30.0, 55.0)
# Logins that may be made ahead of the ration. That is 28 in eight hours, and the first can take three requests.
_SPARE_LOGINS = 2
# After each login since the last good poll. Any may have counted as failed, and three in 5 minutes can lock an account.
_AFTER_LOGIN = (65.0, 300.0, 600.0)
# After each refusal in a row. Dexcom now and then refuses a right password, so one that has worked is tried sooner.
AFTER_REFUSAL = (600.0, 12 * 3600.0)
_AFTER_REFUSAL_OF_PROVEN = (600.0, *[LONGEST_WAIT] * 9, 2 * 3600.0)


class Recovery:
    def __init__(self) -> None:
        self.has_session = False
        self.refusals_in_a_row = 0
        self._failures_in_a_row = self._logins_in_a_row = 0
        self._next_poll = self._next_login = self._rationed_until = self._last_progress = -math.inf

    @property
    def next_step(self) -> float:
        return self._next_poll if self.has_session else max(self._next_poll, self._next_login)

    def is_login_due(self, now: float) -> bool:
        is_in_doubt = self._failures_in_a_row >= _FAILURES_BEFORE_LOGIN or now - self._last_progress >= LONGEST_WAIT
        return not self.has_session or (is_in_doubt and now >= self._next_login)

    def sent_login(self, now: float) -> None:
        """The server may have seen it, whatever came of it."""
        self._rationed_until = max(self._rationed_until, now) + LONGEST_WAIT
        by_ration = self._rationed_until - _SPARE_LOGINS * LONGEST_WAIT
        self._next_login = max(now + _nth(_AFTER_LOGIN, self._logins_in_a_row), by_ration)
        self._logins_in_a_row += 1
        self._last_progress = now

    def logged_in(self) -> None:
        self.has_session, self._failures_in_a_row, self.refusals_in_a_row = True, 0, 0

    def session_ended(self, now: float) -> bool:
        """Returns whether it may be renewed at once."""
        self.has_session = False
        return now >= self._next_login

    def password_refused(self, now: float, has_worked: bool) -> float:
        """Returns the seconds until it is tried again."""
        waits = _AFTER_REFUSAL_OF_PROVEN if has_worked else AFTER_REFUSAL
        self._next_login = max(self._next_login, now + _nth(waits, self.refusals_in_a_row))
        self.refusals_in_a_row += 1
        return self._next_login - now

    def polled(self, now: float, has_news: bool, wait: float) -> None:
        self._failures_in_a_row = self._logins_in_a_row = 0
        self._next_poll = now + wait
        if has_news:
            self._last_progress = now

    def failed(self, now: float, was_sent: bool) -> None:
        """A request that never left says nothing of the session, so a router's outage uses up no logins."""
        self._next_poll = max(self._next_poll, now + _nth(_AFTER_FAILURE, self._failures_in_a_row))
        self._failures_in_a_row += was_sent

    def hold_logins(self, now: float, seconds: float) -> None:
        self._next_login = max(self._next_login, now + min(seconds, LONGEST_WAIT))

    def hold_everything(self, now: float, seconds: float) -> None:
        self._next_poll = now + min(seconds, LONGEST_WAIT)


def _nth(waits: Sequence[float], count: int) -> float:
    """The last one holds from then on."""
    return waits[min(count, len(waits) - 1)]
