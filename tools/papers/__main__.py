"""Reproduce docs/research/papers.md: each paper's figure by its own protocol, and as a device could get it.

DATA holds the folders d1namo, jdrf, shanghai and t1d-uom. Name papers to run only those. Finished steps are kept in the
work folder, so a stopped run resumes; delete the folder after changing the code.

Protocols that are labelled "leaks" use what a device cannot know. They exist only here, and write no bundle.
"""

from importlib import import_module
from pathlib import Path

import click

from glucast.errors import GlucastError
from tools.papers.reproduction import Reproduction

PAPERS = ("kumari", "isfahani", "zaitcev", "nemat", "islam")


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("papers", nargs=-1, type=click.Choice(PAPERS))
@click.option("--folder", type=click.Path(file_okay=False, path_type=Path), default="build/papers", show_default=True)
@click.option("--full", is_flag=True, help="Whole grids, every fold and five runs, in place of the sizes in the docs.")
def main(data: Path, papers: tuple[str, ...], folder: Path, full: bool) -> None:
    for paper in papers or PAPERS:
        try:
            text = import_module(f"tools.papers.{paper}").reproduce(Reproduction(data, folder / paper, full))
        except GlucastError as error:
            raise click.ClickException(f"{paper}: {error}") from error
        click.echo(f"## {paper.title()}\n\n{text}\n")


if __name__ == "__main__":
    main()
