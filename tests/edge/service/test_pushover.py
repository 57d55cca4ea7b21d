"""Pushover, against a server on loopback that keeps to its published API."""

import asyncio
import re
from contextlib import asynccontextmanager
from email.utils import formatdate

import pytest
from aiohttp import web

from glucast.service.alarms.levels import Alarm
from glucast_bridge.timebase import SimulatedTime
from tests.edge.service.process import web_server
from tests.edge.service.rig import START, running, sensors, until

USER, TOKEN = "u" * 30, "a" * 30
ITS_CLOCK = 7200  # seconds ahead of the Pi's


class Server:
    def __init__(self):
        self.time, self.messages, self.polls = SimulatedTime(START), [], []
        self.is_down = self.loses_answer = False
        self.extra = {}

    @property
    def ringing(self):
        return [it for it in self.messages if it["priority"] == "2" and not it.keys() & {"ended", "acknowledged_at"}]

    def acknowledge(self):
        self.ringing[-1]["acknowledged_at"] = int(self.time.now() + ITS_CLOCK)

    async def answer(self, request):
        given, path = {**request.query, **await request.post()}, request.path
        if self.is_down:
            return web.Response(status=503, text="<html>")
        if given.get("token") != TOKEN:
            return self._reply(400, token="invalid", errors=["application token is invalid"])
        if (request.method, path) == ("POST", "/1/messages.json"):
            return await self._take(given)
        if match := re.fullmatch(r"/1/receipts/cancel_by_tag/(\w+)\.json|/1/receipts/(\w+)/cancel\.json", path):
            assert request.method == "POST"
            for it in self.ringing:
                if match[1] in it.get("tags", "").split(",") or match[2] == it["receipt"]:
                    it["ended"] = True
            return self._reply(200)
        (it,) = (it for it in self.messages if path == f"/1/receipts/{it['receipt']}.json")
        self.polls.append((it["receipt"], self.time.now()))
        return self._reply(200, acknowledged=int("acknowledged_at" in it), acknowledged_at=it.get("acknowledged_at", 0))

    async def _take(self, given):
        if given["user"] != USER:
            return self._reply(400, user="invalid", errors=["user identifier is invalid"])
        is_emergency = given["priority"] == "2"
        assert not is_emergency or (int(given["retry"]) >= 30 and int(given["expire"]) <= 10_800)
        self.messages.append(message := given | {"receipt": f"r{len(self.messages):029}"})
        if self.loses_answer:
            await asyncio.Event().wait()
        return self._reply(200, **({"receipt": message["receipt"]} if is_emergency else {}), **self.extra)

    def _reply(self, status, **fields):
        date = formatdate(self.time.now() + ITS_CLOCK, usegmt=True)
        return web.json_response({"status": int(status == 200), **fields}, status=status, headers={"Date": date})

    async def after_polls(self, condition):
        for _ in range(200):
            if condition():
                return
            await self.time.advance(1)
            await asyncio.sleep(0.01)
        raise AssertionError(self.messages)


@pytest.fixture
async def server():
    async with web_server((it := Server()).answer) as it.url:
        yield it


@asynccontextmanager
async def with_dad(folder, server, user=USER, more=""):
    config = (
        f'[[recipient]]\nname = "Dad"\ntype = "pushover"\nuser = "{user}"\ntoken = "{TOKEN}"\nurl = "{server.url}"\n'
    )
    async with running(folder, server.time, config + more + sensors("sensor"), with_recipients=True) as rig:

        async def told_of(glucose):
            dad = rig.service.dispatcher.outputs[0]
            before = dad.last_delivery
            await rig.read(glucose)
            await until(lambda: dad.last_delivery != before)

        rig.told_of = told_of
        yield rig


async def test_a_low_rings_long_until_it_is_acknowledged_which_is_an_answer_here(tmp_path, server):
    async with with_dad(tmp_path, server) as rig:
        await rig.told_of(62)
        assert [(it["sound"], it["title"]) for it in server.ringing] == [("persistent", "Glucast: Low")]
        await server.after_polls(lambda: len(server.polls) > 2)
        assert rig.service.alarm.is_sounding and server.polls[2][1] - server.polls[1][1] >= 5
        server.acknowledge()
        await server.after_polls(lambda: len(server.messages) == 2)
        alert = rig.state()["alert"]
        assert (alert["state"], alert["answered_by"]) == ("snoozed", "Dad") and 840 < alert["silent_for"] <= 900
        assert server.messages[1]["priority"] == "-1" and server.messages[1]["message"].startswith("Dad answered")


async def test_an_answer_here_ends_the_ringing_and_so_does_a_clear_reading(tmp_path, server):
    async with with_dad(tmp_path, server) as rig:
        await rig.told_of(62)
        rig.service.snooze(Alarm.LOW, 15)
        await server.after_polls(lambda: not server.ringing)
        await rig.told_of(48)
        await until(lambda: server.ringing)
        await rig.read(140)
        await server.after_polls(lambda: not server.ringing)


async def test_a_worse_level_rings_in_the_place_of_the_first_whose_acknowledgement_does_not_silence_it(
    tmp_path, server
):
    async with with_dad(tmp_path, server) as rig:
        await rig.told_of(62)
        await rig.told_of(48)
        server.messages[0]["acknowledged_at"] = int(server.time.now() + ITS_CLOCK)
        await server.after_polls(lambda: sum(it == server.messages[1]["receipt"] for it, _ in server.polls) > 2)
        assert rig.service.alarm.is_sounding and server.ringing == [server.messages[1]]
        await rig.told_of(47)
        await server.after_polls(lambda: server.ringing == [server.messages[-1]])


async def test_a_restart_loses_no_acknowledgement_and_it_counts_from_when_it_was_given(tmp_path, server):
    async with with_dad(tmp_path, server) as rig:
        await rig.told_of(62)
    server.acknowledge()
    await server.time.advance(240)
    async with with_dad(tmp_path, server) as rig:
        await server.after_polls(lambda: not rig.service.alarm.is_sounding)
        assert 600 < rig.state()["alert"]["silent_for"] < 660


async def test_a_message_whose_receipt_was_lost_is_ended_too_once_pushover_is_back(tmp_path, server):
    async with with_dad(tmp_path, server) as rig:
        server.loses_answer = True
        await rig.read(62)
        await until(lambda: server.ringing)
        server.loses_answer = False
        await server.after_polls(lambda: server.polls)
        assert len(server.ringing) == 2
        server.is_down = True
        rig.service.snooze(Alarm.LOW, 15)
        await server.after_polls(lambda: "Dad" in rig.state()["problems"])
        server.is_down = False
        await server.after_polls(lambda: not server.ringing and not rig.state()["problems"])


async def test_no_data_is_one_loud_message_and_rings_from_its_repeat(tmp_path, server):
    async with with_dad(tmp_path, server) as rig:
        await rig.read(120)
        for count in (1, 2):
            await rig.time.advance(20 * 60 - 1)
            await server.after_polls(lambda count=count: len(server.messages) == count)
            await until(lambda: not rig.service.dispatcher.on_its_way)
        assert [(it["title"], it["priority"]) for it in server.messages] == [("Glucast: No data", it) for it in "12"]


async def test_a_wrong_key_and_an_account_with_no_phone_fail_the_test_and_say_why(tmp_path, server):
    async with with_dad(tmp_path, server, user="x" * 30) as rig:
        await rig.service.test_alert()
        assert "refuses the user key" in rig.state()["problems"]["Dad"]
    server.extra = {"info": "no active devices to send to"}
    async with with_dad(tmp_path, server) as rig:
        await rig.service.test_alert()
        assert "no phone is signed in" in rig.state()["problems"]["Dad"]
    assert int(server.ringing[0]["expire"]) <= 120  # nothing here could end a test


async def test_a_phone_stops_ringing_when_it_is_removed_or_the_alarm_is_no_longer_one_that_it_takes(tmp_path, server):
    async with with_dad(tmp_path, server, more='alarms = ["urgent_low"]\n') as rig:
        await rig.told_of(48)
        await rig.read(64)
        await server.after_polls(lambda: not server.ringing)
        await rig.told_of(48)
        assert server.ringing
        rig.service.dispatcher.replace_outputs([], ())
        await server.after_polls(lambda: not server.ringing)
