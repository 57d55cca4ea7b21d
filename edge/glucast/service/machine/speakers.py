"""Keeps each speaker at the volume that was chosen on the page. All of this waits, so it is for a thread.

ALSA saves a volume only at a clean shutdown, which a Pi rarely has. So the choice is saved here, by the card's name.
"""

import json
import threading
from contextlib import suppress
from pathlib import Path

from glucast.errors import GlucastError
from glucast.files import replacing
from glucast.service.config import Config
from glucast.service.outputs.mixer import Volume, read_volume, set_volume
from glucast.service.outputs.sound import sound_cards

LEAST_PERCENT = 10

_turn = threading.Lock()  # or a look that began before a change would undo it


def volume_of(device: str | None) -> Volume | None:
    """Of the quietest card that it may play on. None if none has a volume."""
    return min(_volumes(device).values(), key=lambda it: (not it.is_muted, it.percent), default=None)


def choose_volume(config: Config, device: str | None, percent: int) -> None:
    if not (volumes := _volumes(device)):
        raise GlucastError("this speaker is not plugged in, or its volume can be set only on the speaker itself")
    with _turn:
        if not all([set_volume(card, volume.control, percent) for card, volume in volumes.items()]):  # noqa: C419
            raise GlucastError("the sound card refused the volume; plug it in again")
        with replacing(_file(config)) as scratch:
            scratch.write_text(json.dumps(_chosen(config) | dict.fromkeys(volumes, percent)))


def keep_audible(config: Config) -> str | None:
    """Put chosen volumes back, and name any speaker that is muted even so."""
    muted = []
    for speaker in (recipient for recipient in config.recipients if recipient.type == "sound"):
        with _turn:
            chosen = _chosen(config)
            for card, volume in _volumes(speaker.device).items():
                is_off = card in chosen and (volume.is_muted or volume.percent != chosen[card])
                now = read_volume(card) if is_off and set_volume(card, volume.control, chosen[card]) else volume
                if now and now.is_muted:
                    muted.append(f"\u201c{speaker.name}\u201d")
    if muted:
        names = " and ".join(dict.fromkeys(muted))
        return f"The speaker {names} is muted, so an alarm may not be heard. Set its volume in the settings."
    return None


def _volumes(device: str | None) -> dict[str, Volume]:
    return {card: volume for card in sound_cards(device) if (volume := read_volume(card))}


def _file(config: Config) -> Path:
    return config.folder.path / "volumes.json"


def _chosen(config: Config) -> dict[str, int]:
    """A damaged file must not turn a speaker down."""
    with suppress(OSError, ValueError, AttributeError):
        saved = json.loads(_file(config).read_bytes())
        return {card: it for card, it in saved.items() if type(it) is int and LEAST_PERCENT <= it <= 100}
    return {}
