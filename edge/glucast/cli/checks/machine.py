"""The machine that the service runs on: its interpreter, bundle, clock, disk, store and Bluetooth adapter."""

import asyncio
import os
import platform
import shutil
import time
from collections.abc import Iterator

from glucast.cli.checks.finding import Caution, Finding, judge
from glucast.errors import GlucastError
from glucast.service.config import Config
from glucast.service.machine import card
from glucast.service.storage.salvage import stores_set_aside
from glucast.service.storage.store import check_store
from glucast_bridge.errors import BridgeError
from glucast_bridge.timebase import Timebase

_LEAST_FREE_MB, _AMPLE_FREE_MB = 10, card.AMPLE_FREE_MB


def check_interpreter() -> Finding:
    return judge("interpreter", _interpreter)


def check_machine(config: Config) -> Iterator[Finding]:
    for check in (_bundle, _clock, _disk, _store, _adapter):
        yield judge(check.__name__.lstrip("_"), check, config)


def _interpreter() -> str:
    from glucast.runtime import interpreter_module

    name = interpreter_module().__name__.partition(".")[0]
    return f"{name} on Python {platform.python_version()}, {platform.machine()}"


def _bundle(config: Config) -> str:
    from glucast.service.bundles import load_whole_bundle

    installed = config.folder.bundle if config.folder.bundle.exists() else None
    return f"{installed or 'the starter'} forecasts ({', '.join(load_whole_bundle(installed).parts)})"


def _clock(config: Config) -> str:
    shown = f"{config.clock.to_datetime(time.time()):%Y-%m-%d %H:%M %z}"
    cure = "connect to the network and run `sudo timedatectl set-ntp true`"
    if not Timebase().is_set():
        raise GlucastError(f"{shown} cannot be right, so no reading can be dated; {cure}")
    if not Timebase().is_synchronised():
        raise Caution(f"{shown}, but no time server keeps it; {cure}")
    return f"{shown}, synchronised"


def _disk(config: Config) -> str:
    folder = next(path for path in (config.folder.path, *config.folder.path.parents) if path.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise GlucastError(f"{folder}: cannot be written; check its owner, and that the disk is not mounted read-only")
    free = shutil.disk_usage(folder).free // 10**6
    if free < _AMPLE_FREE_MB:
        fault = GlucastError if free < _LEAST_FREE_MB else Caution
        raise fault(f"{folder}: only {free} MB are free; delete other files, or set another 'folder' under [store]")
    return f"{free} MB free in {folder}"


def _store(config: Config) -> str:
    store = config.folder.store
    if not store.exists():
        return "none yet; `glucast run` creates it"
    check_store(store)
    if damaged := stores_set_aside(store):
        raise Caution(f"{damaged[-1]}: was set aside as damaged; move it elsewhere, and think of a new SD card")
    return f"{store} is intact, {store.stat().st_size / 1e6:.1f} MB"


def _adapter(config: Config) -> str:
    from glucast_bridge.links.bluetooth import check_adapter

    try:
        asyncio.run(check_adapter())
    except BridgeError as error:
        if any(source.type.link == "bluetooth" for source in config.sources):
            raise
        return f"none works, and no source needs one ({error})"
    return "Bluetooth is ready"
