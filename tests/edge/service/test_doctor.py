"""`doctor` on recipients, late feeds and logins. Its checks of the machine are in test_commands.py."""

import asyncio

import pytest
from aiohttp import web

from glucast.cli import checks
from glucast.service.config.cautions import EXAMPLE_TOKEN
from glucast_bridge.emulators.dexcom_share import DexcomShareEmulator
from glucast_bridge.events import Kind
from tests.edge.service.process import bedside, web_server


@pytest.fixture
def doctor(tmp_path, monkeypatch):
    monkeypatch.setattr(checks, "check_machine", lambda config: [])

    async def lines(config=None):
        if config is not None:
            (tmp_path / "config.toml").write_text(config)
        findings = await asyncio.to_thread(list, checks.run_checks(tmp_path / "config.toml"))
        return "\n".join(" ".join(finding) for finding in findings)

    return lines


async def test_no_output_and_the_example_token_are_warned_of(doctor):
    found = await doctor(f'[web]\nport = 0\ntoken = "{EXAMPLE_TOKEN}"')
    assert "outputs warn No speaker or phone is set up" in found
    assert "secrets warn The page's token is the example" in found and EXAMPLE_TOKEN not in found


async def test_recipients_and_the_heartbeat_are_checked_and_nothing_is_sent(doctor):
    requests = []

    async def answer(request):
        requests.append(request)
        return web.Response()

    async with web_server(answer) as url:
        found = await doctor(
            f'[web]\nport = 0\n[outputs]\nheartbeat = "{url}/secret"\n'
            f'[[recipient]]\nname = "Mum"\ntype = "ntfy"\nurl = "{url}/secret"\ndelay_minutes = 5\n'
            '[[recipient]]\nname = "lamp"\ntype = "command"\ncommand = ["no-such-lamp"]\nalarms = ["high"]\n'
            '[[recipient]]\nname = "Dad"\ntype = "apprise"\nurl = "nonesuch://secret"\ndelay_minutes = 15\n'
        )
    assert "recipient ok Mum (ntfy) gets every alarm after 5 min unanswered" in found
    assert "recipient FAIL lamp: no-such-lamp" in found and "recipient FAIL Dad: Apprise cannot read" in found
    assert "outputs warn An urgent low would wake nobody for 5 min" in found
    assert "heartbeat warn is not being called" in found
    assert not requests and "/secret" not in found


@pytest.mark.parametrize(("minutes", "expected"), [(2, "server ok"), (14, "server warn"), (None, "server warn")])
async def test_a_server_that_answers_with_nothing_current_is_not_ok(doctor, tmp_path, minutes, expected):
    async with bedside(tmp_path, "[web]\nport = 0") as it:
        if minutes:
            it.phone.feed(Kind.CGM, 120, ago=60 * minutes)
        assert f"{expected} phone answers" in await doctor()


async def test_only_the_service_logs_in_and_doctor_passes_on_what_it_finds(doctor, tmp_path, monkeypatch):
    login = '[[source]]\ntype = "dexcom-share"\nname = "share"\nusername = "wearer"\npassword = "typo"\nregion = "ous"'
    async with bedside(tmp_path, f"[web]\nport = 0\n{login}") as it:
        share = DexcomShareEmulator(it.time)
        async with share.serve() as url:
            monkeypatch.setenv("GLUCAST_DEXCOM_SHARE_URL", url)
            assert "login warn share: not tried" in await doctor() and not share.request_times
            it.phone.feed(Kind.CGM, 120, ago=13 * 60)
            await it.start()
            await it.state_when(lambda state: state["devices"][0]["last_error"] and state["reading"])
            assert "login FAIL share: " in await doctor() and len(share.failed_logins) == 1

            it.skip(300)
            it.phone.feed(Kind.CGM, 122, ago=13 * 60)
            await it.state_when(lambda state: "late" in state["notices"])
            found = await doctor()
            assert "feed warn Readings arrive about 13 min late" in found and "runs late" not in found
            assert "its clock is 5 min off" in found  # only the service and the phone skipped ahead
            assert found.count("refused the login") == 1
