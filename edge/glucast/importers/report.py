"""What was found in each file, and what was left out."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from glucast.importers.options import NamedColumn
from glucast.importers.problems import quoted
from glucast.importers.totals import DailyTotals
from glucast.recording import Recording
from glucast.units import Unit
from glucast_bridge.events import Kind

_PLACES_SHOWN = 5


@dataclass
class Skipped:
    """Rows left out for one reason. A fault is a row that should have been readable."""

    is_fault: bool
    count: int = 0
    places: list[int] = field(default_factory=list)
    example: str = ""

    def add(self, place: int) -> None:
        if self.places[-1:] != [place]:
            self.count += 1
            self.places[_PLACES_SHOWN:] = []
            self.places.append(place)


class StatedInsulin(NamedTuple):
    """A column of daily totals."""

    title: str
    units: float  # their sum
    days: int


@dataclass
class FileReport:
    name: str
    format: str
    place_word: str = "line"
    promises_glucose: bool = True
    unit: Unit | None = None
    skipped: dict[str, Skipped] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    clock_goes_back_at: int | None = None
    left_out: dict[tuple[str, str, str], Skipped] = field(default_factory=dict)  # by title, substance and reason
    named_columns: set[NamedColumn] = field(default_factory=set)  # those of --column that were found here
    has_coarse_basal: bool = False  # hourly sums, which another file's rates replace
    stated_insulin: StatedInsulin | None = None
    knows_local_time: bool = False  # an offset of zero is the person's own, and not just what every record says
    cautions: list[str] = field(default_factory=list)
    merged: Counter[Kind] = field(default_factory=Counter)  # copies within this file

    def skip(self, place: int, reason: str, *, is_fault: bool, example: str = "") -> None:
        (self.skipped.get(reason) or self.skipped.setdefault(reason, Skipped(is_fault, example=example))).add(place)

    def leave_out(self, title: str, substance: str, why: str, place: int | None = None) -> None:
        rows = self.left_out.setdefault((title, substance, why), Skipped(is_fault=True))
        if place is not None:
            rows.add(place)

    def describe_left_out(self) -> list[str]:
        return [
            f"{self.name}: {quoted(title)} seems to hold {substance} that was not read"
            + (f" ({self._places(rows)}): {why}" if rows.count else f": {why}")
            for (title, substance, why), rows in self.left_out.items()
        ]

    def describe_skipped(self, *, faults_only: bool = False) -> list[str]:
        return [
            f"skipped {skipped.count:,} ({self._places(skipped)}): {reason}"
            + (f", such as {skipped.example}" if skipped.example else "")
            for reason, skipped in self.skipped.items()
            if skipped.is_fault or not faults_only
        ]

    def _places(self, skipped: Skipped) -> str:
        shown = ", ".join(map(str, sorted(skipped.places[:_PLACES_SHOWN])))
        plural = "s" if skipped.count > 1 else ""
        return f"{self.place_word}{plural} {shown}{', ...' if skipped.count > _PLACES_SHOWN else ''}"


@dataclass
class Report:
    files: list[FileReport] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    merged: Counter[Kind] = field(default_factory=Counter)  # copies, within files and between them

    def warnings(self) -> list[str]:
        """Only what the user may have lost."""
        lines = [f"{file.name}: {line}" for file in self.files for line in file.describe_skipped(faults_only=True)]
        if self.passed_over:
            more = f" and {len(self.passed_over) - 1:,} more" if len(self.passed_over) > 1 else ""
            lines.append(f"passed over {self.passed_over[0]}{more}: not a known format")
        return self._all_cautions() + lines

    def _all_cautions(self) -> list[str]:
        left_out = [line for file in self.files for line in file.describe_left_out()]
        return (
            left_out
            + self.cautions
            + [f"{file.name}: {caution}" for file in self.files for caution in file.cautions]
            + [
                f"{file.name}, {file.place_word} {file.clock_goes_back_at}: the clock goes back an hour, "
                "so two hours of readings overlap; add --timezone to part them"
                for file in self.files
                if file.clock_goes_back_at
            ]
        )

    def describe(self, recording: Recording) -> list[str]:
        lines = []
        for file in self.files:
            lines.append(f"{file.name}: {file.format}{f', {file.unit}' if file.unit else ''}")
            lines += [f"  {line}" for line in (*file.notes, *file.describe_skipped())]
        lines += [f"{name}: passed over, not a known format" for name in self.passed_over]
        events, clock = recording.events, recording.clock
        first, last = (clock.to_datetime(events[end].time).isoformat(" ", "minutes") for end in (0, -1))
        lines.append(f"From {first} to {last}{' (wall clock)' if clock.is_wall else ''}")
        counts = Counter(event.kind for event in events)
        lines += [f"  {kind:<18}{counts[kind]:>9,}" for kind in Kind if counts[kind]]
        lines += DailyTotals.of(recording).describe()
        if not counts[Kind.CGM] and not counts[Kind.FINGERSTICK]:
            lines.append("No glucose readings: add the CGM or meter export to get a forecast")
        if self.merged.total():
            kinds = ", ".join(f"{self.merged[kind]:,} {kind}" for kind in Kind if self.merged[kind])
            lines += [f"Duplicates dropped: {self.merged.total():,}", f"  merged with what they repeat: {kinds}"]
        return lines + [f"Warning: {caution}" for caution in self._all_cautions()]
