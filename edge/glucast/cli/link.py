"""`glucast link`."""

from typing import TextIO
from urllib.parse import urlsplit

import click

from glucast.cli import client
from glucast.cli.configured import with_config
from glucast.cli.text.qr_code import qr_code
from glucast.errors import GlucastError
from glucast.service.config import Config, WebConfig, is_loopback
from glucast.service.config.address import named_url, phone_url
from glucast.service.config.cautions import EXAMPLE_TOKEN, known_secrets


@click.command(name="link")
@click.option("--open", "opens", is_flag=True, help="Open the page to the home network, behind a token.")
@click.option("--new", "renews", is_flag=True, help="Make a new token. Every phone then needs the new link.")
@click.option("--token-file", type=click.File(errors="replace"), help="Take the token from this file; - is the input.")
@with_config
def command(config: Config, opens: bool, renews: bool, token_file: TextIO | None) -> None:
    """Print the page's address, and a QR code that opens it on a phone."""
    if renews and token_file:
        raise click.UsageError("Give either --new or --token-file.")
    if opens or renews or token_file:
        config = _change(config, opens, renews, token_file.read().lstrip("\ufeff").strip() if token_file else None)
    if config.web.token == EXAMPLE_TOKEN and not config.sources:
        raise GlucastError("the token is the example from the docs, so it is no secret; run `glucast link --new`")
    web = client.running_web(config)
    address, named = phone_url(web), named_url(web)
    ending = f"/{'' if config.sources else 'setup'}{f'#token={web.token}' if web.token else ''}"
    link = f"{named or address or web.local_url}{ending}"
    if named or address:
        click.echo(qr_code(link))
        click.echo(f"Scan this with a phone on the same network, or open\n\n    {link}\n")
        if named and address:
            click.echo(
                f"On a phone that cannot find that name, use the address, which may change:\n\n    {address}{ending}\n"
            )
        elif named:
            click.echo("This machine is on no network just now.")
    else:
        click.echo(f"On this machine, the page is at\n\n    {link}\n\n{_why_no_phone(web)}")
    if web.token:
        click.echo("Whoever has this link can silence alarms and change the settings.")
    if urlsplit(named or address or "").scheme == "http":
        click.echo("The page is plain HTTP, so use it only on a network that you trust.")
    if not config.folder.is_in_use():
        click.echo("The service is not running; start it with `glucast run`.")
    for warning in known_secrets(config):
        click.echo(warning, err=True)


def _change(config: Config, opens: bool, renews: bool, token: str | None) -> Config:
    from glucast.service.config.writer import edit, new_token, put

    web = {}
    if token is not None:
        web["token"] = token
    elif renews or config.web.token in (None, EXAMPLE_TOKEN):
        web["token"] = new_token()
    if opens and is_loopback(config.web.host):
        web["host"] = "0.0.0.0"
    changed = edit(config.path, lambda document: put(document, {"web": web}))
    if config.folder.is_in_use():
        client.call(config, "POST", "/api/reload")  # with the token that the service still has
        if "host" in web:
            click.echo("Restart the service to open the page: `sudo systemctl restart glucast` on a Pi.\n")
    return changed


def _why_no_phone(web: WebConfig) -> str:
    if is_loopback(web.host):
        return "No phone can reach it. `glucast link --open` opens it to the home network."
    return "This machine is on no network. Connect it, and run `glucast link` again."
