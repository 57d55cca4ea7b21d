"""A sound card's volume, through ALSA's `amixer`. Every call waits for that program, so none is for the event loop."""

import os
import re
import subprocess
from contextlib import suppress
from typing import NamedTuple

from glucast.service.outputs.program import child_environment

_SECONDS = 5.0
_LEAST_AUDIBLE = 5  # percent
# The control that is a card's volume, by the names that drivers use, best first. Failing these, any other will do.
_MAIN = ("Master", "Speaker", "Headphone", "PCM", "Digital")
# These play an input through the speaker.
_INPUT = re.compile(r"(?i)mic|line(?! ?out)|capture|sidetone|aux|beep|\bcd\b")


class Volume(NamedTuple):
    control: str  # as amixer names it
    percent: int  # on amixer's scale for the ear, which alsamixer shows too
    is_switched_on: bool

    @property
    def is_muted(self) -> bool:
        return not self.is_switched_on or self.percent < _LEAST_AUDIBLE


def read_volume(card: str) -> Volume | None:
    """None if the card is not there or has no volume, as HDMI has none."""
    found: dict[str, Volume] = {}
    for block in (_amixer(card, "scontents") or "").split("Simple mixer control ")[1:]:
        control, *lines = block.splitlines()
        channels = [line.partition("Capture")[0] for line in lines if "[" in line]
        heard = [("[off]" not in it, int(level[1])) for it in channels if (level := re.search(r"\[(\d+)%\]", it))]
        name = control.rpartition(",")[0].strip("'")
        if heard and not _INPUT.search(name):
            is_on, percent = max(heard)
            found.setdefault(name, Volume(control.strip(), percent, is_on))
    return next((found[name] for name in (*_MAIN, *found) if name in found), None)


def set_volume(card: str, control: str, percent: int) -> bool:
    """It also unmutes. Whether that worked."""
    return _amixer(card, "sset", control, "playback", f"{percent}%", "unmute") is not None


def _amixer(card: str, *words: str) -> str | None:
    command = ("amixer", "-M", "-D", f"hw:{card}", *words)
    environment = child_environment() | {"LC_ALL": "C"}
    with suppress(OSError, subprocess.SubprocessError):
        return os.fsdecode(
            subprocess.check_output(
                command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment, timeout=_SECONDS
            )
        )
    return None
