"""`glucast restore`."""

import json
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import IO, Any
from urllib.parse import urlsplit

import click

from glucast.cli import client
from glucast.cli.configured import config_path_option
from glucast.errors import GlucastError
from glucast.looking_back.restore import restore_alone
from glucast.service.config import Config
from glucast.service.config.last_good import load_or_last_good
from glucast.service.storage.folder import FolderInUseError

_SECONDS = 3600.0  # years of a wearable, on a Pi's card


@click.command(name="restore")
@click.argument("backup", type=click.File("rb"))
@config_path_option
def command(backup: IO[bytes], config_path: Path) -> None:
    """Add a backup's readings to the store, and put its settings and bundle to use.

    Nothing that is here is deleted, and the service may keep running. Passwords, phones and commands are not in a
    backup, so this lists what must be set up again.
    """
    config = load_or_last_good(config_path, missing_ok=True)  # a new machine has none yet
    said: set[str] = set()

    def show(doing: str, share: float) -> None:
        if doing not in said:
            said.add(doing)
            click.echo(f"{doing}...", err=True)

    try:
        with config.folder.locked():
            outcome = restore_alone(config, backup, show)
        outcome["dangers"].append("The service is not running, so no alarm will sound. Start it.")
    except FolderInUseError:
        show("Restoring through the running service", 0.0)
        outcome = _through_service(config, backup)
    click.echo(f"Restored the backup, with its {outcome['readings']:,} readings.")
    for line in (*outcome["dangers"], *outcome["missing"]):
        click.echo(f"glucast: warning: {line}", err=True)
    for line in (*outcome["remarks"], "Test the alarm before you rely on it."):
        click.echo(line)


def _through_service(config: Config, backup: IO[bytes]) -> dict[str, Any]:
    client.call(config, "GET", "/api/progress")  # which waits for one that is starting
    url, token = client.service_url(config), config.web.token
    headers = {"Content-Type": "application/zip"} | ({"Authorization": f"Bearer {token}"} if token else {})
    try:
        with closing(HTTPConnection(urlsplit(url).netloc, timeout=_SECONDS)) as connection:
            with suppress(ConnectionError):  # a refusal can come before all is sent
                connection.request("PUT", "/api/backup", backup, headers)
            reply = connection.getresponse()
            answer = json.load(reply)
    except (OSError, HTTPException, ValueError) as error:
        raise GlucastError(f"{url}: the service stopped answering. Nothing is lost; restore again") from error
    if reply.status >= 400:
        raise GlucastError(answer["error"])
    return answer
