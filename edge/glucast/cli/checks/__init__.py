"""What `glucast doctor` looks at. A check that finds a fault says how to cure it."""

import socket
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from glucast.cli import client
from glucast.cli.checks.finding import Caution, Finding, Verdict, judge
from glucast.cli.checks.machine import check_interpreter, check_machine
from glucast.cli.checks.outputs import check_outputs
from glucast.cli.checks.sources import check_sources
from glucast.errors import GlucastError
from glucast.service.config import Config, load_config
from glucast.service.config.cautions import known_secrets
from glucast.service.config.last_good import load_or_last_good
from glucast.service.storage.folder import DataFolder
from glucast_bridge.sources.base import State

# Subjects of the service's problems that have a check of their own.
_CHECKED_HERE = ("sources", "heartbeat", "speaker", "space")


def run_checks(config_path: Path, *, test_alert: bool = False) -> Iterator[Finding]:
    yield check_interpreter()
    try:
        config = load_config(config_path, missing_ok=True)
    except GlucastError as error:
        yield "config", Verdict.FAIL, str(error)
        config = Config(config_path, DataFolder(config_path.parent))
        with suppress(GlucastError):
            config = load_or_last_good(config_path)
            yield "config", Verdict.WARN, "the last good one is in force, and is what is checked below"
    else:
        yield judge("config", _config, config)
    for warning in known_secrets(config):
        yield "secrets", Verdict.WARN, warning
    yield from check_machine(config)
    state = _running_state(config)
    yield from check_sources(config, state)
    yield from check_outputs(config, state, test_alert)
    for notice in state.get("notices", {}).values() if state else ():
        yield "feed", Verdict.WARN, notice
    yield judge("service", _service, config)


def _running_state(config: Config) -> dict[str, Any] | None:
    try:
        return client.call(config, "GET", "/api/state")
    except (GlucastError, OSError):
        return None  # `_service` says why


def _config(config: Config) -> str:
    if not config.cgm_order:
        state = "names no glucose sensor" if config.path.exists() else "does not exist yet"
        raise Caution(f"{config.path}: {state}; open the address that `glucast link` prints, or run `glucast pair`")
    secrets = [config.web.token, config.outputs.webhook, config.outputs.heartbeat]
    secrets += [recipient.url for recipient in config.recipients]
    secrets += [source.settings.get(it.name) for source in config.sources for it in source.type.settings if it.secret]
    if any(secrets) and config.path.stat().st_mode & 0o044:
        raise Caution(f"{config.path}: holds secrets that other users can read; run `chmod 600` on it")
    return f"{config.path}, with {', '.join(source.name for source in config.sources)}"


def _service(config: Config) -> str:
    if config.folder.is_in_use():
        state = client.call(config, "GET", "/api/state")
        logins = [source.name for source in config.sources if source.type.link == "cloud"]
        failing = [it for it in state["devices"] if it["state"] == State.RETRYING and it["name"] not in logins]
        faults = [f"{it['name']}: {it['last_error']}." for it in failing]
        if faults := faults + [text for subject, text in state["problems"].items() if subject not in _CHECKED_HERE]:
            raise GlucastError(" ".join(faults))
        return f"running at {client.service_url(config)}/"
    host, port = config.web.host, config.web.port
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise GlucastError(f"{host}:{port}: is taken or not this machine's; change it under [web]") from error
    raise Caution("not running, so no alert will sound; start `glucast run`")
