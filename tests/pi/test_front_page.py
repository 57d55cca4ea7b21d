import json
import socket
import threading
from http.client import HTTPConnection

import pytest
from aiohttp import web
from playwright.async_api import expect

from tests.edge.service.process import web_server
from tools.pi.front_page import FrontPage

WORKING = {"task": "install", "state": "working", "step": "Downloading"}


@pytest.fixture
def front(tmp_path):
    with FrontPage(socket.create_server(("127.0.0.1", 0)), tmp_path / "progress.json", 1) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        server.port = server.socket.getsockname()[1]
        server.file = tmp_path / "progress.json"
        yield server
        server.shutdown()


@pytest.fixture
def running(front):
    with socket.create_server(("127.0.0.1", 0)) as page:
        front.page_port = page.getsockname()[1]
        yield front


def get(front, path="/", host="bedside.local"):
    connection = HTTPConnection("127.0.0.1", front.port)
    connection.request("GET", path, headers={"Host": host})
    with connection.getresponse() as reply:
        return reply.getheader("Location") or reply.read().decode()


def test_with_no_job_it_leads_to_the_page_by_the_name_that_was_asked_for(running):
    assert get(running, "/setup") == f"http://bedside.local:{running.page_port}/setup"
    assert get(running, "//elsewhere", host="not/a name") == f"http://127.0.0.1:{running.page_port}/"


def test_a_page_that_does_not_answer_is_never_passed_off_as_working(front):
    assert "Do not count on an alarm" in get(front)
    front.file.write_text(json.dumps(WORKING | {"task": "upgrade"}))
    assert "Do not count on an alarm" in get(front) and "Open Glucast" not in get(front)


def test_a_failed_upgrade_is_shown_as_text_beside_the_way_to_the_old_release(running):
    running.file.write_text(json.dumps({"task": "upgrade", "state": "failed", "problem": "<b>$x", "details": "<i>"}))
    shown = get(running)
    assert all(words in shown for words in ("The upgrade failed", "&lt;b&gt;$x", "&lt;i&gt;", "Open Glucast"))


@pytest.mark.system
async def test_a_phone_follows_the_install_and_takes_its_token_to_the_set_up_page(front, page):
    async def set_up_page(request):
        return web.Response(text="Choose your sensor")

    front.file.write_text(json.dumps(WORKING))
    await page.goto(f"http://127.0.0.1:{front.port}/setup#token=abc")
    await expect(page.locator("main")).to_contain_text("No alarm will sound")
    front.file.write_text(json.dumps(WORKING | {"state": "waiting", "problem": "No internet."}))
    await expect(page.locator("main")).to_contain_text("No internet. The Pi will try again")
    await page.route("**/setup", lambda route: route.abort())
    await expect(page.locator("#lost")).to_be_visible()
    await page.unroute("**/setup")
    async with web_server(set_up_page) as url:
        front.page_port = int(url.rpartition(":")[2])
        front.file.unlink()
        await expect(page).to_have_url(f"{url}/setup#token=abc")
