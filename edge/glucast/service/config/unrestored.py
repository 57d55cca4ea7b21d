"""What a restore could not bring back. It is a problem until each has been set up again, or someone puts it away.

The store's state holds a note under `KEY`: `is_finished`, and `missing`, each a `kind`, a `name` and a `text`.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from glucast.service.config.settings import Config

KEY = "restore"
LARGEST_BACKUP = 256 * 2**20  # bytes
TOO_LARGE = f"the file is over {LARGEST_BACKUP >> 20} MB, which no backup is, so nothing was changed"
DURING_A_LOW = "a low is going on, and a restore could end its alarm; restore when it is over"


def note(missing: list[dict[str, str]], is_finished: bool) -> dict[str, Any]:
    return {"missing": missing, "is_finished": is_finished}


def still_missing(state: Mapping[str, Any], config: Config) -> list[dict[str, str]]:
    with suppress(LookupError, TypeError):
        return [it for it in state[KEY]["missing"] if not is_there(it, config)]
    return []


def is_there(item: Mapping[str, str], config: Config) -> bool:
    if item["kind"] == "source":
        return any(it.name == item["name"] for it in config.sources)
    if item["kind"] == "recipient":
        return any(it.name == item["name"] for it in config.recipients)
    if item["kind"] == "speaker":
        return not any(it.name == item["name"] and it.device is None for it in config.recipients)
    return bool(getattr(config.outputs, item["name"], None))


def problems(state: Mapping[str, Any], config: Config) -> dict[str, str]:
    if not isinstance(noted := state.get(KEY), dict):
        return {}
    if not noted.get("is_finished"):
        return {KEY: "A restore was cut short. Nothing was lost, but its settings may not be in force. Restore again."}
    if missing := still_missing(state, config):
        names = ", ".join(f"\u201c{it['name']}\u201d" for it in missing)
        return {KEY: f"The restore could not bring back {names}. Do not count on them: see Settings, Your data."}
    return {}
