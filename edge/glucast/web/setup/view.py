"""The settings as the page sees them. Of a secret it learns only that one is set."""

from typing import Any
from urllib.parse import urlsplit

from glucast.service.alarms.levels import LEVELS, Alarm
from glucast.service.config import Config, Hours, NightConfig, RecipientConfig, SourceConfig
from glucast.service.config.address import phone_url
from glucast.service.config.cautions import known_secrets, nobody_on_duty, wakes_nobody
from glucast.service.config.settings import USUAL_NIGHT
from glucast.service.outputs.sound import playback_devices
from glucast.units import Unit, duration
from glucast.web.setup.levels import shown
from glucast.wording.glucose import beyond_range
from glucast_bridge.catalogue import SOURCE_TYPES
from glucast_bridge.events import Event
from glucast_bridge.sources.base import SILENT_AFTER


def settings(config: Config) -> dict[str, Any]:
    night, outputs, therapy, unit = config.night, config.outputs, config.therapy, config.unit
    return {
        "unit": unit,
        "timezone": config.timezone and config.timezone.key,
        "levels": shown(config.thresholds, unit),
        "no_data_minutes": config.no_data_minutes,
        "high_minutes": config.high_minutes,
        "night": night and _night(night, unit),
        "sensitivity": therapy.sensitivity and unit.number(therapy.sensitivity),
        "carb_ratio": therapy.carb_ratio,
        "person": config.person_name,
        "treatment_grams": config.treatment_grams,
        "button": config.button and config.button.device,
        "phones": [phone.name for phone in config.phones],
        "sources": [_source(source) for source in config.sources],
        "recipients": [_recipient(recipient) for recipient in config.recipients],
        "outputs": [name for name in ("command", "webhook") if getattr(outputs, name)],
        "heartbeat": _host(outputs.heartbeat),
        "followers": [follower.name for follower in config.followers],
        "has_token": config.web.token is not None,
        "address": phone_url(config.web),
        "problem": config.problem,
        "wakes_nobody": wakes_nobody(config),
        "nobody_on_duty": nobody_on_duty(config),
        "night_hours": _hours(night or USUAL_NIGHT),
        "warnings": known_secrets(config),
        "alarms": [{"name": alarm, "title": LEVELS[alarm].title} for alarm in Alarm],
        "speakers": [{"device": device, "label": label} for device, label in playback_devices()],
        "source_types": {name: {"title": kind.title, "link": kind.link} for name, kind in SOURCE_TYPES.items()},
    }


def reading(event: Event, unit: Unit, now: float) -> dict[str, Any]:
    """What a source gave when it was tried."""
    value = beyond_range(event.value) or f"{unit.number(event.value)} {unit}"
    return {"text": f"{value}, {duration(now - event.time)} ago", "is_old": now - event.time > SILENT_AFTER}


def _night(night: NightConfig, unit: Unit) -> dict[str, str]:
    return _hours(night) | shown(night.thresholds, unit)


def _hours(hours: Hours) -> dict[str, str]:
    return {"from": f"{hours.start:%H:%M}", "until": f"{hours.end:%H:%M}"}


def _source(source: SourceConfig) -> dict[str, Any]:
    present = [each for each in source.type.settings if each.name in source.settings and not each.is_file_only]
    return {
        "name": source.name,
        "type": source.type.name,
        "role": source.type.role,
        "settings": {each.name: source.settings[each.name] for each in present if not each.secret},
        "secrets": [each.name for each in present if each.secret],
    }


def _recipient(recipient: RecipientConfig) -> dict[str, Any]:
    # A topic is a secret, and so can be any part of an Apprise URL but its scheme.
    place = (recipient.url or "").partition("://")[0] if recipient.type == "apprise" else _host(recipient.url)
    return {
        "name": recipient.name,
        "type": recipient.type,
        "place": place,
        "has_token": recipient.token is not None,
        "device": recipient.device,
        "alarms": [alarm for alarm in Alarm if alarm in recipient.alarms],
        "delay_minutes": recipient.delay_minutes,
        "answers_from_anywhere": recipient.reply_url is not None or recipient.type == "pushover",
        "duty": recipient.duty and _hours(recipient.duty),
        "warn_at_night": recipient.warns_at_night,
    }


def _host(url: str | None) -> str | None:
    return urlsplit(url).hostname if url else None
