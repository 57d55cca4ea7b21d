"""cloud-init's `user-data`, as Raspberry Pi Imager writes it. One line is added, and every other stays as it is."""

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

from glucast.errors import GlucastError

# `bootcmd` runs at every boot. `runcmd` runs once, so a power cut would end the install for good.
_HOOK = [
    "systemd-run",
    "--no-block",
    "--unit=glucast-card-hook",
    "--property=After=glucast.service NetworkManager.service",
    "--property=RequiresMountsFor=/boot/firmware",
    "--property=ConditionPathExists=/boot/firmware/glucast/job.json",
    "/usr/bin/python3",
    "-I",
    "/boot/firmware/glucast/tools/pi/card_job.py",
]
_STOCK_NAME = "raspberrypi"
_CURE = "mend it, or write the card again with Raspberry Pi Imager"


class UserData:
    def __init__(self, path: Path) -> None:
        self.path = path
        content = path.read_bytes()
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        try:
            # cloud-init ignores a file with an editor's byte-order mark, so that is not written back.
            self._text = content.decode("utf-16" if is_wide else "utf-8-sig")
            self._root = yaml.compose(self._text, yaml.SafeLoader)
            values = yaml.safe_load(self._text)
        except UnicodeDecodeError:
            raise GlucastError(f"{path}: is not UTF-8 text; {_CURE}") from None
        except (yaml.YAMLError, ValueError) as error:
            mark = getattr(error, "problem_mark", None)
            raise GlucastError(f"{path}{f', line {mark.line + 1}' if mark else ''}: is not YAML; {_CURE}") from None
        self._values: dict[str, Any] = {} if values is None else values
        if not (re.match(r"(?i)\s*#cloud-config\s", f"{self._text}\n") and isinstance(self._values, dict)):
            raise GlucastError(f"{path}: is not a list of settings under the line #cloud-config; {_CURE}")

    @property
    def hostname(self) -> str:
        name = str(self._values.get("hostname") or self._values.get("fqdn") or _STOCK_NAME).partition(".")[0]
        if not re.fullmatch(r"[A-Za-z0-9]([A-Za-z0-9-]{0,61}[A-Za-z0-9])?", name):
            raise GlucastError(f"{self.path}: the hostname may hold only letters, digits and hyphens; {_CURE}")
        return name.lower()

    def with_hook(self) -> str:
        """The file's text, with the command that starts the job at boot."""
        commands = self._values.get("bootcmd") or []
        if isinstance(commands, list):
            if _HOOK in commands:
                return self._text
            text = self._inserted()
            try:
                if yaml.safe_load(text) == self._values | {"bootcmd": [*commands, _HOOK]}:
                    return text
            except yaml.YAMLError:
                pass
        raise GlucastError(f"{self.path}: is laid out so that nothing can be added to its 'bootcmd' safely; {_CURE}")

    def _inserted(self) -> str:
        text, hook = self._text, yaml.safe_dump(_HOOK, default_flow_style=True, width=1000).strip()
        newline = "\r\n" if "\r\n" in text else "\n"
        pairs = self._root.value if isinstance(self._root, yaml.MappingNode) else []
        listed = next((value for key, value in reversed(pairs) if key.value == "bootcmd"), None)
        if listed is None:
            # At the end it could become part of a block of text, so it goes before the first setting.
            place = self._root.start_mark.index if pairs else len(text)
            indent = " " * self._root.start_mark.column if pairs else ""
            lead = "" if pairs or text.endswith("\n") else newline
            added = f"{lead}bootcmd:{newline}{indent}- {hook}{newline}{indent}"
        elif not listed.value:
            return f"{text[: listed.start_mark.index]} [{hook}]{text[listed.end_mark.index :]}"
        elif getattr(listed, "flow_style", False):
            place, added = listed.value[-1].end_mark.index, f", {hook}"
        else:
            # The list's end is where the next setting begins, or the file ends.
            place = text.rfind("\n", 0, listed.end_mark.index) + 1 if listed.end_mark.index < len(text) else len(text)
            lead = "" if text[:place].endswith("\n") else newline
            added = f"{lead}{' ' * listed.start_mark.column}- {hook}{newline}"
        return f"{text[:place]}{added}{text[place:]}"
