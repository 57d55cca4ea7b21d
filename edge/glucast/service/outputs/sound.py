"""A sound on this machine's own speaker, through ALSA's `aplay`."""

import asyncio
import re
from contextlib import suppress
from pathlib import Path

from glucast.service.alarms.levels import Alarm
from glucast.service.outputs.base import DeliveryError, Output
from glucast.service.outputs.mixer import read_volume
from glucast.service.outputs.notification import FAULT, TEST, Notification
from glucast.service.outputs.program import NotStartedError, run_program
from glucast.service.outputs.tune import tune
from glucast_bridge.timebase import start_thread

_ALARM_SECONDS = 50.0  # it ends within the shortest repeat, which is a minute
_BRIEF_SECONDS = 6.0  # a test, or a message that nobody can answer
_BUSY_PAUSES = (0.0, 1.5, 5.0)  # seconds; together they outlast a brief sound
_MIXER_SECONDS = 2.0
_SOUND_DEVICES, _CARD_NAMES = Path("/dev/snd"), Path("/proc/asound")


class Sound(Output):
    name = "sound"
    seconds_allowed = 60.0

    def __init__(self, device: str | None = None) -> None:
        super().__init__()
        self._device = device

    async def send(self, notification: Notification) -> None:
        await self._play(notification)
        # Only afterwards, so that the sound waits for nothing. A failure sends the alarm on to the next person.
        with suppress(TimeoutError):
            if await asyncio.wait_for(asyncio.wrap_future(start_thread(self._is_muted)), _MIXER_SECONDS):
                raise DeliveryError("the speaker is muted; set its volume in the settings")

    def _is_muted(self) -> bool:
        """With no `device`, the first card is ALSA's default."""
        volume = next(map(read_volume, sound_cards(self._device)), None)
        return volume is not None and volume.is_muted

    async def _play(self, notification: Notification) -> None:
        if await _play(self._device or "default", notification):
            return
        if self._device:
            raise DeliveryError("its 'device' cannot play; plug it in, or choose one that `aplay -L` lists")
        # A service often cannot open `default`. A card with no speaker plays as well as one with, so all are used.
        cards = [_play_when_free(card, notification) for card, _ in playback_devices()]
        if not any(await asyncio.gather(*cards)):
            raise DeliveryError("no sound card can play; plug a speaker in, and put this user in the group 'audio'")


async def _play(device: str, notification: Notification) -> bool:
    seconds = _BRIEF_SECONDS if notification.alert in (TEST, FAULT) else _ALARM_SECONDS
    sound = tune(notification.sounds_as or Alarm.NO_DATA, notification.count, seconds)
    try:
        # Without --nonblock, aplay could wait for good for a card that another program holds.
        return not await run_program(("aplay", "--quiet", "--nonblock", f"--device={device}"), feed=sound)
    except NotStartedError:
        raise DeliveryError("aplay cannot be started; run `sudo apt install alsa-utils`") from None


async def _play_when_free(card: str, notification: Notification) -> bool:
    """The sound that this one replaces may hold the card a moment longer."""
    for pause in _BUSY_PAUSES:
        await asyncio.sleep(pause)
        if await _play(card, notification):
            return True
    return False


def playback_devices() -> list[tuple[str, str]]:
    """Each device's ALSA name and a label. The name is the card's own, because its number can change at boot."""
    devices = []
    for path in sorted(_SOUND_DEVICES.glob("pcm*")):
        if match := re.fullmatch(r"pcmC(\d+)D(\d+)p", path.name):
            card, number = match.groups()
            with suppress(OSError):
                card = (_CARD_NAMES / f"card{card}" / "id").read_text().strip()
            devices.append((f"plughw:CARD={card},DEV={number}", card if number == "0" else f"{card}, output {number}"))
    return devices


def sound_cards(device: str | None) -> list[str]:
    """The names of the cards that a speaker's `device` may play on. A device that is defined elsewhere names none."""
    if device in (None, "default"):
        return list(dict.fromkeys(card for name, _ in playback_devices() for card in sound_cards(name)))
    if not (named := re.search(r"(?:CARD=|hw:(?!CARD=))\"?([\w-]+)", device or "")):
        return []
    with suppress(OSError):
        return [(_CARD_NAMES / f"card{named[1]}" / "id").read_text().strip()]
    return [named[1]]
