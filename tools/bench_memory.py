"""The service's peak memory with every output and a follower, for each kind of feed.

Run: python -m tools.bench_memory [DAYS STORED]
"""

import asyncio
import json
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import aiohttp
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from glucast.bundle import STARTER
from glucast.service.storage.folder import DataFolder
from glucast_bridge.emulators.cloud import CloudEmulator
from glucast_bridge.emulators.dexcom_share import DexcomShareEmulator
from glucast_bridge.emulators.librelinkup import LibreLinkUpEmulator
from glucast_bridge.emulators.nightscout import XdripEmulator
from glucast_bridge.events import Kind
from glucast_bridge.timebase import Timebase
from tools.bench_service import YEAR_DAYS, _folder_with, _peak_mb, _serving

LIMITS_MB: dict[Callable[[Timebase], XdripEmulator | CloudEmulator], int] = {
    XdripEmulator: 100,
    DexcomShareEmulator: 120,
    LibreLinkUpEmulator: 120,
}

_OUTPUTS = """
[web]
port = 0
[outputs]
heartbeat = "http://{address}/heartbeat"
command = "true"
[[recipient]]
type = "sound"
device = "null"
[[recipient]]
type = "ntfy"
url = "http://{address}/topic"
[[recipient]]
type = "apprise"
url = "json://{address}/"
"""
_REQUESTS = ("/api/history?hours=24", "/api/hba1c", "/api/v1/entries.json?count=0", "/pebble")


async def _peak(folder: DataFolder, feed: XdripEmulator | CloudEmulator) -> float:
    """After a test of every output, all that a page and a follower ask, and a change of bundle."""

    async def accept(request: web.BaseRequest) -> web.Response:
        return web.Response()

    for ago in range(12 * 3600, -1, -300):
        feed.feed(Kind.CGM, 120, ago=ago)
    async with feed.serve() as url, RawTestServer(accept) as pushes:
        settings = feed.settings(url) if isinstance(feed, CloudEmulator) else {"url": url}
        source = {"name": "sensor", "type": feed.TYPE} | settings
        lines = [f"{key} = {json.dumps(value)}" for key, value in source.items()]
        config = folder.path / "config.toml"
        config.write_text("\n".join([_OUTPUTS.format(address=f"127.0.0.1:{pushes.port}"), "[[source]]", *lines]))
        async with _serving(config, folder) as (pid, client):
            await _use(client, folder)
            peak = _peak_mb(pid)
    folder.bundle.unlink()  # so that the next run changes its bundle too
    return peak


async def _use(client: aiohttp.ClientSession, folder: DataFolder) -> None:
    async with asyncio.timeout(120):
        state = await (await client.post("/api/alert/test", json={})).json()
        while state["devices"][0]["state"] != "connected":
            state = await (await client.get(f"/api/state?after={state['version']}")).json()
    assert all(output["last_delivery"] for output in state["outputs"]), state["problems"]
    for path in _REQUESTS:
        await (await client.get(path)).read()
    shutil.copy(STARTER, folder.bundle)
    assert (await (await client.get("/api/state")).json())["bundle"]["name"] == "installed"


async def _main(days: int) -> int:
    excess = 0.0
    # The last stop message may still be writing there.
    with TemporaryDirectory(prefix="glucast-bench-", ignore_cleanup_errors=True) as scratch:
        folder = _folder_with(Path(scratch) / "data", days)
        for emulator, limit in LIMITS_MB.items():
            await _peak(folder, emulator(Timebase()))  # this one compiles what an install has already compiled
            peak = await _peak(folder, feed := emulator(Timebase()))
            print(f"{feed.TYPE:16}{peak:6.1f} MB, of {limit}", flush=True)
            excess = max(excess, peak - limit)
    return int(excess > 0)


if __name__ == "__main__":
    sys.exit(asyncio.run(_main(int(sys.argv[1]) if sys.argv[1:] else YEAR_DAYS)))
