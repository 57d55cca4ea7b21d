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

# Each visible text whose contrast with what lies behind it is under 4.5 to 1, as WCAG 2 works that out.
FAINT_TEXTS = """() => {
    const parse = (colour) => [...colour.match(/[\\d.]+/g).map(Number), 1].slice(0, 4);
    const over = (top, alpha, under) => under.map((it, index) => top[index] * alpha + it * (1 - alpha));
    const seen = (chain, under, ink) => {
        if (!chain.length) return ink ? over(ink, ink[3], under) : under;
        const style = getComputedStyle(chain[0]), ground = parse(style.backgroundColor);
        return over(seen(chain.slice(1), over(ground, ground[3], under), ink), Number(style.opacity), under);
    };
    const linear = (it) => (it <= 0.04045 ? it / 12.92 : ((it + 0.055) / 1.055) ** 2.4);
    const light = ([r, g, b]) => 0.2126 * linear(r / 255) + 0.7152 * linear(g / 255) + 0.0722 * linear(b / 255) + 0.05;
    const faint = [];
    for (const node of document.querySelectorAll("body *")) {
        const own = [...node.childNodes].filter((it) => it.nodeType === 3).map((it) => it.data).join("").trim();
        if (!(own || node.placeholder) || !node.checkVisibility()) continue;
        const chain = [];
        for (let it = node; it; it = it.parentElement) chain.unshift(it);
        const style = getComputedStyle(node, own ? null : "::placeholder");
        const ink = parse(node instanceof SVGElement ? style.fill : style.color);
        const [a, b] = [light(seen(chain, [0, 0, 0], ink)), light(seen(chain, [0, 0, 0]))];
        if (Math.max(a / b, b / a) < 4.5) faint.push([own || node.placeholder, Math.max(a / b, b / a)]);
    }
    return faint;
}"""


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
