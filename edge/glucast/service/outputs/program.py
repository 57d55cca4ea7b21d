"""Runs another program for an output, and ends it when the output is cancelled."""

import asyncio
import os
import signal
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from subprocess import DEVNULL, PIPE

from glucast.service.outputs.base import DeliveryError

_GRACE = 1.0  # seconds between SIGTERM and SIGKILL


class NotStartedError(DeliveryError):
    """The program is missing, or may not be run."""


def child_environment() -> dict[str, str]:
    """No child may speak to systemd in the service's name."""
    return {key: value for key, value in os.environ.items() if key != "NOTIFY_SOCKET"}


async def run_program(
    words: Sequence[str], variables: Mapping[str, str] | None = None, feed: Iterable[bytes] | None = None
) -> int:
    """Its exit status. There is no shell, and what it prints is dropped: that could hold a secret."""
    try:
        process = await asyncio.create_subprocess_exec(
            *words,
            env={**child_environment(), **(variables or {})},
            stdin=DEVNULL if feed is None else PIPE,
            stdout=DEVNULL,
            stderr=DEVNULL,
            start_new_session=True,
        )
    except OSError as error:
        raise NotStartedError(f"it cannot be started ({error.strerror})") from None
    try:
        if process.stdin:
            await _write(process.stdin, feed or ())
        return await process.wait()
    finally:
        if process.returncode is None:
            await _stop(process)


async def _write(pipe: asyncio.StreamWriter, chunks: Iterable[bytes]) -> None:
    try:
        with suppress(ConnectionError):  # it ended early, and its status says why
            for chunk in chunks:
                pipe.write(chunk)
                await pipe.drain()
    finally:
        pipe.close()


async def _stop(process: asyncio.subprocess.Process) -> None:
    """Gently first, so that a buzzer's script can switch its pin off."""
    try:
        with suppress(ProcessLookupError, PermissionError, TimeoutError):
            os.killpg(process.pid, signal.SIGTERM)
            await asyncio.wait_for(process.wait(), _GRACE)
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
