"""The faults that a plan can name. Each lasts while its method yields."""

import errno
import os
import random
import traceback
from contextlib import ExitStack
from unittest.mock import patch

from glucast.engine import Engine
from glucast.service.storage.store import Store, StoreError
from glucast.units import Unit
from glucast_bridge.emulators.faults import HTML
from glucast_bridge.emulators.faults import Fault as Reply
from glucast_bridge.protocols.dexcom_records import RecordType
from glucast_bridge.protocols.nightscout import TREATMENTS
from tests.nights.button import DOWN, REPEAT, UP


class Faults:
    def __init__(self, world):
        self._world, self._devices, self._chance = world, world.devices, random.Random(world.plan.name)

    def drop_out(self, source):
        self._devices[source].drop_out()
        yield
        self._devices[source].come_back()

    def hang(self, source):
        self._devices[source].hang()
        yield
        self._devices[source].come_back()

    def walk_away(self, source):
        self._devices[source].walk_away()
        yield
        self._devices[source].walk_back()

    def refuse_twice(self, source):
        self._devices[source].naks[RecordType.EGV] = 2
        yield

    def cut_reports_short(self, source):
        self._devices[source].report_limits = [2, 0]
        yield
        self._devices[source].report_limits = []

    def lose_notifications(self, source):
        self._devices[source].lost_notifications = 99
        yield
        self._devices[source].lost_notifications = 0

    def edit_treatments(self, source):
        post = self._devices[source].post
        for count in range(30):
            post(ago=300 * count, eventType="Temp Basal", absolute=0.5, duration=30)
        meal, dose = post(eventType="Carb Correction", carbs=40, duration=60), post(eventType="Bolus", insulin=4)
        yield
        meal["carbs"], dose["isValid"] = 60, False

    def hang_treatments(self, source):
        self._devices[source].hung_paths.add(TREATMENTS)
        yield
        self._devices[source].hung_paths.clear()

    def move_date(self, source):
        self._devices[source].clock_error = self._chance.choice((-7200, -600, 600, 7200))
        yield
        self._devices[source].clock_error = 0

    def no_date(self, source):
        self._devices[source].sends_date = False
        yield

    def end_sessions(self, source):
        self._devices[source].end_sessions()
        yield

    def firewall_page(self, source):
        yield from self._replying(source, Reply(403, HTML))

    def server_error(self, source):
        yield from self._replying(
            source, Reply(self._chance.choice((500, 502, 503)), on=self._chance.choice(("all", "poll")))
        )

    def login_gives_nothing(self, source):
        self._devices[source].end_sessions()
        body = self._chance.choice((b"null", b'"00000000-0000-0000-0000-000000000000"'))
        yield from self._replying(source, Reply(200, body, "login"))

    def rate_limit(self, source):
        yield from self._replying(source, Reply(429, retry_after=self._chance.choice((None, 60, 600))))

    def ended_session_is_unsaid(self, source):
        self._devices[source].to_ended_session = self._chance.choice((Reply(200), Reply(401), Reply(200, b"[]")))
        yield from self.end_sessions(source)

    def newer_version(self, source):
        self._devices[source].oldest_client = "4.18.0"
        yield

    def nulls_in_login(self, source):
        self._devices[source].has_nulls = True
        yield from self.end_sessions(source)

    def _replying(self, source, reply):
        self._devices[source].fault = reply
        yield
        self._devices[source].fault = None

    def wrong_clock(self, error):
        self._world.step_clock(error)
        yield
        self._world.step_clock(-error)

    def set_clock(self, _):
        self._world.step_clock(-self._world.host.clock_error)
        yield

    def disk_error(self, _):
        def refuse(call):
            if call == "stat":
                raise OSError(errno.EIO, "Input/output error")
            if call != "rows":
                raise StoreError(self._world.folder, "disk I/O error")

        with self._before_disk_calls(refuse):
            yield

    def slow_disk(self, seconds):
        def stall(call):
            world = self._world
            if not world.host.wait_in_thread(seconds) and world.service:
                callers = [it.name for it in traceback.extract_stack() if "glucast" in it.filename]
                world.record.waits_for_disk.append((world.now, " > ".join([*callers[-5:], call])))

        with self._before_disk_calls(stall):
            yield

    def engine_error(self, _):
        with patch.object(Engine, "result", side_effect=ZeroDivisionError):
            yield

    def wording_error(self, _):
        with patch.object(Unit, "number", side_effect=ZeroDivisionError):
            yield

    def config_typo(self, _):
        yield from self._edit_config(lambda text: text.replace('"UTC"', "UTC"))

    def config_loses_sensor(self, _):
        yield from self._edit_config(lambda text: text.partition("[[source]]")[0])

    def output_refuses(self, name):
        yield from self._output_fault(name, "refuses")

    def output_hangs(self, name):
        """It takes each message, and never answers."""
        yield from self._output_fault(name, "hangs")

    def output_is_slow(self, name):
        """It delivers at once, and answers after 11 seconds."""
        yield from self._output_fault(name, "is slow")

    def answers_are_cut_off(self, _):
        self._world.ntfy.is_cut_off = True
        self._world.ntfy.wake_streams()
        yield
        self._world.ntfy.is_cut_off = False

    def button_sticks(self, how):
        """It is held down, or its contact is loose."""
        world, timers = self._world, []

        def move(*values):
            world.button.move(*values)
            timers.append(world.host.call_later(13, lambda: move(*((REPEAT,) if how == "held" else (DOWN, UP)))))

        move(DOWN)
        yield
        timers[-1].cancel()
        world.button.move(UP)

    def _output_fault(self, name, fault):
        self._world.output_faults[name] = fault
        yield
        del self._world.output_faults[name]

    def _edit_config(self, edit):
        good = self._world.config.read_text()
        self._world.config.write_text(edit(good))
        yield
        self._world.config.write_text(good)

    def _before_disk_calls(self, hook):
        world, stack = self._world, ExitStack()

        def hooked(real, call, is_of_the_disk=lambda first: True):
            def run(first, *arguments, **options):
                if not world.is_handling_files and is_of_the_disk(first):
                    hook(call)
                return real(first, *arguments, **options)

            return run

        stack.enter_context(
            patch.object(os, "stat", hooked(os.stat, "stat", lambda it: f"{it}".startswith(f"{world.folder}/")))
        )
        for call in ("write", "append", "rows"):
            stack.enter_context(patch.object(Store, call, hooked(getattr(Store, call), call)))
        return stack
