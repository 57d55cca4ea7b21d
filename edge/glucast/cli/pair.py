"""`glucast pair`."""

import asyncio
import logging
import re
import time
from functools import partial
from pathlib import Path

import click

from glucast.cli import client
from glucast.cli.configured import config_path_option
from glucast.clock import MINUTE
from glucast.errors import GlucastError
from glucast.service.config.last_good import load_or_last_good
from glucast.service.config.writer import name_for, save_source
from glucast_bridge import discovery
from glucast_bridge.catalogue import SOURCE_TYPES, SourceType, source_type
from glucast_bridge.errors import BridgeError, RefusedError

_BLUETOOTH_ADDRESS = re.compile(r"([0-9A-Fa-f]{2}:){5}[0-9A-Fa-f]{2}")
_hidden_option = partial(click.option, prompt=True, prompt_required=False, hide_input=True)


@click.command(name="pair")
@click.argument("device")
@click.option(
    "--type", "type_name", type=click.Choice(list(SOURCE_TYPES)), help="Where it cannot be detected, or there are two."
)
@click.option("--name", help="What the page calls it. A source that has this name is replaced.")
@click.option("--passkey", help="A Bluetooth device's passkey. It is asked for if needed.")
@click.option("--again", is_flag=True, help="Forget the old Bluetooth bond first.")
@_hidden_option("--secret", help="A server's API secret. With no value, it is asked for.")
@_hidden_option("--token", help="A Nightscout token. With no value, it is asked for.")
@click.option("--username", help="Of a Dexcom Share or LibreLinkUp login. The password is always asked for.")
@click.option("--region", help="Of that login. Dexcom has us, jp, and ous for elsewhere.")
@click.option("--person", help="Whom to read, if a LibreLinkUp login follows several.")
@config_path_option
def command(
    device: str,
    type_name: str | None,
    name: str | None,
    passkey: str | None,
    again: bool,
    secret: str | None,
    token: str | None,
    config_path: Path,
    **login: str | None,
) -> None:
    """Add a device to the config, bonding with it if it needs that.

    DEVICE is a Bluetooth address or a serial port from `glucast scan`; the URL of xDrip+, Juggluco or Nightscout; or
    dexcom-share or librelinkup.
    """
    config = load_or_last_good(config_path, missing_ok=True)
    secrets = {key: value for key, value in (("secret", secret), ("token", token)) if value is not None}
    detected: str | None
    try:
        given = {key: value for key, value in login.items() if value is not None}
        if (cloud := SOURCE_TYPES.get(device.lower())) and cloud.link == "cloud":
            detected, settings = cloud.name, _ask_for_login(cloud, given)
        elif given:
            raise GlucastError(f"--{next(iter(given))} is only for dexcom-share and librelinkup")
        else:
            detected, settings = _find(device, passkey, again, type_name)
        if not (type_name := type_name or detected):
            choices = [kind.name for kind in SOURCE_TYPES.values() if kind.settings[0].name in settings]
            raise GlucastError(f"what this device is cannot be detected; add --type {'|'.join(choices)}")
        kind = source_type(type_name)
        if kind.settings[0].name not in settings:
            raise GlucastError(f"{type_name} needs {kind.settings[0].help}")
        kind.check(settings | secrets)
        outcome = None if kind.link in ("bluetooth", "serial") else _try(type_name, settings | secrets)
    except BridgeError as error:
        raise GlucastError(str(error)) from error
    name = name or name_for(config, type_name, settings)
    config = save_source(config_path, name, type_name, settings | secrets)
    click.echo(f"Saved the {kind.title} as '{name}' in {config_path}.")
    if kind.only_listens:
        sensor = settings.get("serial", settings["address"])
        click.echo(f"Check that {sensor} is the wearer's own sensor: a neighbour's can be heard too.")
        click.echo("No low from this kind of sensor has been tested, so keep its app's alarms on.")
    if kind.role == "cgm" and len(config.cgm_order) > 1:
        click.echo(f"Sensors are used in this order: {', '.join(config.cgm_order)}. Edit the file to change that.")
    if isinstance(outcome, BridgeError):
        click.echo(f"It cannot be read now, so nothing about it has been checked: {outcome}")
    elif outcome:
        click.echo(outcome)
    if config.folder.is_in_use():
        client.call(config, "POST", "/api/reload")
        does = "keeps trying" if isinstance(outcome, BridgeError) else "now reads"
        click.echo(f"The running service {does} it; see `glucast status`.")
    else:
        click.echo("Check it with `glucast doctor`, and start reading it with `glucast run`.")


def _ask_for_login(kind: SourceType, given: dict[str, str]) -> dict[str, str]:
    settings = dict(given)
    for setting in kind.settings:
        if setting.required and setting.name not in settings:
            choice = click.Choice(setting.choices, case_sensitive=False) if setting.choices else None
            question = f"{setting.name.capitalize()}: {setting.help.removesuffix(', in quotes')}"
            answer = click.prompt(question, type=choice, hide_input=setting.secret, show_choices=False)
            settings[setting.name] = answer if setting.secret else answer.strip()
    return settings


def _try(type_name: str, settings: dict[str, str]) -> str | BridgeError:
    """What was read, or why nothing could be. A refusal is raised: saving it could replace a secret that works."""
    logging.getLogger("glucast_bridge").addHandler(logging.NullHandler())  # or a failure would be printed twice
    try:
        reading = asyncio.run(discovery.try_source(type_name, settings))
    except RefusedError as error:
        raise GlucastError(f"{error}. Nothing was saved") from error
    except BridgeError as error:
        return error
    if reading is None:
        return "It answers, but has no reading. No low can be heard until it has."
    minutes = max(time.time() - reading.time, 0) / MINUTE
    age = f"{minutes:.0f} min" if minutes < 120 else f"{minutes / 60:.0f} hours"
    return f"It answers, and its newest reading is {age} old."


def _find(device: str, passkey: str | None, again: bool, type_name: str | None) -> tuple[str | None, dict[str, str]]:
    if _BLUETOOTH_ADDRESS.fullmatch(device):
        pair = partial(discovery.pair, as_type=type_name) if type_name else discovery.pair
        found = asyncio.run(pair(device, lambda: passkey or click.prompt("Passkey"), again=again))
        return found.type, found.settings
    if "://" in device:
        return None, {"url": device}
    if not device.startswith("/"):
        raise GlucastError(
            "DEVICE must be a Bluetooth address, the path of a serial port, an http(s):// address, "
            "dexcom-share or librelinkup"
        )
    port = Path(device)
    if not port.exists():
        raise GlucastError(f"{device}: there is no such port; plug the device in, and see `glucast scan`")
    for found in discovery.scan_serial():
        if Path(found.location).resolve() == port.resolve():
            return found.type, found.settings
    return None, {"port": device}
