"""Replies that a server can be told to give in place of its own."""

from typing import Literal, NamedTuple

HTML = b"<!DOCTYPE html><html><head><title>Attention Required!</title></head><body>You have been blocked</body></html>"


class Fault(NamedTuple):
    status: int
    body: bytes = b""
    on: Literal["all", "login", "poll"] = "all"
    retry_after: float | None = None  # seconds

    def applies(self, is_login: bool) -> bool:
        return self.on in ("all", "login" if is_login else "poll")
