"""Restoring a backup. It only ever adds, so wherever it is cut short nothing is lost, and it can be run again.

1. `unpack` checks all of the backup, and changes nothing.
2. Whoever writes the store notes that a restore has begun, and adds the backup's rows: the service if it runs, or else
   `restore_alone`.
3. `finish` installs the bundle and puts the settings back. What they replace is kept beside them.
"""

import json
import shutil
import sqlite3
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

from glucast.errors import BundleError, GlucastError
from glucast.files import replacing
from glucast.looking_back import kept_settings
from glucast.looking_back.backup import BUNDLE, FORMAT, LARGEST, MANIFEST, SETTINGS, STORE
from glucast.looking_back.progress import Progress
from glucast.service.alarms.evidence import weigh
from glucast.service.alarms.saved import DAMAGE
from glucast.service.config import Config, unrestored, writer
from glucast.service.config.cautions import wakes_nobody
from glucast.service.config.preview import preview
from glucast.service.config.toml_table import ConfigError, parse, read_text
from glucast.service.record_keeper import saved_record
from glucast.service.rules import rules_at
from glucast.service.storage.store import PAST_TABLES, Store, StoreError, check_store, explained
from glucast_bridge.errors import BridgeError

_ROOM_LEFT = 64 * 2**20  # bytes that stay free, for the service to go on saving
_PIECE = 2**16
_ROWS_A_COMMIT = 20_000
_KEPT_AS = "{}.before-restore"


class NoBackupError(GlucastError):
    def __init__(self, fault: str, cure: str = "use another copy of the backup") -> None:
        super().__init__(f"the file {fault}, so nothing was changed; {cure}")


def unpack(config: Config, backup: IO[bytes], progress: Progress) -> dict[str, Any]:
    """Into `config.folder.unpacked`. Returns the path of its `store`, and what will be `missing`."""
    folder = config.folder.unpacked
    clear_up(config)  # after one that was killed
    config.folder.create()
    try:
        folder.mkdir(mode=0o700)
        _receive(backup, folder / "backup.zip")
        progress("Checking the backup", 0.1)
        _extract(folder / "backup.zip", folder)
        _check_store(folder / STORE, folder / "empty.db")
        with _settings_checked():
            settings = _settings(config)
            after = preview(config.path, partial(kept_settings.put_back, settings))
            missing = [it for it in kept_settings.missing(settings) if not unrestored.is_there(it, after)]
    except BaseException:
        clear_up(config)
        raise
    return {"store": str(folder / STORE), "missing": missing}


def finish(config: Config, missing: list[dict[str, str]]) -> dict[str, Any]:
    """Returns what the person is to be told."""
    try:
        settings = _settings(config)
        remarks = [*_install_bundle(config), *kept_settings.remarks(settings)]
        change = partial(kept_settings.put_back, settings)
        if preview(config.path, change) != preview(config.path, lambda document: None):
            _keep(config.path)
            after = writer.edit(config.path, change)
        else:
            after = config
        with closing(Store.open_to_read(config.folder.unpacked / STORE)) as store:
            readings = store.count("events", "kind = 'cgm'")
    finally:
        clear_up(config)
    unwatched = None if after.cgm_order else "No sensor is being read, so no low will be heard. Add one."
    return {
        "readings": readings,
        "dangers": list(filter(None, (unwatched, wakes_nobody(after)))),
        "missing": [it["text"] for it in missing],
        "remarks": remarks,
    }


def restore_alone(config: Config, backup: IO[bytes], progress: Progress) -> dict[str, Any]:
    """While the service is stopped. The caller holds the folder's lock."""
    unpacked = unpack(config, backup, progress)
    try:
        with closing(Store.open(config.folder.store)) as store:
            if _low_stands(store, config):
                raise GlucastError(f"{unrestored.DURING_A_LOW}. Start the service, so that it can tell")
            store.write((), state={unrestored.KEY: unrestored.note(unpacked["missing"], is_finished=False)})
            with closing(Store.open_to_read(Path(unpacked["store"]))) as other:
                for share in store.add_from(other, _ROWS_A_COMMIT):
                    progress("Adding the readings", 0.3 + 0.6 * share)
            outcome = finish(config, unpacked["missing"])
            store.write((), state={unrestored.KEY: unrestored.note(unpacked["missing"], is_finished=True)})
    finally:
        clear_up(config)
    return outcome


def clear_up(config: Config) -> None:
    shutil.rmtree(config.folder.unpacked, ignore_errors=True)


def _low_stands(store: Store, config: Config) -> bool:
    """As of when the service stopped."""
    with suppress(*DAMAGE):
        record, clocks = saved_record(store.state())
        return bool(weigh(record, rules_at(config, clocks.wall, ()), record[-1].at).lows)
    return False


def _check_room(folder: Path, size: int) -> None:
    if shutil.disk_usage(folder).free - size < _ROOM_LEFT:
        raise NoBackupError("needs more room than the disk has", "free some space")


def _receive(backup: IO[bytes], path: Path) -> None:
    with path.open("wb") as file:
        while piece := backup.read(_PIECE):
            if file.tell() + len(piece) > unrestored.LARGEST_BACKUP:
                raise GlucastError(unrestored.TOO_LARGE)
            _check_room(path.parent, len(piece))
            file.write(piece)


def _extract(path: Path, folder: Path) -> None:
    """Only the members that a backup has, under names of our own, and no more of each than it says that it holds."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {it.filename: it for it in archive.infolist() if it.filename in LARGEST}
            if not members.keys() >= {MANIFEST, SETTINGS, STORE}:
                raise NoBackupError("is not a Glucast backup", "choose the zip that `glucast backup` or the page made")
            if not all(it.file_size for it in members.values()):
                raise NoBackupError("has lost a part")
            if any(it.file_size > LARGEST[name] for name, it in members.items()):
                raise NoBackupError("unpacks to more than any backup does")
            # Once here, and once more in the store.
            _check_room(folder, 2 * sum(it.file_size for it in members.values()))
            for name, member in members.items():
                with archive.open(member) as source, (folder / name).open("wb") as target:
                    shutil.copyfileobj(source, target)
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["format"] > FORMAT:
            raise NoBackupError("is a backup of a newer release", "upgrade Glucast")
        # A damaged name would otherwise pass for a backup that never had a bundle.
        if not members.keys() >= set(manifest["holds"]):
            raise NoBackupError("has lost a part")
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, *DAMAGE) as error:
        raise NoBackupError("is damaged, cut short or not a zip") from error
    path.unlink()


def _check_store(path: Path, empty: Path) -> None:
    """The service will open it, so it must hold plain tables like ours, and only rows that ours could."""
    try:
        Store.open(empty).close()
        if not _layout(path).items() >= _layout(empty).items():
            raise NoBackupError("holds a store that is not laid out as Glucast's")
        check_store(path)
        with closing(Store.open_to_read(path)) as store:
            if any(store.count(table) != store.count(table, is_valid) for table, is_valid in PAST_TABLES.items()):
                raise NoBackupError("holds values that cannot be true")
    except StoreError as error:
        raise NoBackupError(f"holds a store that cannot be used: it {error.reason.removeprefix('it ')}") from error


def _layout(path: Path) -> dict[str, list[Any]]:
    """The columns of each table that has pages of its own, as a view or a virtual table has not."""
    with explained(path), closing(sqlite3.connect(path)) as db:
        tables = db.execute("SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0").fetchall()
        return {name: db.execute("SELECT * FROM pragma_table_xinfo(?)", (name,)).fetchall() for (name,) in tables}


def _settings(config: Config) -> kept_settings.Settings:
    path = config.folder.unpacked / SETTINGS
    return kept_settings.kept(parse(read_text(path), path))


@contextmanager
def _settings_checked() -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise NoBackupError(f"holds settings that cannot be used ({error.reason.partition(';')[0]})") from error
    except (BridgeError, *DAMAGE) as error:
        raise NoBackupError("holds settings that cannot be read") from error


def _install_bundle(config: Config) -> Iterator[str]:
    """Yields what there is to say."""
    from glucast.service.bundles import install_bundle, load_whole_bundle  # which loads the interpreter

    folder, bundle = config.folder, config.folder.unpacked / BUNDLE
    if not bundle.exists() or (folder.bundle.exists() and folder.bundle.read_bytes() == bundle.read_bytes()):
        return
    try:
        load_whole_bundle(bundle)
    except BundleError:
        yield "The backup's bundle does not work here, so the forecast keeps the models that it had."
    else:
        _keep(folder.bundle)
        install_bundle(bundle, folder)


def _keep(path: Path) -> None:
    if path.exists():
        with replacing(path.with_name(_KEPT_AS.format(path.name)), private=True) as scratch:
            shutil.copyfile(path, scratch)
