"""Several people: the news that they get, their hours, and the quota that they share."""

import asyncio
import json
from itertools import pairwise
from pathlib import Path

import pytest
from aiohttp import web

from glucast.errors import GlucastError
from glucast.service.alarms.levels import Alarm
from glucast.service.config import parse_config
from glucast.service.config.cautions import nobody_on_duty
from glucast.service.config.last_good import last_good_text, load_or_last_good
from glucast.service.core import Service
from glucast.service.outputs import http
from glucast.service.outputs.base import Output
from glucast_bridge.events import Event, Kind
from glucast_bridge.timebase import SimulatedTime
from tests.edge.service.process import web_server
from tests.edge.service.rig import Recorder, Rig, ScriptedSource, running, sensors, until

MIDNIGHT = 1_750_032_000.0
SERVER = "http://127.0.0.1:1"


def phone(name, more="", server=SERVER):
    return f'[[recipient]]\nname = "{name}"\ntype = "ntfy"\nurl = "{server}/{name}"\n{more}\n'


def duty(start, end):
    return f'from = "{start}"\nuntil = "{end}"'


class Ntfy:
    """In the place of the requests. It has the quota of ntfy.sh."""

    def __init__(self):
        self.time, self.got, self.left, self.tells_account = SimulatedTime(MIDNIGHT), [], 250, False

    async def call(self, method, url, data, headers, **options):
        if not self.left:
            raise http.StatusError(429, {"code": 42908})
        self.left -= 1
        self.got.append(
            {"to": url.rpartition("/")[2], "minute": (self.time.now() - MIDNIGHT) // 60, "text": data, **headers}
        )

    async def ask(self, method, url, **options):
        if not self.tells_account:
            raise http.StatusError(404, {})
        return http.Reply({"limits": {"messages": 250}, "stats": {"messages_remaining": self.left}})

    def to(self, name, key="Tags"):
        return [it[key] for it in self.got if it["to"] == name]

    def home(self, folder, config):
        return running(folder, self.time, f'timezone = "UTC"\n{config}{sensors("sensor")}', with_recipients=True)


@pytest.fixture
def ntfy(monkeypatch):
    server = Ntfy()
    monkeypatch.setattr(http, "call", server.call)
    monkeypatch.setattr(http, "ask", server.ask)
    return server


async def test_those_who_were_told_hear_who_has_it_and_that_it_is_over_but_no_program_does(tmp_path, ntfy):
    config = f'[person]\nname = "Zoë"\n[outputs]\nwebhook = "{SERVER}/hook"\n'
    config += phone("Mum") + phone("Gran", "delay_minutes = 30")
    async with ntfy.home(tmp_path, config) as rig:
        await rig.read(62)
        rig.service.snooze(Alarm.LOW, 15, "Dad")
        await rig.read(120, 125, 130, 130, 130)
        assert (ntfy.to("Mum"), ntfy.to("Mum", "Priority")) == (["low", "answered", "over"], ["5", "2", "2"])
        assert (ntfy.to("hook"), ntfy.to("Gran"), rig.alerts) == (["low"], [], ["low"])
    low, answered, over = ntfy.to("Mum", "text")
    assert low.startswith("Zoë: Low: 62 mg/dL")
    assert (
        answered.startswith("Zoë: Dad answered “Low” at 00:05. It sounds again at 00:20 if it lasts.")
        and "62" in answered
    )
    assert over == "Zoë: The alarm “Low” was over at 00:15. The last value is 125 mg/dL, at 00:15."


async def test_the_end_of_one_alarm_gives_no_comfort_while_another_goes_on(tmp_path, ntfy):
    async with ntfy.home(tmp_path, phone("Mum")) as rig:
        await rig.read(120)
        await rig.time.advance(25 * 60)
        await rig.read(48)
    (over,) = (it for it in ntfy.got if it["Tags"] == "over")
    assert over["Title"] == "Glucast: Over: No data; Urgent low goes on" and "48 mg/dL" in over["text"]


async def test_news_waits_for_a_push_that_is_on_its_way_and_is_dropped_once_it_is_untrue(tmp_path):
    class Slow(Output):
        name, is_noisy, takes_news = "slow", False, True

        async def send(self, notification):
            await rig.time.sleep(20 if notification.alert == "low" else 0)
            arrived.append(notification.alert)

    arrived = []
    async with running(tmp_path, outputs=[Slow()]) as rig:
        await rig.read(62)
        await rig.time.advance(1)
        rig.service.snooze(Alarm.LOW, 15)
        await rig.time.advance(30)
        assert arrived == ["low", "answered"]
        for act in (rig.service.end_silence, lambda: rig.service.snooze(Alarm.LOW, 15), rig.service.end_silence):
            act()
            await rig.time.advance(1)
        await rig.time.advance(60)
        assert arrived.count("answered") == 1


async def test_hours_of_duty_and_a_night_with_no_warning(tmp_path, ntfy):
    config = (
        phone("Day", duty("07:00", "22:00"))
        + phone("Night", duty("22:00", "07:00"))
        + phone("Sleeper", "warn_at_night = false")
    )
    async with ntfy.home(tmp_path, config) as rig:
        await rig.read(130, 120, 110, 100, 90, 80, *[62] * 8)
        assert [it["is_on_duty"] for it in rig.state()["outputs"][:2]] == [False, True]
    assert ntfy.to("Night")[0] == "low_soon" and ntfy.to("Sleeper")[0] == "low"
    assert (
        ntfy.to("Day", "minute")[0] == ntfy.to("Sleeper", "minute")[0] + 30 and "off duty" in ntfy.to("Day", "text")[0]
    )


@pytest.mark.parametrize(
    ("recipients", "gaps"),
    [
        (phone("a"), None),
        (phone("a", duty("22:00", "07:00")) + phone("b"), None),
        (phone("a", duty("22:00", "07:00")) + phone("b", duty("06:00", "22:00")), None),
        (phone("a", duty("08:00", "23:00")) + '[[recipient]]\ntype = "sound"\n', "from 23:00 to 08:00."),
        (
            phone("a", duty("22:00", "03:00")) + phone("b", duty("04:00", "21:00")),
            "from 03:00 to 04:00 or from 21:00 to 22:00.",
        ),
        (phone("a", duty("22:00", "07:00")) + phone("b", 'alarms = ["high"]'), "from 07:00 to 22:00."),
    ],
)
def test_an_hour_that_is_left_with_nobody_is_said(recipients, gaps):
    said = nobody_on_duty(parse_config(recipients, Path("config.toml")))
    assert said is None if gaps is None else f"Nobody is on duty {gaps}" in said


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ('from = "22:00"', "'until' is missing"),
        (duty("22:00", "22:00"), "the same time"),
        ('warn_at_night = "no"', "true or false"),
        (f'reply_url = "{SERVER}/a/"', "a second topic"),
        (f'reply_url = "{SERVER}"', "ends in a topic"),
    ],
)
def test_a_mistake_in_a_recipient_is_named(settings, words):
    with pytest.raises(GlucastError, match=words):
        parse_config(phone("a", settings), Path("config.toml"))


async def test_two_phones_and_a_repeat_each_minute_leave_enough_for_the_next_urgent_low(tmp_path, ntfy):
    config = f"[alerts]\nrepeat_minutes = {{ low = 1 }}\n{phone('Mum')}{phone('Dad')}"
    for hours in (2, 3):  # a restart forgets nothing
        async with ntfy.home(tmp_path, config) as rig:
            await rig.read(*[62, 63] * 6 * hours)
    async with ntfy.home(tmp_path, config) as rig:
        await rig.read(62)
        assert "kept for new lows" in rig.state()["problems"]["Mum"]
        await rig.read(48)
    assert ntfy.to("Mum")[-1] == ntfy.to("Dad")[-1] == "urgent_low" and ntfy.left > 40
    minutes = ntfy.to("Mum", "minute")
    assert minutes[:70] == list(range(5, 75)) and max(b - a for a, b in pairwise(minutes)) < 30


async def test_the_server_is_asked_what_others_have_used_and_a_429_is_explained(tmp_path, ntfy):
    ntfy.left, ntfy.tells_account = 60, True
    async with ntfy.home(tmp_path, f"[alerts]\nrepeat_minutes = {{ high = 1 }}\n{phone('Mum')}") as rig:
        await rig.read(*[300] * 5)
        assert ntfy.left == 59
        ntfy.left = 0
        await rig.read(48)
        assert "used up (status 429) until 00:00 UTC" in rig.state()["problems"]["Mum"]
        ntfy.left = 250
        await rig.time.advance(30)
        assert ntfy.to("Mum")[-1] == "urgent_low"


async def test_answers_are_read_from_a_real_connection_that_gives_rubbish_and_is_lost(tmp_path):
    posted, asked, lines = [], [], asyncio.Queue()

    async def server(request):
        if request.method == "POST":
            posted.append(request.headers)
            return web.Response()
        asked.append((request.path_qs, request.headers.get("Authorization")))
        await (reply := web.StreamResponse()).prepare(request)
        while line := await lines.get():
            await reply.write(line + b"\n")
        return reply

    async with web_server(server) as url:
        config = phone("Mum", f'reply_url = "{url}/answers/?auth=x"\ntoken = "tk_1"', url) + sensors("sensor")
        async with running(tmp_path, config=config, with_recipients=True) as rig:
            await rig.publish([Event(rig.time.now(), Kind.CGM, 62)])
            await until(lambda: posted and asked)
            _, _, address, _, body, _ = posted[0]["Actions"].split(", ")
            assert (address, asked) == (f"{url}/answers/?auth=x", [("/answers/json?auth=x&since=30m", "Bearer tk_1")])
            answer = {"event": "message", "time": 5000, "id": "a", "message": body.removeprefix("body=")}
            wrong = [answer | {"message": it} for it in (None, "0" * 32, "\ud800", [1])] + [answer | {"time": 4000}]
            for line in (b"<html>", b"null", b"\xff", *map(json.dumps, [{"event": "open", "time": 5000}, *wrong]), b""):
                lines.put_nowait(line.encode() if isinstance(line, str) else line)
            while len(asked) < 2:
                await asyncio.sleep(0.02)
                await rig.time.advance(1)
            assert rig.service.alarm.is_sounding
            for event in ({"event": "open", "time": 5060}, answer):
                lines.put_nowait(json.dumps(event).encode())
            await until(lambda: not rig.service.alarm.is_sounding)
            assert 830 < rig.state()["alert"]["silent_for"] <= 840


async def test_answers_that_cannot_be_read_are_said_and_the_button_falls_back_to_the_link(tmp_path, ntfy, monkeypatch):
    async def refused(url, **options):
        raise http.StatusError(403, {})
        yield

    monkeypatch.setattr(http, "stream", refused)
    config = '[web]\nurl = "http://127.0.0.1:2"\n' + phone("Mum", f'reply_url = "{SERVER}/answers"')
    async with ntfy.home(tmp_path, config) as rig:
        await rig.read(62)
        assert "would not get here: the server answered with status 403" in rig.state()["problems"]["Mum"]
    assert "http://127.0.0.1:2/snooze/" in ntfy.to("Mum", "Actions")[0]


async def test_a_config_that_is_cut_short_or_emptied_keeps_those_who_are_woken(tmp_path, ntfy):
    path, whole = tmp_path / "config.toml", sensors("sensor") + phone("Mum")
    path.write_text(whole)
    config = load_or_last_good(path, keep=True)
    service = Service(config, ntfy.time, build_source=lambda it: ScriptedSource(it.name, ntfy.time), tick=30)
    async with service.running():
        path.write_text("")
        with pytest.raises(GlucastError, match="is empty"):
            await service.reload()
        path.write_text(sensors("sensor"))
        await service.reload()
        await Rig(service, Recorder()).read(45)
    assert ntfy.to("Mum") == ["fault", "urgent_low"] and "lost every speaker and phone" in ntfy.to("Mum", "text")[0]
    path.write_text("version = 1\n")
    at_a_start = load_or_last_good(path, keep=True)
    assert (at_a_start.recipients, at_a_start.had_sensor, last_good_text(path)) == (config.recipients, True, whole)
