"""`glucast run`."""

import gc
import logging
import os
from dataclasses import replace
from pathlib import Path

import click

from glucast.cli.configured import boot_config, config_path_option
from glucast.service.host import pass_on_no_capabilities, use_one_heap


@click.command(name="run")
@click.option("--port", type=click.IntRange(0, 65535), help="Serve the page on this port, not the config's.")
@click.option("--bundle", type=click.Path(path_type=Path), help="Use this bundle, not the installed one.")
@config_path_option
def command(config_path: Path, port: int | None, bundle: Path | None) -> None:
    """Read the paired devices, raise alerts and serve the page."""
    use_one_heap()
    pass_on_no_capabilities()
    # Imports make objects that live for good. Sparing them the collector shortens the start.
    gc.disable()
    from glucast.cli.runner import run

    gc.freeze()
    gc.enable()

    # systemd's journal has its own timestamps.
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    # A copy of standard error, which itself is muted while a thread loads a model.
    stream = os.fdopen(os.dup(2), "w", errors="backslashreplace")
    logging.basicConfig(stream=stream, format=f"{stamp}%(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    for package in ("glucast", "glucast_bridge"):
        logging.getLogger(package).setLevel(logging.INFO)
    config = boot_config(config_path)
    run(config if port is None else replace(config, web=replace(config.web, port=port)), bundle)
