"""The service's state and history as JSON. docs/reference/api.md describes the fields."""

from dataclasses import asdict

from glucast.clock import DAY, HOUR
from glucast.service.config import Config
from glucast.service.config.cautions import known_secrets, wakes_nobody
from glucast.service.core import Service
from glucast.service.devices import Device
from glucast.service.entries import LOGGED_KINDS, describe, entry_id
from glucast.service.storage.precedence import CONTEXT, used_events
from glucast.service.storage.store import MANUAL, Row
from glucast.units import Unit
from glucast.web import present
from glucast.web.ahead import ahead
from glucast.web.present import Json
from glucast_bridge.events import Kind
from glucast_bridge.sources.base import FUTURE_TOLERANCE


def state(service: Service) -> Json:
    service.refresh()
    config, result, keeper = service.config, service.result, service.bundles
    return {
        "version": service.version,
        "history_version": service.journal.revision,
        "now": service.time.now(),
        "person": config.person_name,
        "unit": config.unit,
        "timezone": config.timezone and config.timezone.key,
        "thresholds": asdict(config.thresholds_at(service.time.now())),
        "status": result.status,
        "reading": present.reading(service),
        **ahead(service),
        "set_aside": result.set_aside,
        "alert": present.alert(service),
        "sensors": present.sensors(service),
        "devices": [_device(device) for device in service.devices.running],
        "outputs": _outputs(service),
        "problems": service.problems(),
        "cautions": _cautions(config),
        "notices": service.notices(),
        "bundle": {"name": keeper.label, "id": keeper.id, "parts": list(keeper.bundle.parts)},
    }


def history(service: Service, hours: float) -> Json:
    """It reads the disk."""
    now = service.time.now()
    start, end = now - hours * HOUR, now + FUTURE_TOLERANCE
    # Readings after the newest were stamped before the clock went back.
    newest = service.engine.newest.time if service.engine.newest else start
    readings = used_events(service.journal.rows(start - CONTEXT, newest, [Kind.CGM]), service.config.cgm_order)
    entries = {row.event: row for row in service.journal.rows(start, end, LOGGED_KINDS)}
    return {
        "readings": [(time, value) for time, _, value in readings if time > start],
        "entries": [entry(row, service.config.unit) for row in entries.values()],
        "logged": [entry(row, service.config.unit) for row in _recently_logged(service)],
    }


def entry(row: Row, unit: Unit) -> Json:
    return row._asdict() | {"id": entry_id(row), "text": describe(row.kind, row.value, unit)}


def _recently_logged(service: Service) -> list[Row]:
    now = service.time.now()
    rows = service.journal.rows(now - DAY, now + FUTURE_TOLERANCE, LOGGED_KINDS)
    return sorted({row for row in rows if row.source == MANUAL}, reverse=True)


def _outputs(service: Service) -> list[Json]:
    on_duty = {it.name: it.is_on_duty for it in service.alarms.rules.recipients}
    return [
        {
            "name": it.name,
            "delay": it.delay,
            "error": it.error,
            "last_delivery": it.last_delivery,
            "is_on_duty": on_duty[it.name],
        }
        for it in service.dispatcher.outputs
    ]


def _cautions(config: Config) -> dict[str, str]:
    found = {"outputs": wakes_nobody(config), "secrets": " ".join(known_secrets(config))}
    return {subject: text for subject, text in found.items() if text}


def _device(device: Device) -> Json:
    kind = device.config.type
    described = {"name": device.config.name, "type": kind.name, "title": kind.title, "role": kind.role}
    return described | vars(device.source.status)
