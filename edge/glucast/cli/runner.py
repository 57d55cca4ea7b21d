"""The service as a process: the lock, the web server, signals, and who is told that it lives or has ended."""

import asyncio
import itertools
import logging
import signal
import socket
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from glucast.cli.stop_message import StopMessage, StopWatcher
from glucast.clock import MINUTE
from glucast.errors import GlucastError
from glucast.service.alarms.levels import Alarm
from glucast.service.config import Config, is_loopback
from glucast.service.core import Service
from glucast.service.heartbeat import Heartbeat
from glucast.service.host import notify_systemd
from glucast.service.machine import watching_machine
from glucast.service.outputs.notification import FAULT, Notification
from glucast.service.recipients import configured_outputs
from glucast.web.app import serving
from glucast_bridge.timebase import Timebase

log = logging.getLogger(__name__)

# `glucast log` and `glucast status` hold the lock for a moment.
_LOCK_PATIENCE = 1.0
# A service that crashes soon after each start must not say that it runs again.
_STEADY_AFTER = 2 * MINUTE
# Seconds, and a minute's worth of them: at boot, the page's address may come a little after the service.
_PAGE_RETRY, _PAGE_TRIES_TO_TELL = 2.0, 30


def stop_signal() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


def run(config: Config, bundle: Path | None = None) -> None:
    watcher = StopWatcher()
    with config.folder.locked(_LOCK_PATIENCE):
        watcher.prepare(_stop_message(config))
        was_cut_off = _forget_address(config)  # one that was killed leaves its own behind
        try:
            asyncio.run(_serve(config, bundle, watcher, was_cut_off))
        finally:
            _forget_address(config)
    watcher.report_stop()


def _stop_message(config: Config, alarm: Alarm | None = None) -> StopMessage:
    outputs = configured_outputs(config, can_snooze=False)
    told, duties = config.folder.path / "service.ended", {it.name: it.duty for it in config.recipients if it.duty}
    return StopMessage(
        outputs, config.timezone, told, alarm, bool(config.cgm_order), person=config.person_name, duties=duties
    )


def _forget_address(config: Config) -> bool:
    """Whether there was one."""
    with suppress(OSError):
        config.folder.address.unlink()
        return True
    return False


class _SignsOfLife:
    """What follows each check of the alarms. None of it waits, and none of it can stop the next check."""

    def __init__(self, service: Service, watcher: StopWatcher, was_cut_off: bool) -> None:
        self._service, self._watcher, self._was_cut_off = service, watcher, was_cut_off
        self._heartbeat = Heartbeat(service.time)
        self._started = service.time.monotonic()
        self._prepared_for: tuple[Config, Alarm | None] = (service.config, None)
        self._withdrawal: asyncio.Task[None] | None = None

    def checked(self) -> None:
        notify_systemd("WATCHDOG=1")
        try:
            self._beat()
            self._keep_stop_message()
        except Exception:
            log.exception("the heartbeat or the stop message failed")

    def _beat(self) -> None:
        config = self._service.config
        # With no sensor there is nothing to check.
        self._heartbeat.checked(config.outputs.heartbeat if config.cgm_order else None)
        _show(self._service, "heartbeat", self._heartbeat.problem)

    def _keep_stop_message(self) -> None:
        service, time = self._service, self._service.time
        if (state := (service.config, service.alarm.sounds_as if service.alarm else None)) != self._prepared_for:
            self._prepared_for = state
            self._watcher.prepare(_stop_message(*state))
        if self._withdrawal is None and (running := time.monotonic() - self._started) >= _STEADY_AFTER:
            telling = _stop_message(service.config).withdraw(time.now() - running, self._was_cut_off, time)
            self._withdrawal = asyncio.create_task(telling)


def _show(service: Service, subject: str, problem: str | None) -> None:
    if problem:
        service.outside_problems[subject] = problem
    else:
        service.outside_problems.pop(subject, None)


async def _serve(config: Config, bundle: Path | None, watcher: StopWatcher, was_cut_off: bool) -> None:
    stop = stop_signal()
    service = Service(_with_known_port(config), Timebase(), bundle=bundle)
    async with service.running(_SignsOfLife(service, watcher, was_cut_off).checked), AsyncExitStack() as stack:
        machine = watching_machine(lambda: service.config, service.dispatcher, service.time, partial(_show, service))
        await stack.enter_async_context(machine)
        for tries in itertools.count(1):
            problem = await _open_page(service, stack)
            notify_systemd("READY=1")
            if problem is None:
                break
            if tries == 1:
                log.warning("%s", problem)
            elif tries == _PAGE_TRIES_TO_TELL:
                service.dispatcher.report_fault(partial(Notification, FAULT, "Needs attention", problem))
            await service.time.sleep(_PAGE_RETRY)
            if stop.is_set():
                break
        await stop.wait()
        notify_systemd("STOPPING=1")


async def _open_page(service: Service, stack: AsyncExitStack) -> str | None:
    """Why it cannot be served. That ends the service only if the page is all that could sound an alarm."""
    try:
        url = await stack.enter_async_context(serving(service))
    except GlucastError as error:
        if service.config.cgm_order and service.dispatcher.outputs:
            return f"The alarms go on, but the page cannot be served, so nothing can snooze them: {error}"
        raise
    with suppress(OSError):
        await service.time.in_thread(partial(service.config.folder.address.write_text, url))
    log.info("the page is at %s/", url)
    if problem := service.problems().get("sources"):
        log.warning("%s", problem)
    return None


def _with_known_port(config: Config) -> Config:
    """Port 0 is any free one, but a push's snooze button has to name it."""
    if config.web.port == 0 and not is_loopback(config.web.host):
        with suppress(OSError), socket.create_server(("", 0)) as probe:
            return replace(config, web=replace(config.web, port=probe.getsockname()[1]))
    return config
