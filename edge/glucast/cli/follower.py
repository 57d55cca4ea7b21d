"""`glucast follower`."""

import click

from glucast.cli import client
from glucast.cli.configured import with_config
from glucast.service.config import Config
from glucast.service.config.address import phone_url
from glucast.service.config.writer import add_token_holder, edit, new_token, remove_entry


@click.group(name="follower")
def command() -> None:
    """Let a watch, a clock or Home Assistant read the glucose, and nothing more."""


@command.command()
@click.argument("name")
@with_config
def add(config: Config, name: str) -> None:
    """Make a token for the follower NAME. It is shown this once."""
    token = new_token()
    edit(config.path, lambda document: add_token_holder(document, "follower", name, token))
    web = client.running_web(config)
    address = phone_url(web)
    click.echo("In the follower's app, choose Nightscout. The token also works as an API secret. It is shown only now.")
    click.echo(f"Address: {address or web.local_url}\nToken:   {token}")
    if not address:
        click.echo("No other machine can reach that address; see `glucast link`.")
    _reload(config)


@command.command()
@click.argument("name")
@with_config
def remove(config: Config, name: str) -> None:
    """Withdraw the token of the follower NAME."""
    edit(config.path, lambda document: remove_entry(document, "follower", name))
    _reload(config)
    click.echo(f"The token of '{name}' no longer works.")


@command.command(name="list")
@with_config
def names(config: Config) -> None:
    """Name the followers."""
    click.echo("\n".join(follower.name for follower in config.followers) or "There are no followers.")


def _reload(config: Config) -> None:
    if config.folder.is_in_use():
        client.call(config, "POST", "/api/reload")
