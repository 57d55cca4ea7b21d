"""A recipient as the settings page sends it. Nothing that comes this way can name a command or a file."""

import re
import secrets
from collections.abc import Mapping
from typing import Any

from glucast.errors import GlucastError
from glucast.service.config.cautions import EXAMPLE_TOPIC
from glucast.service.outputs.sound import playback_devices
from glucast.web.setup.form import Form

FIELDS = (
    "replaces",
    "name",
    "type",
    "url",
    "token",
    "user",
    "device",
    "alarms",
    "delay_minutes",
    "duty",
    "warn_at_night",
    "answers_from_anywhere",
)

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
    if not old and kind not in ("sound", "ntfy", "pushover", "apprise"):
        raise GlucastError("the page adds a sound or a phone; a command is set only in the config file")
    entry = {
        "name": form.text("name") or None,
        "type": kind,
        "alarms": form.raw("alarms"),
        "delay_minutes": form.number("delay_minutes", "The delay"),
        "url": form.text("url") or None,
        "token": form.text("token") or None,
        "user": form.text("user") or None,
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
    if kind == "ntfy":
        changes |= _reply_url(form, old)
    return changes | _hours(form)


def _reply_url(form: Form, old: Mapping[str, Any]) -> dict[str, str | None]:
    """A second topic beside the first, which nobody needs to know: the push's button holds it."""
    url, wanted = form.text("url") or old.get("url", ""), form.raw("answers_from_anywhere")
    if not (wanted is True or (wanted is None and (not old or "reply_url" in old))):
        return {"reply_url": None}
    if "reply_url" in old and url == old.get("url"):
        return {}
    return {"reply_url": f"{url.partition('?')[0].rstrip('/').rpartition('/')[0]}/glucast-{secrets.token_hex(12)}"}


def _hours(form: Form) -> dict[str, Any]:
    """An empty `duty` is all day. What is not sent stays."""
    changes: dict[str, Any] = {}
    if form.raw("duty") is not None:
        duty = Form(form.raw("duty"), "from", "until")
        changes |= {key: duty.text(key) or None for key in ("from", "until")}
    if form.raw("warn_at_night") is not None:
        changes["warn_at_night"] = False if form.raw("warn_at_night") is False else None
    return changes


def _check_url(url: str, kind: str | None) -> None:
    if EXAMPLE_TOPIC in url:
        raise GlucastError("that name is the example from the docs, so strangers can read it; choose another")
    if kind == "pushover":
        raise GlucastError("Pushover's address is set only in the config file")
    if kind != "apprise":
        return
    scheme, separator, rest = url.partition("://")
    if not separator or "://" in rest:
        raise GlucastError("give one address, such as tgram://BOT_TOKEN/CHAT_ID")
    options = {option.partition("=")[0].lower() for option in re.split("[?&;]", rest)[1:]}
    if not (_APPRISE_SCHEME.fullmatch(scheme.lower()) and all(map(_APPRISE_OPTION.fullmatch, options))):
        raise GlucastError(
            "the page takes only the common services and options, since others can read this machine's files; "
            "put this address in the config file"
        )
