"""The alarm sounds, made as they are played: beeps that grow louder, as a WAV stream."""

import struct
from collections.abc import Iterator

from glucast.service.alarms.levels import Alarm

_RATE = 24_000  # samples a second, of 16 bits
_BAR = 2.0  # seconds: a tune's beeps, and the pause after them
_BEEP, _GAP = 0.2, 0.08  # seconds
_LOUDEST = 29_000  # of 32,767, which leaves a resampler room to overshoot
# Hz. Lows fall and a high rises, so that they are told apart in the dark.
_PITCHES = {
    Alarm.URGENT_LOW: (1000, 750, 500, 1000, 750, 500),
    Alarm.LOW: (1000, 750, 500),
    Alarm.LOW_SOON: (750, 500),
    Alarm.NO_DATA: (600, 600),
    Alarm.HIGH: (500, 750, 1000),
}
# dB under full volume, at the start of an episode's first sounding. Each later sounding starts a step louder.
_QUIET_START, _URGENT_START, _STEP = 18.0, 6.0, 6.0


def tune(alarm: Alarm, count: int, seconds: float) -> Iterator[bytes]:
    """The header, then one bar at a time. Full volume is reached a third of the way through."""
    bars = round(seconds / _BAR)
    start = max((_URGENT_START if alarm is Alarm.URGENT_LOW else _QUIET_START) - _STEP * (count - 1), 0.0)
    size = 2 * bars * round(_BAR * _RATE)
    layout = struct.pack("<IHHIIHH", 16, 1, 1, _RATE, 2 * _RATE, 2, 16)  # PCM, one channel
    yield b"RIFF" + struct.pack("<I", 36 + size) + b"WAVEfmt " + layout + b"data" + struct.pack("<I", size)
    for bar in range(bars):
        under = start * max(1 - 3 * bar / bars, 0.0)
        amplitude = round(_LOUDEST * 10 ** (-under / 20))
        beeps = _silence(_GAP).join(_beep(pitch, amplitude) for pitch in _PITCHES[alarm])
        # The pause comes first: a speaker that sleeps loses the start of a sound.
        yield beeps.rjust(len(_silence(_BAR)), b"\0")


def _beep(pitch: int, amplitude: int) -> bytes:
    """A square wave: the loudest there is at a given peak, and its overtones carry on a small speaker."""
    half = _RATE // pitch // 2
    return (struct.pack("<h", amplitude) * half + struct.pack("<h", -amplitude) * half) * round(_BEEP * pitch)


def _silence(seconds: float) -> bytes:
    return bytes(2 * round(seconds * _RATE))
