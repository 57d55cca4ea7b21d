"""Any service that Apprise reaches. The library takes 20 MB, so each message is sent by a process of its own."""

import json
import sys

from glucast.service.outputs import apprise_sender
from glucast.service.outputs.base import DeliveryError
from glucast.service.outputs.notification import Notification
from glucast.service.outputs.program import run_program
from glucast.service.outputs.push import Priority, Push, priority
from glucast.service.outputs.pushover import LONG_SOUND

# Each service's option for urgency, and its values from `Priority.QUIET` up. Apprise itself sends all alike.
# Pushover's "emergency" is left to the person's choice, because through Apprise it goes on after a snooze.
_URGENCY = {
    ("pover",): ("priority", ("-1", "normal", "high", "high")),
    ("bark", "barks"): ("level", ("passive", "active", "critical", "critical")),
    ("ntfy", "ntfys"): ("priority", ("low", "default", "high", "max")),
    ("gotify", "gotifys"): ("priority", ("low", "normal", "high", "emergency")),
}
_TYPES = ("info", "warning", "warning", "failure")  # from `Priority.QUIET` up
_FAILURES = {
    apprise_sender.NOT_DELIVERED: "the service refused the message or cannot be reached; check the url and the network",
    apprise_sender.UNKNOWN_URL: "Glucast cannot read this url; compare it with the form that is given for that service",
    apprise_sender.NOT_INSTALLED: "Apprise cannot be imported; install Glucast again",
}


class Apprise(Push):
    name = "apprise"
    seconds_allowed = 45.0  # Apprise loads all its plug-ins first, which is slow on a Pi

    async def send(self, notification: Notification) -> None:
        link, urgency = self._snooze_url(notification), priority(notification)
        request = {
            "url": with_priority(self._url, urgency),
            "title": f"Glucast: {notification.title}",
            "body": f"{notification.message}\nSnooze: {link}" if link else notification.message,
            "type": _TYPES[urgency - Priority.QUIET],
        }
        # The url is a secret, and any user can read a process's arguments. -P keeps this folder off the import path.
        words = (sys.executable, "-P", apprise_sender.__file__)
        if status := await run_program(words, feed=[json.dumps(request).encode()]):
            raise DeliveryError(_FAILURES.get(status, f"Apprise ended with status {status}"))


def with_priority(url: str, urgency: Priority) -> str:
    """An urgency that the url names holds for every alarm, but not for a message that should wake nobody."""
    address, _, query = url.partition("?")
    if urgency is Priority.HIGHEST and address.lower().startswith("pover://") and "sound=" not in query.lower():
        query += f"&sound={LONG_SOUND}"  # Apprise's own choice is one short chime
    for schemes, (option, values) in _URGENCY.items():
        if address.partition("://")[0].lower() in schemes:
            given = list(filter(None, query.split("&")))
            others = [pair for pair in given if not pair.lower().startswith(f"{option}=")]
            if others == given or urgency is Priority.QUIET:
                given = [*others, f"{option}={values[urgency - Priority.QUIET]}"]
            return f"{address}?{'&'.join(given)}"
    return url
