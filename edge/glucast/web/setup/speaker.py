"""A speaker's volume, as the settings page reads and sets it."""

from functools import partial
from typing import Any

from glucast.errors import GlucastError
from glucast.service.core import Service
from glucast.service.machine import speakers
from glucast.service.outputs.sound import playback_devices
from glucast.web.setup.form import Form

FIELDS = ("device", "percent")


async def volume(service: Service, form: Form) -> dict[str, Any]:
    """Sets it first, if `percent` is given. An empty `device` is the automatic choice."""
    config, in_thread = service.config, service.time.in_thread
    device, percent = form.text("device") or None, form.number("percent", "The volume")
    listed = [name for name, _ in await in_thread(playback_devices)]
    if device not in (None, *listed, *(recipient.device for recipient in config.recipients)):
        raise GlucastError("choose one of the speakers that are listed")
    if percent is not None:
        if not speakers.LEAST_PERCENT <= percent <= 100:
            raise GlucastError(f"the volume must be from {speakers.LEAST_PERCENT} to 100 %, so that an alarm is heard")
        await in_thread(partial(speakers.choose_volume, config, device, round(percent)))
        if not await in_thread(partial(speakers.keep_audible, config)):
            service.outside_problems.pop("speaker", None)
    found = await in_thread(partial(speakers.volume_of, device))
    return {"volume": found and {"percent": found.percent, "is_muted": found.is_muted}}
