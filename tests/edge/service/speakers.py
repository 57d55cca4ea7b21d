"""Sound cards for the tests: the kernel's files, and an `amixer` and `aplay` that answer as alsa-utils 1.2 does."""

import json
import os
import sys

from glucast.service.outputs import sound

# A headset's microphone has a playback control too, and is listed first.
_AMIXER = """\
import json, pathlib, sys
words, file = sys.argv[1:], pathlib.Path(sys.argv[0]).with_name("cards.json")
cards = json.loads(file.read_text())
device = words[words.index("-D") + 1]
if (card := cards.get(device.removeprefix("hw:"))) is None:
    sys.exit(f"amixer: Mixer attach {device} error: No such device")
if "sset" in words:
    if words[words.index("sset") + 1] != "'Speaker',0":
        sys.exit("amixer: Unable to find simple control")
    card["percent"] = next(int(word[:-1]) for word in words if word.endswith("%"))
    card["on"] = card["on"] or "unmute" in words
    file.with_suffix(".new").write_text(json.dumps(cards))
    file.with_suffix(".new").replace(file)
elif card:
    level = f"Playback 20 [{card['percent']}%] [-17.00dB] [{'on' if card['on'] else 'off'}]"
    print(f'''Simple mixer control 'Mic',0
  Capabilities: pvolume pvolume-joined cvolume cvolume-joined pswitch pswitch-joined cswitch cswitch-joined
  Playback channels: Mono
  Capture channels: Mono
  Limits: Playback 0 - 31 Capture 0 - 35
  Mono: Playback 0 [0%] [-23.00dB] [off] Capture 20 [57%] [8.00dB] [on]
Simple mixer control 'Speaker',0
  Capabilities: pvolume pswitch pswitch-joined
  Playback channels: Front Left - Front Right
  Limits: Playback 0 - 37
  Mono:
  Front Left: {level}
  Front Right: {level}
Simple mixer control 'Auto Gain Control',0
  Capabilities: pswitch pswitch-joined
  Playback channels: Mono
  Mono: Playback [off]''')
"""
USB, HDMI = "plughw:CARD=Device,DEV=0", "plughw:CARD=vc4hdmi,DEV=0"


class Speakers:
    """A USB speaker, and HDMI, which has no volume."""

    def __init__(self, folder, monkeypatch):
        self._file = folder / "cards.json"
        for number, name in enumerate(["Device", "vc4hdmi"]):
            (folder / f"card{number}").mkdir(parents=True)
            (folder / f"card{number}/id").write_text(f"{name}\n")
            (folder / f"pcmC{number}D0p").touch()
        for name, script in (("amixer", f"#!{sys.executable} -IS\n{_AMIXER}"), ("aplay", "#!/bin/sh\n")):
            (folder / name).write_text(script)
            (folder / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
        monkeypatch.setattr(sound, "_SOUND_DEVICES", folder)
        monkeypatch.setattr(sound, "_CARD_NAMES", folder)
        self.turn(40, True)

    def turn(self, percent, on):
        self._file.write_text(json.dumps({"Device": {"percent": percent, "on": on}, "vc4hdmi": {}}))

    @property
    def setting(self):
        return tuple(json.loads(self._file.read_text())["Device"].values())
