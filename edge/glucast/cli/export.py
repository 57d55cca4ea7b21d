"""`glucast export`."""

import math
import time
from contextlib import closing
from pathlib import Path

import click

from glucast.cli.configured import with_config
from glucast.clock import DAY
from glucast.files import refuse_to_overwrite
from glucast.looking_back.stored import export_events, own_files
from glucast.service.config import Config
from glucast.service.storage.store import Store


@click.command(name="export")
@click.option("-o", "--output", required=True, type=click.Path(dir_okay=False, path_type=Path), help="The event CSV.")
@click.option("--days", type=click.FloatRange(0, min_open=True), help="Only the last days. [default: everything]")
@with_config
def command(config: Config, output: Path, days: float | None) -> None:
    """Write the store as an event CSV, ready for `glucast train`.

    The service may keep running. An output name that ends in .gz is compressed.
    """
    refuse_to_overwrite(output, own_files(config))
    with closing(Store.open_to_read(config.folder.store)) as store:
        counts = export_events(store, config, output, time.time() - days * DAY if days else -math.inf)
    if store.lacks_newest_rows:
        click.echo("glucast: warning: the newest rows cannot be read until the disk takes writes again", err=True)
    kinds = ", ".join(f"{count} {kind}" for kind, count in counts.most_common())
    click.echo(f"Wrote {kinds or 'no events'} to {output}.", err=True)
