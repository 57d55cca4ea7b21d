"""The kinds of value that several tables of the config hold, and what each must be."""

import datetime
import re
import shlex
from collections.abc import Collection
from typing import Any
from urllib.parse import urlsplit

from glucast.service.config.settings import Hours
from glucast.service.config.toml_table import TomlTable

_LONGEST_NAME = 24
A_NAME = f"1 to {_LONGEST_NAME} characters, in quotes"
A_COMMAND = 'a program and its arguments, such as ["aplay", "a.wav"]'
A_URL = "an http:// or https:// address"
A_TOKEN = "an access token, in quotes and without spaces"


def command_words(command: str | list[Any]) -> tuple[str, ...]:
    try:
        words = shlex.split(command) if isinstance(command, str) else command
    except ValueError:
        return ()
    return tuple(words) if all(isinstance(word, str) and "\0" not in word for word in words) else ()


def is_url(text: str) -> bool:
    try:
        url = urlsplit(text)
        return url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0 and is_token(text)
    except ValueError:
        return False


def is_token(text: str) -> bool:
    return bool(re.fullmatch(r"[!-~]+", text))


def is_name(name: str) -> bool:
    joiner = "\u200d"  # inside many emoji
    return name.replace(joiner, "").isprintable() and bool(name.strip()) and len(name) <= _LONGEST_NAME


def free_name(table: TomlTable, name: str, taken: Collection[str]) -> str:
    if name in taken:
        raise table.error(f"the name '{name}' is taken; give this one a 'name' of its own")
    return name


def hours(table: TomlTable, what: str) -> Hours:
    must_be = 'a time on the 24-hour clock, in quotes, such as "22:00"'
    start, end = (
        _time_of_day(table.require(key, (str, datetime.time), must_be, _time_of_day)) for key in ("from", "until")
    )
    if start is None or end is None or start == end:
        raise table.error(f"{what} begins and ends at the same time; give 'from' and 'until' different times")
    return Hours(start, end)


def _time_of_day(value: str | datetime.time) -> datetime.time | None:
    if isinstance(value, datetime.time):
        return value
    match = re.fullmatch(r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)", value.strip(), re.ASCII)
    return datetime.time(int(match[1]) % 24, int(match[2])) if match else None
