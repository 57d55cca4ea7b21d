"""Killing the service at random moments while it takes readings, entries and snoozes."""

import asyncio
import os
import random
import signal
from contextlib import closing, suppress

import aiohttp

from glucast.service.storage.store import Store, check_store
from glucast_bridge.events import Kind
from tests.edge.service.process import bedside
from tests.edge.service.rig import until


class Witness:
    """Keeps the service busy, and notes what it showed or confirmed."""

    def __init__(self, it, chance):
        self.it, self.chance = it, chance
        self.kept, self.undone = set(), set()
        self.acknowledged_since = None

    async def keep_busy(self):
        with suppress(aiohttp.ClientError):
            while True:
                await self._round()

    async def _round(self):
        it = self.it
        it.skip(60)
        it.phone.feed(Kind.CGM, self.chance.randint(300, 310))
        entry = await it.call("POST", "log", {"kind": "carbs", "value": self.chance.randint(1, 90)})
        assert entry["stored"]
        event = (entry["time"], Kind.CARBS, entry["value"])
        if self.chance.random() < 0.3:
            await it.call("DELETE", f"log/{entry['id']}")
            self.undone.add(event)
        else:
            self.kept.add(event)
        state = await it.state()
        if reading := state["reading"]:
            self.kept.add((reading["time"], Kind.CGM, reading["glucose"]))
        if (alert := state["alert"]) and alert["state"] == "sounding":
            reply = await it.client.post(f"{it.url}/api/alert/acknowledge", json={"alert": alert["name"]})
            if reply.ok:
                self.acknowledged_since = alert["since"], state["now"]
            reply.close()
        await asyncio.sleep(0.01)

    def check_store(self, path):
        check_store(path)
        with closing(Store.open_to_read(path)) as store:
            events = {row.event for row in store.rows()}
            state = store.state()
        assert self.kept <= events and not self.undone & events
        if self.acknowledged_since:
            since, when = self.acknowledged_since
            clocks, facts = state["alarms/readings"]["clocks"], state["alarms/record"]["facts"]
            to_wall = clocks["wall"] - clocks["monotonic"] - clocks["bias"]
            is_same_episode = any(it["fact"] == "changed" and abs(it["at"] + to_wall - since) < 2 for it in facts)
            is_answered = any(it["fact"] == "answered" and it["at"] + to_wall > when - 2 for it in facts)
            assert is_answered or not is_same_episode


class Forks:
    """Fresh service processes that skip the imports, so a kill during a start lands in our own code."""

    def __init__(self, it):
        self.it, self.pid = it, None

    async def start(self):
        self.it.folder.joinpath("service.url").unlink(missing_ok=True)
        self.it.process.stdin.write(b"\n")
        self.pid = int(await self.it.process.stdout.readline())

    async def until_ready(self):
        address = self.it.folder / "service.url"
        self.it.url = await until(lambda: address.exists() and address.read_text())

    async def kill(self):
        if self.pid:
            os.kill(self.pid, signal.SIGKILL)
            self.pid = None
            await self.it.process.stdout.readline()


async def kill_repeatedly(folder, kills):
    chance = random.Random(kills)
    async with bedside(folder) as it:
        witness, service = Witness(it, chance), Forks(it)
        await it.spawn(env={"FORK_ON_REQUEST": "1", "OPENBLAS_NUM_THREADS": "1"})
        it.keep_log()
        try:
            for kill in range(kills):
                await service.start()
                busy = None
                if kill % 5 != 3:
                    await service.until_ready()
                    busy = asyncio.create_task(witness.keep_busy())
                await asyncio.sleep(chance.uniform(0, 0.4))
                await service.kill()
                if busy:
                    await busy
                witness.check_store(folder / "glucast.db")
            await service.start()
            await service.until_ready()
            assert not (await it.read_next(300))["problems"]
            witness.check_store(folder / "glucast.db")
        finally:
            await service.kill()
    assert len(witness.kept) > kills / 2
