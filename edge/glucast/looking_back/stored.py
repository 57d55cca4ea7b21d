"""What the device holds, as the rest of this package reads it."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from glucast.errors import BundleError
from glucast.looking_back.progress import Progress, unseen
from glucast.recording import Recording
from glucast.service.config import Config
from glucast.service.storage.folder import DataFolder
from glucast.service.storage.precedence import CONTEXT, used_events
from glucast.service.storage.store import Store
from glucast_bridge.events import Event, Kind


def stored_events(
    store: Store, config: Config, start: float, end: float, kinds: Collection[Kind] = tuple(Kind)
) -> Iterator[Event]:
    """Those with start < time <= end, oldest first, with one sensor's reading for each moment."""
    return (it for it in used_events(store.rows(start - CONTEXT, end, kinds), config.cgm_order) if it.time > start)


def export_events(
    store: Store, config: Config, output: Path, start: float = -math.inf, progress: Progress = unseen
) -> Counter[Kind]:
    """Writes the event CSV, and returns how many it holds of each kind."""
    from glucast.importers import write_events  # which loads numpy

    counts: Counter[Kind] = Counter()

    def counted() -> Iterator[Event]:
        first, last = None, store.newest_reading(math.inf) or 0.0
        for number, event in enumerate(stored_events(store, config, start, math.inf)):
            first = first or event.time
            if number % 10_000 == 0 and event.time < last:
                progress("Writing the events", (event.time - first) / (last - first))
            counts[event.kind] += 1
            yield event

    write_events(counted(), config.clock, output)
    return counts


def stored_bundle(folder: DataFolder) -> Path | None:
    """The installed bundle, or the last good one if that is damaged. None is the starter."""
    from glucast.bundle import load_bundle  # which loads numpy

    for path in (folder.bundle, folder.last_good_bundle) if folder.bundle.exists() else ():
        with suppress(BundleError):
            load_bundle(path)
            return path
    return None


def own_files(config: Config) -> tuple[Path, ...]:
    """Those that no command's output may overwrite."""
    folder = config.folder
    return (config.path, folder.bundle, folder.last_good_bundle, *folder.path.glob(f"{folder.store.stem}.*db*"))


def with_zone_of(config: Config, recording: Recording) -> Recording:
    """As the service would see it. Times by the wall clock are the person's own already."""
    return replace(recording, clock=config.clock) if config.timezone and not recording.clock.is_wall else recording
