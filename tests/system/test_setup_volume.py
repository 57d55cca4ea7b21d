"""The speaker's volume on the settings page, in headless Chromium."""

import pytest
from playwright.async_api import expect

from glucast.web.app import serving
from tests.edge.service.rig import running, sensors
from tests.edge.service.speakers import Speakers
from tests.system.test_setup_page import new_phone

pytestmark = pytest.mark.system


async def test_a_muted_speaker_is_pointed_out_turned_on_and_turned_down(tmp_path, monkeypatch, chromium):
    cards = Speakers(tmp_path / "sound", monkeypatch)
    cards.turn(40, False)
    async with (
        running(tmp_path, config=f"[web]\nport = 0\n{sensors('sensor')}") as rig,
        serving(rig.service) as url,
        new_phone(chromium, "volume") as phone,
    ):
        await phone.page.goto(f"{url}/setup#recipients")
        await phone.tap("A sound on the Pi")
        await phone.sees("This speaker is muted")
        await phone.tap("Turn it on")
        await phone.sees("Volume: 80 %")
        assert cards.setting == (80, True)
        async with phone.page.expect_response("**/volume"):
            await phone.page.get_by_role("slider").press("ArrowLeft")
        assert cards.setting == (75, True)
        await expect(phone.page.get_by_text("is muted")).to_be_hidden()
        await phone.choose("device", "vc4hdmi")
        await phone.sees("Use the speaker's own control")
