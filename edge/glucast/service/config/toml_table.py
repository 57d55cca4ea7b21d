"""Reading a TOML table strictly. Errors name the place and the cure, and quote no value: one may be a secret."""

import codecs
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from glucast.errors import GlucastError

# What phones, word processors and web pages put in place of plain characters.
_LOOK_ALIKES = {
    "[\u2018-\u201f\u00ab\u00bb\u2033\uff02]": 'has curly quotes; use straight ones, like "this"',
    "[\u00a0\u2000-\u200f\u202f\u3000\ufeff]": "has an unusual or invisible space; type the line again",
}


class ConfigError(GlucastError):
    """`reason` is the message without the file and the place, for someone who is not looking at the file."""

    def __init__(self, path: Path, reason: str, place: str = "") -> None:
        super().__init__(f"{path}, {place}: {reason}" if place else f"{path}: {reason}")
        self.reason, self.place = reason, place


def read_text(path: Path) -> str:
    """The file as an editor on any system saved it."""
    try:
        content = path.read_bytes()
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return content.decode("utf-16" if is_wide else "utf-8-sig").replace("\r\n", "\n").replace("\r", "\n")
    except OSError as error:
        raise ConfigError(path, f"{error.strerror}; give --config a file that `glucast pair` wrote") from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ConfigError(path, "is not UTF-8 text; save the file as UTF-8", f"line {line}") from error


def parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        number = int(place[1]) if place else len(text.rstrip("\n").split("\n"))
        # Those inside a comment or a closed string are harmless.
        bare = re.sub(r'"[^"]*"|#.*', "", lines[number - 1])
        for characters, reason in _LOOK_ALIKES.items():
            if re.search(characters, bare):
                raise ConfigError(path, reason, f"line {number}") from None
        raise ConfigError(path, f'{error}; write each setting once, as name = "text" or name = 12') from None


class TomlTable:
    """`layout` lists the keys of every table, so that a key under the wrong heading is sent to the right one."""

    def __init__(
        self,
        values: Mapping[str, Any],
        path: Path,
        layout: Mapping[str, Collection[str]],
        name: str = "",
        number: int = 0,
    ) -> None:
        self._values, self._path, self._layout, self._name = values, path, layout, name
        self._place = (name and f"[{name}]") + (f" number {number}" if number else "")
        self.keys = tuple(values)
        for key in values:
            if key not in layout[name]:
                raise self.error(f"{key!r} is not a setting here; {self._cure(key)}")

    def error(self, message: str) -> ConfigError:
        return ConfigError(self._path, message, self._place)

    def array(self, key: str) -> list[dict[str, Any]]:
        must_be = f"written as [[{key}]], with two brackets, once for each"
        return self.get(key, list, must_be, [], lambda tables: all(isinstance(table, dict) for table in tables))

    def tables(self, key: str) -> list["TomlTable"]:
        numbered = enumerate(self.array(key), 1)
        return [TomlTable(values, self._path, self._layout, f"[{key}]", number) for number, values in numbered]

    def table(self, key: str) -> "TomlTable":
        name = f"{self._name}.{key}".lstrip(".")
        return TomlTable(
            self.get(key, dict, f"a table, under the heading [{name}]", {}), self._path, self._layout, name
        )

    def get(
        self,
        key: str,
        types: type | tuple[type, ...],
        must_be: str,
        default: Any = None,
        is_valid: Callable[[Any], object] = lambda value: True,
    ) -> Any:
        if key not in self._values:
            return default
        value = self._values[key]
        if (isinstance(value, bool) and types is not bool) or not isinstance(value, types) or not is_valid(value):
            raise self.error(f"'{key}' must be {must_be}")
        return value

    def require(self, key: str, types: type | tuple[type, ...], must_be: str, is_valid: Callable[[Any], object]) -> Any:
        if key not in self._values:
            raise self.error(f"'{key}' is missing; it must be {must_be}")
        return self.get(key, types, must_be, None, is_valid)

    def number(self, key: str, lowest: float, highest: float, default: float | None = None) -> Any:
        must_be = f"a number from {lowest} to {highest}, without quotes"
        return self.get(key, (int, float), must_be, default, lambda value: lowest <= value <= highest)

    def _cure(self, key: str) -> str:
        for name, keys in self._layout.items():
            if key in keys:
                return f"move it under [{name}]" if name else "move it to the top of the file, above every heading"
        known = self._layout[self._name]
        nearest = get_close_matches(key.lower(), known, n=1)
        return f"did you mean '{nearest[0]}'?" if nearest else f"the settings are {', '.join(known)}"
