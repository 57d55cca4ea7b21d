"""Rows of text, whether they came from delimited text, a workbook or JSON."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from glucast.importers.cells.stamps import is_stamp
from glucast.importers.cells.words import fold
from glucast.importers.options import NamedColumn

Row = tuple[int, list[str]]  # the line number and the trimmed cells

ABSENT = -1  # the index of a column that the file lacks; `Section.rows` ends every row with an empty cell

MAX_COLUMNS = 300
_HEAD_ROWS = 100
_WIDE = 30  # columns


@dataclass(frozen=True)
class Table:
    """`rows` starts from the top at each call, and leaves out empty rows."""

    name: str
    rows: Callable[[], Iterator[Row]]
    place_word: str = "line"
    unfinished_line: int | None = None  # the last, if no line break ends it

    @cached_property
    def head(self) -> list[Row]:
        return list(islice(self.rows(), _HEAD_ROWS))

    def sections(self, named: tuple[NamedColumn, ...] = ()) -> list["Section"]:
        """Each row that could be the header, with what follows it."""
        return [
            Section(self, index, cells, named)
            for index, (_, cells) in enumerate(self.head[: _HEAD_ROWS // 2])
            if sum(any(map(str.isalpha, cell)) and not cell[0].isdigit() for cell in cells) >= 2
            and not any(":" in cell and is_stamp(cell) for cell in cells)
        ]


@dataclass(frozen=True)
class Section:
    """The rows under one header, which is row `index` of the table's head; -1 if the table has no header."""

    table: Table
    index: int
    header: list[str]
    named: tuple[NamedColumn, ...] = ()
    reject: Callable[[int, str], None] = lambda line, reason: None
    watch: Callable[[list[str]], None] | None = None  # is shown each row that `rows` gives

    @cached_property
    def names(self) -> list[str]:
        return [fold(cell) for cell in self.header]

    @property
    def titles(self) -> list[list[str]]:
        return [cells for _, cells in self.table.head[: max(self.index, 0)]]

    @cached_property
    def sample(self) -> list[list[str]]:
        return [self.pad(cells) for _, cells in self.table.head[self.index + 1 :]]

    def pad(self, cells: list[str]) -> list[str]:
        return cells + [""] * max(len(self.header) + 1 - len(cells), 1)

    def has(self, *names: str) -> bool:
        return all(name in self.names for name in names)

    def column(self, pattern: str) -> int:
        """The first column whose folded name starts with a match."""
        return next(iter(self.columns(pattern)), ABSENT)

    def columns(self, pattern: str) -> list[int]:
        match = re.compile(pattern).match
        return [index for index, name in enumerate(self.names) if match(name)]

    def named_columns(self) -> dict[NamedColumn, int]:
        """Those that the user named and that are here: by title, by title however it is spelt, or by number."""
        found = {}
        for role, title in self.named:
            if title in self.header:
                found[role, title] = self.header.index(title)
            elif fold(title) and fold(title) in self.names:
                found[role, title] = self.names.index(fold(title))
            elif re.fullmatch("[1-9][0-9]{0,2}", title) and int(title) <= len(self.header):
                found[role, title] = int(title) - 1
        return found

    def title_of(self, column: int) -> str:
        return "" if column == ABSENT else self.header[column]

    def rows(self, *, has_sections: bool = False) -> Iterator[Row]:
        """Padded to the header and one cell more. A row that is cut short or has too many cells is rejected.

        With `has_sections`, the header is given again where it is repeated, and a wide row may have a cell to spare.
        """
        titles, width = _without_trailing_blanks(self.header), len(self.header)
        padding, previous, is_ragged = [""] * (width + 1), self.header, False
        keeps_titles = has_sections or not titles
        for line, cells in islice(self.table.rows(), self.index + 1, None):
            count = len(cells)
            if line == self.table.unfinished_line and _is_cut_short(cells, previous, 0 if is_ragged else width):
                self.reject(line, "the file ends in the middle of this row")
            elif count > width + (has_sections and width > _WIDE) and _has_slipped(cells, width):
                self.reject(line, "the row has more cells than the header, perhaps from a decimal comma")
            # Files that were joined end to end repeat the header.
            elif keeps_titles or cells[1:2] != titles[1:2] or _without_trailing_blanks(cells)[1:] != titles[1:]:
                padded = cells + (padding[count:] or [""])
                if self.watch:
                    self.watch(padded)
                yield line, padded
            if count > width and not any(cell[:1].isdigit() for cell in cells) and (cells[-1] or has_sections):
                width, padding = count, [""] * (count + 1)  # the header of a wider section
            previous, is_ragged = cells, is_ragged or 1 < count < width


def _without_trailing_blanks(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _has_slipped(cells: list[str], width: int) -> bool:
    """Delimiters in a closing remark do no harm, and nor does a longer row of titles."""
    return any(cells[width:]) and not cells[width - 1][:1].isalpha() and any(cell[:1].isdigit() for cell in cells)


def _is_cut_short(cells: list[str], previous: list[str], width: int) -> bool:
    if len(cells) < min(len(previous), width):
        return True
    # After 141, a last value of 14 is 14x cut short, and would pass for an urgent low.
    last, before = cells[-1], previous[-1]
    if not (re.fullmatch("[1-3][0-9]", last) and re.fullmatch(r"[0-9]{3}(\.[0-9]+)?", before)):
        return False
    return abs(int(last) * 10 + 5 - float(before)) <= 30 and cells[1:-1] == previous[1:-1]
