"""What every output promises."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Iterable
from typing import Any, ClassVar, NamedTuple, Protocol, Self

from glucast.service.alarms.levels import Alarm
from glucast.service.outputs.notification import Notification
from glucast_bridge.timebase import Timebase


class DeliveryError(Exception):
    """The text is shown and logged, so it holds no address, argument or token."""


class Failure(NamedTuple):
    reason: str  # safe to show
    may_have_arrived: bool = False


class Home(Protocol):
    """What an output may ask of the running service. None of it waits."""

    @property
    def time(self) -> Timebase: ...

    def take_answer(self, key: str, age: float) -> None:
        """Someone answered the notification with this `snooze_key`, `age` seconds ago."""

    def is_unanswered(self, key: str, as_of: int) -> bool:
        """Whether a phone should go on ringing for the notification with this `snooze_key` and `as_of`."""

    def recall(self, subject: str) -> Any: ...

    def remember(self, subject: str, value: Any) -> None:
        """Keep a JSON value across restarts."""


class Output(ABC):
    """Sends one notification, once. Retries are the dispatcher's."""

    name: str  # the type's, until `for_recipient` gives it the person's own text
    alarms: frozenset[Alarm] = frozenset(Alarm)
    delay: float = 0.0  # seconds that an alarm goes unanswered before this output is told
    seconds_allowed: ClassVar[float] = 30.0
    is_noisy: ClassVar[bool] = True  # a fault that stops no alert is not worth waking for
    takes_news: ClassVar[bool] = False  # of who has answered, and that it is over

    def __init__(self) -> None:
        self.error: str | None = None
        self.reply_error: str | None = None  # why an answer would not get here
        self.last_delivery: float | None = None
        self.home: Home | None = None  # while a service runs it

    def for_recipient(self, name: str, alarms: Iterable[Alarm] = Alarm, delay: float = 0.0) -> Self:
        self.name, self.alarms, self.delay = name, frozenset(alarms), delay
        return self

    @abstractmethod
    async def send(self, notification: Notification) -> None: ...

    async def listen(self, home: Home) -> None:
        """For answers, as long as the output is in use. Most cannot bring any."""
        return

    async def leave(self, home: Home) -> None:
        """The settings no longer have it as it is, so it ends whatever it has left ringing."""
        return


async def attempt(sending: Awaitable[None], seconds: float, time: Timebase) -> Failure | None:
    try:
        async with time.timeout(seconds):
            await sending
    except DeliveryError as error:
        return Failure(str(error))
    except TimeoutError:
        return Failure(f"it did not finish within {seconds:.0f} s", may_have_arrived=True)
    except Exception as error:
        return Failure(f"unexpected {type(error).__name__}")
    return None
