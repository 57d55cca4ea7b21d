"""The report's pictures, as SVG. `paper.css` gives their colours, and each can be read in grey."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from glucast.clock import DAY, HOUR, MINUTE, Clock
from glucast.hba1c.summary import HIGH, LOW, VERY_HIGH, VERY_LOW, Summary
from glucast.looking_back.episodes import LONGEST_GAP
from glucast.looking_back.report.figures import Day, Low
from glucast.looking_back.report.markup import Child, Markup, tag
from glucast.units import Unit

_BOTTOM, _TOP = 30.0, 405.0  # mg/dL, a little beyond LO and HI
_WIDTH, _LEFT, _RIGHT = 700, 34, 660  # of a picture that fills the page's width
_DAY_WIDTH = 100
_HOURS_A_BAR = 2


@dataclass(frozen=True)
class _Frame:
    """One day across, and glucose up."""

    left: float
    right: float
    top: float
    bottom: float
    highest: float = _TOP

    def x(self, seconds: float) -> float:
        return float(self.left + seconds / DAY * (self.right - self.left))

    def y(self, glucose: float) -> float:
        share = (min(max(glucose, _BOTTOM), self.highest) - _BOTTOM) / (self.highest - _BOTTOM)
        return float(self.bottom - share * (self.bottom - self.top))

    def points(self, seconds: np.ndarray, glucose: np.ndarray) -> str:
        pairs = zip(seconds.tolist(), glucose.tolist(), strict=True)
        return " ".join(f"{self.x(time):.1f},{self.y(value):.1f}" for time, value in pairs)

    def target(self) -> Markup:
        top, width = self.y(HIGH), self.right - self.left
        return tag("rect", class_="target", x=self.left, y=top, width=width, height=self.y(LOW) - top)


def _svg(width: float, height: float, label: str, *children: Child) -> Markup:
    return tag("svg", children, viewBox=f"0 0 {width} {height}", role="img", aria_label=label)


def _hours(frame: _Frame) -> Iterator[Markup]:
    for hour in range(0, 25, 3):
        x = frame.x(hour * HOUR)
        yield tag("line", class_="grid", x1=x, x2=x, y1=frame.top, y2=frame.bottom)
        yield tag("text", f"{hour:02}:00", x=x, y=frame.bottom + 15, text_anchor="middle")


def _runs(places: np.ndarray, is_break: np.ndarray) -> list[np.ndarray]:
    """`places`, cut after each one at which `is_break` holds."""
    return [run for run in np.split(places, np.flatnonzero(is_break) + 1) if len(run)]


def ranges_bar(summary: Summary) -> Markup:
    parts, left = [], 0.0
    for name in ("very_low", "low", "in_range", "high", "very_high"):
        width = summary.ranges[name] / 100 * 340
        parts.append(tag("rect", class_=name, x=left, y=0, width=width, height=16))
        left += width
    return _svg(340, 16, "Time in ranges, from very low to very high", parts)


def typical_day(summary: Summary, unit: Unit) -> Markup:
    highest = min(_TOP, max(300.0, float(np.nanmax(summary.profile)) + 10))
    frame = _Frame(_LEFT, _RIGHT, 6, 216, highest)
    seconds, (p5, p25, p50, p75, p95) = summary.profile_minutes * MINUTE, summary.profile
    parts = [frame.target(), *_hours(frame)]
    known = np.flatnonzero(~np.isnan(p50))
    for run in _runs(known, np.diff(known) > 1):
        for name, lower, upper in (("outer", p5, p95), ("inner", p25, p75)):
            outline = f"{frame.points(seconds[run], upper[run])} {frame.points(seconds[run][::-1], lower[run][::-1])}"
            parts.append(tag("polygon", class_=name, points=outline))
        parts.append(tag("polyline", class_="median", points=frame.points(seconds[run], p50[run])))
    for level in (it for it in (VERY_LOW, LOW, HIGH, VERY_HIGH, 350) if it < highest):
        y, name = frame.y(level), "limit" if level in (LOW, HIGH) else "grid"
        parts.append(tag("line", class_=name, x1=frame.left, x2=frame.right, y1=y, y2=y))
        parts.append(
            tag("text", unit.number(level), x=frame.left - 5, y=y + (6 if level == VERY_LOW else 3), text_anchor="end")
        )
    y = np.inf
    for label, curve in (("5 %", p5), ("25 %", p25), ("50 %", p50), ("75 %", p75), ("95 %", p95)):
        y = min(frame.y(curve[known[-1]]) + 4, y - 11)  # no two labels overlap
        parts.append(tag("text", label, x=frame.right + 5, y=y))
    return _svg(_WIDTH, 236, "Glucose by time of day: the median, and the middle 50 and 90 %", parts)


def lows_by_hour(lows: Sequence[Low], clock: Clock) -> Markup:
    """On the same hours as the typical day, which it stands under."""
    frame = _Frame(_LEFT, _RIGHT, 4, 74)
    bars: dict[int, list[Low]] = {}
    for low in lows:
        bars.setdefault(clock.to_datetime(low.start).hour // _HOURS_A_BAR * _HOURS_A_BAR, []).append(low)
    each = (frame.bottom - frame.top - 14) / max(3, *map(len, bars.values()))
    parts = [
        *_hours(frame),
        tag("line", class_="axis", x1=frame.left, x2=frame.right, y1=frame.bottom, y2=frame.bottom),
    ]
    for hour, own in bars.items():
        left, right = frame.x(hour * HOUR) + 6, frame.x((hour + _HOURS_A_BAR) * HOUR) - 6
        for name, count in (("low", len(own)), ("very_low", sum(it.is_very_low for it in own))):
            top = frame.bottom - count * each
            parts.append(tag("rect", class_=name, x=left, y=top, width=right - left, height=count * each))
        y = frame.bottom - len(own) * each - 3
        parts.append(tag("text", str(len(own)), class_="count", x=(left + right) / 2, y=y, text_anchor="middle"))
    return _svg(_WIDTH, 94, "How many lows began at each time of day", parts)


def one_day(day: Day, height: int) -> Markup:
    frame, (seconds, glucose) = _Frame(0, _DAY_WIDTH, 1, height - 1), (day.readings.times, day.readings.values)
    noon = frame.x(12 * HOUR)
    parts = [frame.target(), tag("line", class_="grid", x1=noon, x2=noon, y1=0, y2=height)]
    steps = np.diff(seconds)
    for run in _runs(np.arange(len(seconds)), (steps > LONGEST_GAP) | (steps < 0)):  # clocks go back
        times, values = seconds[run], glucose[run]
        for name, level, beyond in (
            ("high", HIGH, np.maximum(values, HIGH)),
            ("very_low", LOW, np.minimum(values, LOW)),
        ):
            if (beyond != level).any():
                ends = frame.points(times[[-1, 0]], np.full(2, level))
                parts.append(tag("polygon", class_=name, points=f"{frame.points(times, beyond)} {ends}"))
        # The first point twice, or a lone reading would draw nothing.
        parts.append(
            tag("polyline", class_="curve", points=frame.points(seconds[[run[0], *run]], glucose[[run[0], *run]]))
        )
    return _svg(_DAY_WIDTH, height, f"Glucose on {day.date}", parts)
