"""Makes the manual's pictures from the real page, with the demo's simulated person: python -m tools.pictures

It needs Chromium. Nothing is sent anywhere: the sensor is emulated, and the outputs take their alarms silently.
"""

import asyncio
import io
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.async_api import Page, async_playwright

from glucast.cli.demo.person import Person, minute_of_day
from glucast.clock import DAY, MINUTE
from glucast.service.alarms.levels import Alarm
from glucast.service.config import load_config
from glucast.service.core import Service
from glucast.service.outputs.base import Output
from glucast.service.outputs.notification import Notification
from glucast.service.storage.store import MANUAL, Row, Store
from glucast.web.app import serving
from glucast_bridge.emulators.nightscout import XdripEmulator
from glucast_bridge.events import WEARABLE_KINDS, Event, Kind
from glucast_bridge.timebase import SimulatedTime

FOLDER = Path(__file__).parents[1] / "docs" / "images"
_PHONE, _DESKTOP, _GAP = (360, 700), (1000, 700), 16  # pixels
_START, _DAYS_STORED = 20_000 * DAY, 15
_NEW = 'timezone = "UTC"\n[web]\nport = 0\n'
_HOME = f"""{_NEW}
[person]
sensitivity = "30 mg/dL"
treatment_grams = 20
[[source]]
name = "Sensor"
type = "xdrip"
url = "http://127.0.0.1:1"
[[recipient]]
name = "Bedside"
type = "sound"
[[recipient]]
name = "Mum"
type = "ntfy"
url = "http://127.0.0.1:1/mum"
"""


class _Silent(Output):
    async def send(self, notification: Notification) -> None:
        pass


class _Home:
    def __init__(self, folder: Path) -> None:
        self.person = Person(_START)
        self.person.runs = False
        past = [it for _ in range(int((_DAYS_STORED * DAY - 3 * 3600) / MINUTE)) for it in self._minute()]
        store = Store.open(folder / "glucast.db")
        store.write(Row(*it, "Sensor" if it.kind is Kind.CGM else MANUAL) for it in past)
        store.close()
        self.time = SimulatedTime(self.person.time)
        self._sensor = XdripEmulator(self.time)
        self.service = _service(folder, _HOME, self.time, self._sensor)

    async def live_a_minute(self, fall: float = 0.0) -> None:
        self.person.glucose -= fall
        await self.time.advance(MINUTE)
        for event in self._minute():
            if event.kind is Kind.CGM:
                self._sensor.feed(Kind.CGM, event.value)
            else:
                self.service.log(Row(*event, MANUAL))

    async def live_until(self, hour: float) -> None:
        while minute_of_day(self.person.time) != hour * 60:
            await self.live_a_minute()

    def _minute(self) -> list[Event]:
        return [it for it in self.person.live_a_minute() if it.kind not in WEARABLE_KINDS]


def _service(folder: Path, settings: str, time: SimulatedTime, sensor: XdripEmulator) -> Service:
    (folder / "config.toml").write_text(settings)
    config = load_config(folder / "config.toml")
    outputs: list[Output] = [_Silent().for_recipient(it.name) for it in config.recipients]
    return Service(config, time, build_source=lambda it: sensor.source(it.name), outputs=outputs, tick=30)


async def _shot(page: Page, once: str, size: tuple[int, int] = _PHONE) -> Image.Image:
    await page.set_viewport_size({"width": size[0], "height": size[1]})
    await page.get_by_text(once).first.wait_for()
    await page.wait_for_timeout(1500)  # for the chart, and for buttons that are shut against a second tap
    return Image.open(io.BytesIO(await page.screenshot()))


def _save(name: str, *shots: Image.Image) -> None:
    sheet = Image.new("RGB", (sum(it.width + _GAP for it in shots) - _GAP, shots[0].height), "#555")
    for index, shot in enumerate(shots):
        sheet.paste(shot, (sum(it.width + _GAP for it in shots[:index]), 0))
    sheet.quantize(128).save(FOLDER / f"{name}.png", optimize=True)


async def _set_up(page: Page, folder: Path) -> None:
    time = SimulatedTime(_START)
    service = _service(folder, _NEW, time, XdripEmulator(time))
    async with service.running(), serving(service) as url:
        shots = []
        for place, text in (("sensors", "Dexcom app"), ("therapy", "Who wears"), ("recipients", "An iPhone")):
            await page.goto(f"{url}/setup#start/{place}")
            shots.append(await _shot(page, text))
        await page.goto("about:blank")
    _save("set-up", *shots)


async def _a_night_and_a_day(page: Page, folder: Path) -> None:
    home = _Home(folder)
    service = home.service

    async def open_page() -> None:
        await page.goto(url)
        await page.click("h1")  # or it says that its sound is off

    async with service.running(), serving(service) as url:
        await home.live_until(2)
        while not (service.alarm and service.alarm.alarm is Alarm.LOW):
            await home.live_a_minute(fall=1.3)
        await open_page()
        sounding = await _shot(page, "Snooze 15 min")
        service.snooze(Alarm.LOW, 15, "Mum")
        service.log(Row(*home.person.treat_low(), MANUAL))
        _save("low", sounding, await _shot(page, "not acting yet"))
        await page.goto("about:blank")
        await home.live_until(7)
        await open_page()
        _save("last-night", await _shot(page, "Answered by Mum"))
        await page.goto("about:blank")
        await home.live_until(14.5)
        await open_page()
        _save("page", await _shot(page, "In 30 min", _DESKTOP), await _shot(page, "In 30 min"))
        await page.goto("about:blank")


async def main() -> None:
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for scene in (_set_up, _a_night_and_a_day):
            with TemporaryDirectory() as folder:
                await scene(await browser.new_page(timezone_id="UTC"), Path(folder))
        await browser.close()


if __name__ == "__main__":
    asyncio.run(main())
