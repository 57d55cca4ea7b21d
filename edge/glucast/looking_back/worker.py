"""One job for the service, in a process of its own. `web/workers.py` starts it, and describes what passes between them.

Each job imports what it needs, so that a quick one does not wait for numpy.
"""

import gc
import json
import os
import pickle
import shutil
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, TYPE_CHECKING, Any

from glucast.errors import GlucastError

if TYPE_CHECKING:
    from glucast.service.config import Config
    from glucast.units import Unit

_NICENESS = 10


class _Jobs:
    """Each returns its answer: bytes, the path of a file, or what is to be sent as JSON."""

    def __init__(
        self, config: "Config", now: float, upload: IO[bytes], say: Callable[..., None], scratch: Callable[[], Path]
    ) -> None:
        self._config, self._now, self._upload, self._say, self._scratch = config, now, upload, say, scratch
        self._said: tuple[str, float] | None = None

    def timeline(self, date: str | None, is_whole_day: bool) -> object:
        from glucast.looking_back.timeline import timeline

        return timeline(self._config, date, is_whole_day, self._now)

    def report(self, days: int, unit: "Unit", bundle: Path | None, as_json: bool) -> object:
        from glucast.bundle import load_bundle
        from glucast.looking_back.report.figures import make_report, stored_recording
        from glucast.looking_back.report.page import Origin, as_html

        self._progress("Reading the store", 0.3)
        recording = stored_recording(self._config, self._now)
        self._progress("Working out the figures", 0.7)
        report = make_report(recording, days, load_bundle(bundle), self._config.person)
        if as_json:
            return report.to_json()
        return as_html(report, unit, self._config.person_name, Origin(now=self._now)).encode()

    def trial(self, proposed: "Config", bundle: Path | None) -> object:
        from glucast.looking_back.settings_trial import try_on_store

        return try_on_store(self._config, proposed, bundle, self._now, self._progress)

    def export(self) -> object:
        from glucast.looking_back.stored import export_events
        from glucast.service.storage.store import Store

        export_events(
            Store.open_to_read(self._config.folder.store),
            self._config,
            path := self._scratch(),
            progress=self._progress,
        )
        return path

    def backup(self) -> object:
        from glucast.looking_back.backup import write_backup

        write_backup(self._config, path := self._scratch(), self._now, self._progress)
        return path

    def unpack(self) -> object:
        from glucast.looking_back.restore import unpack

        return unpack(self._config, self._upload, self._progress)

    def abandon_restore(self) -> None:
        from glucast.looking_back.restore import clear_up

        clear_up(self._config)

    def finish_restore(self, missing: list[dict[str, str]]) -> object:
        from glucast.looking_back.restore import finish

        self._progress("Putting the settings back", 0.9)
        return finish(self._config, missing)

    def _progress(self, doing: str, share: float) -> None:
        if self._said != (said := (doing, round(share, 2))):
            self._said = said
            self._say(doing=doing, share=said[1])


def _give_way() -> None:
    """To the alarms: for the processor, and as the first to be killed if memory runs out."""
    with suppress(OSError):
        os.nice(_NICENESS)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def _serve(reader: IO[bytes], writer: IO[bytes], held: ExitStack) -> None:
    from glucast.service.storage.store import StoreError

    def say(**message: Any) -> None:
        writer.write(json.dumps(message).encode() + b"\n")
        writer.flush()

    def scratch() -> Path:
        return Path(held.enter_context(TemporaryDirectory(prefix="glucast-")), "answer")

    job, config, now, arguments = pickle.load(reader)
    try:
        answer = getattr(_Jobs(config, now, reader, say, scratch), job)(**arguments)
    except ConnectionError:
        raise
    except (GlucastError, OSError) as error:
        while reader.read(2**16):  # the service listens once it has sent everything
            pass
        is_disk = isinstance(error, StoreError | OSError)
        say(error=f"the disk failed: {error.strerror}" if isinstance(error, OSError) else str(error), is_disk=is_disk)
        return
    if isinstance(answer, Path):
        say(size=answer.stat().st_size)
        with answer.open("rb") as file:
            shutil.copyfileobj(file, writer)
    else:
        content = answer if isinstance(answer, bytes) else json.dumps(answer, allow_nan=False).encode()
        say(size=len(content))
        writer.write(content)
    writer.flush()


def main() -> None:
    _give_way()
    gc.disable()  # it is short-lived, and makes next to no cycles
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that its scratch files go too
    channel = socket.socket(fileno=0)
    with ExitStack() as held, suppress(ConnectionError):  # nobody is waiting any more
        _serve(channel.makefile("rb"), channel.makefile("wb"), held)


if __name__ == "__main__":
    main()
