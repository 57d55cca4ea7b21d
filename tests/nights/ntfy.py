"""The phones, and their ntfy server as version 2.11 behaves. The outputs are the real ones, down to their requests."""

import asyncio
import re
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch
from urllib.parse import quote

from glucast.service.alarms.record import Answered, every
from glucast.service.outputs import http
from glucast.service.outputs.base import DeliveryError
from glucast.service.outputs.ntfy import Ntfy
from glucast.service.outputs.push import priority
from tests.nights.host import START
from tests.nights.plan import ALARMS, DAILY_LIMIT, MINUTE
from tests.nights.record import DELIVERED, REFUSED, UNANSWERED, Answer, Push

_SERVER = "http://127.0.0.1:1"
_SLOW_ANSWER, _KEEPALIVE = 11, 45
_NO_LIMIT = 17_280  # what a server of one's own reports
_SHORTEST_SNOOZE = {"urgent_low": 15, "low": 15, "low_soon": 15, "no_data": 30, "high": 30}


class Phone(Ntfy):
    def __init__(self, world, name):
        super().__init__(f"{_SERVER}/{quote(name)}", None, reply_url=f"{_SERVER}/{quote(name)}-answers")
        self._world, self._posted = world, []

    async def send(self, it):
        if self._world.is_dead:
            return
        try:
            await super().send(it)
        except DeliveryError:
            if not any(it is other for other in self._posted):
                self._note(it, int(priority(it)), REFUSED, is_held_back=True)
            raise
        finally:
            self._posted = [other for other in self._posted if other is not it]

    async def _post(self, it, headers):
        world, server, fault = self._world, self._world.ntfy, self._world.output_faults.get(self.name)
        self._posted.append(it)
        outcome = {"refuses": REFUSED, "hangs": UNANSWERED}.get(fault, DELIVERED) if server.left else REFUSED
        push = self._note(it, int(headers["Priority"]), outcome)
        if outcome == REFUSED:
            raise http.StatusError(403, {"code": 40301}) if server.left else http.StatusError(429, {"code": 42908})
        server.left -= 1
        if fault == "hangs":
            await asyncio.Event().wait()
        if it.alert in ALARMS:
            topic, key = re.fullmatch(
                r"http, Snooze, .*/(.+), method=POST, body=(\w+), .*", headers["Actions"]
            ).groups()
            world.person.wake(it.alert, lambda: server.post(topic, key, push))
        if fault:
            await world.host.sleep(_SLOW_ANSWER)

    def _note(self, it, sent_at, outcome, is_held_back=False):
        world, usual = self._world, int(priority(replace(it, is_repeated=False)))
        push = Push(world.now, self.name, str(it.alert), usual, it.message, it.glucose, outcome)
        world.record.pushes.append(
            push._replace(is_raised=sent_at > usual, left=world.ntfy.left, is_held_back=is_held_back)
        )
        return push


class Server:
    def __init__(self, world):
        self._world, quota = world, world.plan.messages_left
        self._limit, self.left = (_NO_LIMIT, _NO_LIMIT) if quota is None else (DAILY_LIMIT, quota)
        self._messages, self._streams = [], set()
        self.is_cut_off = False  # from the Pi's reading of answers

    def in_place(self):
        stack = ExitStack()
        stack.enter_context(patch.object(http, "ask", self._account))
        stack.enter_context(patch.object(http, "stream", self._stream))
        return stack

    def post(self, topic, key, push):
        """From a phone that is away, so it uses none of this address's quota."""
        self._messages.append((topic, key, push, self._world.now))
        self.wake_streams()

    def wake_streams(self):
        for woken in self._streams:
            woken.set()

    async def _account(self, method, url, **options):
        assert (method, url) == ("GET", f"{_SERVER}/v1/account")
        return http.Reply({"limits": {"messages": self._limit}, "stats": {"messages_remaining": self.left}})

    async def _stream(self, url, **options):
        world, woken = self._world, asyncio.Event()
        topic, minutes = re.fullmatch(rf"{_SERVER}/(.+)/json\?since=(\d+)m", url).groups()
        since, sent, event = world.now - int(minutes) * MINUTE, 0, "open"
        self._streams.add(woken)
        try:
            while not self.is_cut_off and world.service:
                yield {"event": event, "time": int(START + world.now)}
                woken.clear()
                for number, (own, key, push, posted) in [*enumerate(self._messages)][sent:]:
                    sent = number + 1
                    if own == topic and posted >= since:
                        alert, before = (world.page() or {}).get("alert"), self._answers()
                        yield {"id": f"{number}", "event": "message", "time": int(START + posted), "message": key}
                        self._note_answer(push, posted, alert, bool(self._answers() - before))
                timer, event = world.host.call_later(_KEEPALIVE, woken.set), "keepalive"
                await woken.wait()
                timer.cancel()
        finally:
            self._streams.discard(woken)
        raise DeliveryError("the server cannot be reached")

    def _answers(self):
        """The button gets no reply, so whether it was taken cannot be seen from outside."""
        return {it.number for it in every(Answered, self._world.service.alarms.record)}

    def _note_answer(self, push, posted, alert, is_accepted):
        now = self._world.now
        is_as_its_low = alert and alert["name"] == push.alert and alert["sounds_as"] != push.alert
        minutes = _SHORTEST_SNOOZE[alert["sounds_as"] if is_as_its_low else push.alert]
        minutes -= (now - int(posted)) / MINUTE * (now - posted > 10)
        answer = Answer(now, push.alert, minutes, alert and str(alert["name"]), is_accepted, push.recipient)
        self._world.record.answers.append(
            answer._replace(push=push, was_sounding=bool(alert) and alert["state"] == "sounding", pressed=posted)
        )
