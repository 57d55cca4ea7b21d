"""Whether this release can load every source and output of a config. Nothing is opened, and nothing sent.

The installer runs it, as `python -m glucast.cli.checks.loading CONFIG`, before it switches to a new release.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

from glucast.errors import GlucastError
from glucast.service.config import Config, RecipientConfig, SourceConfig
from glucast.service.config.last_good import load_or_last_good
from glucast.service.recipients import configured_outputs
from glucast_bridge.errors import BridgeError


def loading_faults(path: Path) -> Iterator[str]:
    try:
        config = load_or_last_good(path, missing_ok=True)
    except GlucastError as error:
        yield str(error)
        return
    loads: dict[str, Callable[[], object]] = {f"the source '{it.name}'": partial(_source, it) for it in config.sources}
    loads |= {f"the recipient '{it.name}'": partial(_recipient, config, it) for it in config.recipients}
    loads["[outputs]"] = partial(configured_outputs, replace(config, recipients=()))
    for subject, load in loads.items():
        try:
            load()
        except (GlucastError, BridgeError, ImportError) as error:
            yield f"{subject} cannot be loaded ({error})"
        except Exception as error:  # its text could hold a secret
            yield f"{subject} cannot be loaded (unexpected {type(error).__name__})"


def _source(source: SourceConfig) -> None:
    source.type.build(source.name, source.settings)
    if source.type.link == "cloud":
        import_module("requests")  # the link imports it only to make a request


def _recipient(config: Config, recipient: RecipientConfig) -> None:
    configured_outputs(replace(config, recipients=(recipient,)))
    if recipient.type == "apprise" and not import_module("apprise").Apprise().add(recipient.url):
        raise GlucastError("Apprise cannot read its 'url'")


if __name__ == "__main__":
    faults = list(loading_faults(Path(sys.argv[1])))
    print("; ".join(faults))
    sys.exit(bool(faults))
