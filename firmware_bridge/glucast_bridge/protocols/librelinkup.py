"""The JSON of LibreLinkUp. Only the fields that are used are looked at: the others come and go, or turn null."""

import re
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

from glucast_bridge.errors import FrameError, LinkError, RefusedError
from glucast_bridge.events import SENSOR_HIGH, SENSOR_LOW, Event, Kind
from glucast_bridge.protocols.cloud import (
    CloudReply,
    PasswordRefusedError,
    SessionEndedError,
    TooManyRequestsError,
    check_status,
    unreadable,
)

# The reply's own `status`.
_BAD_LOGIN, _NO_SUCH_PERSON, _LOCKED, _CLIENT_TOO_OLD = 2, 4, 429, 920
_TOO_OFTEN = 430  # the firewall's HTTP status
_VERSION = re.compile(r"[0-9]{1,4}(\.[0-9]{1,6}){1,3}")
_STAMP = re.compile(r"(\d\d?)/(\d\d?)/(\d{4}) (\d\d?):(\d\d):(\d\d)\s([AP])M")
_LOW = 70.0  # mg/dL


class FollowedPerson(NamedTuple):
    id: str
    first_name: str
    full_name: str


def region_in(reply: CloudReply) -> str | None:
    """Where the login is to be made instead. It becomes part of a host's name."""
    region = str(reply.at("data", "region")).lower()
    return region if reply.at("data", "redirect") and re.fullmatch(r"[a-z]{2}[0-9]?", region) else None


def unknown_region() -> LinkError:
    return LinkError("LibreLinkUp names a region that cannot be reached; if this lasts, upgrade Glucast")


def version_in(reply: CloudReply) -> str | None:
    """The version of its app that Abbott now asks for."""
    version = str(reply.at("data", "minimumVersion"))
    return version if reply.at("status") == _CLIENT_TOO_OLD and _VERSION.fullmatch(version) else None


def newer_version(one: str, other: str) -> str:
    return max(one, other, key=lambda version: [int(part) for part in version.split(".")])


def session_in(reply: CloudReply) -> tuple[str, str]:
    """The token and the user's id, from the reply to a login."""
    if reply.at("data", "step"):
        raise RefusedError("LibreLinkUp holds the login back; open its app, and accept the terms or verify the email")
    _check_access(reply)
    if reply.at("status") == _BAD_LOGIN:
        raise PasswordRefusedError(
            "LibreLinkUp refused the login; give the follower's email and password, as in the LibreLinkUp app"
        )
    check_status("LibreLinkUp", reply)
    if reply.at("data", "redirect"):
        raise unknown_region()
    token, user = reply.at("data", "authTicket", "token"), reply.at("data", "user", "id")
    if not all(isinstance(it, str) and re.fullmatch(r"[!-~]+", it) for it in (token, user)):
        raise unreadable("LibreLinkUp")
    return token, user


def check_reply(reply: CloudReply) -> None:
    _check_access(reply)
    # A new login also finds the person again, or says what the app wants accepted. The firewall's pages are not JSON.
    if (reply.status == 401 and reply.at("message")) or reply.at("status") in (_BAD_LOGIN, _NO_SUCH_PERSON):
        raise SessionEndedError("LibreLinkUp has logged Glucast out; it will log in again by itself")
    check_status("LibreLinkUp", reply)


def _check_access(reply: CloudReply) -> None:
    if _LOCKED in (reply.status, reply.at("status")) or reply.status == _TOO_OFTEN:
        seconds = reply.retry_after or _positive(reply.at("data", "data", "lockout"))
        raise TooManyRequestsError("LibreLinkUp asks for fewer requests; Glucast will wait and try again", seconds)
    if reply.at("status") == _CLIENT_TOO_OLD:
        raise LinkError("LibreLinkUp now wants a newer app; if this lasts, upgrade Glucast")


def people_in(reply: CloudReply) -> list[FollowedPerson]:
    connections = reply.at("data")
    if not isinstance(connections, list) or not all(isinstance(it, dict) and "patientId" in it for it in connections):
        raise unreadable("LibreLinkUp")
    people = []
    for connection in connections:
        first, last = (" ".join(str(connection.get(key) or "").split()) for key in ("firstName", "lastName"))
        people.append(FollowedPerson(str(connection["patientId"]), first, f"{first} {last}".strip()))
    return people


def readings_in(reply: CloudReply) -> tuple[object | None, list[object]]:
    """The current value, and the graph's points."""
    if not isinstance(reply.at("data", "connection"), dict):
        raise unreadable("LibreLinkUp")
    graph = reply.at("data", "graphData")
    return reply.at("data", "connection", "glucoseMeasurement"), graph if isinstance(graph, list) else []


def sensor_start_in(reply: CloudReply) -> Event | None:
    activated = _positive(reply.at("data", "connection", "sensor", "a"))
    return Event(activated, Kind.SENSOR_START, 1) if activated else None


def decode_reading(document: object) -> Event:
    fields = document if isinstance(document, dict) else {}
    value = _positive(fields.get("ValueInMgPerDl"))
    # A flag stands for LO or HI. Only a low number within the sensor's range says more than `isLow` does.
    if fields.get("isLow") is True and not (value and SENSOR_LOW + 1 < value < _LOW):
        value = SENSOR_LOW
    elif fields.get("isHigh") is True and not (value and value < SENSOR_HIGH - 1):
        value = SENSOR_HIGH
    if value is None:
        raise FrameError("malformed", "a reading has no value")
    return Event(_time(str(fields.get("FactoryTimestamp"))), Kind.CGM, value)


def _positive(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) and 0 < value < 1e12 else None


@lru_cache(maxsize=256)  # each poll brings the same twelve hours again
def _time(stamp: str) -> float:
    """`FactoryTimestamp` is UTC; `Timestamp` is the phone's local time, with no offset."""
    try:
        if match := _STAMP.fullmatch(stamp):
            month, day, year, hour, minute, second = map(int, match.groups()[:6])
            return datetime(year, month, day, hour % 12 + 12 * (match[7] == "P"), minute, second, 0, UTC).timestamp()
    except ValueError:
        pass
    raise FrameError("malformed", "a reading has no time")
