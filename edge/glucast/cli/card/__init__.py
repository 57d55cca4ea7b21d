"""`glucast card`. It runs on the family's own computer, so nothing that it imports may need Linux."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from glucast.cli.text.qr_code import qr_code

if TYPE_CHECKING:
    from glucast.cli.card.boot_folder import Card


@click.command(name="card")
@click.argument("folder", required=False, type=click.Path(path_type=Path))
@click.option("--new-token", is_flag=True, help="Give a card that is in use a new token, if the link has been lost.")
@click.option(
    "--rollback", is_flag=True, help="Have the Pi go back to the release that it ran before its last upgrade."
)
def command(folder: Path | None, new_token: bool, rollback: bool) -> None:
    """Add Glucast to a card from Raspberry Pi Imager, or upgrade a card that is in use.

    FOLDER is the card's boot partition, which is named bootfs. Leave it out if only one card is plugged in.
    """
    if new_token and rollback:
        raise click.UsageError("Give either --new-token or --rollback.")
    from glucast.cli.card.boot_folder import find_card, read_card
    from glucast.cli.card.job import leave_job

    card = read_card(folder or find_card())
    token = leave_job(card, new_token=new_token, rollback=rollback)
    if card.problem:
        click.echo(f"The Pi had left this on the card: {card.problem}\n")
    click.echo(_for_a_card_in_use(card, rollback) if token is None else _with_token(card, token, new_token))


def _for_a_card_in_use(card: "Card", rollback: bool) -> str:
    change = "goes back to the previous release" if rollback else "upgrades Glucast, for which it needs the internet"
    return (
        f"{qr_code(f'http://{card.name}.local/')}\n"
        f"{card.folder} is ready. Eject the card, put it back in the Pi and plug that in. It then {change}.\n"
        "The data and the token stay, so every phone's link goes on working. The progress is shown at\n\n"
        f"    http://{card.name}.local/\n\n"
        "No alarm sounds while the card is out of the Pi."
    )


def _with_token(card: "Card", token: str, is_new: bool) -> str:
    link = f"http://{card.name}.local/{'' if card.has_glucast else 'setup'}#token={token}"
    lines = [
        qr_code(link),
        f"{card.folder} is ready. Eject the card, put it in the Pi and plug that in.",
        f"After a few minutes, scan this with a phone on the same network, or open\n\n    {link}\n",
        "It shows the install's progress, and then Glucast's own page.",
        "Keep this link, since the Pi removes the token from the card.",
        "Whoever has it can silence alarms and change the settings.",
    ]
    if card.has_started and not (card.has_glucast or is_new):
        lines.append(
            "\nThis card has been started before. If Glucast is on it already, it is upgraded and keeps its data and "
            "its token: go on using your old link, and not this one."
        )
    if not card.has_wifi and not card.has_started:
        lines.append(
            "\nImager set no Wi-Fi on this card. Give the Pi a network cable, or write the card again with it."
        )
    return "\n".join(lines)
