"""The JSON of Nightscout's API v1, which xDrip+ and Juggluco imitate."""

import hashlib
import json
import math
import re
from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

from glucast_bridge.errors import FrameError
from glucast_bridge.events import MGDL_PER_MMOL, PLAUSIBLE_RANGE, Event, Kind, is_plausible

READINGS = "/api/v1/entries/sgv.json"
FINGERSTICKS = "/api/v1/entries/mbg.json"
TREATMENTS = "/api/v1/treatments.json"

TREATMENT_TIME_KEYS = ("created_at", "date", "timestamp", "mills")  # the first that is filled counts

_SENSOR_STARTS = ("sensor start", "sensor change")
_HIGHEST_MMOL = 35
_AMOUNTS = ("carbs", "insulin", "enteredinsulin")
# Seconds. What is given over a time is cut into parts of the first length; pumps and apps stop short of the second.
PART, LONGEST_SPREAD = 300.0, 86_400.0
_LONGEST_PUMP_BOLUS = 8 * 3600.0  # seconds, on most pumps
_LONG_ACTING = re.compile(
    r"long[- ]?acting|glargin|degludec|detemir|icodec|lantus|levemir|tresiba|toujeo|a?basaglar|semglee|rezvoglar|awiqli"
    r"|nph|isophan|protaphan|insulatard|(hum|novol)[a-z]* ?[ni]\b|[a-z]*insu[a-z]* basal|basal$"
    r"|basal[- ]?(insul|inj)|lang(zeit|wirk|werk)|(insulin[ae] )?lent[ae]\b|(long|slow|depot)( insulin)?$"
)
_LEADING_AMOUNT = re.compile(r"^[\d.,]+ ?(units?|i?[ue])? (of )?")
_RAPID_ACTING = re.compile(
    r"rapid|fast|short|bolus|novolog|humalog|fiasp|lyumjev|liumjev|apidra|admelog|trurapi|kirsty|liprolog|afrezza"
    r"|aspart|lispro|glulisin|regular|normal|(hum|novol)[a-z]* ?[rs]\b"
)
_MIXED = re.compile(r"mix|ryzodeg|\d\d ?/ ?\d\d")


def hash_secret(secret: str) -> str:
    """The `api-secret` header. It opens as much as the secret itself."""
    return hashlib.sha1(secret.encode()).hexdigest()


def decode_date(header: str | None) -> float | None:
    """An HTTP `Date` header."""
    try:
        moment = parsedate_to_datetime(header or "")
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def decode_reply(body: bytes) -> list[object]:
    """The documents, newest first. The error never quotes the body: Juggluco echoes secrets in it."""
    try:
        documents = json.loads(body)
    except (ValueError, RecursionError):
        raise FrameError("malformed", "the reply is not JSON; check the url") from None
    if documents == {}:  # Juggluco's way to say that there is nothing
        return []
    if not isinstance(documents, list):
        raise FrameError("malformed", "the reply is not a list of entries; check the url")
    return documents


def decode_entry(document: object) -> Event | None:
    """A reading or a fingerstick, or None for another type. A reading's value can still be one of Dexcom's codes."""
    entry = _object(document)
    key = entry.get("type") or ("mbg" if "mbg" in entry else "sgv")
    if key not in ("sgv", "mbg") or entry.get("isValid") is False:
        return None
    value = _number(entry.get(key))
    if value is None:
        raise FrameError("malformed", f"an entry has no number for {key}")
    return Event(_time(entry.get("date")), Kind.CGM if key == "sgv" else Kind.FINGERSTICK, value)


def encode_entry(event: Event) -> dict[str, object]:
    key = "sgv" if event.kind is Kind.CGM else "mbg"
    return {"type": key, key: round(event.value), "date": round(event.time * 1000), "dateString": iso(event.time)}


def treatment_time(document: object) -> float:
    treatment = _object(document)
    return _time(next((treatment[key] for key in TREATMENT_TIME_KEYS if treatment.get(key) not in (None, "")), None))


def read_treatment(document: object, left_out: Callable[[str], object]) -> tuple[Event, ...]:
    """All that one document says, for `treatment_log.settle`. Files and the live feed are both read by this.

    `left_out` is told "not_understood" or "implausible".
    """
    events = decode_treatment(document, lambda: left_out("not_understood")) + _temporary_rate(_object(document))
    plausible = tuple(
        it for it in events if is_plausible(it.kind, abs(it.value) if it.kind is Kind.CARBS else it.value)
    )
    if len(plausible) < len(events):
        left_out("implausible")
    return plausible


def decode_treatment(document: object, not_understood: Callable[[], object] = lambda: None) -> list[Event]:
    """The amounts, tests and sensor starts. `not_understood` is called if an amount is left out.

    What is given over a time comes in parts. Carbohydrate that is taken back is negative.
    """
    treatment = _object(document)
    if treatment.get("isValid") is False or _word(treatment, "type") == "priming":
        return []
    if isinstance(inner := treatment.get("extendedEmulated"), dict):  # AndroidAPS, posing as a temporary basal
        treatment = {**{key: treatment.get(key) for key in TREATMENT_TIME_KEYS}, **inner}
    if any(treatment.get(key) not in (None, "") and _number(treatment[key]) is None for key in _AMOUNTS):
        not_understood()
    carbs, seconds = _number(treatment.get("carbs")), _duration(treatment)
    is_extended = "enteredinsulin" in treatment or _word(treatment, "type") in ("square", "dual")
    is_activity = _word(treatment, "eventType") in ("exercise", "note", "temp basal", "temporary target")
    doses, entered = _doses(treatment, not_understood), _number(treatment.get("enteredinsulin"))
    if entered is not None and _is_long_acting(treatment):  # logged as a square bolus, to draw it on the chart
        doses[Kind.BASAL_DOSE], boluses = entered, []
    elif entered is not None:
        # A combination bolus has its first part in `insulin`, or as a share.
        at_once = doses.pop(Kind.BOLUS, None) or entered * (_number(treatment.get("splitNow")) or 0) / 100
        boluses = [(at_once, 0.0), (max(entered - at_once, 0), seconds)]
    else:
        boluses = [(doses.pop(Kind.BOLUS, 0.0), seconds if is_extended or not (carbs or is_activity) else 0.0)]
    amounts = [
        (Kind.CARBS, carbs, 0.0 if is_extended or is_activity else seconds),
        *((Kind.BOLUS, amount, over) for amount, over in boluses),
        (Kind.BASAL_DOSE, doses.get(Kind.BASAL_DOSE), 0.0),
        (Kind.FINGERSTICK, _fingerstick(treatment, not_understood), 0.0),
        (Kind.SENSOR_START, float(_word(treatment, "eventType") in _SENSOR_STARTS), 0.0),
    ]
    totals: defaultdict[tuple[float, Kind], float] = defaultdict(float)
    for kind, amount, over in amounts:
        if amount and not over <= LONGEST_SPREAD:
            not_understood()
        elif amount:
            # Too much in all is left whole, so that it is seen to be implausible.
            parts = round(over / PART) if over > 2 * PART and is_plausible(kind, abs(amount)) else 1
            for index in range(parts):
                totals[treatment_time(treatment) + index * PART, kind] += amount / parts
    return [Event(time, kind, value) for (time, kind), value in totals.items() if math.isfinite(value)]


def is_temporary_basal(treatment: dict[str, Any]) -> bool:
    return _word(treatment, "eventType").startswith("temp basal") and treatment.get("isValid") is not False


def temporary_units_an_hour(treatment: dict[str, Any]) -> float | None:
    """None if the rate is only a share of the pump's schedule, which treatments do not hold."""
    rate = None if _word(treatment, "temp") == "percent" else _number(treatment.get("rate"))
    absolute = _number(treatment.get("absolute"))
    return rate if absolute is None else absolute


def _temporary_rate(treatment: dict[str, Any]) -> list[Event]:
    """The rate at its start and 0 at its end. A lone 0 only ends the rate before it."""
    is_suspension = _word(treatment, "eventType") == "suspend pump" and treatment.get("isValid") is not False
    if not is_suspension and not is_temporary_basal(treatment):
        return []
    start, rate = treatment_time(treatment), temporary_units_an_hour(treatment)
    seconds = min(max(_duration(treatment), 0.0), LONGEST_SPREAD) // 1
    if is_suspension:
        rate, seconds = 0.0, 0.0
    elif rate is None or not seconds > 0 or isinstance(treatment.get("extendedEmulated"), dict):
        return [Event(start, Kind.BASAL_RATE, 0.0)]
    return [Event(start, Kind.BASAL_RATE, rate), Event(start + seconds, Kind.BASAL_RATE, 0.0)]


def _duration(treatment: dict[str, Any]) -> float:
    """Seconds. `duration` is in minutes, but a number too large for that is milliseconds."""
    duration = _number(treatment.get("duration")) or 0.0
    milliseconds = _number(treatment.get("durationInMilliseconds")) or (duration if duration >= 60_000 else 0.0)
    return milliseconds / 1000 if milliseconds else duration * 60


def _doses(treatment: dict[str, Any], not_understood: Callable[[], object]) -> dict[Kind, float]:
    """Units of each kind of insulin. xDrip+ lists the insulins by name, as JSON inside a string."""
    doses: defaultdict[Kind, float] = defaultdict(float)
    unnamed, injections = _number(treatment.get("insulin")) or 0.0, treatment.get("insulinInjections") or []
    try:
        injections = json.loads(injections) if isinstance(injections, str) else injections
        named = [(str(it.get("insulin") or "").lower(), _number(it["units"]) or 0.0) for it in injections]
    except (ValueError, TypeError, AttributeError, KeyError, RecursionError):
        not_understood()
        return {}
    for name, units in named:
        if name in ("", "unknown"):
            unnamed = max(unnamed, units)
            continue
        unnamed = max(round(unnamed - units, 3), 0.0)
        if kind := kind_of_insulin(name):
            doses[kind] += units
        else:
            not_understood()
    is_named = any(name not in ("", "unknown") for name, _ in named)
    if unnamed and _MIXED.search(_word(treatment, "insulinType")):
        not_understood()
    else:
        doses[Kind.BASAL_DOSE if _is_long_acting(treatment) and not is_named else Kind.BOLUS] += unnamed
    return doses


def kind_of_insulin(name: str) -> Kind | None:
    """None for a premixed insulin, or a name that is not known."""
    name = name[:200].strip().lower()
    if _MIXED.search(name):
        return None
    return Kind.BASAL_DOSE if _LONG_ACTING.search(name) else Kind.BOLUS if _RAPID_ACTING.search(name) else None


def _is_long_acting(treatment: dict[str, Any]) -> bool:
    """Juggluco's note begins with "Long-Acting". A name further into a note may be about another dose."""
    note, event_type = _LEADING_AMOUNT.sub("", _word(treatment, "notes")), _word(treatment, "eventType")
    in_note = _LONG_ACTING.search if _duration(treatment) > _LONGEST_PUMP_BOLUS else _LONG_ACTING.match
    return bool(in_note(note) or _LONG_ACTING.match(event_type) or _LONG_ACTING.search(_word(treatment, "insulinType")))


def encode_treatment(event: Event) -> dict[str, object]:
    fields: dict[Kind, dict[str, object]] = {
        Kind.CARBS: {"eventType": "Carb Correction", "carbs": event.value},
        Kind.BOLUS: {"eventType": "Correction Bolus", "insulin": event.value},
        Kind.BASAL_DOSE: {"eventType": "<none>", "insulin": event.value, "notes": "Long-Acting"},
        Kind.SENSOR_START: {"eventType": "Sensor Start"},
    }
    return {"created_at": iso(event.time), "carbs": None, "insulin": None, **fields[event.kind]}


def iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _fingerstick(treatment: dict[str, Any], not_understood: Callable[[], object]) -> float | None:
    glucose = _number(treatment.get("glucose"))
    source, units = _word(treatment, "glucoseType"), _word(treatment, "units")
    if not glucose or not (source == "finger" or (_word(treatment, "eventType") == "bg check" and source != "sensor")):
        return None
    if units.startswith("mmol") or (not units.startswith("mg") and glucose < PLAUSIBLE_RANGE[Kind.FINGERSTICK][0]):
        return round(glucose * MGDL_PER_MMOL, 2)
    if units.startswith("mg") or glucose > _HIGHEST_MMOL:
        return glucose
    not_understood()  # either a severe low or a high in mmol/L, so it is not guessed at
    return None


def _object(document: object) -> dict[str, Any]:
    if not isinstance(document, dict):
        raise FrameError("malformed", "an entry is not an object")
    return document


def _word(treatment: dict[str, Any], key: str) -> str:
    value = treatment.get(key)
    return value[:200].strip().lower() if isinstance(value, str) else ""


def _number(value: object) -> float | None:
    """Some uploaders write their numbers as text."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def _time(value: object) -> float:
    """Whole seconds, from ISO 8601 or from milliseconds, which xDrip+ also uses for `created_at`."""
    if (milliseconds := _number(value)) is not None:
        return milliseconds // 1000
    try:
        moment = datetime.fromisoformat(str(value))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() // 1
    except (ValueError, OverflowError):
        raise FrameError("malformed", "an entry has no time") from None
