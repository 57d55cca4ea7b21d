"""Phones with names, "Treated", and what the settings page writes for a household."""

import aiohttp
import numpy as np
import pytest
import zxingcpp

from glucast.service.config import load_config
from glucast.web.app import serving
from tests.edge.service.rig import running, sensors
from tests.edge.web.test_setup import TOKEN, Page

CONFIG = f'[web]\nport = 0\ntoken = "{TOKEN}"\n{sensors("sensor")}'


@pytest.fixture
async def rig(tmp_path):
    (tmp_path / "config.toml").write_text(CONFIG)
    async with (
        running(tmp_path, config=CONFIG) as rig,
        serving(rig.service) as url,
        aiohttp.ClientSession(url) as client,
    ):
        rig.page = Page(rig.service, client)
        yield rig


def bearer(token):
    return {"headers": {"Authorization": f"Bearer {token}"}}


async def test_a_phone_scans_its_own_token_answers_by_name_and_is_withdrawn_alone(rig):
    page = rig.page
    mum, dad = [await page.save("phone", name=it, address="http://127.0.0.1:1/") for it in ("Mum", "<b>Dad</b>")]
    squares = np.pad([[255 * (bit == "0") for bit in row] for row in dad["qr_code"]], 4, constant_values=255)
    picture = np.kron(squares, np.ones((4, 4))).astype(np.uint8)
    assert zxingcpp.read_barcode(picture).text == f"http://127.0.0.1:1/#token={dad['token']}"
    assert dad["token"] not in page.path.read_text()
    assert "taken" in await page.refusal("phone", name="Mum", address="http://127.0.0.1:1")
    await rig.read(62)
    _, state = await page.call("POST", "/api/alert/snooze", {"alert": "low"}, **bearer(dad["token"]))
    assert state["alert"]["answered_by"] == "<b>Dad</b>"
    await page.save("remove", kind="phone", name="<b>Dad</b>")
    statuses = [(await page.call("GET", "/api/state", **bearer(it)))[0] for it in (dad["token"], mum["token"], TOKEN)]
    assert statuses == [401, 200, 200]


async def test_a_followers_token_is_no_phones(rig):
    token = (await rig.page.save("follower", name="clock"))["token"]
    assert (await rig.page.call("GET", "/api/state", **bearer(token)))[0] == 401


async def test_treated_logs_the_persons_own_amount_once_and_snoozes(rig):
    async def treat(alert="low"):
        return await rig.page.call("POST", "/api/alert/treated", {"alert": alert})

    async def grams():
        return [it["value"] for it in (await rig.page.call("GET", "/api/history"))[1]["logged"]]

    await rig.read(62)
    assert (
        (await treat())[0] == 400 and rig.state()["alert"]["treatment_grams"] is None and rig.service.alarm.is_sounding
    )
    await rig.page.save("therapy", treatment_grams="7,5")
    _, state = await treat()
    assert (state["alert"]["silent_for"], state["treated"]["text"]) == (900, "7.5 g carbs")
    await rig.time.advance(20)
    assert not (await treat())[1]["treated"]["is_new"] and await grams() == [7.5]
    await rig.page.call("DELETE", f"/api/log/{state['treated']['id']}")
    assert (await treat())[1]["treated"]["is_new"] and await grams() == [7.5]
    await rig.read(48)
    assert (await treat())[1]["alert"]["state"] == "sounding" and await grams() == [7.5, 7.5]


async def test_daily_insulin_gives_the_sensitivity_and_what_is_not_sent_stays(rig):
    await rig.page.save("therapy", name="Ava", daily_insulin="18")
    assert (rig.service.config.therapy.sensitivity, rig.state()["person"]) == (100, "Ava")
    assert "either" in await rig.page.refusal("therapy", daily_insulin="18", sensitivity="50")
    assert "from 4 to 360" in await rig.page.refusal("therapy", daily_insulin="0")
    await rig.page.save("therapy", sensitivity="50")
    assert rig.state()["person"] == "Ava"


async def test_a_new_phone_in_ntfy_gets_a_secret_second_topic_and_a_released_one_only_when_asked(rig):
    async def saved(**fields):
        answer = await rig.page.save("recipient", **fields)
        assert "glucast-" not in str(answer)
        return load_config(rig.page.path).recipients[0]

    first = await saved(type="ntfy", name="Mum", url="http://127.0.0.1:1/mum", duty={"from": "22:00", "until": "07:00"})
    assert (
        first.reply_url.startswith("http://127.0.0.1:1/glucast-") and "07:00 to 22:00" in rig.state()["notices"]["duty"]
    )
    assert await saved(replaces="Mum") == first
    moved = await saved(replaces="Mum", url="http://127.0.0.1:2/mum", duty={}, warn_at_night=False)
    assert (moved.reply_url[:19], moved.duty, moved.warns_at_night) == ("http://127.0.0.1:2/", None, False)
    await saved(replaces="Mum", answers_from_anywhere=False)
    assert (await saved(replaces="Mum", delay_minutes=5)).reply_url is None
    assert (await saved(replaces="Mum", answers_from_anywhere=True)).reply_url


async def test_pushovers_keys_are_checked_and_go_to_no_other_address(rig):
    keys = {"type": "pushover", "user": "u" * 30, "token": "a" * 30}
    assert "30 letters" in await rig.page.refusal("recipient", **keys | {"user": "hunter2"})
    assert "config file" in await rig.page.refusal("recipient", **keys, url="http://127.0.0.1:1")


async def test_the_files_for_a_home_screen_need_no_token(rig):
    async with rig.page.client.get("/manifest.json") as reply:
        (icon,) = (await reply.json())["icons"]
    async with rig.page.client.get(f"/{icon['src']}") as reply:
        assert (await reply.read()).startswith(b"\x89PNG")


async def test_treated_is_for_a_low_only_and_is_news_during_a_snooze_which_it_does_not_lengthen(rig):
    await rig.page.save("therapy", treatment_grams="10")
    await rig.read(300)
    assert (await rig.page.call("POST", "/api/alert/treated", {"alert": "high"}))[0] == 400
    await rig.read(62)
    rig.service.snooze_briefly(rig.service.alarm.alarm, "the bedside button")
    await rig.time.advance(120)
    dad = await rig.page.save("phone", name="Dad", address="http://127.0.0.1:1")
    _, state = await rig.page.call("POST", "/api/alert/treated", {"alert": "low"}, **bearer(dad["token"]))
    assert (state["alert"]["answered_by"], state["alert"]["silent_for"]) == ("Dad", 780)
