"""A backup is one zip: the store's past, the settings that are no secret, and the installed bundle.

The store's `state` is left out. It holds the secret behind snooze keys, and silences that would be stale when restored.
"""

import json
import zipfile
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import tomlkit

from glucast.errors import GlucastError
from glucast.looking_back import kept_settings
from glucast.looking_back.progress import Progress
from glucast.looking_back.stored import stored_bundle
from glucast.service.alarms.saved import DAMAGE
from glucast.service.config import Config
from glucast.service.config.last_good import last_good_text
from glucast.service.config.toml_table import parse, read_text
from glucast.service.config.unrestored import LARGEST_BACKUP
from glucast.service.record_keeper import saved_record
from glucast.service.storage.store import AlarmFact, Store

FORMAT = 1
MANIFEST, STORE, SETTINGS, BUNDLE = "backup.json", "glucast.db", "settings.toml", "bundle.zip"
# In bytes, unpacked.
LARGEST = {MANIFEST: 2**16, SETTINGS: 2**18, BUNDLE: 2**26, STORE: 2**31}
_ROWS_A_COMMIT = 20_000


def write_backup(config: Config, output: Path, now: float, progress: Progress) -> bool:
    """The service may keep running. Returns whether the disk let the newest rows be read."""
    with TemporaryDirectory(prefix="glucast-") as scratch:
        is_whole = _copy_past(config, Path(scratch, STORE), progress)
        progress("Packing", 0.7)
        with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            archive.writestr(SETTINGS, tomlkit.dumps(kept_settings.kept(parse(_text_in_force(config), config.path))))
            archive.write(Path(scratch, STORE), STORE)
            if bundle := stored_bundle(config.folder):
                archive.write(bundle, BUNDLE)
            archive.writestr(MANIFEST, json.dumps({"format": FORMAT, "made": round(now), "holds": archive.namelist()}))
            is_too_large = any(it.file_size > LARGEST[it.filename] for it in archive.infolist())
    if is_too_large or (output.is_file() and output.stat().st_size > LARGEST_BACKUP):
        raise GlucastError("the backup would be too large to restore; stop the service and copy its folder instead")
    return is_whole


def _copy_past(config: Config, path: Path, progress: Progress) -> bool:
    with closing(Store.open_to_read(config.folder.store)) as store, closing(Store.open(path)) as copy:
        for share in copy.add_from(store, _ROWS_A_COMMIT):
            progress("Copying the store", 0.7 * share)
        with suppress(*DAMAGE):
            # So that the next machine can tell until when this one was watching.
            copy.write((), facts=[AlarmFact(saved_record(store.state())[1].wall, '{"fact":"alive"}')])
    return not store.lacks_newest_rows


def _text_in_force(config: Config) -> str:
    if config.problem:
        return last_good_text(config.path) or ""
    return read_text(config.path) if config.path.exists() else ""
