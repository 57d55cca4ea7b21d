"""What the makers' clouds share: the login, and polls that are timed by `recovery.py`."""

import hashlib
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable

from glucast_bridge.errors import FrameError, NotFoundError, RefusedError
from glucast_bridge.events import Event
from glucast_bridge.links.cloud import CloudLink
from glucast_bridge.protocols.cloud import PasswordRefusedError, SessionEndedError, TooManyRequestsError
from glucast_bridge.sources.feed import FeedSource
from glucast_bridge.sources.recovery import AFTER_REFUSAL, Recovery
from glucast_bridge.timebase import Timebase

# Seconds, when the server limits requests or logins and does not say for how long.
_AFTER_RATE_LIMIT, _AFTER_LOCK_OUT = 120.0, 600.0
# The third failed login locks a LibreLinkUp account, whichever passwords were tried.
_MOST_REFUSALS, _REFUSALS_COUNT_FOR = 2, 330.0


class CloudSource(FeedSource):
    """The cursor's `login` tells whether this password has worked and when it was refused, so a restart is no retry."""

    def __init__(self, name: str, link: CloudLink, time: Timebase) -> None:
        super().__init__(name, time)
        self._cloud = link
        self._recovery = Recovery()
        # Enough to tell that the password was changed, and too little to find it by.
        self._password_mark = hashlib.sha256(link.account.password.encode(errors="replace")).hexdigest()[:3]

    @abstractmethod
    async def _poll(self) -> float:
        """Returns the seconds until the next."""

    async def _session(self) -> None:
        recovery = self._recovery
        if (wait := recovery.next_step - self._time.monotonic()) > 0:
            await self._time.sleep(wait)
        try:
            if recovery.is_login_due(self._time.monotonic()):
                await self._log_in()
            await self._poll_once()
        except SessionEndedError:
            if not recovery.session_ended(self._time.monotonic()):
                raise
        except Exception as error:
            recovery.failed(self._time.monotonic(), was_sent=not isinstance(error, NotFoundError))
            raise

    async def _poll_once(self) -> None:
        latest = self._uploaders.first.ledger.latest
        try:
            wait = await self._poll()
        except TooManyRequestsError as error:
            self._recovery.hold_everything(self._time.monotonic(), error.seconds or _AFTER_RATE_LIMIT)
            raise
        self._recovery.polled(self._time.monotonic(), self._uploaders.first.ledger.latest != latest, wait)

    async def _log_in(self) -> None:
        self._check_recent_refusals()
        try:
            await self._cloud.log_in()
        except NotFoundError:
            raise  # the server never saw it
        except Exception as error:
            self._recovery.sent_login(self._time.monotonic())
            if isinstance(error, PasswordRefusedError):
                self._note_refusal()
            elif isinstance(error, TooManyRequestsError):
                self._recovery.hold_logins(self._time.monotonic(), error.seconds or _AFTER_LOCK_OUT)
            raise
        self._recovery.sent_login(self._time.monotonic())
        if self._recovery.refusals_in_a_row:
            self.status.notice = None
        self._recovery.logged_in()
        self._cloud.account.refusals.clear()
        self._remember(login={"password": self._password_mark, "has_worked": True})

    def _check_recent_refusals(self) -> None:
        """Those of trials from the page, and of the run before a restart."""
        steady, refusals = self._time.monotonic(), self._cloud.account.refusals
        refusals[:] = [time for time in refusals if steady - time < _REFUSALS_COUNT_FOR]
        if len(refusals) >= _MOST_REFUSALS:
            wait = refusals[0] + _REFUSALS_COUNT_FOR - steady
            self._recovery.hold_logins(steady, wait)
            raise RefusedError(
                f"two logins have just failed, and a third could lock the account; wait {_in_words(wait)}"
            )
        since_refusal = self._time.now() - self._login().get("refused", -math.inf)
        if not self._recovery.refusals_in_a_row and 0 <= since_refusal < AFTER_REFUSAL[0]:
            raise RefusedError("the login was refused a few minutes ago; check the user name and the password")

    def _note_refusal(self) -> None:
        wait = self._recovery.password_refused(self._time.monotonic(), bool(self._login().get("has_worked")))
        self._cloud.account.refusals.append(self._time.monotonic())
        self._remember(login=self._login() | {"password": self._password_mark, "refused": self._time.now()})
        self.status.notice = f"the login is tried again {_in_words(wait)} after its refusal"

    def _login(self) -> dict[str, float]:
        saved = self._cursor.get("login", {})
        return saved if saved.get("password") == self._password_mark else {}

    def _remember(self, **keys: object) -> None:
        self._publish([], self._cursor | keys)

    def _decoded(self, documents: Iterable[object], decode: Callable[[object], Event]) -> list[Event]:
        readings = []
        for document in documents:
            try:
                readings.append(decode(document))
            except FrameError as error:
                self._reject(hash(repr(document)), error.reason)
        return readings


def _in_words(seconds: float) -> str:
    return f"{math.ceil(seconds / 60)} min" if seconds < 7200 else f"{seconds / 3600:.0f} h"
