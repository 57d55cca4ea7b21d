"""What explains a result, as the JSON keys that `forecast --json` and the service's state both have."""

from collections.abc import Callable
from typing import Any

from glucast.result import Result


def explained(result: Result, stamp: Callable[[float], Any]) -> dict[str, Any]:
    """`stamp` writes an event time."""
    path, food = result.untreated, result.food
    later = zip(path.later_minutes, path.later, strict=True) if path else ()
    return {
        "untreated_later": [{"minutes": minutes, "glucose": round(glucose, 1)} for minutes, glucose in later],
        "untreated_effects": [
            {name: round(value, 1) + 0 for name, value in parts._asdict().items()}  # adding 0 turns -0.0 into 0.0
            for parts in (path.effects if path else ())
        ],
        "raised_by": result.raised_by,
        "food": food and food._asdict() | {"time": stamp(food.time), "shows_by": stamp(food.shows_by)},
        "is_learnt": result.forecast is not None and result.forecast.is_learnt,
        "has_correction_dose": result.has_correction_dose,
        "is_sensitivity_default": result.is_sensitivity_default,
    }
