"""The `glucast` command. Each subcommand is imported only when it runs, which keeps start-up short on a Pi."""

import os
import sys
from importlib import import_module

import click

from glucast.errors import GlucastError

# Each is the function `command` of the module `glucast.cli.<name>`.
_BUILT_IN = (
    "demo",
    "card",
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


def _unavailable(name: str, module: str) -> click.Command:
    """The service's commands need Linux, and an install that is only for `card` lacks most libraries."""

    def refuse(**_: object) -> None:
        cure = "run it on the Pi" if module in ("fcntl", "termios") else "install Glucast with its dependencies"
        raise GlucastError(f"`{name}` needs the module {module}, which this computer lacks; {cure}")

    anything = click.Argument(["arguments"], nargs=-1)
    settings = {"ignore_unknown_options": True}
    return click.Command(name, settings, refuse, [anything], help="Not available on this computer.")


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        from importlib.metadata import entry_points

        return [*_BUILT_IN, *sorted(entry_points(group=_PLUGIN_GROUP).names)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        try:
            if cmd_name in _BUILT_IN:
                # Before numpy loads. The arrays are tiny, and idle workers cost memory and keep a core busy.
                os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
                return import_module(f"glucast.cli.{cmd_name}").command
            from importlib.metadata import entry_points

            return next((plugin.load() for plugin in entry_points(group=_PLUGIN_GROUP, name=cmd_name)), None)
        except ModuleNotFoundError as error:
            if (error.name or "glucast").startswith("glucast"):
                raise
            return _unavailable(cmd_name, str(error.name))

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
