"""The real service in a process of its own, reading an emulated xDrip+ over loopback."""

import asyncio
import os
import re
import sys
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from subprocess import PIPE, STDOUT

import aiohttp
from aiohttp import web

from glucast_bridge.emulators.nightscout import XdripEmulator
from glucast_bridge.events import Kind
from glucast_bridge.timebase import Timebase
from tests.edge.service.rig import until, wave

ROOT = Path(__file__).parents[3]
SECRET = "the-phone's-secret"


class TrueTime(Timebase):
    skipped = 0.0

    def now(self):
        return time.time() + self.skipped

    def monotonic(self):
        return time.monotonic() + self.skipped


class Bedside:
    def __init__(self, folder, client):
        self.folder, self.config, self.client = folder, folder / "config.toml", client
        self.time = TrueTime()
        self.phone = XdripEmulator(self.time, SECRET)
        self.process = self.url = self._draining = None
        self.log = ""
        self._clock_error = 0.0
        self._write_clock()

    def skip(self, seconds):
        """Let time pass, for the service and the phone alike."""
        self.time.skipped += seconds
        self._write_clock()

    def step_clock(self, seconds):
        """Put only the service's wall clock forward or back."""
        self._clock_error += seconds
        self._write_clock()

    def _write_clock(self):
        scratch = self.folder / "clock.new"
        scratch.write_text(f"{self.time.skipped} {self._clock_error}")
        scratch.replace(self.folder / "clock")

    async def spawn(self, *options, prefix=(), env=None):
        command = [sys.executable, "-m", "tests.edge.service.warped", self.folder / "clock", "run", "--port", "0"]
        command += ["--config", self.config, *options]
        self.process = await asyncio.create_subprocess_exec(
            *prefix, *command, stdin=PIPE, stdout=PIPE, stderr=PIPE, cwd=ROOT, env=os.environ | (env or {})
        )

    async def start(self, *options, **how):
        await self.spawn(*options, **how)
        with suppress(TimeoutError):
            async with asyncio.timeout(120):
                while line := (await self.process.stderr.readline()).decode():
                    self.log += line
                    if announced := re.search(r"the page is at (\S+)/", line):
                        self.url = announced[1]
                        self.keep_log()
                        return
        raise AssertionError(f"the service did not start:\n{self.log}")

    def keep_log(self):
        self._draining = asyncio.create_task(self._drain(self.process))

    async def _drain(self, process):
        while line := await process.stderr.readline():
            self.log += line.decode()

    async def stop(self):
        self.process.terminate()
        assert await self._ended() == 0

    async def kill(self):
        if self.process and self.process.returncode is None:
            self.process.kill()
            await self._ended()

    async def _ended(self):
        status = await asyncio.wait_for(self.process.wait(), 60)
        if self._draining:
            await self._draining
        return status

    async def call(self, method, path, body=None):
        async with self.client.request(method, f"{self.url}/api/{path}", json=body) as reply:
            assert reply.ok, await reply.text()
            return await reply.json()

    async def state(self):
        return await self.call("GET", "state")

    async def state_when(self, condition):
        async def satisfying():
            state = await self.state()
            return condition(state) and state

        return await until(satisfying)

    def feed_history(self, hours, shape=wave):
        for ago in range(int(hours * 3600), 0, -300):
            self.phone.feed(Kind.CGM, shape(self.time.now() - ago), ago=ago)

    async def read(self, *values):
        """A reading now, and then one every five minutes. Returns the state that shows the last."""
        for index, value in enumerate(values):
            self.skip(300 if index else 0)
            self.phone.feed(Kind.CGM, value)
        fed = self.time.now() - 2
        return await self.state_when(lambda state: state["reading"] and state["reading"]["time"] >= fed)

    async def read_next(self, *values):
        self.skip(300)
        return await self.read(*values)


@asynccontextmanager
async def bedside(folder, settings=""):
    """Not started yet. `settings` go before the phone in the config."""
    async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=60)) as client:
        it = Bedside(folder, client)
        async with it.phone.serve() as url:
            source = f'[[source]]\ntype = "xdrip"\nname = "phone"\nurl = "{url}"\nsecret = "{SECRET}"\n'
            it.config.write_text(f"{settings}\n{source}")
            try:
                yield it
            finally:
                await it.kill()
    assert "Traceback" not in it.log, it.log


@asynccontextmanager
async def web_server(answer):
    """Yields the URL of a loopback server that gives every request to `answer`."""
    app = web.Application()
    app.router.add_route("*", "/{path:.*}", answer)
    runner = web.AppRunner(app, shutdown_timeout=0.01)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        yield f"http://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


async def glucast(*arguments):
    """Run a command to its end. Returns its exit status and all that it printed."""
    without_bluetooth = os.environ | {"DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={ROOT / 'no-bus'}"}
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "glucast", *map(str, arguments), stdout=PIPE, stderr=STDOUT, env=without_bluetooth
    )
    output, _ = await process.communicate()
    return process.returncode, output.decode()
