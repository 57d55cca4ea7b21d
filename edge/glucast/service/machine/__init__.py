"""Watches the machine that the service runs on, for what would make an alarm go unheard or the page unreachable.

Each part has a task of its own and does its waiting in a thread, so none can hold up an alarm or another part.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial

from glucast.service.config import Config
from glucast.service.machine import card, speakers
from glucast.service.machine.address_news import AddressNews
from glucast.service.machine.power import PowerWatch
from glucast.service.outputs.dispatcher import Dispatcher
from glucast_bridge.timebase import Timebase

log = logging.getLogger(__name__)

_LOOK_EVERY = 30.0  # seconds

# Given a subject, and its problem or None.
Show = Callable[[str, str | None], object]


@asynccontextmanager
async def watching_machine(
    config: Callable[[], Config], dispatcher: Dispatcher, time: Timebase, show: Show
) -> AsyncIterator[None]:
    power = PowerWatch(time)

    async def look_at_power() -> None:
        show("power", power.problem(config().clock))

    async def look(subject: str, find: Callable[[Config], str | None]) -> None:
        show(subject, await time.in_thread(partial(find, config())))

    async def repeat(part: Callable[[], Awaitable[None]], seconds: float) -> None:
        while True:
            try:
                await part()
            except Exception:
                log.exception("the machine could not be checked")
            await time.sleep(seconds)

    finders = {"speaker": speakers.keep_audible, "space": card.space_problem, "upgrade": card.upgrade_problem}
    parts = [repeat(partial(look, *finder), _LOOK_EVERY) for finder in finders.items()]
    parts.append(repeat(AddressNews(config, dispatcher, time).look, _LOOK_EVERY))
    if power.has_sensor:
        parts.append(repeat(look_at_power, power.LOOK_EVERY))
    tasks = [asyncio.create_task(part) for part in parts]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
