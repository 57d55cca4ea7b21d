"""`glucast log`."""

import time
from contextlib import closing
from typing import Any

import click

from glucast.cli import client
from glucast.cli.configured import with_config
from glucast.clock import MINUTE
from glucast.errors import GlucastError
from glucast.service.config import Config
from glucast.service.dose_query import dose_query
from glucast.service.entries import describe, entry_id, make_entry, parse_time
from glucast.service.storage.folder import FolderInUseError
from glucast.service.storage.store import MANUAL, Row, Store

_PATIENCE = 10.0
_SAME_VALUE = 0.006  # a lab typed in mmol/mol may have been stored with three decimals, or with two


@click.command(name="log")
@click.argument("kind")
@click.argument("amount", nargs=-1)
@click.option("--at", metavar="TIME", help="When it was: 07:30, 2026-03-14 or 2026-03-14T07:30. [default: now]")
@click.option("--ago", metavar="MINUTES", type=click.FloatRange(0), help="How long ago it was.")
@click.option("--undo", is_flag=True, help="Remove the newest entry of this kind and amount.")
@with_config
def command(config: Config, kind: str, amount: tuple[str, ...], at: str | None, ago: float | None, undo: bool) -> None:
    """Log carbs, insulin, a fingerstick or a lab HbA1c.

    KIND is carbs, bolus, basal_dose, fingerstick, hba1c or sensor_start. AMOUNT may end with its unit:

    \b
      glucast log carbs 45 --ago 10
      glucast log fingerstick 5.4 mmol/L
      glucast log fingerstick LO
      glucast log hba1c 53 mmol/mol --at 2026-03-14
    """
    if at and ago is not None:
        raise click.UsageError("Give --at or --ago, not both.")
    now = time.time()
    when = parse_time(at, config.clock, now) if at else now - MINUTE * (ago or 0)
    row = make_entry(kind, " ".join(amount), config.unit, when, now)
    if undo:
        row = _newest_like(row, config, must_match_time=at is not None)
    try:
        with config.folder.locked(shared=True), closing(Store.open(config.folder.store, _PATIENCE)) as store:
            store.write([] if undo else [row], [row] if undo else [])
            reply: dict[str, Any] = {"stored": True, "query": None if undo else dose_query(row, store.rows)}
    except FolderInUseError:
        reply = _through_service(row, " ".join(amount), config, undo)
    moment = f"{config.clock.to_datetime(row.time):%Y-%m-%d %H:%M}"
    click.echo(f"{'Removed' if undo else 'Logged'} {describe(row.kind, row.value, config.unit)} at {moment}.")
    # Never a prompt, and never on standard output: scripts log through this command.
    if query := reply.get("query"):
        click.echo(f"glucast: {query} If not, run `glucast log {row.kind} {row.value:g} --undo`.", err=True)
    if warning := reply.get("warning"):
        click.echo(f"glucast: warning: {warning}", err=True)
    if assumes := reply.get("assumes"):
        click.echo(f"glucast: {assumes}", err=True)
    if not reply["stored"]:
        click.echo("glucast: warning: the disk refuses writes; this is held in memory until it can be saved", err=True)


def _through_service(row: Row, amount: str, config: Config, undo: bool) -> dict[str, Any]:
    if undo:
        return client.call(config, "DELETE", f"/api/log/{entry_id(row)}")
    body = {"kind": row.kind, "value": amount, "time": row.time}
    return client.call(config, "POST", "/api/log", body)


def _newest_like(entry: Row, config: Config, must_match_time: bool) -> Row:
    start, end = (entry.time - 1, entry.time + MINUTE) if must_match_time else (0, float("inf"))
    with closing(Store.open_to_read(config.folder.store)) as store:
        rows = (row for row in store.rows(start, end, [entry.kind]) if row.source == MANUAL)
        newest = max((row for row in rows if abs(row.value - entry.value) < _SAME_VALUE), default=None)
    if newest is None:
        raise GlucastError(f"no {describe(entry.kind, entry.value, config.unit)} was logged; check the amount and time")
    return newest
