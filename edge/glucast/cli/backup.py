"""`glucast backup`."""

import time
from pathlib import Path

import click

from glucast.cli.configured import with_config
from glucast.files import check_writable, replacing
from glucast.looking_back.backup import write_backup
from glucast.looking_back.progress import unseen
from glucast.looking_back.stored import own_files
from glucast.service.config import Config


@click.command(name="backup")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The zip.  [default: glucast-backup-DATE.zip]",
)
@with_config
def command(config: Config, output: Path | None) -> None:
    """Write the store, the settings and the bundle to one file, without secrets.

    The service may keep running. `glucast restore` puts it back, here or on another machine.
    """
    now = time.time()
    output = output or Path(f"glucast-backup-{config.clock.to_datetime(now).date()}.zip")
    check_writable(output, own_files(config))
    with replacing(output, private=True) as scratch:
        is_whole = write_backup(config, scratch, now, unseen)
    if not is_whole:
        click.echo("glucast: warning: the newest rows cannot be read until the disk takes writes again", err=True)
    click.echo(f"Wrote {output}. It holds health data, but no password, token or push address.", err=True)
