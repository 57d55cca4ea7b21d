"""Tandem's t:connect and Tandem Source: the same tables, as sections of one file or as a file each."""

import re
from collections import defaultdict
from collections.abc import Callable

from glucast.clock import HOUR
from glucast.importers.basal import PULSE
from glucast.importers.cells.numbers import unit_named_in
from glucast.importers.cells.stamps import join_date_and_time
from glucast.importers.cells.words import fold
from glucast.importers.collector import Collector
from glucast.importers.exports.meals import CalculatorMeals
from glucast.importers.formats import TableFormat
from glucast.importers.options import DateOrder
from glucast.importers.unpacking.table import ABSENT, Section
from glucast_bridge.events import Kind

_RowReader = Callable[[int, list[str]], None]

_ROUNDING = 0.03  # U, among three amounts with two decimals each


def _column(section: Section, pattern: str) -> int:
    """Some exports put spaces between the words of a title, and some do not."""
    return next((c for c, name in enumerate(section.names) if re.match(pattern, name.replace(" ", ""))), ABSENT)


def _has(section: Section, *patterns: str) -> bool:
    return all(_column(section, pattern) != ABSENT for pattern in patterns)


def _is_boluses(section: Section) -> bool:
    return _has(section, "completiondatetime$", "insulindelivered")


def _recognises(section: Section) -> bool:
    layouts = (("devicetype$", "serialnumber$"), ("type$", "eventid$", "iob$"), ("type$", "basalrate"))
    has_time = _has(section, "eventdatetime$")
    return _is_boluses(section) or (has_time and any(_has(section, *layout) for layout in layouts))


class _Reader:
    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._meals = CalculatorMeals(collector)
        # The two parts of an extended bolus can have a row each, with one time and equal amounts.
        self._parts: dict[str, dict[tuple[str, float], int]] = defaultdict(dict)

    def for_section(self, section: Section) -> _RowReader:
        collector, time = self._collector, _column(section, "eventdatetime$")
        if _is_boluses(section):
            return self._boluses(section)
        if (rate := _column(section, "basalrate")) != ABSENT:
            return lambda line, cells: collector.add(line, cells[time], Kind.BASAL_RATE, cells[rate])
        if (dose := _column(section, "commandedbasaldose")) != ABSENT:
            return lambda line, cells: collector.add_basal_span(line, cells[time], cells[dose], PULSE)
        if (glucose := _column(section, "readings|bg(?:mg|mmol|$)")) != ABSENT:
            return self._readings(section, time, glucose)
        if _has(section, "iob$"):
            return lambda line, _: collector.ignore(line, "insulin on board")
        return lambda line, _: collector.reject(line, "the section is of no known kind", ",".join(section.header))

    def _readings(self, section: Section, time: int, glucose: int) -> _RowReader:
        description, unit = _column(section, "description$"), unit_named_in(section.header[glucose])
        usual = "egv" if section.names[glucose].startswith("readings") else "bg"
        self._collector.report.promises_glucose = True

        def read(line: int, cells: list[str]) -> None:
            is_sensor = re.search("egv|cgm", fold(cells[description]) or usual)
            kind = Kind.CGM if is_sensor and "calib" not in fold(cells[description]) else Kind.FINGERSTICK
            if kind is Kind.CGM:
                self._collector.add_reading(line, cells[time], kind, cells[glucose], unit)
            else:  # the pump fills its calculator in from the sensor, and lists that as a test
                self._collector.add_typed_test(line, cells[time], cells[glucose], unit)

        return read

    def _boluses(self, section: Section) -> _RowReader:
        """`BG` here is what was typed into the calculator, and the other amounts are parts or requests."""
        times = [_column(section, f"{start}datetime$") for start in ("request", "completion", "bolexstart", "event")]
        amounts = [
            _column(section, name)
            for name in ("insulindelivered", "bolexinsulindelivered", "standardpercent", "actualtotalbolusrequested")
        ]
        carbs, status = _column(section, "carbsize"), _column(section, "completionstatusdesc")

        def read(line: int, cells: list[str]) -> None:
            when = next((cells[column] for column in times if cells[column]), "")
            now, extended, percent, requested = (self._collector.amount(line, cells[column]) for column in amounts)
            self._parts[when]["now", now] = line
            if not _includes_extended(now, extended, percent, requested):
                self._parts[when]["extended", extended] = line
            is_cancelled = not now + extended and fold(cells[status]) not in ("", "completed")
            self._meals.add(line, when, cells[carbs], section.title_of(carbs), is_cancelled=is_cancelled)

        return read

    def finish(self) -> None:
        for when, parts in self._parts.items():
            units = round(sum(amount for _, amount in parts), 4)
            self._collector.add_amount(min(parts.values()), when, Kind.BOLUS, units)
        self._meals.report_cancelled()


def _includes_extended(delivered: float, extended: float, percent_now: float, requested: float) -> bool:
    """Exports differ in whether `InsulinDelivered` is the whole bolus or only its first part. The sums tell."""
    if requested:
        return delivered + extended > requested + _ROUNDING
    return abs(delivered * (1 - percent_now / 100) - extended) <= _ROUNDING


def _read(section: Section, collector: Collector) -> None:
    reader = _Reader(collector)
    layout, read_row = section, reader.for_section(section)
    for line, cells in section.rows(has_sections=True):
        if "DateTime" in (text := "".join(cells).replace(" ", "")) or "datetime" in text or "DATETIME" in text:
            layout = Section(section.table, 0, cells)
            read_row = reader.for_section(layout)
        else:
            read_row(line, layout.pad(cells))
    reader.finish()


def _hour_columns(section: Section) -> list[int]:
    """Titled 12 AM to 11 PM, or 00 to 23."""
    return section.columns(r"\d\d?(?: 00)*(?: ?[ap]m)?$")


def _read_hours(section: Section, collector: Collector) -> None:
    date, hours = _column(section, "eventdate$"), _hour_columns(section)
    collector.report.has_coarse_basal = True
    for line, cells in section.rows():
        for hour, column in enumerate(hours):
            collector.add_basal_span(line, join_date_and_time(cells[date], f"{hour:02}:00"), cells[column], HOUR)


FORMATS = (
    TableFormat("Tandem export", _recognises, _read, promises_glucose=False),
    TableFormat(
        "Tandem hourly basal",
        lambda section: _has(section, "eventdate$") and len(_hour_columns(section)) == 24,
        _read_hours,
        promises_glucose=False,
        usual_order=DateOrder.MONTH_FIRST,
    ),
)
