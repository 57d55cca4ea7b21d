"""Errors of the device side. Their text is safe to show and to log: it never holds a secret."""


class BridgeError(Exception):
    """The message says what failed and, where there is one, the cure."""


class LinkError(BridgeError):
    """A device or server cannot be reached, or stopped answering."""


class NotFoundError(LinkError):
    """The device is off, out of range or not advertising."""


class PairingError(LinkError):
    """The device refused the bond, or needs one that does not exist."""


class RefusedError(LinkError):
    """A server was reached, and the address, secret or login is wrong. Waiting will not mend it."""


class SeveralPeopleError(RefusedError):
    """A login follows others than the one who was named, or several. `people` gives their names by id."""

    def __init__(self, message: str, people: dict[str, str]) -> None:
        super().__init__(message)
        self.people = people


class SettingError(BridgeError):
    """A source's setting is unknown, missing or malformed. The message names it."""


class FrameError(BridgeError):
    """Input that cannot be decoded. `reason` is the key under which a source counts it."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason
