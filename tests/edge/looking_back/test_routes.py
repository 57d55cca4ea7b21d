"""The routes that look back, on the real service with its real workers."""

import asyncio
import json
import subprocess
import sys
from contextlib import asynccontextmanager

import aiohttp
import pytest

from glucast.clock import DAY
from glucast.service.config import unrestored
from glucast.web import workers
from glucast.web.app import serving
from tests.edge.looking_back.pasts import nightly_dips, run, store_events, stored_rows
from tests.edge.service.process import bedside, glucast
from tests.edge.service.rig import START, running, sensors, until

TOKEN = "0123456789abcdef"
CONFIG = f'timezone = "UTC"\n[web]\nport = 0\ntoken = "{TOKEN}"\n{sensors("sensor")}[[recipient]]\ntype = "sound"\n'
PAST = [it for it in nightly_dips(5, 50, start=START // DAY * DAY - 4 * DAY) if it.time <= START]


@asynccontextmanager
async def served(folder, events=PAST, config=CONFIG):
    store_events(folder, events)
    (folder / "config.toml").write_text(config)
    async with (
        running(folder, config=config) as rig,
        serving(rig.service) as url,
        aiohttp.ClientSession(url, headers={"Authorization": f"Bearer {TOKEN}"}) as client,
    ):

        async def call(method, path, status=200, **options):
            async with client.request(method, f"/api/{path}", **options) as reply:
                content = await reply.read()
                assert reply.status == status, content
                return json.loads(content) if "json" in reply.content_type else content

        rig.call = call
        yield rig


async def test_a_night_a_day_the_report_and_the_events(tmp_path):
    async with served(tmp_path) as rig:
        night, day = await rig.call("GET", "night"), await rig.call("GET", "day?date=2025-06-13")
        assert (night["date"], len(night["readings"]), len(day["readings"])) == ("2025-06-15", 109, 289)
        assert (await rig.call("GET", "report?format=json&days=3"))["episodes"]["very_low"] == 3
        assert b"3.9 to 10.0" in await rig.call("GET", "report?unit=mmol/L")
        run("export", "--config", tmp_path / "config.toml", "-o", tmp_path / "events.csv")
        assert await rig.call("GET", "export") == (tmp_path / "events.csv").read_bytes()
        for path in ("night?date=soon", "report?days=0", "report?days=²", "report?unit=g", "report?format=pdf"):
            assert (await rig.call("GET", path, 400))["error"]
        for method, path in (("GET", "night"), ("GET", "export"), ("GET", "backup"), ("PUT", "backup")):
            await rig.call(method, path, 401, headers={"Authorization": ""})


async def test_a_trial_saves_nothing_shows_its_progress_and_holds_up_no_low(tmp_path):
    async with served(tmp_path) as rig:
        change = {"replaces": "sound", "alarms": ["low", "no_data"]}
        trying = asyncio.create_task(rig.call("POST", "setup/try/recipient", json=change))

        async def has_begun():
            return (await rig.call("GET", "progress"))["job"] == "trial"

        await until(has_begun)
        await rig.read(50)
        assert rig.alerts == ["urgent_low"] and not trying.done()
        found = await trying
        assert (found["present"]["lows_warned"], found["proposed"]["lows_warned"], found["lows"]) == (5, 0, 5)
        assert (tmp_path / "config.toml").read_text() == CONFIG
        assert "changes nothing" in (await rig.call("POST", "setup/try/levels", json={"low": "70"}))["reason"]
        await rig.call("POST", "setup/try/levels", 400, json={"low": "7"})


async def test_a_worker_that_dies_is_an_error_and_the_next_one_works(tmp_path, monkeypatch):
    def start_a_broken_one(channel):
        with channel:
            return subprocess.Popen([sys.executable, "-c", ""], stdin=channel.fileno())

    async with served(tmp_path) as rig:
        with monkeypatch.context() as patch:
            patch.setattr(workers, "_start", start_a_broken_one)
            assert "cut short" in (await rig.call("GET", "night", 503))["error"]
        await rig.call("GET", "night")


async def test_a_backup_from_the_page_is_restored_on_a_running_service(tmp_path, monkeypatch):
    phone = '[[recipient]]\nname = "Mum"\ntype = "ntfy"\nurl = "http://127.0.0.1:1/topic"\n'
    async with served(tmp_path / "old", config=f'unit = "mmol/L"\n{CONFIG}{phone}') as rig:
        backup = await rig.call("GET", "backup")
    async with served(tmp_path / "new", events=[]) as rig:
        await rig.read(60)
        assert "a low is going on" in (await rig.call("PUT", "backup", 400, data=backup))["error"]
        await rig.read(*[120] * 5)
        assert "nothing was changed" in (await rig.call("PUT", "backup", 400, data=backup[:-99]))["error"]
        with monkeypatch.context() as patch:
            patch.setattr(unrestored, "LARGEST_BACKUP", 99)
            assert "no backup is" in (await rig.call("PUT", "backup", 400, data=backup))["error"]
        assert len(stored_rows(tmp_path / "new")) == 6
        outcome = await rig.call("PUT", "backup", data=backup)
        assert outcome["readings"] == len(PAST) == len(stored_rows(tmp_path / "new")) - 6
        state = await rig.call("GET", "state")
        assert state["unit"] == "mmol/L" and "“Mum”" in state["problems"]["restore"]
        assert len(rig.service.engine.readings.of_sensor("sensor")[0]) == len(PAST) + 6
    async with served(tmp_path / "new", events=[]) as rig:
        assert (await rig.call("GET", "backup/missing"))["missing"] == outcome["missing"] != []
        await rig.call("DELETE", "backup/missing")
        assert "restore" not in (await rig.call("GET", "state"))["problems"]


@pytest.mark.system
async def test_the_commands_work_beside_a_running_service(tmp_path):
    store_events(tmp_path / "old", PAST)
    (tmp_path / "old" / "config.toml").write_text('unit = "mmol/L"\n')
    run("backup", "--config", tmp_path / "old" / "config.toml", "-o", tmp_path / "backup.zip")
    (tmp_path / "large.zip").write_bytes(bytes(2**23))
    async with bedside(tmp_path) as service:
        await service.start()
        status, said = await glucast("restore", tmp_path / "backup.zip", "--config", service.config)
        assert status == 0 and "wakes nobody" in said and (await service.state())["unit"] == "mmol/L"
        await service.read(55)
        status, said = await glucast("restore", tmp_path / "large.zip", "--config", service.config)
        assert status == 1 and "a low is going on" in said


def test_the_service_imports_none_of_the_work():
    script = (
        "import sys, glucast.cli.runner; print([it for it in sys.modules if it.startswith('glucast.looking_back.')])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"
