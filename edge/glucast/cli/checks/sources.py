"""Whether each source can be reached, and whether what it serves is on time."""

import asyncio
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from glucast.cli.checks.finding import Caution, Finding, judge
from glucast.clock import STALE_AFTER_DUE, USUAL_INTERVAL
from glucast.errors import GlucastError
from glucast.service.config import Config, SourceConfig
from glucast.units import duration
from glucast_bridge.events import Kind
from glucast_bridge.sources.base import Batch, State

_SERVER_SECONDS = 10.0
_STALE_AFTER = USUAL_INTERVAL + STALE_AFTER_DUE


def check_sources(config: Config, state: dict[str, Any] | None) -> Iterator[Finding]:
    """`state` is the running service's, if there is one."""
    devices = {device["name"]: device for device in state["devices"]} if state else {}
    for source in config.sources:
        if source.type.link == "serial":
            yield judge("port", _port, source)
        elif source.type.link == "http":
            yield judge("server", _server, source, state.get("notices", {}) if state else {})
        elif source.type.link == "cloud":
            yield judge("login", _login, source, devices.get(source.name))


def _port(source: SourceConfig) -> str:
    port = Path(source.settings["port"])
    if not port.is_char_device():
        raise GlucastError(f"{port}: is not there; plug in {source.name}, and compare with `glucast scan`")
    if not os.access(port, os.R_OK | os.W_OK):
        raise GlucastError(f"{port}: may not be opened; run `sudo usermod -aG dialout $USER` and log in again")
    return f"{port} is ready for {source.name}"


def _server(config: SourceConfig, notices: dict[str, str]) -> str:
    """What the service's `notices` already say is not said again."""
    source = config.type.build(config.name, config.settings)
    times: list[float] = []

    def take(batch: Batch) -> None:
        times.extend(event.time for event in batch.events if event.kind is Kind.CGM)

    async def first_answer() -> State:
        settled = asyncio.Event()

        def on_change() -> None:
            if source.status.state is not State.CONNECTING:
                settled.set()

        reading = asyncio.create_task(source.run(take, None, on_change))
        await asyncio.wait([asyncio.create_task(settled.wait())], timeout=_SERVER_SECONDS)
        reading.cancel()
        return source.status.state

    if asyncio.run(first_answer()) is not State.CONNECTED:
        raise GlucastError(f"{config.name}: {source.status.last_error or 'gives no answer; check its url'}")
    if not times:
        raise Caution(f"{config.name} answers, but with no reading that can be used; check its sensor and its clock")
    age = time.time() - max(times)
    found = f"{config.name} answers, and its newest reading is {duration(age)} old"
    if age > _STALE_AFTER and "late" not in notices:
        raise Caution(f"{found}; the feed runs late, or has lost its sensor")
    if (offset := source.status.clock_offset) and "clocks" not in notices:
        raise Caution(f"{found}; its clock is {duration(abs(offset) + 30)} off this one, so set both by the network")
    return found


def _login(source: SourceConfig, device: dict[str, Any] | None) -> str:
    """Only the service logs in: it counts refusals, and one more from here could lock the account."""
    if device is None:
        raise Caution(f"{source.name}: not tried, since a wrong password could lock the account; start `glucast run`")
    if device["state"] == State.CONNECTED:
        return f"the service is logged in to {source.type.title} for {source.name}"
    if device["last_error"]:
        raise GlucastError(f"{source.name}: {device['last_error']}")
    raise Caution(f"{source.name}: the service has not logged in yet; try again in a minute")
