"""Reads any table of times with glucose, doses, meals or wearable values."""

import re
from collections import Counter
from dataclasses import replace
from itertools import chain, islice, takewhile

from glucast.importers.cells import words
from glucast.importers.cells.dose_titles import (
    DAILY_TOTAL,
    DOSE_KINDS,
    INSULIN_KINDS,
    is_total_or_part,
    possible_kind,
    substance,
)
from glucast.importers.cells.numbers import amount_or_none, number_or_none, unit_named_in
from glucast.importers.cells.stamps import is_stamp
from glucast.importers.cells.words import fold
from glucast.importers.collector import Collector
from glucast.importers.formats import TableFormat
from glucast.importers.left_out import DoseWatch
from glucast.importers.plain.columns import (
    JUST_A_VALUE,
    Columns,
    find_columns,
    is_titled_glucose,
    kind_named_in,
    own_time,
    type_column,
)
from glucast.importers.plain.doses import Dose, doubt_about
from glucast.importers.plain.flags import dose_flag, flag, suggest
from glucast.importers.problems import quoted
from glucast.importers.unpacking.table import ABSENT, Row, Section, Table
from glucast_bridge.events import Kind

_WIDE = 10  # columns
_PERSON = r"(?:(?:subject|patient|participant|person|user|pt|usubj)(?: ?(?:id|no|number))?|id)$"
_NO_READING = re.compile(rf"{words.ALERT}|threshold|target|keto|\bscan|^(?:bolus|basal|insulin|carbs?|steps|heart)")
_TIME_OF_TEST = re.compile(r"\b(?:before|after|pre|post|fasting|bedtime|random)")
_CONTROL_SOLUTION = re.compile(words.CONTROL_SOLUTION)
_LABEL = r".*(?:type?|typename|kind|category)$|event$|(?:insulin|medication|drug)(?: ?name)?$"


class _Glucose:
    """Reads the columns of glucose."""

    def __init__(self, section: Section, columns: Columns, collector: Collector, labels: list[int]) -> None:
        self._section, self._columns, self._collector, self._labels = section, columns, collector, labels
        self.kinds = self._one_of_each_kind()
        self._units = {column: unit_named_in(section.header[column]) for column in self.kinds}
        self.unit_column = section.column("units?$|einheit$|unite$|unidad$")
        self.type_column = type_column(section)
        has_own_list = self.type_column != ABSENT and own_time(section, self.type_column, columns.time) != ABSENT
        if has_own_list or columns.own_times.keys() & self.kinds.keys():
            self.type_column = ABSENT  # lists stand side by side, so a row's cells have nothing to do with each other
        types = " ".join(fold(cells[self.type_column]) for cells in section.sample)
        self._has_sensor_rows = bool(re.search(words.SENSOR, types))
        is_named_and_untyped = columns.named & self.kinds.keys() and not re.search(words.GLUCOSE, types)
        self._mixed = {
            column
            for column in self.kinds
            if column in columns.others
            or (re.match(JUST_A_VALUE, section.names[column]) and not self._units[column] and not is_named_and_untyped)
        }

    def _one_of_each_kind(self) -> dict[int, Kind | None]:
        """A second column of one kind is the same readings in the other unit, or else the user must choose."""
        header, chosen = self._section.header, dict[Kind | None, int]()
        for column, kind in sorted(self._columns.glucose.items(), key=lambda item: len(header[item[0]])):
            first = chosen.setdefault(kind, column)
            is_plainest = self._section.names[first] == "glucose"
            if first != column and not is_plainest and unit_named_in(header[first]) == unit_named_in(header[column]):
                raise self._collector.error(
                    self._section.table.head[self._section.index][0],
                    f"{quoted(header[first])} and {quoted(header[column])} both look like glucose; say which is which, "
                    f"as in {suggest(self._section) or flag('glucose', self._section, first)}",
                )
        return {column: kind for kind, column in chosen.items()}

    def read(self, line: int, when: str, cells: list[str]) -> None:
        collector, columns = self._collector, self._columns
        row_type, unit_name = fold(cells[self.type_column]), cells[self.unit_column]
        for column, kind in self.kinds.items():
            if not cells[column]:
                continue
            if kind is not Kind.FINGERSTICK and self._labels and self._is_message(cells):
                collector.ignore(line, "readings that a message only repeats")
                continue
            if row_type or unit_name:
                if not self._is_glucose(column, row_type, unit_name):
                    if column not in columns.others:
                        collector.ignore(line, "alerts, scans and other rows that are not readings")
                    continue
                if not (kind and column in columns.named):
                    kind = self._kind_of(row_type) or kind
            if kind is None:
                collector.is_kind_open = True
            unit = self._units[column] or unit_named_in(unit_name)
            collector.add(line, columns.when_of(column, cells, when), kind or Kind.CGM, cells[column], unit)

    def _is_message(self, cells: list[str]) -> bool:
        return any(fold(cells[column]) == "message" for column in self._labels)

    def _is_glucose(self, column: int, row_type: str, unit_name: str) -> bool:
        """A column titled only "Value" holds whatever each row's type or unit says."""
        if _NO_READING.search(row_type):
            return False
        if column not in self._mixed:
            return True
        if unit_name:
            return bool(unit_named_in(unit_name))
        is_test = _TIME_OF_TEST.search(row_type) and not possible_kind(row_type.replace("meal", ""))
        return bool(re.search(words.GLUCOSE, row_type) or kind_named_in(row_type) or is_test)

    def _kind_of(self, row_type: str) -> Kind | None:
        if row_type == "cbg":  # as a type, it is Tidepool's "continuous"; as a title, it is "capillary"
            return Kind.CGM
        is_blood = row_type == "bg" or (self._has_sensor_rows and "blood" in row_type)
        return kind_named_in(row_type) or (Kind.FINGERSTICK if is_blood else None)


class _Doses:
    """Holds the doses and meals back until each column has been seen whole, and says which were left out."""

    def __init__(self, section: Section, columns: Columns, collector: Collector, labels: list[int]) -> None:
        self._section, self._columns, self._collector, self._labels = section, columns, collector, labels
        self._held: dict[int, list[Dose]] = {c: [] for c, kind in columns.others.items() if kind in DOSE_KINDS}
        self._watch = DoseWatch(section.header, columns.unread(section))
        self._unread_rows: dict[Kind, tuple[int, str]] = {}  # the column and the label of a row with no dose read

    def read(self, line: int, when: str, cells: list[str]) -> None:
        self._watch.see(cells)
        labelled = self._labelled_kinds(cells) if self._labels else {}
        is_read = False
        for column, held in self._held.items():
            cell, kind = cells[column], self._columns.others[column]
            if not cell or fold(cell) in words.MISSING:
                continue
            is_labelled = kind in labelled or (kind is Kind.BOLUS and Kind.BASAL_DOSE in labelled)
            if column in self._columns.glucose and not is_labelled:  # one column of values for every type of row
                continue
            is_read = True
            if kind is Kind.BOLUS and Kind.BOLUS not in labelled:
                kind = next((other for other in (Kind.BASAL_RATE, Kind.BASAL_DOSE) if other in labelled), kind)
            amount = amount_or_none(cell)
            if amount == 0 and kind is not Kind.BASAL_RATE:
                continue
            if stamp := self._collector.stamp(line, self._columns.when_of(column, cells, when)):
                held.append(Dose(line, stamp, kind, cell, amount))
        if not is_read:
            self._unread_rows |= labelled

    def _labelled_kinds(self, cells: list[str]) -> dict[Kind, tuple[int, str]]:
        """What the row's labels say that it holds. A label that says just "insulin" gives way to one that says more."""
        found: dict[Kind, tuple[int, str]] = {}
        for column in self._labels:
            label = words.spaced(cells[column])
            if label and not _TIME_OF_TEST.search(label) and (kind := possible_kind(label)):
                is_temporary = kind is Kind.BASAL_DOSE and re.search("temp|sched", label)
                found[Kind.BASAL_RATE if is_temporary else kind] = (column, cells[column])
        is_vague = Kind.BOLUS in found and not re.search(words.RAPID_ACTING, fold(found[Kind.BOLUS][1]))
        if is_vague and len(found.keys() & set(INSULIN_KINDS)) > 1:
            del found[Kind.BOLUS]
        return found

    def finish(self) -> None:
        section, collector = self._section, self._collector
        for column, held in self._held.items():
            kind = self._columns.others[column]
            if column not in self._columns.named and (doubt := doubt_about(held, kind)):
                why = f"{doubt}; to read it all the same, add {flag(kind, section, column)}"
                collector.leave_out(section.header[column], substance(kind), why)
                continue
            for dose in held:
                collector.add(dose.line, dose.when, dose.kind, dose.cell)
        for column, amount in self._watch.first_amounts.items():
            title, kind = section.header[column], self._watch.kinds[column]
            if not is_total_or_part(title):
                why = f"its title leaves that open; if it does, add {dose_flag(section, column, kind, amount)}"
                collector.leave_out(title, substance(kind), why)
            elif not collector.has((Kind.BASAL_DOSE, Kind.BASAL_RATE) if kind is Kind.BASAL_DOSE else (kind,)):
                why = f"it looks like a total, a part or another unit; if not, add {flag(kind, section, column)}"
                collector.leave_out(title, substance(kind), why)
        if not collector.report.left_out:
            self._report_unread_rows()

    def _report_unread_rows(self) -> None:
        section = self._section
        values = [column for column in self._columns.glucose if re.match(JUST_A_VALUE, section.names[column])]
        for kind, (column, label) in self._unread_rows.items():
            is_meal_tag = kind is Kind.CARBS and not values and not re.search(words.CARBS, fold(label))
            if not is_meal_tag:
                cure = f"; if they are in {quoted(section.header[values[0]])}, add " if values else ""
                cure += flag(kind, section, values[0]) if values else ""
                why = f"no column is known to hold the amounts of its {quoted(label)} rows{cure}"
                self._collector.leave_out(section.header[column], substance(kind), why)


class _Reader:
    def __init__(self, section: Section, columns: Columns, collector: Collector) -> None:
        self._section, self._columns, self._collector = section, columns, collector
        self._unread = columns.unread(section)
        labels = [
            column
            for column in dict.fromkeys([*section.columns(_LABEL), type_column(section)])
            if column in self._unread and all(number_or_none(cells[column]) is None for cells in section.sample)
        ]
        self._glucose = _Glucose(section, columns, collector, labels)
        self.doses = _Doses(section, columns, collector, labels)
        self._others = {column: kind for column, kind in columns.others.items() if kind not in DOSE_KINDS}
        self._values = [*self._glucose.kinds, *columns.others]
        self._control_column, self._person_column = section.column("[ck]ontrol"), section.column(_PERSON)
        self._people: Counter[str] = Counter()
        collector.report.promises_glucose |= bool(columns.glucose)
        self._total = next((column for column in section.columns(DAILY_TOTAL) if column in self._unread), ABSENT)
        collector.list_starts.append(collector.count)
        is_titled = all(is_titled_glucose(section, column) for column in self._glucose.kinds)
        collector.is_glucose_titled = is_titled and collector.is_glucose_titled is not False
        collector.report.named_columns |= section.named_columns().keys()
        used = (self._glucose.unit_column, self._glucose.type_column, self._control_column, self._person_column)
        if left := [quoted(section.header[c]) for c in self._unread if section.header[c] and c not in used]:
            collector.note(f"columns not read: {', '.join(left[:8])}{', ...' if len(left) > 8 else ''}")

    def read(self, line: int, cells: list[str]) -> None:
        collector, when, before = self._collector, self._columns.when(cells), self._collector.count
        if not when[:1].isdigit() and not is_stamp(when):  # such as the title of another list
            collector.list_starts.append(before)
        if cells[self._total]:
            collector.add_daily_total(line, when, self._section.header[self._total], cells[self._total])
        if cells[self._person_column]:
            self._check_person(line, cells[self._person_column])
        if self._unread and self._is_control(cells):
            collector.ignore(line, "tests with control solution")
            return
        self._glucose.read(line, when, cells)
        self.doses.read(line, when, cells)
        for column, kind in self._others.items():
            add = collector.add if kind is Kind.STEPS else collector.add_amount
            add(line, self._columns.when_of(column, cells, when), kind, cells[column])
        if collector.count == before and not any(cells[column] for column in self._values):
            collector.ignore(line, "rows with no value")

    def _is_control(self, cells: list[str]) -> bool:
        if fold(cells[self._control_column]) not in ("", "0", "no", "nein", "non", "false"):
            return True
        return any(cells[c][:1].isalpha() and _CONTROL_SOLUTION.search(fold(cells[c])) for c in self._unread)

    def _check_person(self, line: int, person: str) -> None:
        """A column of row numbers never repeats; one of people does."""
        self._people[person] += 1
        if self._people[person] == 3 and sum(count >= 3 for count in self._people.values()) > 1:
            title = quoted(self._section.header[self._person_column])
            raise self._collector.error(line, f"column {title} names several people; give each their own file")


def _is_new_header(cells: list[str]) -> bool:
    titles = [cell for cell in cells if cell]
    is_text = len(titles) >= 2 and not any(cell[0].isdigit() for cell in titles)
    return is_text and any(re.search(words.TIME, fold(cell)) for cell in titles)


def _read(section: Section, collector: Collector) -> None:
    rows = section.rows()
    section = _up_to_next_header(section)
    reader = _reader_for(section, collector)
    while row := next(rows, None):
        line, cells = row
        if not cells[0][:1].isdigit() and _is_new_header(cells):
            sample = list(islice(rows, 30))
            rows = chain(sample, rows)
            section = _up_to_next_header(Section(_table_of([row, *sample], section.table), 0, cells, section.named))
            if reader:
                reader.doses.finish()
            reader = _reader_for(section, collector)
        elif cells[0].startswith("#"):
            continue
        elif reader:
            reader.read(line, cells if len(cells) > len(section.header) else section.pad(cells))
        else:
            collector.reject(line, "the section has no known column", ",".join(section.header))
    if reader:
        reader.doses.finish()


def _reader_for(section: Section, collector: Collector) -> _Reader | None:
    columns = find_columns(section)
    return _Reader(section, columns, collector) if columns else None


def _table_of(rows: list[Row], table: Table) -> Table:
    return replace(table, rows=lambda: iter(rows))


def _up_to_next_header(section: Section) -> Section:
    """The section's first rows, with none of another section's among them."""
    head, start = section.table.head, section.index + 1
    rows = head[:start] + list(takewhile(lambda row: not _is_new_header(row[1]), head[start:]))
    return replace(section, table=_table_of(rows, section.table))


def _recognises(section: Section) -> bool:
    section = _up_to_next_header(section)
    # In a wide table, rows longer than the header mean that it has lost a title and no longer fits its columns.
    widths = [len(cells) for _, cells in section.table.head[section.index + 1 :]]
    has_lost_a_title = len(section.header) >= _WIDE and min(widths, default=0) > len(section.header)
    return not has_lost_a_title and find_columns(section) is not None


def _is_bare(section: Section) -> bool:
    return not section.table.sections() and _recognises(section)


FORMAT = TableFormat("plain table", _recognises, _read, promises_glucose=False, accounts_for_doses=True)
BARE_FORMAT = replace(FORMAT, recognises=_is_bare, is_headerless=True)
