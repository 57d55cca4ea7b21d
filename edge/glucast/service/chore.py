"""Work that may be slow, done in the background so that no alarm waits for it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

log = logging.getLogger(__name__)


class Chore:
    """It runs once at a time, and once more if it was asked for meanwhile. A failure is logged as `failure`."""

    def __init__(self, work: Callable[[], Awaitable[object]], failure: str) -> None:
        self._work, self._failure = work, failure
        self._is_wanted = self._is_closed = False
        self.task: asyncio.Task[None] | None = None

    def request(self) -> None:
        self._is_wanted = True
        if self.task is None and not self._is_closed:
            self.task = asyncio.create_task(self._run())

    async def close(self) -> None:
        self._is_closed = True
        if task := self.task:
            task.cancel()
            await asyncio.wait([task])

    async def _run(self) -> None:
        try:
            while self._is_wanted:
                self._is_wanted = False
                try:
                    await self._work()
                except Exception:
                    log.exception(self._failure)
        finally:
            self.task = None


async def finished(*chores: Chore) -> None:
    """Until none of them runs. One may ask for another."""
    while tasks := [chore.task for chore in chores if chore.task]:
        await asyncio.wait(tasks)
