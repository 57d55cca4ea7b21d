"""A recording lived through by the real service, on simulated time, with someone who says "Got it" at once."""

import asyncio
from dataclasses import replace
from functools import partial

from glucast.service.alarms.levels import Alarm
from glucast.service.config import SourceConfig
from glucast.service.core import Service
from glucast.service.outputs.base import Output
from glucast.service.recipients import configured_outputs
from glucast.service.storage.store import Row
from glucast_bridge.catalogue import source_type
from glucast_bridge.events import Kind
from glucast_bridge.timebase import SimulatedTime
from tests.edge.service.rig import ScriptedSource


class Listener(Output):
    def __init__(self, hear):
        super().__init__()
        self._hear = hear

    async def send(self, notification):
        if notification.alert in tuple(Alarm):
            self._hear(notification)


async def soundings_of_the_service(config, events, tick):
    """(time, alarm, glucose) for each. The events' times are whole seconds, after 2023."""
    readings = [it for it in events if it.kind is Kind.CGM]
    time, heard = SimulatedTime(readings[0].time), []
    sensor = ScriptedSource("sensor", time)

    def hear(notification):
        if (sounding := (time.now(), notification.alert, notification.glucose)) not in heard[-3:]:
            heard.append(sounding)
            time.call_later(0, partial(answer, Alarm(notification.alert)))

    def answer(alarm):
        service.acknowledge(alarm)

    def happen(event):
        if event.kind is Kind.CGM:
            sensor._publish([event])
        elif event.kind is Kind.FINGERSTICK:
            service._replace_rows([], [Row(*event, "meter")])
            service._woken.set()
        else:
            service._store([], [Row(*event, "pump")])

    outputs = [Listener(hear).for_recipient(it.name, it.alarms, it.delay) for it in configured_outputs(config)]
    config = replace(config, sources=(SourceConfig("sensor", source_type("xdrip")),))
    service = Service(
        config,
        time,
        build_source=lambda _: sensor,
        outputs=outputs or [Listener(hear).for_recipient("page")],
        tick=tick,
    )
    # Timers that are set first fire first, so what arrives comes before what falls due at that same moment.
    for event in sorted(events, key=lambda it: (it.time, it.kind is Kind.CGM)):
        time.call_later(event.time - time.now(), partial(happen, event))
    async with service.running():
        await asyncio.sleep(0)
        await time.advance(readings[-1].time - time.now())
    return heard
