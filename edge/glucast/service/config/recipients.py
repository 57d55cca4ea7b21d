"""From the [[recipient]] tables to checked settings."""

import re
from collections.abc import Collection
from urllib.parse import urlsplit

from glucast.service.alarms.levels import LOWS, Alarm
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
from glucast.service.config.settings import OutputConfig, RecipientConfig
from glucast.service.config.toml_table import TomlTable

_OWN_KEYS = {
    "sound": ("device",),
    "ntfy": ("url", "token", "reply_url"),
    "pushover": ("user", "token", "url"),
    "apprise": ("url",),
    "command": ("command",),
}
_COMMON_KEYS = ("name", "type", "alarms", "delay_minutes", "from", "until", "warn_at_night")
RECIPIENT_KEYS = (*_COMMON_KEYS, *dict.fromkeys(key for keys in _OWN_KEYS.values() for key in keys))
_A_TOPIC = f"{A_URL} that ends in a topic, such as https://ntfy.sh/TOPIC"
_is_pushover_key = re.compile(r"[A-Za-z0-9]{30}").fullmatch


def parse_recipients(top: TomlTable, outputs: OutputConfig) -> tuple[RecipientConfig, ...]:
    taken = [name for name in ("command", "webhook", "heartbeat") if getattr(outputs, name)]
    recipients: list[RecipientConfig] = []
    for table in top.tables("recipient"):
        recipients.append(_recipient(table, [*taken, *(recipient.name for recipient in recipients)]))
    return tuple(recipients)


def _recipient(table: TomlTable, taken: Collection[str]) -> RecipientConfig:
    kind = table.require("type", str, '"sound", "ntfy", "pushover", "apprise" or "command"', _OWN_KEYS.__contains__)
    keys = _OWN_KEYS[kind]
    for key in table.keys:
        if key not in (*_COMMON_KEYS, *keys):
            raise table.error(f"'{key}' is not a setting of {kind}; it takes {' and '.join(keys)}")
    if kind == "pushover":
        for key, whose in (("user", "user key"), ("token", "application's token")):
            table.require(key, str, f"the 30 letters and digits of the {whose} at Pushover", _is_pushover_key)
    url = _url(table, kind)
    must_be = 'the name of an ALSA device, such as "plughw:1"'
    return RecipientConfig(
        name=free_name(table, table.get("name", str, A_NAME, kind, is_name), taken),
        type=kind,
        url=url,
        token=table.get("token", str, A_TOKEN, None, is_token),
        device=table.get("device", str, must_be, None, lambda device: is_token(device) and device[0] != "-"),
        command=command_words(table.require("command", (str, list), A_COMMAND, command_words))
        if kind == "command"
        else (),
        alarms=_alarms(table),
        delay_minutes=table.number("delay_minutes", 0, 120, 0),
        reply_url=_reply_url(table, url),
        user=table.get("user", str, ""),
        duty=hours(table, "the duty") if {"from", "until"} & set(table.keys) else None,
        warns_at_night=table.get("warn_at_night", bool, "true or false, without quotes", True),
    )


def _url(table: TomlTable, kind: str) -> str | None:
    if kind == "ntfy":
        return table.require("url", str, _A_TOPIC, _is_topic)
    if kind == "apprise":
        must_be = "one Apprise URL without spaces, such as pover://USER@TOKEN"
        return table.require("url", str, must_be, re.compile(r"(?i)[a-z0-9]+://[^\s\x00-\x1f]*").fullmatch)
    return table.get("url", str, A_URL, None, is_url)


def _reply_url(table: TomlTable, url: str | None) -> str | None:
    reply_url = table.get("reply_url", str, _A_TOPIC, None, _is_topic)
    if reply_url and url and reply_url.partition("?")[0].rstrip("/") == url.partition("?")[0].rstrip("/"):
        raise table.error("'reply_url' must be a second topic, and not the one in 'url'")
    return reply_url


def _is_topic(url: str) -> bool:
    return is_url(url) and bool(urlsplit(url).path.strip("/"))


def _alarms(table: TomlTable) -> frozenset[Alarm]:
    """Whoever wants a low also gets the worse ones, or the alarm would stop for them as glucose falls."""
    known = list(Alarm)
    must_be = f"a list of one or more of {', '.join(f'{alarm.value!r}' for alarm in Alarm)}".replace("'", '"')
    names = table.get("alarms", list, must_be, known, lambda names: names and all(name in known for name in names))
    mildest = next((place for place, alarm in enumerate(LOWS) if alarm in names), len(LOWS))
    return frozenset((*map(Alarm, names), *LOWS[mildest:]))
