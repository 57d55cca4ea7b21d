"""Which settings a backup keeps, and how they are put back.

Only what is named here is kept, so a setting that is added later stays out until someone has judged it. The same
lists are applied to a backup that is restored, which therefore can set no secret, command, path or address of the page.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import tomlkit
from tomlkit import TOMLDocument

from glucast.service.alarms.levels import LEVELS, Alarm
from glucast.service.config import VERSION, Config, RecipientConfig, parse_config, writer
from glucast.service.config.fields import is_name
from glucast_bridge.catalogue import SourceType, source_type

Settings = dict[str, Any]

_LEVELS = ("urgent_low", "low", "high")
_KEPT: dict[str, Any] = {
    **dict.fromkeys(("unit", "timezone")),
    "alerts": {
        **dict.fromkeys((*_LEVELS, "no_data_minutes", "high_minutes")),
        "repeat_minutes": dict.fromkeys(map(str, Alarm)),
        "night": dict.fromkeys(("from", "until", *_LEVELS)),
    },
    "person": dict.fromkeys(("name", "age", "sex", "diabetes_years", "sensitivity", "carb_ratio", "treatment_grams")),
    "store": {"wearable_days": None},
    "button": dict.fromkeys(("device", "key")),
}
_OF_A_SOURCE = ("address", "serial", "url", "region", "person")
_OF_A_RECIPIENT = ("alarms", "delay_minutes", "from", "until", "warn_at_night")
_RECIPIENT_TYPES = ("sound", "ntfy", "pushover", "apprise", "command")
_OUTPUTS = {
    "command": "The command under [outputs]: write it into the config file again.",
    "webhook": "The webhook under [outputs]: write it into the config file again.",
    "heartbeat": "The heartbeat, by which someone learns that the Pi has lost power: give its address again.",
}
_HOLDERS = {
    "phone": "Phones that had a token of their own need a new one.",
    "follower": "Followers, such as watches and clocks, need a new token.",
}
# In a backup's settings, the names of what was left out of that table.
_LEFT_OUT = "left_out"


def kept(values: Mapping[str, Any]) -> Settings:
    """Of a config, or of a backup's settings. Nonsense raises LookupError, TypeError or the like."""
    had = {*values.get("outputs", ()), *(it for it in _HOLDERS if values.get(it)), *values.get(_LEFT_OUT, ())}
    return {
        _LEFT_OUT: [name for name in (*_OUTPUTS, *_HOLDERS) if name in had],
        **_only(values, _KEPT),
        "source": [_kept_source(it) for it in values.get("source", ())],
        "recipient": [_kept_recipient(it) for it in values.get("recipient", ())],
    }


def _only(values: Mapping[str, Any], wanted: Mapping[str, Any]) -> Settings:
    return {key: _only(value, wanted[key]) if wanted[key] else value for key, value in values.items() if key in wanted}


def _named(entry: Mapping[str, Any]) -> Settings:
    if not is_name(name := entry.get("name", entry["type"])):
        raise ValueError("a name that no config holds")
    return {"name": name, "type": entry["type"]}


def _kept_source(entry: Mapping[str, Any]) -> Settings:
    settings = {it.name: it for it in source_type(entry["type"]).settings}
    own = {
        key: value
        for key, value in entry.items()
        if key in _OF_A_SOURCE and key in settings and not settings[key].is_file_only and settings[key].is_valid(value)
    }
    if urlsplit(own.get("url", "")).path.strip("/"):  # some servers take their secret there
        del own["url"]
    left_out = [key for key in settings if key not in own and (key in entry or key in entry.get(_LEFT_OUT, ()))]
    return _named(entry) | own | ({_LEFT_OUT: left_out} if left_out else {})


def _kept_recipient(entry: Mapping[str, Any]) -> Settings:
    if entry["type"] not in _RECIPIENT_TYPES:
        raise ValueError("a type that no config holds")
    lacks_device = "device" in (*entry, *entry.get(_LEFT_OUT, ()))  # ALSA's names can hold a path or a command
    own = {key: entry[key] for key in _OF_A_RECIPIENT if key in entry}
    return _named(entry) | own | ({_LEFT_OUT: ["device"]} if lacks_device else {})


def put_back(settings: Settings, document: TOMLDocument) -> None:
    """Every source and recipient that is there already stays, and keeps its secrets."""
    values = _only(settings, _KEPT)
    values["alerts"] = _in_place_of(document.get("alerts", {}), values.get("alerts", {}))
    # A smaller number would delete rows.
    days = [
        table.get("wearable_days", Config.wearable_days)
        for table in (values.pop("store", {}), document.get("store", {}))
    ]
    writer.put(document, values | ({"store": {"wearable_days": days[0]}} if days[0] > days[1] else {}))
    for source in settings["source"]:
        if _is_whole(source) and _same_source(source, document) is None:
            writer.add_entry(document, "source", source)
    for recipient in settings["recipient"]:
        own = {key: recipient.get(key) for key in _OF_A_RECIPIENT}
        if (there := writer.find_entry(document, "recipient", recipient["name"])) is not None:
            writer.put(there, own)
        elif recipient["type"] == "sound":
            writer.add_entry(document, "recipient", _named(recipient) | own)


def _in_place_of(old: Mapping[str, Any], new: Mapping[str, Any]) -> Settings:
    inner = {key: _in_place_of(old[key], it) for key, it in new.items() if isinstance(it, dict) and key in old}
    return dict.fromkeys(old) | dict(new) | inner


def _is_whole(source: Settings) -> bool:
    """A device that was paired must be paired with this machine."""
    kind = source_type(source["type"])
    has_required = all(it.name in source for it in kind.settings if it.required)
    return has_required and _LEFT_OUT not in source and not kind.needs_bond


def _same_source(source: Settings, document: TOMLDocument) -> Any:
    """By its name, or by where it is."""
    there = (
        it
        for it in document.get("source", ())
        if any(key in source and it.get(key) == source[key] for key in ("address", "url"))
    )
    return writer.find_entry(document, "source", source["name"]) or next(there, None)


def missing(settings: Settings) -> Iterator[dict[str, str]]:
    """What cannot be put back, for `config/unrestored.py`."""
    for source in settings["source"]:
        if not _is_whole(source):
            kind = source_type(source["type"])
            where = f" at {source['url']}" if "url" in source else ""
            text = f"\u201c{source['name']}\u201d ({kind.title}{where}) is not being read: {_cure(kind)}."
            yield {"kind": "source", "name": source["name"], "text": text}
    for entry, recipient in zip(settings["recipient"], _as_speakers(settings).recipients, strict=True):
        if entry["type"] != "sound":
            text = f"\u201c{entry['name']}\u201d ({entry['type']}) gets no alarms: add them again. {_habits(recipient)}"
            yield {"kind": "recipient", "name": entry["name"], "text": text}
        elif _LEFT_OUT in entry:
            text = f"\u201c{entry['name']}\u201d may play where nobody hears it: choose its speaker again."
            yield {"kind": "speaker", "name": entry["name"], "text": text}
    for name in settings[_LEFT_OUT]:
        if name in _OUTPUTS:
            yield {"kind": "output", "name": name, "text": _OUTPUTS[name]}


def remarks(settings: Settings) -> list[str]:
    """On what was left out, but silences no alarm."""
    return [_HOLDERS[name] for name in settings[_LEFT_OUT] if name in _HOLDERS]


def _cure(kind: SourceType) -> str:
    cures = {"bluetooth": "pair it again", "serial": "choose its port again", "cloud": "log in again"}
    return cures.get(kind.link, "add it again, with its secret")


def _as_speakers(settings: Settings) -> Config:
    """Checked as any config is. A speaker is the one recipient that needs no secret."""
    entries = [_only(it, dict.fromkeys(("name", *_OF_A_RECIPIENT))) | {"type": "sound"} for it in settings["recipient"]]
    return parse_config(tomlkit.dumps({"version": VERSION, "recipient": entries}), Path("settings.toml"))


def _habits(recipient: RecipientConfig) -> str:
    which = ", ".join(LEVELS[it].title for it in Alarm if it in recipient.alarms)
    habits = [
        "every alarm" if len(recipient.alarms) == len(Alarm) else which,
        f"after {recipient.delay_minutes:g} min" if recipient.delay_minutes else "at once",
        f"on duty from {recipient.duty.start:%H:%M} to {recipient.duty.end:%H:%M}" if recipient.duty else None,
        None if recipient.warns_at_night else "with no early warning at night",
    ]
    return f"They had {', '.join(filter(None, habits))}."
