"""From the text of a config file to checked settings."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from glucast.alerts import Thresholds
from glucast.errors import GlucastError
from glucast.recording import Demographics
from glucast.service.alarms.levels import LEVELS, Alarm
from glucast.service.config.fields import (
    A_COMMAND,
    A_NAME,
    A_TOKEN,
    A_URL,
    command_words,
    free_name,
    hours,
    is_name,
    is_token,
    is_url,
)
from glucast.service.config.quantities import glucose_unit, split_quantity
from glucast.service.config.recipients import RECIPIENT_KEYS, parse_recipients
from glucast.service.config.settings import (
    DEFAULT_PORT,
    VERSION,
    ButtonConfig,
    Config,
    NightConfig,
    OutputConfig,
    SourceConfig,
    TokenHolder,
    WebConfig,
)
from glucast.service.config.toml_table import ConfigError, TomlTable, parse, read_text
from glucast.service.storage.folder import DataFolder
from glucast.service.storage.store import MANUAL
from glucast.signals.therapy import Therapy
from glucast.units import Unit
from glucast_bridge.catalogue import source_type
from glucast_bridge.errors import SettingError

LEVEL_KEYS = ("urgent_low", "low", "high")

_TABLES = ("alerts", "outputs", "web", "store", "person", "button", "source", "recipient", "follower", "phone")
_LAYOUT = {
    "": ("version", "unit", "timezone", *_TABLES),
    "alerts": (*LEVEL_KEYS, "no_data_minutes", "high_minutes", "repeat_minutes", "night"),
    "alerts.repeat_minutes": tuple(Alarm),
    "alerts.night": ("from", "until", *LEVEL_KEYS),
    "outputs": ("command", "webhook", "webhook_token", "heartbeat"),
    "web": ("host", "port", "token", "url"),
    "store": ("folder", "wearable_days"),
    "[recipient]": RECIPIENT_KEYS,
    "person": ("name", "age", "sex", "diabetes_years", "sensitivity", "carb_ratio", "treatment_grams"),
    "button": ("device", "key"),
    "[phone]": ("name", "token_hash"),
    "[follower]": ("name", "token_hash"),
}
_SENSITIVITIES = (5, 500)  # mg/dL a unit: wide enough for a toddler, and narrow enough to catch the wrong unit


def load_config(path: Path, *, missing_ok: bool = False) -> Config:
    return parse_config("" if missing_ok and not path.exists() else read_text(path), path)


def parse_config(text: str, path: Path) -> Config:
    values = parse(text, path)
    if isinstance(version := values.get("version"), int) and version > VERSION:
        raise ConfigError(path, f"has the newer version {version}, and this release reads {VERSION}; upgrade Glucast")
    top = TomlTable(values, path, _LAYOUT)
    top.get("version", int, f"{VERSION}, without quotes")
    alerts, store, person = top.table("alerts"), top.table("store"), top.table("person")
    repeats = alerts.table("repeat_minutes")
    folder = store.get("folder", str, "the path of a folder, in quotes", ".", str.isprintable)
    zone = top.get("timezone", str, 'a time zone such as "Europe/Berlin"', None, find_zone)
    sex = person.get("sex", str, '"F" or "M"', None, lambda sex: sex.upper() in ("F", "M"))
    thresholds = _thresholds(alerts, Thresholds())
    outputs = _outputs(top.table("outputs"))
    return Config(
        path=path,
        folder=DataFolder(path.absolute().parent / (Path.home() / folder[2:] if folder.startswith("~/") else folder)),
        unit=glucose_unit(top.get("unit", str, '"mg/dL" or "mmol/L"', "", glucose_unit)) or Unit.MGDL,
        timezone=find_zone(zone) if zone else None,
        thresholds=thresholds,
        no_data_minutes=alerts.number("no_data_minutes", 10, 120, Config.no_data_minutes),
        repeat_minutes={alarm: repeats.number(alarm, 1, 240, LEVELS[alarm].repeat) for alarm in Alarm},
        outputs=outputs,
        web=_web(top.table("web")),
        wearable_days=store.number("wearable_days", 7, 3650, Config.wearable_days),
        person=Demographics(person.number("age", 1, 120), sex and sex.upper(), person.number("diabetes_years", 0, 110)),
        sources=_sources(top, path),
        high_minutes=alerts.number("high_minutes", 0, 240, Config.high_minutes),
        night=_night(alerts.table("night"), thresholds),
        recipients=parse_recipients(top, outputs),
        followers=_token_holders(top, "follower", "`glucast follower add`"),
        therapy=_therapy(person),
        phones=_token_holders(top, "phone", "the settings page"),
        button=_button(top.table("button")),
        person_name=person.get("name", str, A_NAME, None, is_name),
        treatment_grams=person.number("treatment_grams", 1, 100),
    )


def find_zone(name: str) -> ZoneInfo | None:
    """In any case, and with spaces for underscores."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        folded = name.strip().replace(" ", "_").lower()
        return next((ZoneInfo(known) for known in available_timezones() if known.lower() == folded), None)


def _level(text: str) -> float | None:
    number, unit_text = split_quantity(text) or (0.0, "")
    unit = glucose_unit(unit_text)
    return unit.to_mgdl(number) if unit else None


def _thresholds(table: TomlTable, defaults: Thresholds) -> Thresholds:
    must_be = 'a level with its unit, in quotes, such as "70 mg/dL" or "3.9 mmol/L"'
    written = {key: table.get(key, str, must_be, None, _level) for key in LEVEL_KEYS}
    levels = {key: level for key, text in written.items() if text and (level := _level(text))}
    try:
        return replace(defaults, **levels)
    except GlucastError as error:
        raise table.error(f"{error}, and check each one's unit") from None


def _night(table: TomlTable, day: Thresholds) -> NightConfig | None:
    if not table.keys:
        return None
    night = hours(table, "the night")
    return NightConfig(night.start, night.end, _thresholds(table, day))


def _sensitivity(text: str) -> float | None:
    level = _level(re.sub(r"(?i)\s*(/|per)\s*u(nit)?\s*$", "", text))
    return level if level and _SENSITIVITIES[0] <= level <= _SENSITIVITIES[1] else None


def _therapy(person: TomlTable) -> Therapy:
    must_be = (
        'how far one unit of insulin lowers glucose, with its unit, such as "50 mg/dL" or "2.8 mmol/L" '
        f"(from {_SENSITIVITIES[0]} to {_SENSITIVITIES[1]} mg/dL)"
    )
    sensitivity = _sensitivity(person.get("sensitivity", str, must_be, "", _sensitivity))
    return Therapy(sensitivity=sensitivity, carb_ratio=person.number("carb_ratio", 1, 150))


def _outputs(table: TomlTable) -> OutputConfig:
    return OutputConfig(
        command_words(table.get("command", (str, list), A_COMMAND, [], command_words)),
        table.get("webhook", str, A_URL, None, is_url),
        table.get("webhook_token", str, A_TOKEN, None, is_token),
        table.get("heartbeat", str, A_URL, None, is_url),
    )


def _web(table: TomlTable) -> WebConfig:
    host = table.get("host", str, 'an address such as "0.0.0.0"', WebConfig.host, re.compile(r"[\w.:-]+").fullmatch)
    port = table.get("port", int, "a whole number from 0 to 65535", DEFAULT_PORT, lambda port: 0 <= port < 2**16)
    must_be = "16 or more characters without spaces; make one with `openssl rand -hex 16`"
    token = table.get("token", str, must_be, None, lambda token: len(token) >= 16 and is_token(token))
    must_be = f"{A_URL} with no password, ? or # in it"
    url = table.get("url", str, must_be, None, lambda url: is_url(url) and not re.search("[?#@]", url))
    try:
        return WebConfig(host, port, token, url and url.rstrip("/"))
    except GlucastError as error:
        raise table.error(str(error)) from None


def _token_holders(top: TomlTable, kind: str, writer: str) -> tuple[TokenHolder, ...]:
    holders: list[TokenHolder] = []
    for table in top.tables(kind):
        name = free_name(table, table.require("name", str, A_NAME, is_name), [other.name for other in holders])
        must_be = f"the 64 hexadecimal digits that {writer} writes"
        digest = table.require("token_hash", str, must_be, re.compile(r"[0-9a-fA-F]{64}").fullmatch)
        holders.append(TokenHolder(name, digest.lower()))
    return tuple(holders)


def _button(table: TomlTable) -> ButtonConfig | None:
    if not table.keys:
        return None
    cure = "choose the button on the settings page"
    return ButtonConfig(
        table.require("device", str, f"the name of an input device, in quotes; {cure}", lambda name: True),
        table.require("key", int, f"the number of a key; {cure}", lambda key: 0 < key < 2**16),
    )


def _sources(top: TomlTable, path: Path) -> tuple[SourceConfig, ...]:
    sources: list[SourceConfig] = []
    for number, table in enumerate(top.array("source"), 1):
        try:
            sources.append(_source(dict(table), [MANUAL, *(source.name for source in sources)]))
        except SettingError as error:
            raise ConfigError(path, str(error), f"[[source]] number {number}") from None
    return tuple(sources)


def _source(settings: dict[str, Any], taken: list[str]) -> SourceConfig:
    type_name = settings.pop("type", None)
    if not isinstance(type_name, str):
        raise SettingError("'type' is missing; add a line such as type = \"nightscout\"")
    device = source_type(type_name)
    name = settings.pop("name", type_name)
    if not (isinstance(name, str) and is_name(name)):
        raise SettingError(f"'name' must be {A_NAME}")
    if name in taken:
        raise SettingError(f"the name '{name}' is taken; give this source a 'name' of its own")
    device.check(settings)
    return SourceConfig(name, device, settings)
