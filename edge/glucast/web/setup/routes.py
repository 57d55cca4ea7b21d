"""The routes of the settings page. Each change is checked, written to the config file and put in force at once."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from aiohttp import web

from glucast.errors import GlucastError
from glucast.service.alarms.levels import LOWS
from glucast.service.button import next_press
from glucast.service.config import Config, SourceConfig, writer
from glucast.service.config.cautions import EXAMPLE_TOKEN
from glucast.service.config.fields import is_url
from glucast.service.config.toml_table import ConfigError
from glucast.service.core import Service
from glucast.web.guard import phone_of
from glucast.web.setup import levels, person, phones, recipients, speaker, view
from glucast.web.setup.form import Form
from glucast.web.setup.sources import Bonding, source_settings
from glucast_bridge import discovery
from glucast_bridge.catalogue import source_type
from glucast_bridge.errors import BridgeError, SeveralPeopleError

_Answer = Mapping[str, Any] | None
_LONGEST_TEST_WAIT = 60.0  # seconds
_PRESS_WAIT = 30.0
_PLAINER = {
    "; give this one a 'name' of its own": "",
    "a topic, such as https://ntfy.sh/TOPIC": "the private name",
    "Apprise URL": "address",
    "'treatment_grams'": "the amount for a low",
    "'user'": "the user key",
    "'token'": "the token",
    "'url'": "the address",
}


class Setup:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._saving = asyncio.Lock()
        self._bonding: tuple[Bonding, Form] | None = None

    def routes(self) -> list[web.RouteDef]:
        posts: list[tuple[Callable[[Form], Awaitable[_Answer]], tuple[str, ...]]] = [
            (self.display, ("unit", "timezone")),
            (self.levels, levels.FIELDS),
            (self.therapy, person.FIELDS),
            (self.scan, ()),
            (self.source, ("replaces", "name", "type", "settings")),
            (self.bond, ("replaces", "name", "address", "again")),
            (self.passkey, ("passkey",)),
            (self.prefer, ("name",)),
            (self.recipient, recipients.FIELDS),
            (self.test, ("wait_seconds",)),
            (self.heartbeat, ("url",)),
            (self.follower, ("name",)),
            (self.phone, ("name", "address")),
            (self.button, ()),
            (self.volume, speaker.FIELDS),
            (self.remove, ("kind", "name")),
            (self.token, ("token",)),
            (self.restore, ()),
        ]
        return [
            web.get("/api/setup", self._show),
            *phones.home_screen_routes(),
            *(web.post(f"/api/setup/{act.__name__}", self._handler(act, fields)) for act, fields in posts),
        ]

    async def close(self) -> None:
        if self._bonding:
            await self._bonding[0].cancel()

    async def display(self, form: Form) -> None:
        await self._put({key: text for key in ("unit", "timezone") if (text := form.text(key))})

    async def levels(self, form: Form) -> None:
        await self._put({"alerts": levels.alerts_table(form, self._config)})

    async def therapy(self, form: Form) -> None:
        await self._put({"person": person.person_table(form, self._config.unit)})

    async def scan(self, form: Form) -> _Answer:
        found, failure = await discovery.scan()
        usable = [asdict(device) for device in found if device.type or "port" in device.settings]
        return {"found": usable, "bluetooth": failure}

    async def source(self, form: Form) -> _Answer:
        """A server, a login or a serial port. It is saved only if it answers."""
        kind = source_type(form.text("type"))
        if kind.link == "bluetooth":
            raise GlucastError("a Bluetooth device is added by pairing with it")
        old = self._replaced_source(form)
        settings = source_settings(kind, form.raw("settings"), old)
        # One that is running holds its port, and needs no trying.
        is_new = not any((each.type, each.settings) == (kind, settings) for each in self._config.sources)
        try:
            reading = await discovery.try_source(kind.name, settings) if is_new else None
        except SeveralPeopleError as error:
            return {"people": [{"id": key, "name": name} for key, name in error.people.items()]}
        await self._save_source(form, kind.name, settings)
        return {
            "reading": reading and view.reading(reading, self._config.unit, self._service.time.now()),
            "has_no_reading": is_new and kind.role == "cgm" and not reading,
        }

    async def bond(self, form: Form) -> _Answer:
        address = form.text("address")
        source_type("bluetooth-cgm").check({"address": address})
        self._replaced_source(form)
        earlier, self._bonding = self._bonding, None
        if earlier:
            await earlier[0].cancel()
        self._bonding = Bonding(address, form.raw("again") is True), form
        return await self._go_on_bonding(*self._bonding)

    async def passkey(self, form: Form) -> _Answer:
        if not self._bonding:
            raise GlucastError("no device is waiting for a passkey; pair again")
        self._bonding[0].answer(form.text("passkey"))
        return await self._go_on_bonding(*self._bonding)

    async def prefer(self, form: Form) -> None:
        await self._edit(partial(writer.move_first, kind="source", name=form.text("name")))

    async def recipient(self, form: Form) -> None:
        await self._edit(partial(recipients.put_recipient, form))

    async def test(self, form: Form) -> None:
        """The wait is here because a locked phone runs no script."""
        await self._service.time.sleep(min(form.number("wait_seconds", "The wait") or 0, _LONGEST_TEST_WAIT))
        await self._service.test_alert()

    async def heartbeat(self, form: Form) -> None:
        await self._put({"outputs": {"heartbeat": form.text("url") or None}})

    async def follower(self, form: Form) -> _Answer:
        token = writer.new_token()
        await self._edit(partial(writer.add_token_holder, kind="follower", name=form.text("name"), token=token))
        return {"token": token}

    async def phone(self, form: Form) -> _Answer:
        """`address` is the page's, as a phone reaches it."""
        if not is_url(address := form.text("address").rstrip("/")) or len(address) > 200:
            raise GlucastError("'address' must be that of this page")
        link = f"{address}/#token={(token := writer.new_token())}"
        code = await asyncio.to_thread(phones.qr_code, link)
        await self._edit(partial(writer.add_token_holder, kind="phone", name=form.text("name"), token=token))
        return {"token": token, "link": link, "qr_code": code}

    async def button(self, form: Form) -> None:
        await self._put({"button": asdict(await next_press(self._service.time, _PRESS_WAIT))})

    async def volume(self, form: Form) -> _Answer:
        return await speaker.volume(self._service, form)

    async def remove(self, form: Form) -> None:
        kind, name = form.text("kind"), form.text("name")
        alarm = self._service.alarm
        if kind == "source" and self._config.cgm_order == [name] and alarm and alarm.sounds_as in LOWS:
            raise GlucastError("a low is going on, and removing the only sensor would end its alarm; add another first")
        if (kind, name) == ("output", "webhook"):
            await self._put({"outputs": {"webhook": None, "webhook_token": None}})
        elif kind == "button":
            await self._put({"button": None})
        elif kind in ("source", "recipient", "follower", "phone"):
            await self._edit(partial(writer.remove_entry, kind=kind, name=name))
        else:
            raise GlucastError("the page removes a source, a recipient, a follower, a phone, the button or the webhook")

    async def token(self, form: Form) -> None:
        if (token := form.text("token")) == EXAMPLE_TOKEN:
            raise GlucastError("that token is the example from the docs, so it is no secret; choose another")
        await self._apply(partial(writer.edit, change=partial(writer.put, values={"web": {"token": token}})))

    async def restore(self, form: Form) -> None:
        await self._apply(writer.restore_last_good)

    @property
    def _config(self) -> Config:
        return self._service.config

    async def _show(self, request: web.Request) -> web.Response:
        return web.json_response({"settings": self._settings(request)})

    def _settings(self, request: web.Request) -> dict[str, Any]:
        return view.settings(self._config) | {"this_phone": phone_of(request, self._config)}

    def _handler(self, act: Callable[[Form], Awaitable[_Answer]], fields: tuple[str, ...]) -> Any:
        async def handle(request: web.Request) -> web.Response:
            form = await Form.read(request, *fields)
            try:
                answer = await act(form)
            except BridgeError as error:
                raise GlucastError(_without_toml(str(error))) from None
            return web.json_response({**(answer or {}), "settings": self._settings(request)})

        return handle

    async def _go_on_bonding(self, bonding: Bonding, form: Form) -> _Answer:
        if (found := await bonding.outcome()) is None:
            return {"needs_passkey": True}
        self._bonding = None
        await self._save_source(form, found.type or "", found.settings)
        return None

    def _replaced_source(self, form: Form) -> SourceConfig | None:
        self._refuse_example_token()
        name = form.text("replaces")
        old = next((source for source in self._config.sources if source.name == name), None)
        if name and not old:
            raise GlucastError("that device has been removed; add it again")
        return old

    async def _save_source(self, form: Form, type_name: str, settings: Mapping[str, str]) -> None:
        old_name = form.text("replaces") or writer.name_for(self._config, type_name, settings)
        entry = {"name": form.text("name") or old_name, "type": type_name, **settings}

        def change(document: Any) -> None:
            if (old := writer.find_entry(document, "source", old_name)) is None:
                writer.add_entry(document, "source", entry)
            else:
                writer.put(old, dict.fromkeys(old) | entry)

        await self._edit(change)

    def _refuse_example_token(self) -> None:
        if self._config.web.token == EXAMPLE_TOKEN and not self._config.sources:
            raise GlucastError("the token is the example from the docs; first change it under All settings")

    async def _put(self, values: Mapping[str, Any]) -> None:
        await self._edit(partial(writer.put, values=values))

    async def _edit(self, change: Callable[[Any], object]) -> None:
        self._refuse_example_token()
        await self._apply(partial(writer.edit, change=change))

    async def _apply(self, write: Callable[[Path], Config]) -> None:
        async with self._saving:
            try:
                # In a thread, so that a disk that hangs holds up no alarm.
                config = await asyncio.to_thread(write, self._config.path)
            except ConfigError as error:
                raise GlucastError(_without_toml(error.reason)) from None
            await self._service.apply(config)


def _without_toml(message: str) -> str:
    """Advice on quotes is for someone who edits the file."""
    message = re.sub(r", (in|without) quotes( and(?= ))?", "", message)
    for for_the_file, for_the_page in _PLAINER.items():
        message = message.replace(for_the_file, for_the_page)
    return message
