"""A private copy of the last config that loaded, so that a mistake in the file cannot stop the alarms."""

import hashlib
import logging
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from glucast.errors import GlucastError
from glucast.files import replacing
from glucast.service.config.parsing import load_config, parse_config
from glucast.service.config.settings import Config
from glucast.service.config.toml_table import ConfigError, parse, read_text

log = logging.getLogger(__name__)


def load_or_last_good(path: Path, *, missing_ok: bool = False, keep: bool = False) -> Config:
    """The file's settings, or else the last good ones with `problem` set. With neither, the file's error is raised.

    With `keep`, a file that loads becomes the last good one.
    """
    try:
        text = read_text(path)
        config = parse_config(text, path)
        _refuse_if_emptied(path, text)
        if not _can_be_opened(config.folder.path):
            before = last_good_text(path)
            if before is not None and parse_config(before, path).folder != config.folder:
                raise ConfigError(path, "'folder' cannot be opened or made; check its spelling and owner", "[store]")
    except ConfigError as error:
        is_missing = isinstance(error.__cause__, FileNotFoundError)
        if copy := _newest_copy(path):
            # Parsed as if it stood in the file's place, so that relative paths keep their meaning.
            return replace(parse_config(copy[1], path), problem=_problem(path, error, copy[0]))
        if is_missing and missing_ok:
            return parse_config("", path)
        raise
    return _checked_against_last_good(path, text, config, keep)


def load_and_keep(path: Path, missing_ok: bool) -> Config:
    """The file's settings, which become the last good ones. Raises the file's error."""
    config = load_config(path, missing_ok=missing_ok)
    if not path.exists():
        return config
    _refuse_if_emptied(path, text := read_text(path))
    return _checked_against_last_good(path, text, config, keep=True)


def _refuse_if_emptied(path: Path, text: str) -> None:
    """A power cut, or an editor on a full disk, can leave a file that is valid because nothing is in it."""
    if not text.strip() and parse(last_good_text(path) or "", path):
        raise ConfigError(path, "is empty")


def _checked_against_last_good(path: Path, text: str, config: Config, keep: bool) -> Config:
    """A file that has lost its last sensor is obeyed, as that is an alarm. One that has lost its last output is not:
    nobody would hear of that. Neither is one to fall back on.
    """
    before = parse_config(last_good_text(path) or "", path)
    checked = replace(config, had_sensor=bool(before.cgm_order) and not config.cgm_order)
    if _has_output(before) and not _has_output(config):
        problem = (
            f"{path} has lost every speaker and phone, so those of the last good settings are still used; "
            "put them back, or go back to those settings on the settings page and remove them there"
        )
        outputs = replace(before.outputs, heartbeat=config.outputs.heartbeat)
        checked = replace(checked, recipients=before.recipients, outputs=outputs, problem=f"the config {problem}")
    if keep and checked == config:
        keep_last_good(path, text)
    return checked


def _has_output(config: Config) -> bool:
    return bool(config.recipients or config.outputs.command or config.outputs.webhook)


def keep_last_good(path: Path, text: str) -> None:
    """Never fails: the alarms matter more than the copy."""
    if last_good_text(path) == text:
        return
    for place in _places(path):
        with suppress(GlucastError, OSError):
            place.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with replacing(place, private=True) as scratch:
                scratch.write_text(text, "utf-8")
            return
    log.warning("no copy of %s could be kept, so a later mistake in it would stop the service from starting", path)


def last_good_text(path: Path) -> str | None:
    copy = _newest_copy(path)
    return copy[1] if copy else None


def _can_be_opened(folder: Path) -> bool:
    nearest = next((place for place in (folder, *folder.parents) if os.path.lexists(place)), folder)
    return os.path.isdir(nearest) and os.access(nearest, os.R_OK if nearest == folder else os.W_OK)  # noqa: PTH112


def _places(path: Path) -> tuple[Path, Path]:
    """Beside the file, or among the user's own state where the file's folder is read-only, as /etc is."""
    state = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))  # noqa: PTH111
    name = hashlib.sha256(os.fsencode(path.absolute())).hexdigest()[:16]
    return path.with_name(f"{path.name}.last-good"), state / "glucast" / f"{name}.last-good"


def _newest_copy(path: Path) -> tuple[Path, str] | None:
    copies = []
    for place in _places(path):
        with suppress(GlucastError, OSError):
            text = read_text(place)
            parse_config(text, path)
            copies.append((_written_at(place), place, text))
    return max(copies)[1:] if copies else None


def _written_at(path: Path) -> float:
    """A copy that can be read is of use even if a failing disk will not tell its age."""
    with suppress(OSError):
        return path.stat().st_mtime
    return 0.0


def _problem(path: Path, error: ConfigError, copy: Path) -> str:
    cause = error.__cause__
    if isinstance(cause, FileNotFoundError) or error.reason == "is empty":
        fault = f"{path} is {'missing' if cause else 'empty'}; put it back, or to start afresh delete {copy}"
    elif isinstance(cause, OSError):
        fault = f"{path} cannot be read ({cause.strerror}); check its owner and the disk"
    else:
        fault = str(error)
    return f"the config cannot be used, so the last good one is in force: {fault}"
