"""Finding the boot partition of a Raspberry Pi OS card, and what it tells about the card."""

import os
import re
import string
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from glucast.cli.card.user_data import UserData
from glucast.errors import GlucastError

OURS = "glucast"  # the folder on the card
PROBLEM = "glucast-problem.txt"

_MOUNTS = ("Volumes/*", "media/*", "media/*/*", "run/media/*/*", "mnt/*")
_WRITE_AGAIN = "write Raspberry Pi OS Lite (64-bit) to it with Raspberry Pi Imager 2.0 or later"


@dataclass(frozen=True)
class Card:
    folder: Path
    name: str  # the Pi's, without `.local`
    user_data: UserData | None  # None if the Pi looks for a job by itself
    has_started: bool
    has_wifi: bool
    problem: str  # what the Pi last wrote of a failure

    @property
    def has_glucast(self) -> bool:
        """False also for a release from before `glucast card`, which left no sign on this partition."""
        return self.user_data is None


def find_card() -> Path:
    found = sorted({place.resolve() for place in _drives() if _is_boot_partition(place)})
    if not found:
        raise GlucastError(
            "no Raspberry Pi card was found. Imager ejects a card when it has written it, so take it out and put it "
            "back; or name its folder, which is called bootfs"
        )
    if len(found) > 1:
        raise GlucastError(f"there are several cards; name one of them: {', '.join(map(str, found))}")
    return found[0]


def read_card(folder: Path) -> Card:
    if not folder.is_dir():
        raise GlucastError(f"{folder}: is not a folder; give the card's boot partition, which is called bootfs")
    if not _is_boot_partition(folder):
        raise GlucastError(f"{folder}: is not the boot partition of a Raspberry Pi card, which is called bootfs")
    problem = _text(folder / PROBLEM).partition("\n")[0]
    if re.fullmatch(r"[\w.-]+", name := _text(folder / OURS / "installed.txt").strip()):
        return Card(folder, name.partition(".")[0].lower(), None, True, True, problem)
    if not (folder / "user-data").is_file():
        raise GlucastError(
            f"{folder}: has no user-data, so its system is older than Trixie. If the card is new, {_WRITE_AGAIN}. "
            "If Glucast is on it, upgrade it once on the Pi itself, with tools/install-pi.sh"
        )
    # Raspberry Pi OS takes this word out at its first boot.
    has_started = "resize" not in _text(folder / "cmdline.txt").split()
    if (folder / "kernel7.img").exists():
        raise GlucastError(f"{folder}: holds the 32-bit system, on which Glucast's models cannot run; {_WRITE_AGAIN}")
    user_data = UserData(folder / "user-data")
    has_wifi = bool(re.search(r"(?m)^\s*wifis:", _text(folder / "network-config")))
    return Card(folder, user_data.hostname, user_data, has_started, has_wifi, problem)


def _drives() -> Iterator[Path]:
    if sys.platform == "win32":
        yield from (Path(f"{letter}:\\") for letter in string.ascii_uppercase[2:])
    else:
        for pattern in _MOUNTS:
            with suppress(OSError):
                yield from Path("/").glob(pattern)


def _is_boot_partition(folder: Path) -> bool:
    # Unlike Path's, this raises nothing for a drive that is empty, locked or someone else's.
    return all(os.path.isfile(folder / name) for name in ("config.txt", "cmdline.txt"))  # noqa: PTH113


def _text(path: Path) -> str:
    return path.read_text("utf-8-sig", errors="replace") if path.is_file() else ""
