import asyncio
from pathlib import Path

from aiohttp import web

from glucast.service.alarms.levels import Alarm
from glucast.service.outputs.command import Command
from glucast.service.outputs.webhook import Webhook
from tests.edge.service.process import web_server
from tests.edge.service.rig import running, until


async def test_the_command_gets_the_alert_in_its_environment(tmp_path):
    script = 'echo "$GLUCAST_ALERT|$GLUCAST_GLUCOSE|$GLUCAST_MESSAGE" > "$0"'
    command = Command(("sh", "-c", script, str(tmp_path / "heard")))
    async with running(tmp_path, outputs=[command]) as rig:
        await rig.read(62)
        await until(lambda: command.last_delivery)
    assert (tmp_path / "heard").read_text().startswith("low|62|Low: 62 mg/dL, at ")


async def test_a_snooze_stops_a_command_that_is_still_sounding(tmp_path):
    pid = tmp_path / "pid"
    command = Command(("sh", "-c", 'echo $$ > "$0"; exec sleep 600', str(pid)))
    async with running(tmp_path, outputs=[command]) as rig:
        await rig.read(62)
        buzzer = int(await until(lambda: pid.exists() and pid.read_text()))
        rig.service.snooze(Alarm.LOW, 15)
        rig.service.refresh()
        await until(lambda: not Path(f"/proc/{buzzer}").exists())
        assert rig.state()["problems"] == {}


async def test_a_missing_command_is_shown_and_the_other_outputs_go_on(tmp_path):
    async with running(tmp_path, outputs=[Command((str(tmp_path / "buzzer"),))]) as rig:
        await rig.read(62)
        assert "No such file" in await until(lambda: rig.state()["problems"].get("command"))
        assert rig.alerts == ["low"]


async def test_a_failing_webhook_is_shown_and_retried_without_telling_its_address(tmp_path, caplog):
    requests = []

    async def ntfy(request):
        requests.append((await request.text(), request.headers))
        return web.Response(status=500 if len(requests) == 1 else 200)

    async with (
        web_server(ntfy) as url,
        running(tmp_path, outputs=[Webhook(f"{url}/secret-topic", "secret-token")]) as rig,
    ):
        await rig.read(50)
        assert "status 500" in await until(lambda: rig.state()["problems"].get("webhook"))
        assert "secret" not in f"{rig.state()}{caplog.text}"
        await rig.time.advance(2)
        await until(lambda: not rig.state()["problems"])
    body, headers = requests[1]
    assert body.startswith("Urgent low: 50 mg/dL, at ")
    assert (headers["Title"], headers["Priority"]) == ("Glucast: Urgent low", "5")
    assert headers["Authorization"] == "Bearer secret-token"


async def test_a_webhook_that_hangs_times_out(tmp_path):
    arrived = asyncio.Event()

    async def hang(request):
        arrived.set()
        await asyncio.Event().wait()

    async with web_server(hang) as url, running(tmp_path, outputs=[Webhook(url, None)]) as rig:
        await rig.read(50)
        await arrived.wait()
        await rig.time.advance(30)
        assert "within 30 s" in await until(lambda: rig.state()["problems"].get("webhook"))
