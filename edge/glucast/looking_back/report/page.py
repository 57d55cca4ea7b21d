"""The report as one HTML file, with no script and nothing to fetch. It prints on two pages, A4 or Letter."""

import datetime
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from glucast.clock import DAY
from glucast.hba1c import DAYS_BACK
from glucast.hba1c.summary import (
    ADVISED_WEAR_PERCENT,
    DAYS,
    HIGH,
    LOW,
    MIN_PROFILE_DAYS,
    TIGHT,
    VERY_HIGH,
    VERY_LOW,
)
from glucast.looking_back.report import charts
from glucast.looking_back.report.figures import Day, Low, Report
from glucast.looking_back.report.markup import Child, Markup, tag
from glucast.units import Unit, mmol_per_mol
from glucast.wording import hba1c
from glucast.wording.glucose import beyond_range

_STYLE = Path(__file__).with_name("paper.css")
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
# What fits on the two pages.
_MOST_WEEKS, _MOST_WEEKS_WITH_DOSES, _MOST_LOWS, _MOST_LABS = 14, 6, 24, 4
_STALE_AFTER = 2 * DAY
_LEAST_HOURS = 6  # of readings, for a day's time in range
_DOSES = {
    "bolus": ("Rapid insulin", "{:.1f} U"),
    "long_acting": ("Long-acting insulin", "{:.1f} U"),
    "pump_basal": ("Pump basal", "{:.1f} U"),
    "carbs": ("Carbohydrate", "{:.0f} g"),
}


class Origin(NamedTuple):
    """Where the readings came from."""

    name: str = "its own store"
    now: float | None = None  # for the store, whose readings should be recent
    lacks_doses: bool = False  # a file held some that were not read


def as_html(report: Report, unit: Unit, name: str | None, origin: Origin) -> str:
    page = _Page(report, unit)
    title = f"Glucose report for {name}" if name else "Glucose report"
    heading = tag("header", tag("h1", title), tag("p", page.period()))
    warnings = [tag("p", it, class_="caution") for it in cautions(report, origin.now)]
    first = [
        tag("div", page.ranges(), page.figures(), class_="columns"),
        page.typical_day(),
        page.lows_by_hour(),
        tag("div", page.doses(origin.lacks_doses), page.hba1c(), class_="columns"),
    ]
    second = [page.each_day(), page.each_low(), tag("footer", page.method(origin.name))]
    body = [tag("article", heading, warnings, first), tag("article", heading, second)]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', f'{title}, {page.period()}')}<style>\n{_STYLE.read_text('utf-8')}</style></head>\n"
        f"{tag('body', tag('div', body, class_='paper'))}</html>\n"
    )


def cautions(report: Report, now: float | None) -> Iterator[str]:
    summary = report.summary
    if not summary.is_representative:
        yield (
            f"Too little data to rely on: readings cover {int(summary.wear_percent)} % of "
            f"{_count(summary.days, 'day')}. These figures need {ADVISED_WEAR_PERCENT} % of {DAYS} days or more."
        )
    if now is not None and now - summary.end > _STALE_AFTER:
        yield f"The last reading was {(now - summary.end) / DAY:.0f} days before this report was made."


def _date(date: datetime.date) -> str:
    return f"{date.day} {date:%b %Y}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _percent(value: float) -> str:
    return "< 0.1 %" if 0 < value < 0.05 else f"{value:.1f} %"


def _both(percent: float) -> str:
    return f"{percent:.1f} % ({mmol_per_mol(percent)} mmol/mol)"


def _section(title: str, *children: Child) -> Markup:
    return tag("section", tag("h2", title), children)


def _note(text: str) -> Markup:
    return tag("p", text, class_="note")


def _row(label: Child, value: str, remark: Child = None) -> Markup:
    return tag("tr", tag("th", label), tag("td", value, class_="value"), tag("td", remark, class_="remark"))


class _Page:
    def __init__(self, report: Report, unit: Unit) -> None:
        self._report, self._summary, self._unit, self._level = report, report.summary, unit, unit.number

    def period(self) -> str:
        first, last = self._report.days[0].date, self._report.days[-1].date
        return f"{_date(first)} to {_date(last)} · {_count(self._summary.days, 'day')} · {self._unit}"

    def ranges(self) -> Markup:
        share, at = self._summary.ranges, self._level
        above, below = share["high"] + share["very_high"], share["low"] + share["very_low"]
        rows = [
            ("very_high", f"Over {at(VERY_HIGH)}", share["very_high"], self._goal("under 5 %", share["very_high"] < 5)),
            ("high", f"Over {at(HIGH)}", above, self._goal("under 25 %", above < 25)),
            (
                "in_range",
                f"{at(LOW)} to {at(HIGH)}",
                share["in_range"],
                self._goal("over 70 %", share["in_range"] > 70),
            ),
            ("none", f"{at(LOW)} to {at(TIGHT)}", share["tight_range"], "the tight range"),
            ("low", f"Under {at(LOW)}", below, self._goal("under 4 %", below < 4)),
            ("very_low", f"Under {at(VERY_LOW)}", share["very_low"], self._goal("under 1 %", share["very_low"] < 1)),
        ]
        table = [_row((tag("i", class_=name), label), _percent(value), goal) for name, label, value, goal in rows]
        return _section("Time in ranges", charts.ranges_bar(self._summary), tag("table", table))

    def figures(self) -> Markup:
        summary, at, count = self._summary, self._level, {k: len(v) for k, v in self._report.episodes.items()}
        rows = [
            _row("Time with readings", f"{int(summary.wear_percent)} %", f"{ADVISED_WEAR_PERCENT} % is enough"),
            _row("Mean", at(summary.mean), f"{self._unit}; SD {at(summary.sd)}"),
            _row("GMI", f"{self._report.gmi:.1f} %", f"{mmol_per_mol(self._report.gmi)} mmol/mol"),
            _row("Variation (CV)", _percent(summary.cv_percent), self._goal("36 % or less", summary.cv_percent <= 36)),
            _row("Risk index (GRI)", f"{summary.gri:.0f}", "0 is best, 100 worst"),
            _row(f"Lows under {at(LOW)}", str(count["low"]), f"with {count['very_low']} under {at(VERY_LOW)}"),
            _row(f"Highs over {at(HIGH)}", str(count["high"]), f"with {count['very_high']} over {at(VERY_HIGH)}"),
        ]
        return _section("Glucose", tag("table", rows))

    def typical_day(self) -> Markup:
        if (~np.isnan(self._summary.profile[0])).sum() < 2:
            return _section("The typical day", _note(f"This needs readings on {MIN_PROFILE_DAYS} days or more."))
        key = "The line is the median. Half of the readings lie in the dark band, and nine in ten in the light one."
        return _section("The typical day", charts.typical_day(self._summary, self._unit), _note(key))

    def lows_by_hour(self) -> Markup:
        title, lows = "When the lows began", self._report.lows
        if not lows:
            return _section(title, _note(f"The readings show no 15 minutes in a row under {self._level(LOW)}."))
        key = f"The dark part is those that spent 15 minutes or more under {self._level(VERY_LOW)}."
        return _section(title, charts.lows_by_hour(lows, self._report.clock), _note(key))

    def doses(self, lacks_some: bool) -> Markup:
        means = self._report.doses_a_day()
        rows = [
            _row(label, form.format(means[name][0]), f"logged on {_count(means[name][1], 'day')}")
            for name, (label, form) in _DOSES.items()
            if name in means
        ]
        notes = [
            "Means over whole days. What was not logged is not counted." if means else "None is known for a whole day."
        ]
        if "bolus" in means and not means.keys() & {"long_acting", "pump_basal"}:
            notes.append("No basal insulin is known, so this is not the day's total.")
        if lacks_some:
            notes.append("The files hold insulin or carbohydrate that could not be read.")
        return _section("Insulin and carbohydrate a day", tag("table", rows), _note(" ".join(notes)))

    def hba1c(self) -> Markup:
        result, clock = self._report.hba1c, self._report.clock
        labs = list(zip(result.evidence.labs.times.tolist(), result.evidence.labs.values.tolist(), strict=True))
        rows = [_row(f"Lab, {_date(clock.to_datetime(time))}", _both(value)) for time, value in labs[::-1][:_MOST_LABS]]
        if estimate := result.now:
            rows.insert(0, _row("Estimate", _both(estimate.percent)))
            note = (
                f"The estimate is no lab result. Its 80 % interval is {estimate.low:.1f} to {estimate.high:.1f} %. "
                f"It is from {hba1c.TITLES[estimate.method]}."
            )
        else:
            note = "There are too few readings for an estimate."
        none = "" if labs else f" No lab is logged for the last {DAYS_BACK} days."
        return _section("HbA1c", tag("table", rows), _note(note + none))

    def each_day(self) -> Markup:
        days = self._report.days
        cells: list[Day | None] = [*[None] * days[0].date.weekday(), *days]
        weeks = [cells[first : first + 7] for first in range(0, len(cells), 7)]
        shown = weeks[-_MOST_WEEKS:]
        has_doses = len(shown) <= _MOST_WEEKS_WITH_DOSES
        height = min(125, 500 // len(shown) - 30) if has_doses else 690 // len(shown) - 22
        grid = [self._day(day, height, has_doses) if day else tag("div") for week in shown for day in week]
        key = (
            f"Each runs from midnight to midnight, with a line at noon, and up to {self._level(400)}. "
            f"The band is {self._level(LOW)} to {self._level(HIGH)}, and the percentage is the time in it."
        )
        title = "Each day" if shown == weeks else f"Each day of the last {_MOST_WEEKS} weeks"
        return _section(title, tag("div", grid, class_="days"), _note(key))

    def each_low(self) -> Markup | None:
        lows = self._report.lows
        if not lows or len(self._report.days) > 7 * (_MOST_WEEKS_WITH_DOSES - 1):
            return None
        deepest = sorted(sorted(lows, key=lambda it: it.lowest)[:_MOST_LOWS], key=lambda it: it.start)
        half = (len(deepest) + 1) // 2
        tables = [self._lows_table(some) for some in (deepest[:half], deepest[half:]) if some]
        title = "Each low" if len(deepest) == len(lows) else f"The {len(deepest)} deepest of {len(lows)} lows"
        return _section(title, tag("div", tables, class_="columns"))

    def method(self, source: str) -> str:
        return (
            f"Made by Glucast from {source}. Not a medical device. "
            "Glucose is the sensor's own, without Glucast's calibration. "
            "Figures and goals are those of the international consensus (Battelino et al. 2019 and 2023); "
            "goals differ in pregnancy and for people at high risk. "
            "A low or a high is 15 minutes beyond its limit, and ends after 15 minutes back."
        )

    def _goal(self, goal: str, is_met: bool) -> Child:
        """With too little data, no goal is called met or missed."""
        verdict = tag("b", "✓ met" if is_met else "✗ missed", class_="met" if is_met else "missed")
        return (f"goal {goal} ", verdict if self._summary.is_representative else None)

    def _day(self, day: Day, height: int, has_doses: bool) -> Markup:
        in_range = "" if day.hours < _LEAST_HOURS else f"{day.in_range:.0f} %"
        label = f"{day.date:%a} {day.date.day} {day.date:%b}"
        insulin = sum(amount for name, amount in day.doses.items() if name != "carbs")
        remarks = [
            f"{insulin:.1f} U" if insulin else "",
            f"{day.doses['carbs']:.0f} g" if "carbs" in day.doses else "",
            "no readings" if not day.hours else f"{math.ceil(day.hours)} h read" if day.hours < 22 else "",
        ]
        under = tag("p", " · ".join(filter(None, remarks))) if has_doses else None
        return tag("figure", tag("figcaption", label, tag("b", in_range)), charts.one_day(day, height), under)

    def _lows_table(self, lows: Sequence[Low]) -> Markup:
        rows = [tag("tr", [tag("th", it) for it in ("Began", "Minutes", "Lowest")])]
        for low in lows:
            began = self._report.clock.to_datetime(low.start)
            lowest = beyond_range(low.lowest) or self._level(low.lowest)
            cells = (f"{began:%a} {began.day} {began:%b, %H:%M}", str(low.minutes), lowest)
            rows.append(
                tag("tr", [tag("td", it) for it in cells], class_="deep" if round(low.lowest) < VERY_LOW else "")
            )
        return tag("table", rows, class_="lows")
