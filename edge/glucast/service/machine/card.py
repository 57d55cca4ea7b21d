"""The SD card: its free space, and an upgrade from it that failed."""

import json
import shutil
from contextlib import suppress
from pathlib import Path

from glucast.service.config import Config

AMPLE_FREE_MB = 200

_PROGRESS = Path("/run/glucast-card/progress.json")  # written by tools/pi/card_job.py


def space_problem(config: Config) -> str | None:
    with suppress(OSError):  # a disk that fails is a problem of its own
        disk = shutil.disk_usage(config.folder.path)
        # A small partition of the store's own is not full just because it is small.
        if (free := disk.free // 10**6) < AMPLE_FREE_MB and disk.free < disk.total / 10:
            return f"The card is nearly full: {free} MB are free. When it is full, alarms go on but nothing is saved."
    return None


def upgrade_problem(config: Config) -> str | None:
    with suppress(OSError, ValueError, LookupError):
        progress = json.loads(_PROGRESS.read_bytes())
        if progress["state"] != "working" and progress["task"] != "install":
            then = " It will be tried again." if progress["state"] == "waiting" else ""
            return f"The {progress['task']} from the card failed. {progress['problem']}{then}"
    return None
