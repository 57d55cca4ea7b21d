"""The JSON of Dexcom Share. Only the fields that are used are looked at."""

import re

from glucast_bridge.errors import FrameError, LinkError
from glucast_bridge.events import Event, Kind
from glucast_bridge.protocols.cloud import (
    CloudReply,
    PasswordRefusedError,
    SessionEndedError,
    TooManyRequestsError,
    check_status,
    unreadable,
)

MOST_MINUTES = 1440

_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_NOBODY = "00000000-0000-0000-0000-000000000000"  # in place of an id, whether or not the password is right
_STAMP = re.compile(r"/?Date\((\d{1,15})(?:[+-]\d{4})?\)/?")


def is_id(text: object) -> bool:
    return isinstance(text, str) and bool(_ID.fullmatch(text))


def id_in(reply: CloudReply) -> str:
    """The account's or the session's, from a step of the login."""
    code, message = reply.at("Code"), str(reply.at("Message"))
    if (
        code in ("AccountPasswordInvalid", "SSO_AuthenticatePasswordInvalid", "SSO_AuthenticateAccountNotFound")
        or (code == "SSO_InternalError" and "Cannot Authenticate" in message)
        or (code == "InvalidArgument" and ("accountName" in message or "password" in message))
    ):
        raise PasswordRefusedError(
            "Dexcom refused the login; give the wearer's own user name and password, not a follower's, "
            "and check the region"
        )
    _check_access(reply)
    check_status("Dexcom", reply)
    if reply.body == _NOBODY:
        raise LinkError("Dexcom lets nobody in, and does not say why; if this lasts, check the user name and region")
    if not is_id(reply.body):
        raise unreadable("Dexcom")
    return reply.body


def check_reply(reply: CloudReply) -> None:
    _check_access(reply)
    if reply.at("Code") in ("SessionIdNotFound", "SessionNotValid"):
        raise SessionEndedError("Dexcom has logged Glucast out; it will log in again by itself")
    check_status("Dexcom", reply)


def _check_access(reply: CloudReply) -> None:
    if reply.at("Code") == "SSO_AuthenticateMaxAttemptsExceeded":
        raise TooManyRequestsError("Dexcom has locked the account for a while, after too many logins", None)
    if reply.status == 429:
        raise TooManyRequestsError("Dexcom asks for fewer requests; Glucast will wait and try again", reply.retry_after)


def readings_in(reply: CloudReply) -> list[object]:
    if not isinstance(reply.body, list):
        raise unreadable("Dexcom")
    return reply.body


def decode_reading(document: object) -> Event:
    fields = document if isinstance(document, dict) else {}
    stamp = _STAMP.fullmatch(str(fields.get("WT") or fields.get("ST") or fields.get("DT")))
    value = str(fields.get("Value"))
    if not (stamp and re.fullmatch(r"[0-9]{1,5}(\.[0-9]+)?", value)):
        raise FrameError("malformed", "a reading has no time or no value")
    return Event(int(stamp[1]) // 1000, Kind.CGM, float(value))
