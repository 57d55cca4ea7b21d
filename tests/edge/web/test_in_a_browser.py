"""The page's own scripts in Chromium, against the real service. The rest of its tests are in tests/system."""

from playwright.async_api import expect

from glucast_bridge.emulators.nightscout import XdripEmulator
from glucast_bridge.events import Kind
from tests.edge.service.process import bedside
from tests.edge.service.rig import until


async def test_a_low_is_shown_sounded_and_snoozed_and_an_urgent_one_sounds_again(page, tmp_path):
    async with bedside(tmp_path) as service:
        await service.start()
        await service.read(131)
        await page.goto(service.url)
        await page.click("h1")
        await expect(page.locator("#glucose")).to_have_text("131")
        assert await page.evaluate("tones") == 0
        await service.read_next(65)
        await expect(page.locator("#alert-title")).to_have_text("Low")
        await expect(page.locator("#glucose")).to_have_text("65")
        await until(lambda: page.evaluate("tones"))
        await expect(page.locator("#alert button")).to_have_text(["Snooze 15 min", "Longer…"])
        await page.get_by_role("button", name="Longer…").click()
        await page.get_by_role("button", name="30 min").click()
        await expect(page.locator("#alert-detail")).to_contain_text("Snoozed. Sounds again in 30 min")
        assert (await service.state())["alert"]["state"] == "snoozed"
        await page.evaluate("tones = 0")
        await page.wait_for_timeout(4000)  # longer than the tune's pause
        assert await page.evaluate("tones") == 0
        await service.read_next(50)
        await expect(page.locator("#alert-title")).to_have_text("Urgent low")
        await until(lambda: page.evaluate("tones"))


async def test_a_sensor_that_was_taken_off_is_set_aside_and_a_slip_is_undone(page, tmp_path):
    async with bedside(tmp_path) as service, (old := XdripEmulator(service.time)).serve() as url:
        with service.config.open("a") as config:
            config.write(f'[[source]]\ntype = "xdrip"\nname = "<b>old</b>"\nurl = "{url}"\n')
        await service.start()
        await service.read(120)
        old.feed(Kind.CGM, 39)
        await page.goto(service.url)
        await expect(page.locator("#alert-detail")).to_contain_text("LO by “<b>old</b>”")
        await expect(page.locator("#alert-detail")).to_contain_text("“phone” says 120 mg/dL")
        await expect(page.locator("#glucose")).to_have_text("LO")
        page.on("dialog", lambda dialog: dialog.accept())
        await page.locator("#devices li", has_text="“<b>old</b>”").get_by_role("button", name="Set aside").click()
        await expect(page.locator("#alert")).to_be_hidden()
        await expect(page.locator("#glucose")).to_have_text("120")
        await expect(page.get_by_role("button", name="Set aside")).to_have_count(0)
        await page.get_by_role("button", name="Use again").click()
        await expect(page.locator("#alert-title")).to_have_text("Urgent low")

        await service.read_next(45)
        service.skip(25 * 60)
        await page.get_by_text("Fingerstick", exact=True).click()
        await page.fill("#amount", "450")
        await page.click("#save")
        await expect(page.locator("#log-reply")).to_contain_text("450 mg/dL is far from the low")
        await expect(page.locator("#alert-title")).to_have_text("No data")
        await page.get_by_role("button", name="No, undo it").click()
        await expect(page.locator("#alert-title")).to_have_text("Urgent low")
