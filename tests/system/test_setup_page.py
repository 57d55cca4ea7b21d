"""The settings page in headless Chromium at a phone's size, against the real service process.

With GLUCAST_SCREENS set to a folder, a picture of each screen is kept there.
"""

import os
import re
from itertools import count
from pathlib import Path

import aiohttp
import pytest
from aiohttp import web
from playwright.async_api import async_playwright, expect

from glucast.service.config import load_config
from glucast_bridge.emulators.cgm import CgmEmulator
from glucast_bridge.emulators.dexcom_share import DexcomShareEmulator
from glucast_bridge.events import Kind
from glucast_bridge.timebase import Timebase
from tests.bridge.fake_bluez import PASSKEY, fake_bluez
from tests.edge.service.process import Bedside, bedside, glucast, web_server
from tests.edge.service.rig import until

pytestmark = pytest.mark.system
expect.set_options(timeout=60_000)

WIDTH = 360
PASSWORD = "a pass\u201dword "


class Phone:
    def __init__(self, page, name):
        self.page, self._name, self._numbers = page, name, count(1)

    async def tap(self, label):
        await self.page.get_by_role("button", name=re.compile(f"^\u203a? ?{re.escape(label)}")).first.click()

    async def type(self, label, text):
        await self.page.get_by_label(re.compile(f"^{label}")).first.fill(text)

    async def choose(self, name, option):
        await self.page.select_option(f"[name={name}]", label=option)

    async def sees(self, text):
        await expect(self.page.get_by_text(text).first).to_be_visible()
        assert await self.page.evaluate("document.documentElement.scrollWidth") == WIDTH
        if folder := os.environ.get("GLUCAST_SCREENS"):
            await self.page.screenshot(path=Path(folder, f"{self._name}-{next(self._numbers):02}.png"), full_page=True)


@pytest.fixture
async def phone(chromium, request):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium)
        size = {"width": WIDTH, "height": 740}
        page = await browser.new_page(viewport=size, has_touch=True, is_mobile=True, timezone_id="Europe/Berlin")
        faults = []
        page.on("pageerror", faults.append)
        page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url))
        yield Phone(page, request.node.name.split("_")[1])
        await browser.close()
    assert faults == []


async def test_from_an_empty_config_to_a_low_that_reaches_the_second_recipient(phone, tmp_path, unused_tcp_port):
    pushes = {"anna": [], "dad": []}

    async def ntfy(request):
        pushes[request.match_info["path"]].append(request.headers)
        return web.Response()

    async with aiohttp.ClientSession() as client, web_server(ntfy) as server:
        pi = Bedside(tmp_path, client)
        share = DexcomShareEmulator(pi.time, username="anna", password=PASSWORD)
        share.feed(Kind.CGM, 126)

        async def read(value, after=300):
            pi.skip(after)
            share.feed(Kind.CGM, value)
            await expect(phone.page.locator("#glucose")).to_have_text(f"{value / 18.016:.1f}")

        async with share.serve() as share_url:
            # Nothing is set but what stands in for the home network, which the snooze button needs.
            pi.config.write_text(f'[web]\nurl = "http://127.0.0.1:{unused_tcp_port}"')
            try:
                await glucast("link", "--new", "--config", pi.config)
                await pi.start("--port", str(unused_tcp_port), env={"GLUCAST_DEXCOM_SHARE_URL": share_url})
                _, printed = await glucast("link", "--config", pi.config)
                await phone.page.goto(re.search(r"http://\S+", printed)[0])
                await set_up(phone, server)
                assert [[push["Priority"] for push in got] for got in pushes.values()] == [["5"], ["5"]]
                for got in pushes.values():
                    got.clear()

                await read(64)
                await until(lambda: pushes["anna"])
                await expect(phone.page.locator("#alert-title")).to_have_text("Low")
                await phone.sees("Snooze")
                async with client.post(re.search(r"http://[^,]+", pushes["anna"][0]["Actions"])[0]) as reply:
                    assert reply.ok
                await phone.sees("Snoozed")
                # Four minutes apart, so that the urgent reading comes before the 15-minute snooze ends.
                await read(62, after=240)
                await read(61, after=240)
                assert (len(pushes["anna"]), pushes["dad"]) == (1, [])

                await read(48, after=240)
                await until(lambda: len(pushes["anna"]) == 2)
                assert "Urgent low" in pushes["anna"][1]["Title"]
                await phone.sees("Urgent low")
                assert pushes["dad"] == []
                await read(46)
                await until(lambda: pushes["dad"])
                assert "Urgent low" in pushes["dad"][0]["Title"]
            finally:
                await pi.kill()
    assert "Traceback" not in pi.log and PASSWORD not in pi.log, pi.log


async def set_up(phone, server):
    await phone.sees("Unit and time zone")
    await phone.page.get_by_label("mmol/L").check()
    await phone.tap("Next")

    await phone.sees("Where do the readings come from?")
    await phone.tap("Dexcom app")
    await phone.type("Username", "anna")
    await phone.type("Password", "wrong")
    await phone.choose("region", "Anywhere else")
    await phone.tap("Try it and save")
    await expect(phone.page.locator("form [role=alert]")).to_contain_text("password")
    await phone.sees("plain HTTP")
    await phone.type("Password", PASSWORD)
    await phone.tap("Try it and save")
    await phone.sees("The newest reading is 7.0 mmol/L")
    await phone.tap("Next")

    await phone.sees("Alarm levels")
    await phone.type("Low", "4.4")
    await phone.page.get_by_label("Other levels at night").check()
    await expect(phone.page.locator("[name='night.low']")).to_have_value("4.4")
    await phone.type("Low", "70")
    await phone.tap("Next")
    await phone.sees("between 2.3 and 6.1 mmol/L")
    await phone.type("Low", "4,0")
    await phone.tap("Next")

    await phone.sees("No output is set up")
    await phone.tap("A push through ntfy")
    await phone.sees("Subscribe to this topic")
    topic = await phone.page.locator("output").inner_text()
    await phone.page.reload()  # as a phone may, on the way back from the ntfy app
    await phone.tap("A push through ntfy")
    await expect(phone.page.locator("output")).to_have_text(topic)
    await phone.type("Name", "<b>Dad</b>")
    await phone.type("Topic", f"{server}/dad")
    await phone.choose("delay_minutes", "after 5 min unanswered")
    await phone.tap("Save")
    await phone.sees("An urgent low would wake nobody for 5 min")
    await phone.tap("Add a recipient")
    await phone.tap("A push through ntfy")
    await expect(phone.page.locator("output")).not_to_have_text(topic)
    await phone.type("Name", "Anna")
    await phone.type("Topic", f"{server}/anna")
    await phone.tap("Save")
    await phone.sees("Saved Anna")
    await expect(phone.page.locator("h3")).to_have_text(["<b>Dad</b>", "Anna"])
    await phone.tap("Next")

    await phone.sees("Do Not Disturb")
    await phone.tap("Send a test alarm")
    await phone.sees("Did you hear each of them?")
    await phone.tap("Yes, I heard it")
    await phone.sees("Glucast is set up")
    await phone.tap("Show my glucose")
    await expect(phone.page.locator("#glucose")).to_have_text("7.0")


async def test_later_changes_are_made_on_the_same_screens_while_a_low_sounds(phone, tmp_path):
    token, sent = "t" * 16, []

    async def note_and_refuse(route):
        """Saved, it would send this low to the real Pushover."""
        sent.append(route.request.post_data_json)
        await route.abort()

    async with bedside(tmp_path, f'# mine\n[outputs]\ncommand = ["true"]\n[web]\ntoken = "{token}"') as pi:
        pi.phone.feed(Kind.CGM, 60)
        await pi.start(env={"DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={tmp_path / 'no-bus'}"})
        await phone.page.goto(f"{pi.url}/setup/")
        for typed, said in (("wrong", "That token is wrong"), (token, "Low. Tap to see it")):
            await phone.type("Token", typed)
            await phone.tap("Open")
            await phone.sees(said)

        await phone.tap("Sensor")
        await phone.tap("Change")
        await phone.sees("Inter-app settings")
        await expect(phone.page.get_by_label("Secret")).to_have_value("")
        await phone.tap("Try it and save")
        await phone.tap("Remove")
        await phone.sees("This is the only sensor")
        await phone.tap("Keep it")
        await phone.tap("Add another device")
        await phone.tap("Bluetooth or USB")
        await phone.sees("Search again")
        await phone.tap("Back")
        await phone.tap("Back")

        await phone.tap("Test the alarm")
        await phone.tap("Send a test alarm")
        await phone.tap("No")
        await phone.sees("Then a low would not wake you")
        await phone.tap("Change who is woken")
        await phone.tap("Add a recipient")
        await phone.tap("Pushover")
        await phone.type("User key", "abc ")
        await phone.type("API token", "def")
        await phone.sees("Critical Alerts")
        await phone.page.route("**/api/setup/recipient", note_and_refuse, times=1)
        await phone.tap("Save")
        await until(lambda: sent)
        assert (sent[0]["type"], sent[0]["url"]) == ("apprise", "pover://abc@def")
        await phone.tap("Back")
        await phone.tap("Add a recipient")
        await phone.tap("Another service")
        await phone.type("Apprise URL", "syslog://")
        await phone.tap("Save")
        await phone.sees("common services")
        await phone.tap("Back")
        await phone.tap("Add a recipient")
        await phone.tap("A sound on the Pi")
        await phone.page.get_by_label("Low", exact=True).uncheck()
        await expect(phone.page.get_by_label("Low soon")).not_to_be_checked()
        await phone.sees("Speaker")
        await phone.tap("Back")
        await phone.tap("Back")

        await phone.tap("Followers")
        await phone.type("Name", "Kitchen clock")
        await phone.tap("Make a token")
        await phone.sees("not shown again")
        follower = await phone.page.get_by_label("Token").inner_text()
        async with pi.client.get(f"{pi.url}/api/v1/entries.json", params={"token": follower}) as reply:
            assert (await reply.json())[0]["sgv"] == 60
        await phone.tap("Done")
        await phone.tap("Back")

        await phone.tap("If Glucast stops")
        await phone.sees("A Pi without power")
        await phone.tap("Back")
        await phone.tap("Insulin and carbohydrate")
        await phone.type("One unit lowers", "45")
        await phone.sees("never suggests a dose")
        await phone.tap("Save")
        await phone.tap("The page's token")
        await phone.tap("Change the token")
        await phone.sees("The token is changed")
        link = await phone.page.get_by_label("Link").inner_text()
        await phone.page.evaluate("localStorage.clear()")
        await phone.page.goto(f"{pi.url}/setup")
        await phone.sees("This phone has no token")
        await phone.page.goto(link.replace("/#", "/setup#"))
        await phone.sees("Sign every other phone out")
        await phone.page.get_by_role("link", name="Glucose").click()
        await expect(phone.page.locator("#alert-title")).to_have_text("Low")

    config = load_config(pi.config)
    assert config.web.token != token and config.therapy.sensitivity == 45
    assert pi.config.read_text().startswith("# mine\n")


async def test_bluetooth_sensor_is_found_and_paired_after_a_wrong_passkey(phone, tmp_path, monkeypatch):
    async with fake_bluez(tmp_path, monkeypatch) as bluez, bedside(tmp_path) as pi:
        sensor = CgmEmulator(Timebase())
        sensor.feed(Kind.CGM, 111)
        bluez.add_adapter("hci0")
        bluez.add(sensor, private_address="5A:00:00:00:00:01")
        pi.config.write_text("")
        await pi.start()
        await phone.page.goto(f"{pi.url}/setup")
        await phone.tap("Next")
        await phone.tap("Bluetooth or USB")
        await phone.sees("Bluetooth CGM, 5A:00")
        await phone.page.get_by_text("Bluetooth CGM, 5A:00").click()
        for typed, said in (("1", "passkey was wrong"), (str(PASSKEY), "Paired with")):
            await phone.tap("Pair")
            await phone.type("Passkey", typed)
            await phone.sees("Six digits")
            await phone.tap("Pair")
            await phone.sees(said)
        await pi.state_when(lambda state: state["reading"] and state["reading"]["glucose"] == 111)
    assert load_config(pi.config).sources[0].settings == {"address": sensor.address}
