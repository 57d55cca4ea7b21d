"""Tells the recipients that the service has ended, however it ended, and that it runs again.

A process that is killed can say nothing. So a shell waits beside the service on a pipe, which closes when the service
ends, and then runs this module. All that it needs came down the pipe, because the disk or the config may be the fault.
"""

import asyncio
import logging
import os
import pickle
import signal
import subprocess
import sys
from base64 import b64decode, b64encode
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from glucast.clock import MINUTE, Clock
from glucast.service.alarms.levels import LEVELS, LOWS, Alarm
from glucast.service.config import Hours
from glucast.service.host import local_zone
from glucast.service.outputs.base import Output, attempt
from glucast.service.outputs.notification import FAULT, Notification
from glucast.service.outputs.program import child_environment
from glucast_bridge.timebase import Timebase

log = logging.getLogger(__name__)

# When a service ends, systemd signals all its processes and then waits for them.
_SIGNALS = (signal.SIGHUP, signal.SIGINT, signal.SIGABRT, signal.SIGTERM)
_SCRIPT = f"""trap '' {" ".join(str(number) for number in _SIGNALS)}
last=
while read -r line; do last=$line; done
[ -z "$last" ] || printf %s "$last" | "$0" -P -m glucast.cli.stop_message"""
_STOP_SECONDS = 20.0  # for all tries together: systemd restarts the service only after them
_RESUMED_SECONDS = 10 * MINUTE  # after a power cut, the router may be the last to come back
_RETRY = 3.0  # seconds, doubled each time
_EXIT_PATIENCE = 4.0  # seconds; the shell goes on without the service, unless a container ends with it
_CRASH_REPEAT = LEVELS[Alarm.NO_DATA].repeat * MINUTE
_CRASHED, _STOPPED = "crashed", "stopped"


@dataclass(frozen=True)
class StopMessage:
    outputs: list[Output]
    zone: ZoneInfo | None  # None for the machine's own, which cannot be pickled
    told: Path  # holds the kind of end that the recipients last heard of, until they hear that the service runs again
    alarm: Alarm | None = None
    has_sensor: bool = True
    is_crash: bool = True
    person: str | None = None
    duties: dict[str, Hours] = field(default_factory=dict)  # by recipient

    async def send(self, time: Timebase) -> None:
        if self.is_crash and self._was_just_told(time):
            return  # a service that cannot start ends every few seconds
        # Whoever stops the service is awake, so only a crash is worth a noise in the bedroom.
        outputs = [output for output in self.outputs if self.is_crash or not output.is_noisy]
        loud = self._notification(time.now()).about(self.person)
        # Nobody is woken before their turn. That has come during a low, and when a crash that was told of goes on.
        is_for_all = self.alarm in LOWS or (self.is_crash and self._last_told() == _CRASHED)
        messages = {it: loud for it in outputs if is_for_all or it in self._first_in_line(time.now())}
        messages |= {it: replace(loud, sounds_as=None) for it in outputs if it not in messages and not it.is_noisy}
        if await _tell(messages, _STOP_SECONDS, time):
            with suppress(OSError):
                self.told.write_text(_CRASHED if self.is_crash else _STOPPED)

    async def withdraw(self, started: float, was_cut_off: bool, time: Timebase) -> None:
        """Say, quietly, that the service runs again. `was_cut_off` if the last one did not clear up after itself."""
        message = f"Glucast has been running again since {self._hour(started)}."
        try:
            await time.in_thread(self.told.unlink)
        except OSError:
            if not was_cut_off:
                return
            message += " It had stopped without warning, as it does in a power cut."
        if not self.has_sensor:
            message += " But its settings name no sensor, so none is being read."
        notification = Notification(FAULT, "Running again", message, time=time.now()).about(self.person)
        await _tell({it: notification for it in self.outputs if not it.is_noisy}, _RESUMED_SECONDS, time)

    def _first_in_line(self, time: float) -> list[Output]:
        hour = self._local(time).time()
        on_duty = [it for it in self.outputs if it.name not in self.duties or self.duties[it.name].covers(hour)]
        if all(it.delay for it in self.outputs):
            return []
        first = min(it.delay for it in on_duty or self.outputs)
        return [it for it in on_duty or self.outputs if it.delay == first]

    def _local(self, time: float) -> datetime:
        return Clock(zone=self.zone or local_zone()).to_datetime(time)

    def _hour(self, time: float) -> str:
        return f"{self._local(time):%H:%M}"

    def _last_told(self) -> str | None:
        with suppress(OSError, ValueError):
            return self.told.read_text()
        return None

    def _was_just_told(self, time: Timebase) -> bool:
        with suppress(OSError):
            return self._last_told() == _CRASHED and abs(time.now() - self.told.stat().st_mtime) < _CRASH_REPEAT
        return False

    def _notification(self, now: float) -> Notification:
        title, how = ("Crashed", "crashed") if self.is_crash else ("Stopped", "was stopped")
        during = f', during the alarm "{LEVELS[self.alarm].title}"' if self.alarm else ""
        message = f"Glucast {how} at {self._hour(now)}{during}. No alarm will sound until it runs again."
        sounds_as = self.alarm if self.alarm in LOWS else Alarm.NO_DATA
        return Notification(FAULT, title, message, time=now, sounds_as=sounds_as)


class StopWatcher:
    """The shell that outlives this process, and sends the last message that it was given."""

    def __init__(self) -> None:
        self.message: StopMessage | None = None
        self._shell: subprocess.Popen[bytes] | None = None

    def prepare(self, message: StopMessage) -> None:
        self.message = message
        if not (message.outputs or self._shell):
            return
        try:
            if self._shell is None or self._shell.poll() is not None:
                self._shell = _start_shell()
            assert self._shell.stdin
            self._shell.stdin.write((b64encode(pickle.dumps(message)) if message.outputs else b"") + b"\n")
        except OSError as error:
            log.warning("nobody would be told of a crash: %s", error.strerror)

    def report_stop(self) -> None:
        """The service was asked to stop, and has."""
        if self.message and self.message.outputs:
            self.prepare(replace(self.message, is_crash=False))
        if self._shell and self._shell.stdin:
            self._shell.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                self._shell.wait(_EXIT_PATIENCE)


def _start_shell() -> subprocess.Popen[bytes]:
    shell = subprocess.Popen(
        ("/bin/sh", "-c", _SCRIPT, sys.executable),
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=None if "JOURNAL_STREAM" in os.environ else subprocess.DEVNULL,
        env=child_environment(),
        start_new_session=True,
    )
    assert shell.stdin
    os.set_blocking(shell.stdin.fileno(), False)  # the alarms must never wait for it
    return shell


async def _tell(messages: dict[Output, Notification], seconds: float, time: Timebase) -> bool:
    """Whether any output took its message."""
    deadline = time.monotonic() + seconds

    async def insist(output: Output) -> bool:
        pause, notification = _RETRY, messages[output]
        while True:
            allowed = min(output.seconds_allowed, deadline - time.monotonic())
            if not (failure := await attempt(output.send(notification), allowed, time)):
                return True
            if time.monotonic() + pause >= deadline:
                log.warning("%s was not told '%s': %s", output.name, notification.title, failure.reason)
                return False
            await time.sleep(pause)
            pause *= 2

    return any(await asyncio.gather(*map(insist, messages)))


if __name__ == "__main__":
    for number in _SIGNALS:
        signal.signal(number, lambda *_: None)  # unlike an ignored signal, this does not pass to an output's program
    asyncio.run(pickle.loads(b64decode(sys.stdin.read())).send(Timebase()))
