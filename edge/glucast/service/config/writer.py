"""Changing the config file, keeping the person's comments and order. A change that would not load is not written."""

import re
import secrets
from collections.abc import Callable, Mapping, MutableMapping
from itertools import count
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit import TOMLDocument
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, Table

from glucast.errors import GlucastError
from glucast.files import replacing
from glucast.service.config.last_good import keep_last_good, last_good_text, load_or_last_good
from glucast.service.config.parsing import parse_config
from glucast.service.config.settings import DEFAULT_PORT, VERSION, Config, token_hash
from glucast.service.config.toml_table import ConfigError, parse, read_text

# The settings that say where a source's secrets go.
LOCATIONS = ("address", "port", "url", "username", "region")

_TEMPLATE = f"""\
# Glucast's settings. The settings page changes this file, and keeps your comments.
version = {VERSION}
unit = "mg/dL"  # or "mmol/L"

[alerts]
urgent_low = "54 mg/dL"
low = "70 mg/dL"
high = "250 mg/dL"
no_data_minutes = 20

[web]
port = {DEFAULT_PORT}
"""
_TOKEN_BYTES = 16


class _HeadingNotes:
    """tomlkit counts the comments above a heading as the end of the table before, and moves or deletes them with it.

    So they are taken out while it works, and a mark on the heading says where each belongs.
    """

    def __init__(self) -> None:
        self._mark = f"#{secrets.token_hex(4)}-"
        self._notes: dict[str, str] = {}

    def take(self, text: str) -> str:
        def mark(match: re.Match[str]) -> str:
            self._notes[number := str(len(self._notes))] = match[1]
            return f"{match[2]}{self._mark}{number}"

        return re.sub(r"(?m)((?:^[ \t]*#.*\n)+)([ \t]*\[.*)", mark, text)

    def put_back(self, text: str) -> str:
        text = re.sub(rf"(?m)^(.*){self._mark}(\d+)$", lambda match: self._notes.pop(match[2]) + match[1], text)
        return text + "".join(self._notes.values())  # those whose heading has gone


def edit(path: Path, change: Callable[[TOMLDocument], object]) -> Config:
    """A file that is missing or empty is made again from the last good one, which the service may be running on."""
    try:
        before = read_text(path) if path.exists() else ""
        if not before.strip():
            before = last_good_text(path) or _TEMPLATE
        parse_config(before, path)
    except ConfigError as error:
        raise GlucastError(f"nothing was changed, because the file has a mistake already: {error}") from None
    try:
        notes = _HeadingNotes()
        document = tomlkit.parse(notes.take(before if before.endswith("\n") else f"{before}\n"))
        change(document)
        text = notes.put_back(tomlkit.dumps(document)).rstrip("\n") + "\n"
        # Some layouts, such as dotted keys, can make tomlkit write a setting under the wrong heading.
        is_faithful = _without_empty(parse(text, path)) == _without_empty(document.unwrap())
        text.encode()
    except UnicodeError:
        raise GlucastError("the text holds a character that cannot be saved; type it again") from None
    except TOMLKitError:
        is_faithful = False
    if not is_faithful:
        raise GlucastError(f"{path}: is laid out in a way that cannot be changed safely; make this change by hand")
    return _save(path, text)


def restore_last_good(path: Path) -> Config:
    """Put the last good config back. The file that it replaces is kept beside it, unless it has been mended."""
    if (config := load_or_last_good(path, keep=True)).problem is None:
        return config
    text = last_good_text(path) or ""
    try:
        if path.exists():
            path.resolve().replace(path.with_name(f"{path.name}.broken"))
    except OSError as error:
        raise GlucastError(f"{path}: {error.strerror}; check its owner and the disk") from error
    return _save(path, text)


def _save(path: Path, text: str) -> Config:
    config = parse_config(text, path)
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with replacing(path, private=True) as scratch:
        scratch.write_text(text, "utf-8")
    keep_last_good(path, text)
    return config


def _without_empty(values: Mapping[str, Any]) -> dict[str, Any]:
    pruned = {key: _without_empty(value) if isinstance(value, dict) else value for key, value in values.items()}
    return {key: value for key, value in pruned.items() if value not in ({}, [])}


def put(table: MutableMapping[str, Any], values: Mapping[str, Any]) -> None:
    """None removes a key, and a mapping goes into the table of that name. An equal value keeps its spelling."""
    for key, value in values.items():
        if value is None:
            _remove_key(table, key)
        elif isinstance(value, Mapping) and key in table:
            put(table[key], value)
        elif isinstance(value, Mapping):
            if kept := {name: each for name, each in value.items() if each is not None}:
                table[key] = _new_table(kept, has_heading=_takes_heading(table))
        elif table.get(key) != value:
            table[key] = value


def _takes_heading(parent: object) -> bool:
    """A heading under dotted keys would take over the lines after it."""
    return isinstance(parent, TOMLDocument) or (isinstance(parent, Table) and not parent.is_super_table())


def _new_table(values: Mapping[str, Any], *, has_heading: bool) -> Any:
    table = tomlkit.table() if has_heading else tomlkit.inline_table()
    table.update(values)
    return table.add(tomlkit.nl()) if isinstance(table, Table) else table


def _remove_key(table: MutableMapping[str, Any], key: str) -> None:
    removed = table.get(key)
    if isinstance(removed, Table) and _comments(removed):
        for name in list(removed):  # the heading stays, with the comments under it
            del removed[name]
    elif key in table:
        del table[key]


def find_entry(document: TOMLDocument, kind: str, name: str) -> Any:
    """The [[source]], [[recipient]], [[follower]] or [[phone]] of that name, or None."""
    return next((entry for entry in document.get(kind, ()) if entry.get("name", entry.get("type")) == name), None)


def add_entry(document: TOMLDocument, kind: str, values: Mapping[str, Any]) -> None:
    kept = {key: value for key, value in values.items() if value is not None}
    entries = document.setdefault(kind, tomlkit.aot())
    entries.append(_new_table(kept, has_heading=isinstance(entries, AoT)))


def _place(document: TOMLDocument, kind: str, name: str) -> tuple[Any, int]:
    if (entry := find_entry(document, kind, name)) is None:
        raise GlucastError(f"no {kind} is named {name[:40]!r}")
    entries: Any = document[kind]
    return entries, next(place for place, each in enumerate(entries) if each is entry)


def move_first(document: TOMLDocument, kind: str, name: str) -> None:
    entries, place = _place(document, kind, name)
    entry = entries[place]
    del entries[place]
    entries.insert(0, entry)


def remove_entry(document: TOMLDocument, kind: str, name: str) -> None:
    entries, place = _place(document, kind, name)
    entry = entries[place]
    del entries[place]
    for comment in _comments(entry) if isinstance(entry, Table) else ():
        (entries[place - 1] if place else document).add(comment)


def _comments(table: Table) -> list[Any]:
    return [item for key, item in table.value.body if key is None and item.as_string().strip()]


def free_name(stem: str, taken: set[str]) -> str:
    names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
    return next(name for name in names if name not in taken)


def name_for(config: Config, type_name: str, settings: Mapping[str, str]) -> str:
    """The name that this device or account already has, or else a free one."""
    keys = ("username", "person") if "username" in settings else ("address", "port", "url")
    place = [settings.get(key, "").lower() for key in keys]
    for source in config.sources:
        is_alike = source.type.name == type_name or "username" not in source.settings
        if is_alike and any(place) and [source.settings.get(key, "").lower() for key in keys] == place:
            return source.name
    return free_name(type_name, {source.name for source in config.sources})


def save_source(path: Path, name: str, type_name: str, settings: Mapping[str, str]) -> Config:
    """Replace the source of that name where it stands, or add it last."""
    entry = {"name": name, "type": type_name, **settings}

    def change(document: TOMLDocument) -> None:
        if (old := find_entry(document, "source", name)) is None:
            add_entry(document, "source", entry)
            return
        # A secret stays only with the server that it was given for.
        if any(old.get(key) != entry.get(key) for key in ("type", *LOCATIONS)):
            put(old, dict.fromkeys(set(old) - set(entry)))
        put(old, entry)

    return edit(path, change)


def new_token() -> str:
    return secrets.token_hex(_TOKEN_BYTES)


def add_token_holder(document: TOMLDocument, kind: str, name: str, token: str) -> None:
    add_entry(document, kind, {"name": name, "token_hash": token_hash(token)})
