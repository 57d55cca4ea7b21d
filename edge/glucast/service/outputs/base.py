"""What every output promises."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Iterable
from typing import ClassVar, NamedTuple, Self

from glucast.service.alarms.levels import Alarm
from glucast.service.outputs.notification import Notification
from glucast_bridge.timebase import Timebase


class DeliveryError(Exception):
    """The text is shown and logged, so it holds no address, argument or token."""


class Failure(NamedTuple):
    reason: str  # safe to show
    may_have_arrived: bool = False


class Output(ABC):
    """Sends one notification, once. Retries are the dispatcher's."""

    name: str  # the type's, until `for_recipient` gives it the person's own text
    alarms: frozenset[Alarm] = frozenset(Alarm)
    delay: float = 0.0  # seconds that an alarm goes unanswered before this output is told
    seconds_allowed: ClassVar[float] = 30.0
    is_noisy: ClassVar[bool] = True  # a fault that stops no alert is not worth waking for

    def __init__(self) -> None:
        self.error: str | None = None
        self.last_delivery: float | None = None

    def for_recipient(self, name: str, alarms: Iterable[Alarm] = Alarm, delay: float = 0.0) -> Self:
        self.name, self.alarms, self.delay = name, frozenset(alarms), delay
        return self

    @abstractmethod
    async def send(self, notification: Notification) -> None: ...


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
