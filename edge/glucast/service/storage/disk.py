"""Calls to a disk that may never answer. A dying SD card blocks for minutes, and the service goes on from memory."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from glucast.service.storage.store import StoreError
from glucast_bridge.timebase import start_thread

T = TypeVar("T")

PATIENCE = 5.0  # seconds; a healthy card takes well under one


class Disk:
    """One call at a time. While one has outlasted the patience, others fail at once."""

    def __init__(self, path: Path) -> None:
        self._path, self._turn = path, threading.Lock()
        self._overdue: Future[Any] | None = None

    @property
    def is_stuck(self) -> bool:
        return self._overdue is not None and not self._overdue.done()

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        """Raises StoreError if it has not returned in time. It then goes on in its thread."""
        with self._turn:
            if not self.is_stuck:
                call = start_thread(partial(function, *arguments))
                if wait([call], PATIENCE).done:
                    return call.result()
                self._overdue = call
        raise StoreError(self._path, "the disk does not answer")
