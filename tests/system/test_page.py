"""The page in headless Chromium, against the real service process."""

import signal

import pytest
from aiohttp import web
from playwright.async_api import expect

from glucast_bridge.events import Kind
from tests.edge.service.process import bedside, web_server
from tests.edge.service.rig import until

pytestmark = pytest.mark.system


@pytest.fixture
async def service(tmp_path):
    async with bedside(tmp_path) as it:
        # Over three days, so that the typical day is whole at whatever hour the test runs.
        it.feed_history(hours=74, shape=lambda time: 130 + time // 300 % 2)
        await it.start()
        await it.read(131)
        yield it


async def test_the_reading_the_forecast_and_the_long_term_are_drawn(page, service):
    await page.goto(service.url)
    await expect(page.locator("#glucose")).to_have_text("131")
    await expect(page.locator("#age")).to_contain_text("steady")
    await expect(page.locator("#chart .reading")).to_have_count(36)
    await expect(page.locator("#chart .band")).to_be_visible()
    in_30_minutes = (await service.state())["forecast"]["glucose"][5]
    await expect(page.locator("#ahead dd").first).to_contain_text(f"{in_30_minutes:.0f}")
    await expect(page.locator("#devices")).to_contain_text("connected")
    await expect(page.locator("#estimate")).to_contain_text("GMI")
    await expect(page.locator("#profile .median")).to_be_attached()
    long_term = await service.call("GET", "hba1c")
    assert None not in long_term["summary"]["profile"]["p50"]
    assert await page.evaluate("document.documentElement.scrollWidth") == 360


async def test_blocked_sound_is_said_until_the_page_is_touched(page, service):
    # Playwright's own calls count as a touch, so the block is put back by hand.
    await page.add_init_script("AudioContext = class extends AudioContext { constructor() { window.it = super(); } }")
    await page.goto(service.url)
    await page.evaluate("it.suspend()")
    await expect(page.locator("#sound")).to_contain_text("Sound is off")
    await page.click("#sound")
    await expect(page.locator("#sound")).to_be_hidden()


async def test_a_meal_is_logged_and_undone_and_a_doubtful_unit_is_asked_for(page, service):
    await page.goto(service.url)
    await page.fill("#amount", "45")
    await page.click("#save")
    await expect(page.locator("#chart .dose")).to_have_text("45 g")
    await page.get_by_role("button", name="Undo").click()
    await expect(page.locator("#logged li")).to_have_count(0)

    await page.get_by_text("Fingerstick", exact=True).click()
    await page.fill("#amount", "<b>7</b>")
    await page.click("#save")
    await expect(page.locator("#log-reply")).to_contain_text("'<b>7</b>' is not an amount")
    await page.fill("#amount", "7,2")
    await page.click("#save")
    await page.get_by_role("button", name="7,2 mmol/L").click()
    await expect(page.locator("#logged")).to_contain_text("Fingerstick 130 mg/dL")
    assert [entry["kind"] for entry in (await service.call("GET", "history"))["logged"]] == [Kind.FINGERSTICK]


async def test_doses_close_together_share_a_label_and_night_mode_is_remembered(page, service):
    for kind, value, ago in (("bolus", 4, 60), ("bolus", 1.5, 55), ("basal_dose", 24, 58), ("bolus", 2, 150)):
        await service.call("POST", "log", {"kind": kind, "value": value, "minutes_ago": ago})
    await page.goto(service.url)
    await expect(page.locator("#chart .dose")).to_have_text(["2 U", "5.5 U", "24 U long"])
    await page.click("#night")
    await page.reload()
    await expect(page.locator("#glucose")).to_have_text("131")
    await expect(page.locator("#chart")).to_be_hidden()


async def test_a_calibration_and_a_fingerstick_set_aside_are_shown(page, service):
    state = await service.state()
    state["reading"]["calibrated"], state["set_aside"] = 118, state["now"] - 60
    await page.route("**/api/state", lambda route: route.fulfill(json=state))
    await page.route("**/api/state?*", lambda route: None)
    await page.goto(service.url)
    await expect(page.locator("#glucose")).to_have_text("118")
    await expect(page.locator("#sensor-value")).to_contain_text("The sensor reads 131")
    await expect(page.locator("#problems")).to_contain_text("was set aside")


async def test_a_low_by_the_meter_takes_the_number_and_the_snooze_says_how_long_it_holds(page, service):
    await page.goto(service.url)
    await expect(page.locator("#facts")).to_contain_text("Chance of a low")
    await page.get_by_text("Fingerstick", exact=True).click()
    await page.get_by_role("button", name="Log LO").click()
    await expect(page.locator("#glucose")).to_have_text("LO")
    await expect(page.locator("body")).to_have_attribute("data-level", "low")
    await expect(page.locator("#sensor-value")).to_have_text("The sensor reads 131.")
    await expect(page.locator("#facts, #ahead, #untreated, #chart .band").locator("visible=true")).to_have_count(0)
    await page.get_by_role("button", name="Snooze 15 min").click()
    await expect(page.locator("#alert-detail")).to_contain_text("in 15 min")


async def test_a_late_low_is_a_number_with_its_age_and_the_lateness_is_said_once(page, service):
    await page.goto(service.url)
    service.skip(15 * 60)
    for value in (90, 70, 45):
        service.skip(300)
        service.phone.feed(Kind.CGM, value, ago=13 * 60)
        await service.state_when(lambda state, value=value: state["reading"]["glucose"] == value)
    await expect(page.locator("#glucose")).to_have_text("45")
    await expect(page.locator("#age")).to_contain_text("13 min old · not current")
    await expect(page.locator("#arrow")).to_be_hidden()
    await page.locator("[data-subject=late]").get_by_role("button", name="OK").click()
    await page.reload()
    await expect(page.locator("#alert-title")).to_have_text("Urgent low")
    await expect(page.locator("[data-subject=late]")).to_have_count(0)


async def test_a_large_dose_is_queried_and_shows_the_untreated_path_until_it_is_undone(page, service):
    await page.goto(service.url)
    await page.get_by_text("Rapid insulin", exact=True).click()
    await page.fill("#amount", "40")
    await page.click("#save")
    await expect(page.locator("#log-reply")).to_contain_text("Is that right?")
    await expect(page.locator("#log-reply")).to_contain_text("a low is in sight")
    await expect(page.locator("#chart .untreated")).to_be_attached()
    await expect(page.locator("#facts")).not_to_contain_text("Chance")
    await page.get_by_role("button", name="No, undo it").click()
    await expect(page.locator("#untreated")).to_be_hidden()


async def test_a_snoozed_low_keeps_its_tune_when_the_service_is_lost_and_flapping_ends_no_silence(page, service):
    await service.read_next(100, 70, 50)
    await service.call("POST", "alert/snooze", {"alert": "urgent_low", "minutes": 30})
    await page.clock.install()
    await page.goto(service.url)
    await page.click("h1")
    await expect(page.locator("#glucose")).to_have_text("50")
    await page.route("**/api/**", lambda route: route.abort())
    await page.clock.fast_forward("13:00")
    await expect(page.locator("#alert-title")).to_have_text("No connection")
    await expect(page.locator("#alert")).to_have_attribute("data-name", "urgent_low")
    await expect(page.locator("#glucose")).to_have_text("50")
    await expect(page.locator("#age")).to_contain_text("not current")
    await until(lambda: page.evaluate("tones"))
    await page.get_by_role("button", name="Silence for 15 min").click()
    await page.unroute("**/api/**")
    await expect(page.locator("#alert-title")).to_have_text("Urgent low")
    await page.route("**/api/**", lambda route: route.abort())
    await page.clock.fast_forward("13:00")
    await expect(page.locator("#alert-detail")).to_contain_text("Sounds again in 2 min")
    await page.clock.fast_forward("03:00")
    await expect(page.locator("#alert")).to_have_attribute("data-sounding", "true")


async def test_a_first_visit_leads_to_the_set_up_once(page, tmp_path):
    async with bedside(tmp_path) as it:
        it.config.write_text("")
        await it.start()
        await page.goto(it.url)
        await page.wait_for_url(lambda url: "/setup" in url)
        await page.goto(it.url)
        await expect(page.locator("#first-run")).to_contain_text("Set Glucast up")
        await expect(page.locator("#problems")).to_contain_text("No speaker or phone is set up")


async def test_stale_data_is_shown_as_stale(page, service):
    await page.goto(service.url)
    await expect(page.locator("#glucose")).to_have_text("131")
    service.skip(25 * 60)
    await expect(page.locator("#age")).to_contain_text("Stale: was 131, 25 min ago")
    await expect(page.locator("#glucose")).to_have_text("– –")
    await expect(page.locator("#chart .band")).to_have_count(0)
    await expect(page.locator("#alert-title")).to_have_text("No data")


async def test_when_the_service_freezes_the_page_goes_stale_and_sounds_by_itself(page, service):
    service.skip(11 * 60)
    await page.clock.install()
    await page.goto(service.url)
    await page.click("h1")
    await expect(page.locator("#glucose")).to_have_text("131")
    service.process.send_signal(signal.SIGSTOP)
    await page.clock.set_system_time(0)  # no help from the wall clock
    await page.clock.run_for(90_000)
    await expect(page.locator("#alert-title")).to_have_text("No connection")
    await expect(page.locator("#age")).to_contain_text("Stale")
    assert await page.evaluate("tones")

    service.process.send_signal(signal.SIGCONT)
    await service.read(133)
    await expect(page.locator("#glucose")).to_have_text("133")
    await expect(page.locator("#alert")).to_be_hidden()


async def test_the_token_is_asked_for_once_and_values_are_in_the_chosen_unit(page, tmp_path):
    async with bedside(tmp_path, f'unit = "mmol/L"\n[web]\ntoken = "{"t" * 16}"') as it:
        it.phone.feed(Kind.CGM, 126)
        await it.start()
        await page.goto(it.url)
        await expect(page.locator("#sign-in")).to_be_visible()
        await expect(page.locator("#token-reply")).to_be_hidden()
        await page.fill("#token", "u" * 16)
        await page.keyboard.press("Enter")
        await expect(page.locator("#token-reply")).to_contain_text("That token is wrong")
        await page.fill("#token", "t" * 16)
        await page.keyboard.press("Enter")
        await expect(page.locator("#glucose")).to_have_text("7.0")
        await page.reload()
        await expect(page.locator("#age")).to_contain_text("mmol/L")


async def test_another_site_in_the_same_browser_can_neither_read_nor_post(page, service):
    async def blank(request):
        return web.Response(text="<p>Another site", content_type="text/html")

    script = """async (url) => {
        const body = JSON.stringify({ kind: "carbs", value: 99 });
        const tries = await Promise.allSettled([
            fetch(`${url}/api/state`).then((reply) => reply.text()),
            fetch(`${url}/api/log`, { method: "POST", body, headers: { "Content-Type": "application/json" } }),
            fetch(`${url}/api/log`, { method: "POST", body, mode: "no-cors" }),
        ]);
        return tries.slice(0, 2).map(({ status }) => status);
    }"""
    async with web_server(blank) as other:
        await page.goto(other)
        assert await page.evaluate(script, service.url) == ["rejected", "rejected"]
    assert (await service.call("GET", "history"))["logged"] == []
