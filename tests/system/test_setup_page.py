"""The settings page in headless Chromium at a phone's size, against the real service process.

With GLUCAST_SCREENS set to a folder, a picture of each screen is kept there.
"""

import io
import os
import re
from contextlib import asynccontextmanager
from itertools import count
from pathlib import Path

import aiohttp
import pytest
import zxingcpp
from PIL import Image
from playwright.async_api import async_playwright, expect

from glucast.service.config import load_config
from glucast_bridge.emulators.cgm import CgmEmulator
from glucast_bridge.emulators.dexcom_share import DexcomShareEmulator
from glucast_bridge.emulators.librelinkup import LibreLinkUpEmulator
from glucast_bridge.events import Kind
from glucast_bridge.timebase import Timebase
from tests.bridge.fake_bluez import PASSKEY, fake_bluez
from tests.browser import FAINT_TEXTS
from tests.edge.service.process import Bedside, bedside, glucast
from tests.edge.service.rig import until
from tests.system.ntfy_server import messages, ntfy_server

pytestmark = pytest.mark.system
expect.set_options(timeout=60_000)

WIDTH = 360
PASSWORD = "a pass\u201dword "


class Phone:
    def __init__(self, page, name):
        self.page, self._name, self._numbers = page, name, count(1)

    async def tap(self, label, once=None):
        if once:
            await expect(self.page.get_by_text(once).first).to_be_visible()
        await self.page.get_by_role("button", name=re.compile(f"^\u203a? ?{re.escape(label)}")).first.click()

    async def type(self, label, text):
        await self.page.get_by_label(re.compile(f"^{label}")).first.fill(text)

    async def choose(self, name, option):
        await self.page.select_option(f"[name={name}]", label=option)

    async def sees(self, text):
        await expect(self.page.get_by_text(text).first).to_be_visible()
        assert await self.page.evaluate("document.documentElement.scrollWidth") == WIDTH
        assert await self.page.evaluate(FAINT_TEXTS) == []
        assert not re.search("(?i)output|topic|apprise|recipient", await self.page.inner_text("body"))
        if folder := os.environ.get("GLUCAST_SCREENS"):
            await self.page.screenshot(path=Path(folder, f"{self._name}-{next(self._numbers):02}.png"), full_page=True)


@asynccontextmanager
async def new_phone(chromium, name):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium)
        size = {"width": WIDTH, "height": 740}
        context = await browser.new_context(viewport=size, has_touch=True, is_mobile=True, timezone_id="Europe/Berlin")
        faults = []
        context.on("weberror", lambda it: faults.append(it.error))
        context.on("console", lambda it: "Content Security Policy" in it.text and faults.append(it.text))
        context.on("request", lambda it: it.url.startswith("http://127.0.0.1:") or faults.append(it.url))
        yield Phone(await context.new_page(), name)
        await browser.close()
    assert faults == []


@pytest.fixture
async def phone(chromium, request):
    async with new_phone(chromium, request.node.name.split("_")[1]) as it:
        yield it


@pytest.fixture
async def other_phone(chromium):
    async with new_phone(chromium, "other") as it:
        yield it


async def test_from_an_empty_config_to_a_treated_low_that_both_parents_hear_of(phone, other_phone, tmp_path):
    async with aiohttp.ClientSession() as client, ntfy_server(tmp_path) as server:
        pi = Bedside(tmp_path, client)
        share = DexcomShareEmulator(pi.time, username="ava", password=PASSWORD)

        async def read(value, after=300):
            pi.skip(after)
            share.feed(Kind.CGM, value)
            await expect(phone.page.locator("#glucose")).to_have_text(f"{value / 18.016:.1f}")

        async def pushed(topic, tag):
            return [it for it in await messages(client, f"{server}/{topic}") if it["tags"] == [tag]]

        async with share.serve() as share_url:
            pi.config.write_text("")
            try:
                await glucast("link", "--new", "--config", pi.config)
                await pi.start(env={"GLUCAST_DEXCOM_SHARE_URL": share_url})
                _, printed = await glucast("link", "--config", pi.config)
                await phone.page.goto(re.search(r"http://\S+", printed)[0])
                await set_up_the_sensor(phone)
                await set_up_who_is_woken(phone, server, pi.url)
                await add_a_phone(phone, other_phone)
                await phone.sees("Do Not Disturb")
                await phone.page.get_by_label("Wait 15 seconds").uncheck()
                await phone.tap("Send a test alarm")
                await phone.sees("Did you hear each of them?")
                assert [len(await pushed(it, "test")) for it in ("mum", "dad")] == [1, 1]
                await phone.tap("Yes, I heard it")
                await phone.sees("No reading has arrived yet")
                assert await phone.page.get_by_text("Glucast is set up").count() == 0
                pi.skip(60)
                share.feed(Kind.CGM, 126)
                await phone.sees("It reads 7.0 mmol/L")
                await phone.tap("Show my glucose")
                await phone.sees("Devices and alarms")
                await expect(phone.page.locator("#first-run")).to_be_hidden()

                await read(64)
                await until(lambda: pushed("mum", "low"))
                await phone.sees("Snooze 15 min")
                await phone.tap("Longer")
                await phone.sees("1 h")
                assert await pushed("dad", "low") == []
                await read(62)
                await until(lambda: pushed("dad", "low"))
                await other_phone.tap("Treated: 12 g")
                await other_phone.sees("Logged 12 g carbs")
                await phone.sees("Snoozed by <b>Dad</b>")
                await expect(phone.page.locator("#logged")).to_contain_text("12 g carbs")
                (news,) = await until(lambda: pushed("mum", "answered"))
                assert news["message"].startswith("Ava: <b>Dad</b> answered") and "12 g" in news["message"]

                await phone.tap("Night")
                await phone.sees("Sound back on")
                await read(48, after=240)
                await phone.sees("Urgent low")
                await phone.tap("Night")
                phone.page.once("dialog", lambda dialog: dialog.dismiss())
                await phone.tap("Test alarm")
                await phone.page.goto(f"{pi.url}/setup#phones")
                await phone.tap("Remove")
                await phone.sees("Remove <b>Dad</b>?")
                await phone.tap("Remove")
                await other_phone.sees("withdrawn since")
                assert len(await pushed("mum", "test")) == 1
                await phone.tap("Put Glucast on the home screen")
                await phone.sees("Add to Home Screen")
                await other_phone.page.evaluate("localStorage.clear()")  # as an iPhone's home screen starts
                await other_phone.page.goto("about:blank")
                await other_phone.page.goto(phone.page.url)
                await other_phone.sees("Urgent low")
            finally:
                await pi.kill()
    assert "Traceback" not in pi.log and PASSWORD not in pi.log, pi.log


async def set_up_the_sensor(phone):
    await phone.sees("Unit and time zone")
    await phone.page.get_by_label("mmol/L").check()
    await phone.tap("Next")

    await phone.sees("Where do the readings come from?")
    await expect(phone.page.locator(".choice")).to_contain_text(["Dexcom app", "Libre app", "xDrip+"])
    await phone.tap("Dexcom app")
    await phone.page.go_back()
    await phone.tap("Dexcom app")
    await phone.type("Username", "ava")
    await phone.type("Password", "wrong")
    await phone.choose("region", "Anywhere else")
    await phone.tap("Try it and save")
    await expect(phone.page.locator("form [role=alert]")).to_contain_text("password")
    await phone.sees("plain HTTP")
    await phone.type("Password", PASSWORD)
    await phone.tap("Try it and save")
    await phone.sees("it has no glucose reading yet")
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

    await phone.type("Who wears", "Ava")
    await phone.type("Or, if you do not know", "20")
    await phone.type("Grams that", "12")
    await phone.sees("never suggests a dose")
    await phone.tap("Next")


async def set_up_who_is_woken(phone, server, url):
    async def add(name, topic):
        await phone.type("Name", name)
        await phone.page.get_by_text("Use another server").click()
        await phone.type("Address on the server", f"{server}/{topic}")

    await phone.sees("No speaker or phone is set up")
    await phone.tap("An Android phone")
    await phone.sees("Keep alerting")
    private_name = await phone.page.locator("output").inner_text()
    await phone.page.close()  # as a phone may, while the person is in the ntfy app
    phone.page = await phone.page.context.new_page()
    await phone.page.goto(url)
    await phone.page.get_by_text("Finish setting Glucast up").click()
    await phone.sees("Who is woken")
    await phone.page.go_back()
    await expect(phone.page.get_by_label("One unit lowers")).to_have_value("5.0")
    await phone.tap("Back")
    await phone.sees("Alarm levels")
    await phone.tap("Next")
    await phone.tap("Next", once="Name, insulin and food")
    await phone.tap("An Android phone")
    await expect(phone.page.locator("output")).to_have_text(private_name)
    await add("Dad", "dad")
    await phone.choose("delay_minutes", "after 5 min unanswered")
    await phone.page.get_by_label("On duty only").check()
    await phone.sees("nobody else has answered")
    await phone.tap("Save")
    await phone.sees("Nobody is on duty from 07:00 to 22:00")
    await phone.sees("An urgent low would wake nobody for 5 min")
    await phone.tap("Change")
    await phone.page.get_by_label("On duty only").uncheck()
    await phone.sees("Can snooze away from home")
    await phone.tap("Save")
    await phone.tap("Wake someone else")
    await phone.tap("An iPhone")
    await phone.sees("Critical Alerts")
    await phone.tap("Back")
    await phone.tap("An Android phone")
    await expect(phone.page.locator("output")).not_to_have_text(private_name)
    await add("Mum", "mum")
    await phone.tap("Save")
    await phone.sees("Saved Mum")
    await expect(phone.page.locator("h3")).to_have_text(["Dad", "Mum"])
    await phone.tap("Next")


async def add_a_phone(phone, other_phone):
    await phone.type("Name", "Mum")
    await phone.sees("Whose this phone is")
    await phone.tap("Name this phone")
    await phone.sees("This phone is now Mum")
    await phone.tap("Add a phone")
    await phone.type("Name", "<b>Dad</b>")
    await phone.tap("Show its code")
    await phone.sees("Scan this with the phone of <b>Dad</b>")
    await other_phone.page.goto(zxingcpp.read_barcode(Image.open(io.BytesIO(await phone.page.screenshot()))).text)
    await other_phone.sees("No reading yet")
    await phone.tap("Done")
    await phone.tap("Next")


async def test_libre_login_that_follows_two_people_offers_both(phone, tmp_path):
    async with (
        bedside(tmp_path) as pi,
        (libre := LibreLinkUpEmulator(pi.time, "a@example.org", PASSWORD)).serve() as url,
    ):
        libre.people = {"other": ("Someone", "Else"), **libre.people}
        libre.feed(Kind.CGM, 83)
        pi.config.write_text("")
        await pi.start(env={"GLUCAST_LIBRELINKUP_URL": url})
        await phone.page.goto(f"{pi.url}/setup")
        await phone.tap("Next")
        await phone.tap("Libre app")
        await phone.type("Email", "a@example.org")
        await phone.type("Password", PASSWORD)
        await phone.tap("Try it and save")
        await phone.sees("Someone Else")
        await phone.page.get_by_label("Test Wearer").check()
        await phone.tap("Try it and save")
        await phone.sees("The newest reading is 83 mg/dL")
        await phone.page.goto(f"{pi.url}/setup#start/done")
        await phone.sees("Not finished yet")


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
        await phone.tap("Back", once="Add a device")
        await phone.tap("Back", once="Add another device")

        await phone.tap("Test the alarm")
        await phone.tap("Send a test alarm")
        await phone.tap("No")
        await phone.sees("Then a low would not wake you")
        await phone.tap("Change who is woken")
        await phone.tap("Wake someone else")
        await phone.tap("An iPhone")
        await phone.type("Name", "Dad")
        await phone.type("User key", "u" * 30)
        await phone.type("API token", "a" * 30)
        await phone.page.route("**/api/setup/recipient", note_and_refuse, times=1)
        await phone.tap("Save")
        await until(lambda: sent)
        assert [sent[0][key] for key in ("type", "user", "token")] == ["pushover", "u" * 30, "a" * 30]
        await phone.tap("Back")
        await phone.tap("Another service")
        await phone.type("Name", "Dad")
        await phone.type("The service's address", "syslog://")
        await phone.tap("Save")
        await phone.sees("common services")
        await phone.tap("Back")
        await phone.tap("A sound on the Pi")
        await phone.page.get_by_label("Low", exact=True).uncheck()
        await expect(phone.page.get_by_label("Low soon", exact=True)).not_to_be_checked()
        await phone.sees("Speaker")
        for screen in ("Speaker", "Needs a speaker", "From the config file", "Leave each phone"):
            await phone.tap("Back", once=screen)

        await phone.tap("Button by the bed")
        await phone.sees("Any USB button")
        await phone.tap("Back")

        await phone.tap("Followers")
        await phone.type("Name", "Kitchen clock")
        await phone.tap("Make a token")
        await phone.sees("not shown again")
        follower = await phone.page.get_by_label("Token").inner_text()
        async with pi.client.get(f"{pi.url}/api/v1/entries.json", params={"token": follower}) as reply:
            assert (await reply.json())[0]["sgv"] == 60
        await phone.tap("Done")
        await phone.tap("Back", once="Can read")

        await phone.tap("If Glucast stops")
        await phone.sees("A Pi without power")
        await phone.tap("Back")
        await phone.tap("Name, insulin and food")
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
        await phone.sees("Sign out every phone")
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
