"""Fixtures for a page in headless Chromium, at a phone's size."""

import os
import shutil
import subprocess

import pytest
from playwright.async_api import async_playwright, expect

expect.set_options(timeout=40_000)

COUNT_TONES = """
    window.tones = 0;
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (when) { window.tones += 1; start.call(this, when); };
"""


@pytest.fixture(scope="module")
def chromium(request):
    if not shutil.which("chromium"):
        if "system" not in request.keywords and "CI" not in os.environ:
            pytest.skip("needs Chromium")
        apt = [*(["sudo"] if os.geteuid() else []), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-q"]
        subprocess.run([*apt, "update"], check=True)
        subprocess.run([*apt, "install", "-y", "--no-install-recommends", "chromium", "fonts-liberation"], check=True)
    return shutil.which("chromium")


@pytest.fixture
async def page(chromium):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium)
        page, faults = await browser.new_page(viewport={"width": 360, "height": 740}), []
        page.on("pageerror", faults.append)
        page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url))
        await page.add_init_script(COUNT_TONES)
        yield page
        await browser.close()
    assert faults == []
