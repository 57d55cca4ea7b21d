"""The service's settings, from one TOML file. docs/reference/config.md lists them."""

from glucast.service.config.parsing import load_config, parse_config
from glucast.service.config.settings import (
    DEFAULT_PORT,
    VERSION,
    ButtonConfig,
    Config,
    Hours,
    NightConfig,
    OutputConfig,
    RecipientConfig,
    SourceConfig,
    TokenHolder,
    WebConfig,
    is_loopback,
    token_hash,
)

__all__ = [
    "DEFAULT_PORT",
    "VERSION",
    "ButtonConfig",
    "Config",
    "Hours",
    "NightConfig",
    "OutputConfig",
    "RecipientConfig",
    "SourceConfig",
    "TokenHolder",
    "WebConfig",
    "is_loopback",
    "load_config",
    "parse_config",
    "token_hash",
]
