"""Which of a result's paths and chances a person may be shown. Every display asks here.

The usual forecast learnt from people who treated their lows, so near a low it forecasts the treatment. Shown then, it
would read as "wait".
"""

from dataclasses import dataclass

from glucast.result import Alert, Forecast, Result, Untreated

LOW_ALERTS = (Alert.LOW_SOON, Alert.LOW, Alert.URGENT_LOW)


@dataclass(frozen=True, slots=True)
class Showable:
    """Whatever is None must not be shown. Take the chances from here, and never from `usual`."""

    usual: Forecast | None = None
    untreated: Untreated | None = None
    p_low: float | None = None
    p_low_7h: float | None = None
    usual_p_low_7h: float | None = None


def shown(result: Result, low_alarm: bool = False) -> Showable:
    """`low_alarm` says that the service has an alarm for a low in force, which can outlast the result's alert."""
    usual, untreated = result.forecast, result.untreated
    # With no alert yet, a usual forecast or a small chance beside a path that runs low is false comfort all the same.
    if low_alarm or result.alert in LOW_ALERTS or (untreated and untreated.minutes_to_low is not None):
        return Showable(untreated=untreated)
    if usual is None:
        return Showable()
    if result.has_correction_dose:  # tonight's chance knows nothing of it
        return Showable(usual, None, usual.p_low)
    return Showable(usual, None, usual.p_low, usual.p_low_7h, usual.usual_p_low_7h)
