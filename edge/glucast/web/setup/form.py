"""The fields of one request from the settings page. No error quotes a value: it may be a secret."""

import asyncio
import json
from typing import Any

from aiohttp import web

from glucast.errors import GlucastError
from glucast.service.config.quantities import split_quantity

_BODY_SECONDS = 10.0


class Form:
    def __init__(self, values: object, *fields: str) -> None:
        if not isinstance(values, dict):
            raise GlucastError(f"send a JSON object with the fields {', '.join(fields)}")
        if not set(values) <= set(fields):
            raise GlucastError(f"the page can set only {', '.join(fields)} here; the rest is set in the config file")
        self._values = {key: value for key, value in values.items() if value is not None}

    @classmethod
    async def read(cls, request: web.Request, *fields: str) -> "Form":
        try:
            values = json.loads(await asyncio.wait_for(request.read(), _BODY_SECONDS))
        except (ValueError, RecursionError, OSError, web.RequestPayloadError):
            values = None
        return cls(values, *fields)

    def raw(self, key: str) -> Any:
        return self._values.get(key)

    def has(self, key: str) -> bool:
        return key in self._values

    def text(self, key: str, *, exact: bool = False) -> str:
        """Empty if it was left out. Phones add spaces at the ends, which only a password may really have."""
        value = self._values.get(key, "")
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise GlucastError(f"'{key}' must be text")
        if any("\ud800" <= character <= "\udfff" for character in str(value)):
            raise GlucastError(f"'{key}' holds half of a character; type it again")
        return str(value) if exact else str(value).strip()

    def number(self, key: str, label: str) -> float | None:
        if not (text := self.text(key)):
            return None
        number, unit = split_quantity(text) or (0.0, "?")
        if unit:
            raise GlucastError(f"{label} must be a number")
        return int(number) if number.is_integer() else number
