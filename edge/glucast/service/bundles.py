"""The bundle in use: the installed one, else the last that worked, else the starter."""

import hashlib
import logging
import math
import shutil
from contextlib import suppress
from pathlib import Path

from glucast.bundle import Bundle, load_bundle
from glucast.clock import HOUR, MINUTE
from glucast.engine import Engine
from glucast.errors import BundleError, GlucastError
from glucast.files import replacing
from glucast.service.storage.folder import DataFolder
from glucast_bridge.events import Event, Kind
from glucast_bridge.timebase import EARLIEST_SET_TIME

log = logging.getLogger(__name__)


def load_working_bundle(path: Path | None) -> Bundle:
    """A bundle that has been seen to forecast."""
    bundle = load_bundle(path)
    engine = Engine(bundle)
    for age in range(0, int(HOUR), int(5 * MINUTE)):
        engine.add(Event(EARLIEST_SET_TIME - age, Kind.CGM, 120.0))
    try:
        forecast = engine.result(EARLIEST_SET_TIME).forecast
    except Exception as error:
        raise BundleError(f"{bundle.name}: fails when it is run; train it again") from error
    if forecast is None or not math.isfinite(sum((*forecast.glucose, *forecast.low, *forecast.high, forecast.p_low))):
        raise BundleError(f"{bundle.name}: gives no usable forecast; train it again")
    return bundle


def load_whole_bundle(path: Path | None) -> Bundle:
    """Also opens the HbA1c models, for which a starting service does not wait."""
    from glucast.hba1c import check_bundle

    bundle = load_working_bundle(path)
    check_bundle(bundle)
    return bundle


def install_bundle(source: Path, folder: DataFolder) -> Bundle:
    bundle = load_whole_bundle(source)
    folder.create()
    _copy(source, folder.bundle)
    _copy(source, folder.last_good_bundle)
    return bundle


def uninstall_bundle(folder: DataFolder) -> None:
    folder.last_good_bundle.unlink(missing_ok=True)
    folder.bundle.unlink(missing_ok=True)


def _digest(path: Path) -> str | None:
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _copy(source: Path, target: Path) -> None:
    if _digest(source) != _digest(target):
        with replacing(target, private=True) as scratch:
            shutil.copyfile(source, scratch)


class BundleKeeper:
    """With `fixed`, that file is watched in place of the installed one, and must work at the start."""

    def __init__(self, folder: DataFolder, fixed: Path | None = None) -> None:
        self.path = fixed or folder.bundle
        self.problem: str | None = None
        self.bundle, self.label, self.id = Bundle({}), "starter", ""
        self._last_good = folder.last_good_bundle
        self._is_fixed = self._has_looked = fixed is not None
        self._seen = self._signature() if fixed else None
        if fixed:
            self._use_watched_file()

    def look_for_change(self) -> bool:
        """Whether `bundle` is now another one. A bad file leaves the running bundle in place. It reads the disk."""
        seen, self._seen = self._seen, self._signature()
        if not self._has_looked:
            self._use_whatever_works()
            self._has_looked = True
            return True
        if seen == self._seen:
            return False
        try:
            self._use_watched_file()
        except BundleError as error:
            self._refuse(error)
            return False
        log.info("now using the %s bundle %s", self.label, self.id)
        return True

    def _use_whatever_works(self) -> None:
        try:
            self._use_watched_file()
        except Exception as error:
            try:
                self._use(self._last_good, "last good")
            except Exception:
                self._use_starter_whatever_it_does()
            self._refuse(error)

    def _use_watched_file(self) -> None:
        if self._is_fixed:
            self._use(self.path, "given")
        elif self._seen is None:
            self._use(None, "starter")
        else:
            self._use(self.path, "installed")
            with suppress(GlucastError):
                _copy(self.path, self._last_good)
        self.problem = None

    def _use(self, path: Path | None, label: str) -> None:
        self.bundle = load_working_bundle(path)
        self.label, self.id = label, (_digest(Path(self.bundle.name)) or "")[:8]

    def _use_starter_whatever_it_does(self) -> None:
        """The alarms need no model, so the service must start even with none that works."""
        with suppress(Exception):
            self.bundle = load_bundle()
            self._use(None, "starter")

    def _refuse(self, error: Exception) -> None:
        label = "last good" if self.label == "installed" else self.label
        self.problem = f"The {label} bundle is in use, because the new one was refused. {error}"
        log.error("%s", self.problem)

    def _signature(self) -> tuple[int, int, int] | None:
        try:
            status = self.path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns
