"""A sped-up year of the service, alone in a process: python -m tests.edge.service.year FOLDER DAYS WEARABLE_DAYS

Prints JSON: memory and store size each day, and a checksum of the glucose values that the devices measured.
"""

import asyncio
import json
import logging
import os
import random
import sys
from pathlib import Path

from glucast.cli.demo.person import Person
from glucast.clock import DAY, HOUR, MINUTE
from glucast.service.config import Config, SourceConfig
from glucast.service.core import Service
from glucast.service.host import use_one_heap
from glucast.service.storage.folder import DataFolder
from glucast_bridge.catalogue import source_type
from glucast_bridge.emulators.cgm import CgmEmulator
from glucast_bridge.emulators.wearables import BioHarnessBleEmulator
from glucast_bridge.events import Kind
from glucast_bridge.timebase import SimulatedTime

START = 1_735_689_600.0
SENSOR_DAYS = 14


async def live(folder, days, wearable_days):
    time, person, chance = SimulatedTime(START), Person(START), random.Random(1)
    sensor, strap = CgmEmulator(time, age=2 * HOUR), BioHarnessBleEmulator(time, period=60)
    emulators = {"sensor": sensor, "strap": strap}
    sources = tuple(SourceConfig(name, source_type(emulator.TYPE)) for name, emulator in emulators.items())
    config = Config(folder.path / "config.toml", folder, sources=sources, wearable_days=wearable_days)
    service = Service(config, time, build_source=lambda it: emulators[it.name].source(it.name), tick=5 * MINUTE)
    report = {"memory": [], "store": [], "readings": 0, "sum": 0}
    async with service.running():
        for day in range(days):
            is_new_sensor = day > 0 and day % SENSOR_DAYS == 0
            if is_new_sensor:
                sensor.new_sensor()
            person.runs = day % 3 == 0
            lost = chance.randrange(120, 1000)
            found = lost + chance.choice((10, 40, 240))
            for minute in range(1, int(DAY / MINUTE) + 1):
                await time.advance(MINUTE)
                if minute in (lost, found):
                    sensor.drop_out() if minute == lost else sensor.come_back()
                for _, kind, value in person.live_a_minute():
                    (sensor if kind is Kind.CGM else strap).feed(kind, value)
                    if kind is Kind.CGM and not (is_new_sensor and minute < 60):
                        report["readings"] += 1
                        report["sum"] += value
            await time.advance(0)
            report["memory"].append(resident_bytes())
            report["store"].append(folder.store.stat().st_size)
        report["problems"] = service.problems()
    return report


def resident_bytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


if __name__ == "__main__":
    use_one_heap()
    logging.getLogger("glucast_bridge").setLevel(logging.ERROR)
    print(json.dumps(asyncio.run(live(DataFolder(Path(sys.argv[1])), int(sys.argv[2]), int(sys.argv[3])))))
