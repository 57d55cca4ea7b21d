"""The real service process and the real ntfy server. The phones know only that server."""

import pytest

from tests.edge.service.process import bedside
from tests.edge.service.rig import until
from tests.system.ntfy_server import messages, ntfy_server

pytestmark = pytest.mark.system


def household(server, more=""):
    return more + "".join(
        f'[[recipient]]\nname = "{it}"\ntype = "ntfy"\nurl = "{server}/{it}"\nreply_url = "{server}/{it}-answers"\n'
        for it in ("Mum", "Dad")
    )


async def test_a_parent_who_is_out_snoozes_and_the_other_is_told_who_it_was(tmp_path):
    async with ntfy_server(tmp_path) as server, bedside(tmp_path, household(server, '[person]\nname = "Zoë"\n')) as pi:

        async def pushed(name, tag):
            return [it for it in await messages(pi.client, f"{server}/{name}") if it["tags"] == [tag]]

        async def press(push):
            (button,) = push["actions"]
            assert button["url"].startswith(server)
            async with pi.client.request(button["method"], button["url"], data=button["body"]) as reply:
                assert reply.ok

        await pi.start()
        await pi.read(62)
        (low,) = await until(lambda: pushed("Dad", "low"))
        assert (low["title"], low["priority"]) == ("Glucast: Low (Zoë)", 5)
        await press(low)
        await pi.state_when(lambda state: state["alert"]["answered_by"] == "Dad")
        (news,) = await until(lambda: pushed("Mum", "answered"))
        assert news["message"].startswith("Zoë: Dad answered “Low”") and news["priority"] == 2

        # The server gives the old answer again after a restart, and its button is pressed again at a worse level.
        await pi.read_next(48)
        await pi.kill()
        await pi.start()
        await press(low)
        urgent = (await until(lambda: pushed("Mum", "urgent_low")))[-1]
        assert (await pi.state())["alert"]["state"] == "sounding"
        await press(urgent)
        await pi.state_when(lambda state: state["alert"]["answered_by"] == "Mum")
        await pi.read_next(120, 125, 130)
        assert "Urgent low” was over" in (await until(lambda: pushed("Dad", "over")))[0]["message"]


async def test_the_servers_own_count_keeps_messages_for_a_low_and_its_429_is_explained(tmp_path):
    settings = "[alerts]\nrepeat_minutes = { high = 1 }\n"
    async with (
        ntfy_server(tmp_path, "--visitor-message-daily-limit", "18") as server,
        bedside(tmp_path, household(server, settings)) as pi,
    ):
        await pi.start()
        for _ in range(9):
            await pi.read_next(300)
        await pi.state_when(lambda state: "kept for new lows" in state["problems"].get("Mum", ""))
        await pi.read_next(62)
        await pi.state_when(lambda state: not state["problems"])
        assert ["low"] in [it["tags"] for it in await messages(pi.client, f"{server}/Mum")]
        for _ in range(18):  # another program at this address
            await (await pi.client.post(f"{server}/other", data="x")).release()
        await pi.read_next(48)
        await pi.state_when(lambda state: "used up (status 429)" in state["problems"].get("Mum", ""))
