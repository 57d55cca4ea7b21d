"""The folder that holds one person's store and bundle. While the service runs, it is the store's only writer."""

import errno
import fcntl
import hashlib
import os
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from glucast.errors import GlucastError

_LOCK_RETRY = 0.05


class FolderInUseError(GlucastError):
    """Another process holds the lock."""


@dataclass(frozen=True)
class DataFolder:
    path: Path

    @property
    def store(self) -> Path:
        return self.path / "glucast.db"

    @property
    def bundle(self) -> Path:
        return self.path / "bundle.zip"

    @property
    def last_good_bundle(self) -> Path:
        return self.path / "bundle.last-good.zip"

    @property
    def unpacked(self) -> Path:
        """A folder for the backup that is being restored."""
        return self.path / "restoring"

    @property
    def address(self) -> Path:
        """Where the running service notes its URL, for the other commands."""
        return self.path / "service.url"

    def create(self) -> None:
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise GlucastError(f"{self.path}: {error.strerror}; set 'folder' under [store] to one of yours") from error

    @contextmanager
    def locked(self, patience: float = 0.0, *, shared: bool = False) -> Iterator[None]:
        """The service locks alone; commands share. Locking the folder needs no write, and ends with the process.

        The service also holds a name in the kernel, which is its whole lock when the folder cannot be opened.
        """
        with ExitStack() as held:
            deadline = time.monotonic() + patience
            while not (self._try_lock(held, shared) and (not self._is_named() if shared else self._take_name(held))):
                held.close()
                if time.monotonic() >= deadline:
                    raise FolderInUseError(
                        f"{self.store}: another Glucast is already running on this store; "
                        "see it with `glucast status`, or stop it first"
                    )
                time.sleep(_LOCK_RETRY)
            yield

    def is_in_use(self) -> bool:
        with ExitStack() as held:
            return self._is_named() or (os.path.isdir(self.path) and not self._try_lock(held, shared=True))  # noqa: PTH112

    def _try_lock(self, held: ExitStack, shared: bool) -> bool:
        """False only if another process has the lock. Whoever uses a failing folder next reports the failure."""
        with suppress(GlucastError):
            self.create()
        try:
            descriptor = os.open(self.path, os.O_RDONLY)
            held.callback(_close, descriptor)
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
        return True

    @property
    def _name(self) -> str:
        """In Linux's abstract namespace for sockets, which needs no disk."""
        return "\0glucast-" + hashlib.sha256(os.fsencode(os.path.realpath(self.path))).hexdigest()

    def _take_name(self, held: ExitStack) -> bool:
        try:
            held.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)).bind(self._name)
        except OSError as error:
            return error.errno != errno.EADDRINUSE
        return True

    def _is_named(self) -> bool:
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as probe:
            probe.connect(self._name)
            return True
        return False


def _close(descriptor: int) -> None:
    with suppress(OSError):
        os.close(descriptor)
