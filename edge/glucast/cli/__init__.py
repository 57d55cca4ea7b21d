"""The `glucast` command. Each subcommand is imported only when it runs, which keeps start-up short on a Pi."""

import sys
from importlib import import_module

import click

from glucast.errors import GlucastError

# Each is the function `command` of the module `glucast.cli.<name>`.
_BUILT_IN = (
    "demo",
    "forecast",
    "replay",
    "convert",
    "hba1c",
    "report",
    "scan",
    "pair",
    "run",
    "link",
    "follower",
    "status",
    "log",
    "export",
    "backup",
    "restore",
    "install",
    "doctor",
    "decode",
)
_PLUGIN_GROUP = "glucast.commands"


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        from importlib.metadata import entry_points

        return [*_BUILT_IN, *sorted(entry_points(group=_PLUGIN_GROUP).names)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _BUILT_IN:
            return import_module(f"glucast.cli.{cmd_name}").command
        from importlib.metadata import entry_points

        return next((plugin.load() for plugin in entry_points(group=_PLUGIN_GROUP, name=cmd_name)), None)

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except GlucastError as error:
            message = str(error)
        except click.UsageError as error:
            message = f"{error.format_message()} See '{(error.ctx or ctx).command_path} --help'."
            click.echo(f"glucast: {' '.join(message.split())}", err=True)
            sys.exit(2)
        except BrokenPipeError:
            raise
        except OSError as error:
            message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        click.echo(f"glucast: {' '.join(message.splitlines())}", err=True)
        sys.exit(1)


@click.group(name="glucast", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="glucast")
def main() -> None:
    """Forecast glucose, warn of lows and estimate HbA1c. Not a medical device."""
