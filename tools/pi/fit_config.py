"""Fits the config to an older release, which refuses settings that it does not know; and puts them back afterwards.

It runs as `fit CONFIG` or `restore CONFIG` in the Python of the release in question, so it may use only what every
release has. What that release can read is found by asking it.
"""

import os
import sys
import tomllib
from collections.abc import Callable, Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import tomlkit

Loads = Callable[[str], bool]
Place = tuple[str | int, ...]

# Without one of these, another low would sound, or someone else would be told, or other data would be used.
_VITAL = {"urgent_low", "low", "high", "type", "url", "command", "webhook", "token", "host", "folder", "version"}
_VITAL_TABLES = {"source", "recipient", "outputs", "alerts", "web", "store"}


class UnfitError(Exception):
    """The text follows "nothing was changed, because"."""


def fit(path: Path, loads: Loads) -> str:
    """What to tell the person. The file as it was is kept beside it."""
    text, last_good = _read(path), _beside(path, "last-good")
    # A file with a mistake in it is not what the service was running on.
    in_force = _read(last_good) or text
    if in_force is None or (text and text.strip() and loads(text)):
        return ""
    try:
        values = tomllib.loads(in_force)
    except ValueError:
        raise UnfitError(f"{path} has a mistake in it; mend that first") from None
    refused = [place for key in values for place in _refused(values[key], (key,), loads)]
    document: Any = tomlkit.parse(in_force)
    for *parents, key in reversed(refused):
        table = document
        for parent in parents:
            table = table[parent]
        del table[key]
    if not loads(fitted := tomlkit.dumps(document)):
        raise UnfitError("the previous release cannot read the settings")
    kept = _beside(path, "newer")
    for target, content in ((kept, text or in_force), (_beside(path, "fitted"), fitted), (path, fitted)):
        _write(target, content)
    _write(last_good, fitted)
    names = ", ".join(dict.fromkeys(".".join(part for part in place if isinstance(part, str)) for place in refused))
    outcome = f"does not know these settings, so they are left out: {names}" if names else "uses the last good settings"
    return f"The previous release {outcome}. The file as it was is {kept}."


def restore(path: Path, loads: Loads) -> str:
    """Undo `fit`, unless the settings have been changed since."""
    kept, fitted = _beside(path, "newer"), _beside(path, "fitted")
    if not (fitted.exists() and (text := _read(kept)) and loads(text)):
        return ""
    is_unchanged = _read(path) == _read(fitted)
    if is_unchanged:
        _write(path, text)
    fitted.unlink()
    if is_unchanged:
        kept.unlink()
        return "The settings that the rollback left out are back."
    return f"The settings were changed after the rollback, so those that it left out are still only in {kept}."


def _refused(value: Any, place: Place, loads: Loads) -> Iterator[Place]:
    """The fewest keys to leave out of one top-level value."""
    key = str(place[0])

    def accepts(part: Any) -> bool:
        return loads(tomlkit.dumps({key: [part] if len(place) > 1 else part}))

    if isinstance(value, list) and len(place) == 1 and key in _VITAL_TABLES:
        for index, entry in enumerate(value):
            yield from _refused(entry, (key, index), loads)
    elif not accepts(value):
        optional = [name for name in value if not _is_vital(name, value[name])] if isinstance(value, dict) else []
        for count in range(1, len(optional) + 1):
            for dropped in combinations(optional, count):
                if accepts({name: each for name, each in value.items() if name not in dropped}):
                    yield from ((*place, name) for name in dropped)
                    return
        if len(place) > 1:
            name = value.get("name", value.get("type"))
            raise UnfitError(f"the previous release cannot use the {key} '{name}'; replace it in the settings first")
        if key in _VITAL | _VITAL_TABLES:
            raise UnfitError(f"the previous release cannot read '{key}' in the settings")
        yield place


def _is_vital(name: str, value: Any) -> bool:
    return name in _VITAL or (isinstance(value, dict) and any(_is_vital(*item) for item in value.items()))


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f"{path.name}.{ending}")


def _read(path: Path) -> str | None:
    try:
        return path.read_text("utf-8-sig")
    except (FileNotFoundError, UnicodeError):
        return None


def _write(path: Path, text: str) -> None:
    scratch = _beside(path.resolve(), "new")
    with open(scratch, "w", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    scratch.replace(path.resolve())


def main(action: str, path: Path) -> int:
    from glucast.errors import GlucastError
    from glucast.service.config import parse_config

    def loads(text: str) -> bool:
        try:
            parse_config(text, path)
        except GlucastError:
            return False
        return True

    try:
        if outcome := {"fit": fit, "restore": restore}[action](path, loads):
            print(outcome)
    except (UnfitError, OSError) as error:
        print(error)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], Path(sys.argv[2])))
