"""A recipient as the settings page sends it. Nothing that comes this way can name a command or a file."""

import re
from collections.abc import Mapping
from typing import Any

from glucast.errors import GlucastError
from glucast.service.config.cautions import EXAMPLE_TOPIC
from glucast.service.outputs.sound import playback_devices
from glucast.web.setup.form import Form

FIELDS = ("replaces", "name", "type", "url", "token", "device", "alarms", "delay_minutes")

# Some of Apprise's services act on this machine, and some options read a file (template, keyfile, attach, pgpprv).
# So the page takes only what is known to do neither; the config file takes any URL.
_APPRISE_SCHEME = re.compile(
    "pover|barks?|tgram|twilio|vonage|signals?|whatsapp|gotifys?|ntfys?|pbul|psafers?|prowl|spush|discord|slack|"
    "matrixs?|hassios?|pagerduty|mailtos?|jsons?"
)
_APPRISE_OPTION = re.compile(
    "priority|sound|level|volume|call|retry|interval|expire|to|from|topic|thread|method|mode|group|region|severity|"
    "smtp|user|pass|token|auth|vibration|critical_volume|format"
)


def recipient_entry(form: Form, old: Mapping[str, Any]) -> dict[str, Any]:
    """What changes in the [[recipient]] `old`, which is empty for a new one. A secret that is left empty stays."""
    kind = form.text("type") or old.get("type")
    if old and kind != old["type"]:
        raise GlucastError("a recipient keeps its type; add a new one, and remove this")
    if not old and kind not in ("sound", "ntfy", "apprise"):
        raise GlucastError("the page adds a sound, ntfy or Apprise; a command is set only in the config file")
    entry = {
        "name": form.text("name") or None,
        "type": kind,
        "alarms": form.raw("alarms"),
        "delay_minutes": form.number("delay_minutes", "The delay"),
        "url": form.text("url") or None,
        "token": form.text("token") or None,
    }
    if not isinstance(entry["alarms"] or [], list) or not all(isinstance(name, str) for name in entry["alarms"] or ()):
        raise GlucastError("'alarms' must be a list of names")
    if entry["alarms"] == []:
        raise GlucastError("choose at least one alarm")
    changes = {key: value for key, value in entry.items() if value is not None}
    if url := entry["url"]:
        _check_url(url, kind)
        if url != old.get("url"):
            changes["token"] = entry["token"]  # the old one was given for the old address
    if form.raw("device") is not None:
        device = form.text("device") or None
        if device not in (None, old.get("device"), *(name for name, _ in playback_devices())):
            raise GlucastError("choose one of the speakers that are listed; any other is set in the config file")
        changes["device"] = device
    return changes


def _check_url(url: str, kind: str | None) -> None:
    if EXAMPLE_TOPIC in url:
        raise GlucastError("that topic is the example from the docs, so strangers can read it; choose another")
    if kind != "apprise":
        return
    scheme, separator, rest = url.partition("://")
    if not separator or "://" in rest:
        raise GlucastError("give one Apprise URL, such as pover://USER@TOKEN")
    options = {option.partition("=")[0].lower() for option in re.split("[?&;]", rest)[1:]}
    if not (_APPRISE_SCHEME.fullmatch(scheme.lower()) and all(map(_APPRISE_OPTION.fullmatch, options))):
        raise GlucastError(
            "the page takes only Apprise's common services and options, since others can read this machine's files; "
            "put this URL in the config file"
        )
