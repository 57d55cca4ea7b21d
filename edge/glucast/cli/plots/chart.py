"""A small line chart on Pillow, because matplotlib does not fit the Pi's budget."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from glucast.files import replacing
from glucast.units import Unit

Colour = tuple[int, int, int]
INK: Colour = (28, 36, 48)
GREY: Colour = (110, 120, 134)
BLUE: Colour = (31, 104, 196)
RED: Colour = (200, 52, 52)
AMBER: Colour = (196, 128, 16)

_WIDTH, _HEIGHT = 900, 460
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 24, 72, 62
_NOTE_CHARACTERS, _NOTE_HEIGHT = 125, 18
_SMOOTHING = 2  # Pillow does not anti-alias lines, so draw large and shrink


class GlucoseChart:
    """Values are mg/dL, and the axis is labelled in `unit`. `ticks` are (x, label). `notes` go above the legend."""

    def __init__(
        self,
        title: str,
        subtitle: str,
        x_range: tuple[float, float],
        ticks: Sequence[tuple[float, str]],
        highest: float,
        unit: Unit,
        notes: Sequence[str] = (),
    ) -> None:
        lines = [line for note in notes for line in textwrap.wrap(note, _NOTE_CHARACTERS)]
        height = _HEIGHT + _NOTE_HEIGHT * len(lines)
        self._image = Image.new("RGB", (_WIDTH * _SMOOTHING, height * _SMOOTHING), "white")
        self._draw = ImageDraw.Draw(self._image, "RGBA")
        self._x_range, self._y_range = x_range, (30.0, max(highest + 15, 220.0))
        self._legend_x = float(_LEFT)
        self._text((_LEFT, 24), title, 19, INK, "lm")
        self._text((_LEFT, 48), subtitle, 13, GREY, "lm")
        for number, line in enumerate(lines):
            self._text((_LEFT, _HEIGHT - 22 + _NOTE_HEIGHT * number), line, 13, INK, "lm")
        self._text((_LEFT - 8, _TOP - 10), unit.value, 12, GREY, "rm")
        self.band(x_range, (70, 70), (180, 180), (60, 160, 100), opacity=22)
        step = unit.to_mgdl(2 if unit is Unit.MMOL else 50) * (2 if highest > 330 else 1)
        for count in range(1, int(self._y_range[1] / step) + 1):
            self.line(x_range, (count * step,) * 2, (224, 228, 234), width=0.5)
            label = f"{unit.from_mgdl(count * step):.0f}"
            self._text((_LEFT - 8, self._place(x_range[0], count * step)[1]), label, 13, GREY, "rm")
        self.line(x_range, (70, 70), RED, width=0.5)
        for x, label in ticks:
            self.line((x, x), self._y_range, (224, 228, 234), width=0.5)
            self._text((self._place(x, 0)[0], _HEIGHT - _BOTTOM + 14), label, 13, GREY, "mm")

    def line(self, xs: Sequence[float], ys: Sequence[float], colour: Colour, width: float = 2.5) -> None:
        self._draw.line(self._points(xs, ys), colour, round(width * _SMOOTHING), joint="curve")

    def dots(self, xs: Sequence[float], ys: Sequence[float], colour: Colour, radius: float = 2.5) -> None:
        reach = radius * _SMOOTHING
        for x, y in self._points(xs, ys):
            self._draw.ellipse((x - reach, y - reach, x + reach, y + reach), colour)

    def band(
        self, xs: Sequence[float], lows: Sequence[float], highs: Sequence[float], colour: Colour, opacity: int = 50
    ) -> None:
        self._draw.polygon(self._points(xs, highs) + self._points(xs, lows)[::-1], (*colour, opacity))

    def legend(self, label: str, colour: Colour, opacity: int = 255) -> None:
        x, y = self._legend_x, self._image.height / _SMOOTHING - 20
        self._draw.rectangle([edge * _SMOOTHING for edge in (x, y - 5, x + 16, y + 5)], (*colour, opacity))
        self._legend_x += 44 + self._text((x + 22, y), label, 13, INK, "lm")

    def save(self, path: Path) -> None:
        with replacing(path) as scratch:
            self._image.reduce(_SMOOTHING).save(scratch, "PNG")

    def _place(self, x: float, y: float) -> tuple[float, float]:
        (left, right), (bottom, top) = self._x_range, self._y_range
        return (
            _LEFT + (x - left) / (right - left) * (_WIDTH - _LEFT - _RIGHT),
            _TOP + (top - min(max(y, bottom), top)) / (top - bottom) * (_HEIGHT - _TOP - _BOTTOM),
        )

    def _points(self, xs: Sequence[float], ys: Sequence[float]) -> list[tuple[float, float]]:
        return [(x * _SMOOTHING, y * _SMOOTHING) for x, y in map(self._place, xs, ys)]

    def _text(self, at: tuple[float, float], text: str, size: int, colour: Colour, anchor: str) -> float:
        font = ImageFont.load_default(size * _SMOOTHING)
        self._draw.text((at[0] * _SMOOTHING, at[1] * _SMOOTHING), text, colour, font, anchor)
        return self._draw.textlength(text, font) / _SMOOTHING
