"""Medtronic CareLink: the legacy table, and the current export with a section for each device."""

import math
import re

from glucast.clock import DAY, HOUR, MINUTE
from glucast.importers.basal import PULSE
from glucast.importers.cells.numbers import unit_named_in
from glucast.importers.cells.stamps import day_start, is_stamp, join_date_and_time, parse_stamp
from glucast.importers.collector import Collector
from glucast.importers.exports.carelink_schedules import Schedules
from glucast.importers.exports.meals import CalculatorMeals
from glucast.importers.formats import TableFormat
from glucast.importers.options import DateOrder
from glucast.importers.unpacking.table import ABSENT, Section
from glucast_bridge.events import Kind

# Each column's English name, and its place in the legacy table, which is translated but never reordered.
_COLUMNS = {
    "date": ("date$", 1),
    "time": ("time$", 2),
    "new_time": ("new device time", 4),
    "meter": ("bg reading", 5),
    "temp_amount": ("temp basal amount", 7),
    "temp_type": ("temp basal type", 8),
    "temp_duration": ("temp basal duration", 9),
    "bolus": ("bolus volume delivered", 12),
    "suspend": ("suspend", 16),
    "carbs": ("bwz carb input", 23),
    "calibration": ("sensor calibration bg", 29),
    "sensor": ("sensor glucose", 30),
    "total": ("daily insulin total", 32),
    "raw_type": ("raw type", 33),
    "raw_values": ("raw values", 34),
    "raw_id": ("raw id", 35),
    "basal": ("basal rate", ABSENT),
    "source": ("bolus source", ABSENT),
    "status": ("bwz status", ABSENT),
    "marker": ("event marker", ABSENT),
    "state": ("sensor state", ABSENT),
    "exception": ("sensor exception", ABSENT),
}
_LEGACY_WIDTH = 39
# Of `Bolus Source`: the 670G's and the 780G's doses of basal, and a day's sum of them. AUTO_BOLUS is a correction.
_AUTOMATIC_BASAL = re.compile(r"micro.?bolus|auto.?basal|(auto.?insulin)", re.IGNORECASE)
_MARKER = re.compile(r"(insulin|meal):\s*([\d.,]+)\s*(\w*)", re.IGNORECASE)
_BEYOND_RANGE = re.compile(r"(?:sensor|sg)[ _](?:reading[ _]|sg[ _])?(?:(low|below)|high|above)", re.IGNORECASE)


def _is_english(section: Section) -> bool:
    columns = section.columns("sensor glucose|bg reading|isig value|bolus volume delivered|sensor calibration bg")
    return section.has("date", "time") and len(columns) >= 2


def _recognises(section: Section) -> bool:
    return _is_english(section) or (len(section.header) >= _LEGACY_WIDTH and "isig" in section.names[31])


class _Reader:
    def __init__(self, section: Section, collector: Collector, meals: CalculatorMeals, schedules: Schedules) -> None:
        self._collector, self._meals, self._schedules = collector, meals, schedules
        self._at = {
            key: section.column(name) if _is_english(section) else legacy for key, (name, legacy) in _COLUMNS.items()
        }
        self._units = {key: unit_named_in(section.title_of(column)) for key, column in self._at.items()}
        self._titles = {key: section.title_of(column) for key, column in self._at.items()}
        self._carbs_in_grams = not re.search(r"exchange|\b[bk]e\b|einheit", self._titles["carbs"].lower())

    def read(self, line: int, cells: list[str]) -> None:
        at, collector = self._at, self._collector
        when = join_date_and_time(cells[at["date"]], cells[at["time"]])
        if cells[at["sensor"]]:
            collector.add(line, when, Kind.CGM, cells[at["sensor"]], self._units["sensor"])
            return
        row = {key: cells[column] for key, column in at.items()}
        before = collector.count
        for key in ("meter", "calibration"):
            collector.add(line, when, Kind.FINGERSTICK, row[key], self._units[key])
        if beyond := _BEYOND_RANGE.match(row["exception"]):
            collector.add(line, when, Kind.CGM, "low" if beyond[1] else "high", self._units["sensor"])
        if re.match("new.?sensor", row["state"].lower()) or "sync_type=new" in row["raw_values"].lower():
            collector.add(line, when, Kind.SENSOR_START, 1)
        self._read_bolus(line, when, row)
        if self._carbs_in_grams:
            is_cancelled = row["status"].lower().startswith("not")
            self._meals.add(line, when, row["carbs"], self._titles["carbs"], is_cancelled=is_cancelled)
        elif collector.amount(line, row["carbs"]):
            collector.leave_out(self._titles["carbs"], "carbohydrate", "the size of an exchange is not known", line)
        self._read_marker(line, when, row["marker"])
        self._read_basal(line, when, row)
        collector.add_daily_total(line, when, self._titles["total"], row["total"])
        if row["new_time"] and _are_years_apart(when, row["new_time"]):
            collector.clock_first_set.append(parse_stamp(when))
        if collector.count == before and not row["carbs"] and collector.stamp(line, when):
            collector.ignore(line, "alarms, settings and other device records")

    def _read_bolus(self, line: int, when: str, row: dict[str, str]) -> None:
        collector, automatic = self._collector, _AUTOMATIC_BASAL.search(row["source"])
        if not automatic:
            collector.add_amount(line, when, Kind.BOLUS, row["bolus"])
        elif row["bolus"] and (stamp := collector.stamp(line, when)):
            is_total = automatic[1] and stamp[1] == 0
            collector.add_basal_span(line, stamp, row["bolus"], DAY if is_total else PULSE)
            collector.note(
                "where only a day's total of automatic insulin is known, it is spread over the day as a flat basal rate"
                if is_total
                else "automatic basal is read as basal rates, in place of the standby rate"
            )

    def _read_marker(self, line: int, when: str, marker: str) -> None:
        if not (match := _MARKER.match(marker)):
            return
        if match[1].lower() == "insulin":
            self._collector.add_amount(line, when, Kind.BOLUS, match[2])
            self._collector.note("insulin markers do not say which insulin it was, and are all read as boluses")
        elif match[3].lower().startswith("g"):
            self._collector.add_amount(line, when, Kind.CARBS, match[2])
        else:
            self._collector.leave_out(self._titles["marker"], "carbohydrate", "its unit is not grams", line)

    def _read_basal(self, line: int, when: str, row: dict[str, str]) -> None:
        collector = self._collector
        collector.add(line, when, Kind.BASAL_RATE, row["basal"])
        if "basalprofile" in (raw_type := row["raw_type"].lower()):
            self._schedules.read(line, when, raw_type, row["raw_values"], row["raw_id"])
        if row["temp_amount"]:
            duration = _seconds(row["temp_duration"])
            if duration is None:
                collector.reject(line, "the duration cannot be read", row["temp_duration"])
            else:
                is_percent = bool(re.match("pe?r[oc]|pour|por", row["temp_type"].lower()))
                collector.add_temporary_basal(line, when, row["temp_amount"], duration, is_percent=is_percent)
        state = f"{row['suspend']} {row['raw_values'].partition(',')[0]}".lower() if row["suspend"] else ""
        if re.search("resum|normal", state):
            collector.add_temporary_basal(line, when, 0, 0)
        elif "suspend" in state:
            collector.add_temporary_basal(line, when, 0, math.inf)


def _are_years_apart(old: str, new: str) -> bool:
    """In every order of day and month. A new pump's clock starts in a year long past."""
    if not is_stamp(old) or not is_stamp(new):
        return False
    days = [[day_start(parse_stamp(cell)[0], order) for cell in (old, new)] for order in DateOrder]
    jumps = [after - before for before, after in days if before is not None and after is not None]
    return bool(jumps) and min(jumps) > 366 * DAY


def _seconds(duration: str) -> float | None:
    if match := re.fullmatch(r"(\d{1,3}):(\d\d)(?::\d\d)?", duration):
        return int(match[1]) * HOUR + int(match[2]) * MINUTE
    return None


def _read(section: Section, collector: Collector) -> None:
    # One fingerstick is listed as it is received, as it is accepted, and again when the sensor uses it.
    collector.merge_echoes(Kind.FINGERSTICK, 15 * MINUTE)
    collector.merge_echoes(Kind.SENSOR_START, 3 * HOUR)
    meals, schedules = CalculatorMeals(collector), Schedules(collector)
    layout, reader = section, _Reader(section, collector, meals, schedules)
    for line, cells in section.rows():
        if cells[0].startswith("---"):
            continue
        if not cells[0][:1].isdigit() and _is_english(other := Section(section.table, 0, cells)):
            layout, reader = other, _Reader(other, collector, meals, schedules)
        else:
            reader.read(line, cells if layout is section else layout.pad(cells))
    meals.report_cancelled()
    schedules.finish()


FORMAT = TableFormat("Medtronic CareLink export", _recognises, _read, accounts_for_doses=True)
