"""Play drawn nights outside pytest: `python -m tests.nights 40-139 512`, with `--timelines` for what led to a breach.

It prints each night's first breach, and then the share of unsilenced low minutes in which an alarm was demanded.
"""

import asyncio
import logging
import sys
import tempfile
from collections import Counter
from pathlib import Path

import click

from tests.nights.checker import report
from tests.nights.draw import draw
from tests.nights.share import low_minutes
from tests.nights.world import World


@click.command(help=__doc__)
@click.argument("seeds", nargs=-1, required=True)
@click.option("--timelines", is_flag=True)
def main(seeds, timelines):
    logging.disable(logging.CRITICAL)
    spans = [[int(it) for it in text.split("-")] for text in seeds]
    seeds = [seed for span in spans for seed in range(span[0], span[-1] + 1)]
    failed, low, demanded = [], Counter(), Counter()
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            record = asyncio.run(World(draw(seed), Path(folder)).play())
        if found := report(record):
            failed.append(seed)
            click.echo(found if timelines else found.partition("\n")[0])
        for total, more in zip((low, demanded), low_minutes(record), strict=True):
            total.update(more)
    for kind in sorted(low):
        click.echo(f"{kind}: an alarm was demanded in {demanded[kind] / low[kind]:.1%} of {low[kind]} low minutes")
    click.echo(f"{len(failed)} of {len(seeds)} nights failed: {' '.join(map(str, failed))}")
    sys.exit(bool(failed))


main()
