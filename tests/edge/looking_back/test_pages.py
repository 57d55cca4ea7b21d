"""Looking back in Chromium, at a phone's size, against the real service on simulated time."""

import re
from contextlib import asynccontextmanager

import pytest
from playwright.async_api import expect

from glucast.clock import DAY, HOUR
from glucast.service.alarms.levels import Alarm
from glucast.service.storage.store import MANUAL, Row
from glucast.web.app import serving
from glucast_bridge.events import Kind
from glucast_bridge.timebase import SimulatedTime
from tests.browser import FAINT_TEXTS
from tests.edge.looking_back.pasts import nightly_dips, store_events, stored_rows
from tests.edge.service.rig import START, running, sensors

SIX = START // DAY * DAY + 6 * HOUR
PAST = [it for it in nightly_dips(5, 50, start=SIX - 6 * HOUR - 4 * DAY) if it.time <= SIX]
EMPTY = 'timezone = "UTC"\n[web]\nport = 0\n'
CONFIG = f'{EMPTY}{sensors("sensor")}[[recipient]]\ntype = "ntfy"\nname = "<i>Mum"\nurl = "http://127.0.0.1:1/topic"\n'


@asynccontextmanager
async def served(folder, events=PAST, config=CONFIG):
    store_events(folder, events)
    (folder / "config.toml").write_text(config)
    async with running(folder, SimulatedTime(SIX), config) as rig, serving(rig.service) as rig.url:
        yield rig


def button(page, name):
    return page.get_by_role("button", name=name)


async def test_last_night_comes_first_in_the_morning_but_never_before_an_alarm(page, tmp_path):
    async with served(tmp_path) as rig:
        await rig.read(62)
        rig.service.snooze(Alarm.LOW, 15, "<i>Mum")
        rig.service.log(Row(rig.time.now(), Kind.CARBS, 15, MANUAL))
        await rig.read(*[120, 121] * 6)
        await page.goto(rig.url)
        first = page.locator("main > :first-child")
        await expect(first).to_contain_text("Last night, 22:00 to 07:00")
        await expect(page.locator("#night-summary")).to_contain_text("Nothing was watching for 8 h. 1 alarm: Low.")
        await expect(page.locator("#glucose")).to_be_in_viewport()
        await button(page, "What happened").click()
        await page.click("#night-events summary")
        await expect(page.get_by_text("<i>Mum snoozed it")).to_be_visible()
        low = await page.locator("#night-chart .reading.low").last.bounding_box()
        await page.mouse.click(low["x"] + low["width"] / 2, low["y"])
        await expect(page.locator("#night-chart .tapped")).to_have_text("06:05 · 62 mg/dL")
        assert await page.evaluate(FAINT_TEXTS) == [] and await page.evaluate("document.body.scrollWidth") == 360
        await button(page, "Earlier").click()
        await expect(first).to_contain_text("The night to Sat 14 Jun")
        await rig.read(50)
        await expect(first).to_have_id("now")


@pytest.mark.system
async def test_day_one_has_no_empty_chart_and_a_steady_hba1c_no_minus_zero(page, tmp_path):
    async with served(tmp_path, events=[]) as rig:
        await page.goto(rig.url)
        await expect(page.locator("#estimate")).to_have_text(re.compile(r"^An estimate follows[^.]*\.$"))
        await expect(page.locator("#chart, #fortnight, #last-night").locator("visible=true")).to_have_count(0)
        await rig.read(120)
        await expect(page.locator("#chart .reading")).to_have_count(1)
    async with served(tmp_path / "later", nightly_dips(35, 110, start=SIX - 35 * DAY)) as rig:
        answer = await (await page.request.get(f"{rig.url}/api/hba1c")).json()
        answer["trend"]["change"] = -0.03
        await page.route("**/api/hba1c", lambda route: route.fulfill(json=answer))
        await page.goto(rig.url)
        await expect(page.locator("#estimate li", has_text="Trend")).to_have_text("Trend over 30 daysSteady")
        await expect(page.locator("#estimate")).to_contain_text(f"GMI{answer['gmi']:.1f} %")


@pytest.mark.system
async def test_a_path_is_red_only_where_it_is_low(page, tmp_path):
    async with served(tmp_path) as rig:
        await rig.read(140, 130, 120, 110, 100)
        state = rig.state()
        state["shown"]["untreated"] = "If nothing more is eaten or dosed"
        state["untreated"] = [{"minutes": it, "glucose": 100 - 0.7 * it} for it in range(5, 65, 5)]
        state |= {"untreated_30": 79, "untreated_60": 58}
        await page.route("**/api/state", lambda route: route.fulfill(json=state))
        await page.route("**/api/state?*", lambda route: None)
        await page.goto(rig.url)
        for parts, colour in (("#untreated dd span", "color"), ("#chart .untreated", "stroke")):
            await expect(page.locator(parts).first).to_have_css(colour, "rgb(217, 221, 227)")
            await expect(page.locator(parts).last).to_have_css(colour, "rgb(255, 133, 119)")


@pytest.mark.system
async def test_a_change_is_tried_before_it_is_saved(page, tmp_path):
    async with served(tmp_path) as rig:
        await page.goto(f"{rig.url}/setup#recipients")
        await button(page, "Change").click()
        await page.get_by_label("also at night").uncheck()
        await button(page, "Save").click()
        await expect(page.locator("#trial tr", has_text="Lows warned").locator("td")).to_have_text(["5 of 5", "0 of 5"])
        await expect(page.locator("#trial")).to_contain_text("had someone acted")
        assert await page.evaluate(FAINT_TEXTS) == []
        await button(page, "Go back without saving").click()
        await expect(page.get_by_label("also at night")).not_to_be_checked()
        assert (tmp_path / "config.toml").read_text() == CONFIG

        await page.goto(f"{rig.url}/setup#levels")
        await page.fill("[name=low]", "8")
        await button(page, "Save").click()
        await expect(page.locator("#screen")).to_contain_text("must be under")
        await page.fill("[name=low]", "80")
        await button(page, "Save").click()
        await button(page, "Save the change").click()
        await expect(page.locator("#screen")).to_contain_text("Under 80")


@pytest.mark.system
async def test_the_report_is_shown_and_a_backup_is_restored_on_a_new_machine(page, tmp_path):
    async with served(tmp_path / "old") as rig:
        await page.goto(f"{rig.url}/report")
        await expect(page.locator(".paper .caution")).to_contain_text("Too little data")
        assert len(re.findall(rb"/Type /Page\b", await page.pdf(format="Letter"))) == 2
        await page.goto(f"{rig.url}/setup#data")
        async with page.expect_download() as download:
            await button(page, "Download a backup").click()
        await (await download.value).save_as(tmp_path / "backup.zip")
    (tmp_path / "half.zip").write_bytes((tmp_path / "backup.zip").read_bytes()[:-50])
    async with served(tmp_path / "new", [], EMPTY) as rig:
        await page.goto(f"{rig.url}/setup")
        await button(page, "Restore a backup").click()
        for name, title in (("half.zip", "Not restored"), ("backup.zip", "Restored, but not ready")):
            await page.set_input_files("input[type=file]", tmp_path / name)
            await page.get_by_role("button", name="Restore", exact=True).click()
            await expect(page.locator("#screen h2")).to_have_text(title)
            await page.go_back()
        await expect(page.locator("#screen")).to_contain_text("“<i>Mum” (ntfy) gets no alarms")
        await page.goto(rig.url)
        await expect(page.locator("#problems")).to_contain_text("could not bring back “<i>Mum”")
    assert stored_rows(tmp_path / "new") == stored_rows(tmp_path / "old")
