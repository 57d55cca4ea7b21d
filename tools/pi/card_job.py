"""Runs on the Pi at boot, and does what `glucast card` left on the boot partition: an install, upgrade or rollback.

The job stays on the card until it is over, so after a power cut it starts again. Only Python's own library is here yet.
"""

import fcntl
import hashlib
import json
import os
import re
import subprocess
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

_TRY_LATER = 75  # the installer's status for a failure that may pass by itself
_TIMED_OUT = 124  # that of `timeout`; any higher is a signal's
_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_UPGRADE_PAUSE = 15, 300, 3600  # seconds
_NO_NETWORK = (
    "The Pi was on no network. If that lasts, the Wi-Fi's name or password is wrong, or the Pi is too far from the "
    "router. A Zero 2 needs a 2.4 GHz network."
)
_DAMAGED = (
    "Glucast's files on the card are damaged or missing. Run `glucast card --new-token`, and eject the card before "
    "taking it out."
)


class Failure(NamedTuple):
    reason: str
    details: str = ""
    may_pass: bool = False


def has_network() -> bool:
    shown = subprocess.run(["ip", "-4", "-oneline", "address", "show", "scope", "global"], capture_output=True)
    return bool(shown.stdout)


@dataclass
class Job:
    folder: Path  # `glucast`, on the boot partition
    progress: Path  # what front_page.py and the service show
    is_installed: bool  # a release has run here, and goes on meanwhile
    sleep: Callable[[float], object] = time.sleep
    has_network: Callable[[], bool] = has_network
    is_rollback: bool = False

    def run(self) -> None:
        try:
            arguments = self._arguments()
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            self._report(Failure(_DAMAGED), "failed")  # the job and the token stay, for `glucast card` to mend
            return
        pause, failure = _FIRST_PAUSE, None
        while failure := self._install(arguments, failure):
            # A release that does not start would interrupt the alarms at every try.
            if self.is_rollback or (self.is_installed and not failure.may_pass):
                self._report(failure, "failed")
                break
            self._report(failure, "waiting")
            self._wait(pause)
            pause = min(2 * pause, _LONGEST_UPGRADE_PAUSE if self.is_installed else _LONGEST_PAUSE)
        else:
            self.progress.unlink(missing_ok=True)
            self._problem_file.unlink(missing_ok=True)
        self._remove_job()

    @property
    def _problem_file(self) -> Path:
        return self.folder.parent / "glucast-problem.txt"

    @property
    def _token(self) -> Path:
        return self.folder / "token.txt"

    def _arguments(self) -> list[str]:
        """The installer's. Raises if a file is not as `glucast card` wrote it."""
        job = json.loads((self.folder / "job.json").read_bytes())
        for name, digest in job["files"].items():
            if hashlib.sha256((self.folder / name).read_bytes()).hexdigest() != digest:
                raise ValueError(name)
        self.is_rollback = job["rollback"]
        if self.is_rollback:
            return ["--rollback"]
        package = str(self.folder / job["package"])
        token = self._token.read_bytes() if self._token.exists() else b""
        if re.fullmatch(rb"[0-9a-f]{32}\s*", token):
            return ["--token-file", str(self._token), *["--replace-token"] * job["replace_token"], package]
        if not self.is_installed:
            raise ValueError("token")  # nobody could open the page
        return [package]

    def _install(self, arguments: list[str], last: Failure | None) -> Failure | None:
        self._show("working", "Getting ready", last)
        command = ["timeout", "3h", "bash", str(self.folder / "tools/install-pi.sh"), "--unattended", *arguments]
        lines, reason = deque[str](maxlen=20), "the installer stopped unexpectedly"
        with subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace"
        ) as installer:
            for line in map(str.rstrip, installer.stdout or ()):
                print(line, flush=True)
                if line.startswith("== "):
                    self._show("working", line.removeprefix("== "), last)
                elif line.startswith("install-pi: "):
                    reason = line.removeprefix("install-pi: ")
                else:
                    lines.append(line[:300])
        if (status := installer.returncode) == 0:
            return None
        may_pass = status == _TRY_LATER or not 0 < status < _TIMED_OUT
        reason = _NO_NETWORK if may_pass and not self.has_network() else f"{reason[0].upper()}{reason[1:].rstrip('.')}."
        return Failure(reason, "\n".join(lines), may_pass)

    def _wait(self, seconds: int) -> None:
        """With no network a try would only wear the card, so the wait is long, and ends when one comes."""
        if self.has_network():
            self.sleep(seconds)
            return
        for _ in range(_LONGEST_UPGRADE_PAUSE // 5):
            self.sleep(5)
            if self.has_network():
                return

    @property
    def _task(self) -> str:
        return "rollback" if self.is_rollback else "upgrade" if self.is_installed else "install"

    def _show(self, state: str, step: str, failure: Failure | None) -> None:
        shown = {"task": self._task, "state": state, "step": step}
        if failure:
            # The page needs no token, and the log of a Pi that is in use may name people.
            shown |= {"problem": failure.reason, "details": "" if self.is_installed else failure.details}
        _write(self.progress, json.dumps(shown))

    def _report(self, failure: Failure, state: str) -> None:
        self._show(state, "", failure)
        then = "The Pi tries again by itself while it has power." if state == "waiting" else "It is not tried again."
        summary = f"Glucast's {self._task} failed. {failure.reason}\n{then}\n"
        with suppress(OSError):
            # Written once for each cause: a power cut during a write can damage this partition.
            if not (self._problem_file.exists() and self._problem_file.read_bytes().startswith(summary.encode())):
                _write(self._problem_file, f"{summary}\n{failure.details}\n")
                os.sync()

    def _remove_job(self) -> None:
        """The token goes first, so that no power cut leaves it behind. Deleting alone would leave it readable."""
        if self._token.exists():
            with self._token.open("r+b", buffering=0) as file:
                file.write(bytes(self._token.stat().st_size))
                os.fsync(file.fileno())
            self._token.unlink()
            os.sync()
        (self.folder / "job.json").unlink()
        os.sync()


def _write(path: Path, text: str) -> None:
    scratch = path.with_suffix(".new")
    with scratch.open("wb") as file:
        file.write(text.encode())
        file.flush()
        os.fsync(file.fileno())
    scratch.replace(path)


def main() -> None:
    state, folder = Path("/run/glucast-card"), Path(__file__).parents[2]
    state.mkdir(exist_ok=True)
    with (state / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # cloud-init and glucast-card.service may both start this
        if (folder / "job.json").exists() and not (state / "progress.json").exists():
            # Whatever runs short, the running service gets it first.
            os.nice(10)
            Path("/proc/self/oom_score_adj").write_text("500")
            releases = (Path("/opt/glucast", name) for name in ("current", "fallback"))
            has_run = any(release.exists() and not (release / "unproven").exists() for release in releases)
            Job(folder, state / "progress.json", has_run).run()


if __name__ == "__main__":
    main()
