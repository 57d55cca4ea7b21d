"""What the settings would be after a change, with nothing written."""

from collections.abc import Callable
from pathlib import Path

import tomlkit
from tomlkit import TOMLDocument

from glucast.errors import GlucastError
from glucast.service.config.last_good import last_good_text
from glucast.service.config.parsing import parse_config
from glucast.service.config.settings import Config
from glucast.service.config.toml_table import ConfigError, read_text


def preview(path: Path, change: Callable[[TOMLDocument], object]) -> Config:
    """It starts from the text that `writer.edit` would."""
    try:
        text = read_text(path) if path.exists() else ""
        text = text if text.strip() else last_good_text(path) or ""
        parse_config(text, path)
    except ConfigError as error:
        raise GlucastError(f"nothing was changed, because the config has a mistake already: {error}") from None
    document = tomlkit.parse(f"{text}\n")
    change(document)
    return parse_config(tomlkit.dumps(document.unwrap()), path)
