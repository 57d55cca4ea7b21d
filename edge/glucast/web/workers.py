"""Has `looking_back/worker.py` do a job in another process, so that it costs the alarms neither time nor memory.

They share a socket. The service sends the pickled job, then any upload. The worker sends lines of JSON: its progress
as `doing` and `share`; then an `error`, or the `size` of the answer that follows.
"""

import asyncio
import io
import json
import pickle
import socket
import subprocess
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from aiohttp import web

from glucast.errors import GlucastError
from glucast.service.core import Service
from glucast.service.outputs.program import child_environment
from glucast.service.storage.store import StoreError
from glucast_bridge.catalogue import SourceType, source_type
from glucast_bridge.timebase import start_thread

_SILENCE = 300.0  # seconds without a word from a worker, after which the disk must have hung
_GRACE = 5.0  # seconds between SIGTERM and SIGKILL
_PIECE = 2**16


class WorkerFailedError(StoreError):
    """No fault of the request's, so it gets the status of a failing disk."""

    def __init__(self, message: str) -> None:
        GlucastError.__init__(self, message)
        self.reason = message


class Answer(NamedTuple):
    size: int
    pieces: AsyncIterator[bytes]


class _Pickler(pickle.Pickler):
    def reducer_override(self, it: Any) -> Any:
        return (source_type, (it.name,)) if isinstance(it, SourceType) else NotImplemented


class Worker:
    """One job at a time, since a Pi has little memory. `progress` is that of the job in hand."""

    def __init__(self, service: Service) -> None:
        self.progress: dict[str, Any] | None = None
        self._service, self._turn = service, asyncio.Lock()

    @asynccontextmanager
    async def turn(self, job: str) -> AsyncIterator[None]:
        async with self._turn:
            self.progress = {"job": job, "doing": "Starting", "share": 0.0}
            try:
                yield
            finally:
                self.progress = None

    def report(self, doing: str, share: float) -> None:
        self.progress = (self.progress or {}) | {"doing": doing, "share": share}

    @asynccontextmanager
    async def run(
        self,
        job: str,
        arguments: dict[str, Any],
        is_wanted: Callable[[], bool] = lambda: True,
        upload: AsyncIterator[bytes] | None = None,
    ) -> AsyncIterator[Answer]:
        """For whoever has the turn."""
        message = io.BytesIO()
        # `replace` drops the cached clock, whose zone may have come from a file.
        _Pickler(message).dump((job, replace(self._service.config), self._service.time.now(), arguments))
        async with _started() as (reader, writer):
            with suppress(ConnectionError):  # it has died, which the next read finds
                writer.write(message.getvalue())
                while upload and (piece := await anext(upload, None)):
                    writer.write(piece)
                    await asyncio.wait_for(writer.drain(), _SILENCE)
                writer.write_eof()
            while "size" not in (said := await _next_message(reader)):
                if "error" in said:
                    raise (WorkerFailedError if said["is_disk"] else GlucastError)(said["error"])
                if not is_wanted():
                    raise GlucastError("nobody is waiting for the answer")
                self.report(**said)
            yield Answer(said["size"], _pieces(reader, said["size"]))

    async def ask(self, job: str, arguments: dict[str, Any], upload: AsyncIterator[bytes] | None = None) -> Any:
        """For a small answer in JSON."""
        async with self.run(job, arguments, upload=upload) as answer:
            return json.loads(b"".join([piece async for piece in answer.pieces]))

    async def send(
        self, request: web.Request, job: str, arguments: dict[str, Any], headers: dict[str, str]
    ) -> web.StreamResponse:
        """Takes the turn, and passes the answer on piece by piece."""
        async with self.turn(job), self.run(job, arguments, lambda: request.transport is not None) as answer:
            response = web.StreamResponse(headers=headers)
            response.content_length = answer.size
            try:
                await response.prepare(request)
                async for piece in answer.pieces:
                    await asyncio.wait_for(response.write(piece), _SILENCE)
            except (OSError, GlucastError):
                if request.transport:
                    request.transport.close()  # so that half a file is not taken for a whole one
            return response


@asynccontextmanager
async def _started() -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
    ours, theirs = socket.socketpair()
    reader, writer = await asyncio.open_unix_connection(sock=ours)
    # Starting a program reads the disk, which the event loop must not wait for.
    starting = start_thread(partial(_start, theirs))
    try:
        yield reader, writer
    finally:
        writer.transport.abort()
        start_thread(lambda: _end(starting.result()))


def _start(channel: socket.socket) -> "subprocess.Popen[bytes]":
    with channel:
        command = (sys.executable, "-P", "-m", "glucast.looking_back.worker")
        environment = child_environment() | {"OPENBLAS_NUM_THREADS": "1"}
        return subprocess.Popen(command, stdin=channel.fileno(), stdout=subprocess.DEVNULL, env=environment)


def _end(process: "subprocess.Popen[bytes]") -> None:
    """One that has answered, or finds its socket closed, ends by itself."""
    for stop in (process.terminate, process.kill):
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE)
        stop()
    process.wait()


async def _next_message(reader: asyncio.StreamReader) -> dict[str, Any]:
    try:
        return json.loads(await asyncio.wait_for(reader.readline(), _SILENCE))
    except (OSError, ValueError):
        raise WorkerFailedError(
            "the work was cut short, perhaps for want of memory or by the disk; try again"
        ) from None


async def _pieces(reader: asyncio.StreamReader, size: int) -> AsyncIterator[bytes]:
    while size:
        if not (piece := await asyncio.wait_for(reader.read(min(size, _PIECE)), _SILENCE)):
            raise WorkerFailedError("the work was cut short; try again")
        size -= len(piece)
        yield piece
