"""Insulin and carbohydrate a day, by which a person can tell at a glance whether their files were read right."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from glucast.clock import DAY, EPOCH, HOUR
from glucast.recording import Recording
from glucast_bridge.events import Kind

Floats = NDArray[np.float64]

# In one day. More is far likelier to be a misread column than a person: 100 U is already a high total.
_MOST_INSULIN = 300.0  # U
_MOST_CARBS = 1000.0  # g
_DOSE_KINDS = frozenset((Kind.BOLUS, Kind.BASAL_DOSE, Kind.BASAL_RATE, Kind.CARBS))


@dataclass(frozen=True)
class DailyTotals:
    """Each maps a local day, counted from 1970, to its U or g. A day with none is left out."""

    bolus: dict[int, float]
    basal_dose: dict[int, float]
    pumped: dict[int, float]
    carbs: dict[int, float]
    mean_rate: float  # U/h, over the time for which a rate is known

    @classmethod
    def of(cls, recording: Recording) -> "DailyTotals":
        clock = recording.clock
        found: dict[Kind, list[tuple[float, float]]] = {kind: [] for kind in _DOSE_KINDS}
        for time, kind, value in recording.events:
            if kind in _DOSE_KINDS:
                found[kind].append((time + clock.utc_offset(time), value))
        points = {kind: np.array(pairs, float).reshape(-1, 2).T for kind, pairs in found.items()}
        times, rates = points[Kind.BASAL_RATE]
        end = recording.events[-1].time + clock.utc_offset(recording.events[-1].time)
        # A pump restates its rate at least daily, so a longer wait is a gap in the files.
        hours = np.clip(np.diff(times, append=end), 0, DAY) / HOUR
        mean_rate = float(np.average(rates, weights=hours + 1e-9)) if len(rates) else 0.0
        bolus, basal_dose, carbs = (_by_day(*points[kind]) for kind in (Kind.BOLUS, Kind.BASAL_DOSE, Kind.CARBS))
        return cls(bolus, basal_dose, _by_day(times, rates * hours), carbs, mean_rate)

    def insulin(self) -> dict[int, float]:
        parts = (self.bolus, self.basal_dose, self.pumped)
        return {day: sum(part.get(day, 0.0) for part in parts) for day in sorted(set().union(*parts))}

    def insulin_a_day(self) -> dict[str, float]:
        """Means over the days that have any."""
        return {
            "bolus": _mean(self.bolus),
            "long-acting": _mean(self.basal_dose),
            "pump basal": self.mean_rate * 24,
        }

    def describe(self) -> list[str]:
        means = self.insulin_a_day()
        parts = ", ".join(f"{units:.1f} U {name}" for name, units in means.items() if units)
        insulin = f"{sum(means.values()):.1f} U ({parts})" if parts else "none read"
        carbs = f"{_mean(self.carbs):.0f} g" if self.carbs else "none read"
        return [f"Insulin a day: {insulin}", f"Carbohydrate a day: {carbs}"]

    def cautions(self) -> list[str]:
        lines = []
        for days, most, what in (
            (self.insulin(), _MOST_INSULIN, "U of insulin"),
            (self.carbs, _MOST_CARBS, "g of carbohydrate"),
        ):
            if over := [day for day, total in days.items() if total > most]:
                worst = max(over, key=days.__getitem__)
                date = np.datetime64(EPOCH.date()) + worst
                others = f" (and over {most:,.0f} on {len(over) - 1:,} more days)" if len(over) > 1 else ""
                lines.append(
                    f"{days[worst]:,.0f} {what} on {date}{others} is more than a person is likely to take; "
                    "check that the right column was read, and that no dose is in two files at different times"
                )
        return lines


def _by_day(times: Floats, amounts: Floats) -> dict[int, float]:
    days, day_of_amount = np.unique(times // DAY, return_inverse=True)
    return {
        int(day): float(total) for day, total in zip(days, np.bincount(day_of_amount, amounts), strict=True) if total
    }


def _mean(days: dict[int, float]) -> float:
    return sum(days.values()) / len(days) if days else 0.0
