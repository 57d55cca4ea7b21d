"""What the outputs that reach a phone share: a notification's priority, and the address that snoozes it."""

from collections.abc import Callable
from enum import IntEnum
from urllib.parse import quote

from glucast.service.alarms.levels import Alarm
from glucast.service.outputs.base import Output
from glucast.service.outputs.notification import Notification

SNOOZE_PATH = "/snooze/"


class Priority(IntEnum):
    """In ntfy's numbers."""

    QUIET = 2
    NORMAL = 3
    HIGH = 4
    HIGHEST = 5


_PRIORITIES: dict[str, Priority] = {
    Alarm.URGENT_LOW: Priority.HIGHEST,
    Alarm.LOW: Priority.HIGHEST,
    Alarm.LOW_SOON: Priority.HIGH,
    Alarm.NO_DATA: Priority.HIGH,
    Alarm.HIGH: Priority.NORMAL,
}


def priority(notification: Notification) -> Priority:
    """Only the highest keeps a phone ringing, so a warning or "No data" takes it once it has been slept through."""
    usual = _PRIORITIES.get(notification.sounds_as or notification.alert, Priority.QUIET)
    return Priority.HIGHEST if usual is Priority.HIGH and notification.is_repeated else usual


class Push(Output):
    is_noisy = False
    takes_news = True

    def __init__(self, url: str, page_url: Callable[[], str | None] | None = None) -> None:
        """`page_url` gives the address at which a phone reaches the page, if it can. A router may change it."""
        super().__init__()
        self._url, self._page_url = url, page_url

    def _snooze_url(self, notification: Notification) -> str | None:
        if notification.snooze_key and self._page_url and (page := self._page_url()):
            return f"{page.rstrip('/')}{SNOOZE_PATH}{quote(notification.snooze_key, safe='')}"
        return None
