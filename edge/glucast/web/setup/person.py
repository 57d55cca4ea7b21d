"""What the settings page sends about the person, turned into the config's settings."""

from typing import Any

from glucast.errors import GlucastError
from glucast.signals.dosing import SENSITIVITY_RULE
from glucast.signals.therapy import SENSITIVITY_RANGE
from glucast.units import Unit
from glucast.web.setup.form import Form

FIELDS = ("name", "sensitivity", "daily_insulin", "carb_ratio", "treatment_grams")
_DAILY_UNITS = (4, SENSITIVITY_RULE / SENSITIVITY_RANGE[0])


def person_table(form: Form, unit: Unit) -> dict[str, Any]:
    """What changes under [person]. The name and the amount for a low stay unless they are sent."""
    table = {"sensitivity": _sensitivity(form, unit), "carb_ratio": form.number("carb_ratio", "The carb ratio")}
    others = {"name": form.text("name") or None, "treatment_grams": form.number("treatment_grams", "The amount")}
    return table | {key: value for key, value in others.items() if form.has(key)}


def _sensitivity(form: Form, unit: Unit) -> str | None:
    drop, daily = form.number("sensitivity", "The sensitivity"), form.number("daily_insulin", "The daily insulin")
    if daily is None:
        return None if drop is None else f"{drop:g} {unit}"
    if drop is not None:
        raise GlucastError("give either the sensitivity or the daily insulin, and leave the other empty")
    if not _DAILY_UNITS[0] <= daily <= _DAILY_UNITS[1]:
        raise GlucastError(f"the daily insulin must be from {_DAILY_UNITS[0]} to {_DAILY_UNITS[1]:g} units")
    return f"{unit.number(SENSITIVITY_RULE / daily)} {unit}"
