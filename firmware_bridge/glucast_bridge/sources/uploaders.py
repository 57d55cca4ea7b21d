"""The uploaders that share a server. Each is dated and delivered as a sensor of its own.

The first has the source's name, and a further one is "NAME/DEVICE". One that has been silent for hours while another
went on is forgotten, so a new phone, or a new sensor whose name is in its `device`, comes to have the source's name.
"""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

from glucast_bridge.sources.base import CAN_ALARM_FOR, FURTHER_SENSOR, LONGEST_BACKFILL
from glucast_bridge.sources.dating import Dating
from glucast_bridge.sources.ledger import Entry
from glucast_bridge.sources.pace import SILENT_FEED

# Any beyond this many share one name.
_MOST, _THE_REST = 6, "others"
_LONGEST_NAME = 32
_HOUR = 3600.0


class Uploaders:
    """In the cursor, the first one's keys lie at the top, where they were when a feed had one uploader."""

    KEYS = (*Dating.KEYS, "device", "further")

    def __init__(self, saved: dict[str, Any], may_have_extras: bool) -> None:
        further = {device: Dating(it, may_have_extras) for device, it in saved.get("further", {}).items()}
        # By device, in order of appearance.
        self.datings = {saved.get("device", ""): Dating(saved, may_have_extras), **further}
        self._is_first_known = "device" in saved

    @property
    def first(self) -> Dating:
        return next(iter(self.datings.values()))

    @property
    def leading(self) -> Dating:
        """The one with the newest reading."""
        return max(self.datings.values(), key=lambda dating: dating.ledger.latest)

    @property
    def through(self) -> float:
        """The stamp after which the server is to be asked. A silent uploader does not hold it back."""
        to_redate = [it.ledger.through for it in self.datings.values() if it.ledger.mistaken and not it.is_holding]
        return min(to_redate, default=max(it.ledger.through for it in self.datings.values()))

    def saved(self) -> dict[str, Any]:
        (device, first), *further = self.datings.items()
        saved = first.saved() | ({"device": device} if device or further else {})
        return saved | ({"further": {device: dating.saved() for device, dating in further}} if further else {})

    def sensor_name(self, source: str, device: str) -> str:
        device = _as_name(device)
        return source if self.datings.get(device) is self.first else f"{source}{FURTHER_SENSOR}{device or 'unnamed'}"

    def share_out(self, page: Mapping[str, Sequence[Entry]], server_now: float) -> dict[str, list[Entry]]:
        """A page's entries, from their uploaders' own names to the keys of `datings`, which gains any that is new."""
        page = {_as_name(device): entries for device, entries in page.items() if entries}
        shares: dict[str, list[Entry]] = {}
        in_order = _by_seniority(page, server_now)
        if in_order and not self._is_first_known:
            if not ("" in page and self.first.ledger.through):
                self.datings = {in_order[0]: self.first}
            self._is_first_known = True
        for device in in_order:
            key = device if device in self.datings or len(self.datings) < _MOST else _THE_REST
            if entries := [it for it in page[device] if not self._is_old_copy(key, it, server_now)]:
                if key not in self.datings:
                    self.datings[key] = self.leading.for_another_uploader()
                shares.setdefault(key, []).extend(entries)
        return shares

    def finish_poll(self, since: float, now: float) -> None:
        """Every page from the stamp `since` on has been dated."""
        oldest_wanted = now + min(self.first.server, 0) - LONGEST_BACKFILL + _HOUR
        if since > max(self.through, oldest_wanted):
            return  # a correction has made older pages necessary
        for dating in self.datings.values():
            dating.finish_poll(now)
        gone_before = self.through - CAN_ALARM_FOR
        self.datings = {device: it for device, it in self.datings.items() if _last_stamp(it) >= gone_before}

    def _is_old_copy(self, device: str, entry: Entry, server_now: float) -> bool:
        """Loop can upload each reading again hours later, under another name. That is no sensor with a slow clock."""
        others = (dating for other, dating in self.datings.items() if other != device)
        return server_now - entry.stamp > _HOUR and any(entry in dating.ledger.seen for dating in others)


def _last_stamp(dating: Dating) -> float:
    ledger = dating.ledger
    return max(ledger.through, ledger.newest_stamp, max(ledger.seen).stamp if dating.is_holding and ledger.seen else 0)


def _by_seniority(page: Mapping[str, Sequence[Entry]], server_now: float) -> list[str]:
    """Those that still report, by how long they have; then the others."""
    last = {device: min(max(entries).stamp, server_now) for device, entries in page.items()}
    reporting_from = max(last.values(), default=0.0) - SILENT_FEED
    return sorted(page, key=lambda device: (last[device] < reporting_from, min(page[device]).stamp, device))


def _as_name(device: str) -> str:
    """Short and printable, and still different for different devices."""
    if len(device) <= _LONGEST_NAME and device.isprintable():
        return device
    mark = hashlib.sha256(device.encode(errors="backslashreplace")).hexdigest()[:4]
    return f"{''.join(filter(str.isprintable, device))[: _LONGEST_NAME - len(mark) - 1]}~{mark}"
