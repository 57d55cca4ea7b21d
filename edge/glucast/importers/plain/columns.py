"""Works out what the columns of an unknown table hold, from their titles, their first rows and --column."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from glucast.importers.cells import words
from glucast.importers.cells.dose_titles import DOSE_KINDS, certain_kind, is_just_insulin
from glucast.importers.cells.numbers import number_or_none, unit_named_in
from glucast.importers.cells.stamps import is_date, is_stamp, is_time_of_day, join_date_and_time
from glucast.importers.unpacking.table import ABSENT, Section
from glucast_bridge.events import Kind

NOT_A_READING = (
    r"\b(?:rate|delta|change|trend|raw|isig|target|input|limit|threshold|mean|average|avg|min|max|sd|id|type|units?"
    r"|source|status|flag|scan|low|high|index)\b|forecast|predict|keto|ceto|eingabe|a1c|cholest|triglyc|lactat|creatin"
    r"|\b(?:time|date|timestamp|millis)$"
)
METER_HINT = rf"{words.METER}|{words.CALIBRATION}|\bfp\b|^meter|blood"  # enough for a suggestion, but not to read by
_TYPE = r"(?:.* ?type|typ|kind|source|event|description|category|metric|parameter|signal)$"
JUST_A_VALUE = (
    r"(?:(?:test|meter|blood) ?)?(?:value|reading|measurement|result|level|wert|messwert|messung|ergebnis|valeur|mesure"
    r"|resulta(?:t|do|at)|risultato|valore?|nivel|niveau|lectura|waarde|meting|varde|vaerdi|verdi|arvo|tulos|wynik"
    r"|hodnota|значение|результат|уровень)s?$"
)
_NOT_AN_AMOUNT = r"\b(?:ratio|target|variability|zone|id|goal)\b|total|type|gesamt"
# What else a meter's log may have a column for.
_BESIDE_A_TEST = (
    r"^(?:|no|nr|id|index|number|row|record|type?|event|category|units?)$|not[aei]|[ck]om+ent|remar[kq]|bemerk|tag|label"
    r"|meal|mahlzeit|repas|period|context|marker|flag|status|device|meter$|serial"
)
_DIGIT = re.compile(r"\d")
_HAS_NO_OFFSET = re.compile(r"[^:]*:[\d:.,]+(?: ?[ap]m)?", re.IGNORECASE)
_OTHER_KINDS = {
    Kind.CALORIES: r"calories eaten|meal calories",
    Kind.HBA1C: r"(?:hb ?)?a1c",
    Kind.HEART_RATE: r"heart ?rate|hr$|pulse?\b",
    Kind.BREATHING_RATE: r"breathing rate|respiratory rate",
    Kind.STEPS: r"steps|step count",
}
_GLUCOSE_ROLES = {"glucose": None, "cgm": Kind.CGM, "fingerstick": Kind.FINGERSTICK}


@dataclass(frozen=True)
class Columns:
    """`glucose` maps a column to its kind, or to None where only the spacing of the readings can tell."""

    time: int
    date: int
    is_utc: bool
    glucose: dict[int, Kind | None]
    others: dict[int, Kind]
    named: set[int]  # by --column
    own_times: dict[int, int]  # for a column of values that has a column of times to itself

    def when(self, cells: list[str]) -> str:
        when = cells[self.time] if self.date == ABSENT else join_date_and_time(cells[self.date], cells[self.time])
        return f"{when} UTC" if self.is_utc and _HAS_NO_OFFSET.fullmatch(when) else when

    def when_of(self, column: int, cells: list[str], row_time: str) -> str:
        return cells[self.own_times[column]] if column in self.own_times else row_time

    def unread(self, section: Section) -> list[int]:
        read = {self.time, self.date, *self.glucose, *self.others, *self.own_times.values()}
        return [column for column in range(len(section.header)) if column not in read]


def find_columns(section: Section) -> Columns | None:
    time, date = time_columns(section)
    if time == ABSENT:
        return None
    roles = [(role, column) for (role, _), column in section.named_columns().items()]
    glucose = {column: _GLUCOSE_ROLES[role] for role, column in roles if role in _GLUCOSE_ROLES}
    others = {column: Kind(role) for role, column in roles if role in tuple(Kind) and role not in _GLUCOSE_ROLES}
    named = {*glucose, *others}
    free = [column for column in range(len(section.header)) if column not in (time, date, *named)]
    others |= {c: kind for c, kind in _other_columns(section, free).items() if kind not in others.values()}
    found = _glucose_columns(section, [column for column in free if column not in others], time)
    if not glucose and not found:  # one column of values may serve every type of row
        found = {c: None for c in named if re.match(JUST_A_VALUE, section.names[c]) and _names_glucose_rows(section)}
    if not glucose or set(glucose.values()) == {Kind.FINGERSTICK}:
        glucose |= {column: kind for column, kind in found.items() if kind not in glucose.values()}
    elif Kind.FINGERSTICK not in glucose.values():
        glucose |= {column: kind for column, kind in found.items() if kind is Kind.FINGERSTICK}
    own_times = {c: own for c in (*glucose, *others) if (own := own_time(section, c, time)) != ABSENT}
    for role, own in roles:
        own_times |= {column: own for other, column in roles if role == f"{other}_time"}
    is_utc = bool(re.search(r"\b(?:utc|gmt|zulu)\b(?! ?\d)", section.names[time]))
    return Columns(time, date, is_utc, glucose, others, named, own_times) if glucose or others else None


def is_titled_glucose(section: Section, column: int) -> bool:
    title = section.header[column]
    return bool(re.search(words.GLUCOSE, words.spaced(title)) or unit_named_in(title) or _names_glucose_rows(section))


def _names_glucose_rows(section: Section) -> bool:
    column = type_column(section)
    return any(re.search(f"{words.GLUCOSE}|{words.SENSOR}", words.fold(cells[column])) for cells in section.sample)


def own_time(section: Section, column: int, time: int) -> int:
    """As `MeterDisplayTime` is for `MeterValue`, in a table whose time is `GlucoseDisplayTime`."""
    names = [name.replace(" ", "") for name in section.names]
    stem = words.spaced(section.header[column]).partition(" ")[0].removesuffix("value").removesuffix("type")
    if len(stem) < 2 or names[time].startswith(stem):
        return ABSENT
    # Of several clocks, the one that is titled like the table's. A list may be empty in the first rows.
    found = [c for c, name in enumerate(names) if name.startswith(stem) and name.endswith(("time", "timestamp"))]
    alike = [c for c in found if names[time].endswith(ending := names[c].removeprefix(stem)) and ending != names[time]]
    stamped = [c for c in alike + found if _mostly(section, c, is_stamp)]
    unused = [c for c in alike if not any(cells[c] or cells[column] for cells in section.sample)]
    return next(iter(stamped + unused), ABSENT)


def _mostly(section: Section, column: int, test: Callable[[str], object]) -> bool:
    cells = [cells[column] for cells in section.sample[:30] if cells[column]]
    return bool(cells) and sum(bool(_DIGIT.search(cell) and test(cell)) for cell in cells) >= len(cells) / 2


def time_columns(section: Section) -> tuple[int, int]:
    """The column of timestamps and ABSENT, or the columns of the time of day and of the date."""

    def is_titled(column: int) -> bool:
        return bool(re.search(words.TIME, section.names[column])) or (column == 0 and not section.names[0])

    def is_day(cell: str) -> bool:
        return is_date(join_date_and_time(cell, "").strip())

    every = sorted(
        range(len(section.header)),
        key=lambda column: (not re.search("display|local", section.names[column]), not is_titled(column)),
    )
    # Any large number could be a count of days, and 7.25 could be a time of day; such a column needs its title.
    every = [column for column in every if is_titled(column) or not _mostly(section, column, number_or_none)]
    dates = [column for column in every if _mostly(section, column, is_day)]
    clocks = [column for column in every if _mostly(section, column, is_time_of_day)]
    stamps = [column for column in every if _mostly(section, column, is_stamp)]
    named = {role: column for (role, _), column in section.named_columns().items()}
    if "time" in named:
        needs_date = dates and _mostly(section, named["time"], is_time_of_day)
        return named["time"], named.get("date", dates[0] if needs_date else ABSENT)
    if "date" in named:
        return (clocks[0], named["date"]) if clocks else (named["date"], ABSENT)
    if dates and clocks:
        return clocks[0], dates[0]
    # Failing those, a column that is only titled so: each of its rows is then reported as unreadable.
    return next(iter(stamps + dates + section.columns("time$|timestamp$|date ?time$")), ABSENT), ABSENT


def _other_columns(section: Section, free: list[int]) -> dict[int, Kind]:
    others: dict[int, Kind] = {}
    for kind, pattern in _OTHER_KINDS.items():
        for column in section.columns(pattern):
            if column in free and column not in others and not re.search(_NOT_AN_AMOUNT, section.names[column]):
                others[column] = kind
                break
    for kind in DOSE_KINDS:
        titled = [column for column in free if certain_kind(section.header[column]) is kind]
        titled = [column for column in titled if not is_just_insulin(section.header[column])] or titled
        if len(titled) > 1:
            titled = [column for column in titled if not _is_text(section, column)]
        if len(titled) == 1 and not _is_text(section, titled[0]):  # two may be one dose written twice
            others[titled[0]] = kind
    return others


def _is_text(section: Section, column: int) -> bool:
    cells = [cells[column] for cells in section.sample if words.fold(cells[column]) not in words.MISSING]
    return bool(cells) and not any(map(_DIGIT.search, cells))


def _glucose_columns(section: Section, free: list[int], time: int) -> dict[int, Kind | None]:
    names = [words.spaced(title) for title in section.header]
    if section.index < 0:
        filled = [column for column in free if any(cells[column] for cells in section.sample)]
        numeric = [column for column in filled if _mostly(section, column, number_or_none)]
        return {numeric[0]: None} if len(numeric) == len(filled) == 1 else {}

    def may_be_glucose(column: int) -> bool:
        is_empty = not any(cells[column] for cells in section.sample)
        if _mostly(section, column, lambda cell: ":" in cell and is_stamp(cell)):
            return False
        has_numbers = any(_is_reading(cells[column]) for cells in section.sample)
        return (is_empty or has_numbers) and not re.search(NOT_A_READING, names[column])

    free = list(filter(may_be_glucose, free))
    found = [c for c in free if re.search(words.GLUCOSE, names[c])]
    found = found or [c for c in free if unit_named_in(section.header[c])]
    is_about_glucose = re.search(words.GLUCOSE, " ".join(names)) or any(
        unit_named_in(cell) for cells in section.sample[:3] for cell in cells
    )
    untold = [c for c, name in enumerate(names) if not re.search(f"{_BESIDE_A_TEST}|{words.TIME}", name)]
    if not found and (is_about_glucose or sum(map(bool, names)) <= 3 or len(untold) == 1):
        found = [column for column in free if re.match(JUST_A_VALUE, names[column])]
    kinds = {column: kind_named_in(names[column]) for column in found}
    # A second list beside the first, such as a meter's with times of its own, is for the user to name.
    beside = [c for c in free if c not in found and re.match(JUST_A_VALUE, names[c])]
    kinds |= {column: None for column in beside if found and own_time(section, column, time) != ABSENT}
    if Kind.CGM in kinds.values():  # then a second column is the meter's
        kinds = {
            c: kind or (Kind.FINGERSTICK if re.search(r"\bbg\b|blood", names[c]) else None) for c, kind in kinds.items()
        }
    return kinds


def type_column(section: Section) -> int:
    """The column that says what each row holds."""
    for column, name in enumerate(section.names):
        types = {words.fold(cells[column]) for cells in section.sample if len(cells[column]) < 40}
        is_prose = re.search("note|notiz|comment|kommentar|remark|tag|device|text", name)
        if not is_prose and any(re.search(words.GLUCOSE, row_type) for row_type in types):
            return column
    return section.column(_TYPE)


def _is_reading(cell: str) -> bool:
    return any(map(str.isdigit, cell[:2])) or words.fold(cell) in words.LOW | words.HIGH


def kind_named_in(name: str) -> Kind | None:
    is_sensor, is_meter = re.search(words.SENSOR, name), re.search(f"{words.METER}|{words.CALIBRATION}", name)
    if bool(is_sensor) == bool(is_meter):
        return None
    return Kind.CGM if is_sensor else Kind.FINGERSTICK
