"""Nightscout's `/api/v2/properties`, in the form of its plugins `bgnow` and `direction`."""

from statistics import fmean

from glucast.units import Unit
from glucast.web.followers.documents import DELTA_MINUTES, Reading, leading_up_to
from glucast.web.followers.query import Document

_BUCKETS, _BUCKET = 4, 300_000  # milliseconds; the first has the newest reading in its middle
_INTERPOLATED_AFTER = 9  # minutes
_LABELS = {
    "DoubleUp": "⇈",
    "SingleUp": "↑",
    "FortyFiveUp": "↗",
    "Flat": "→",
    "FortyFiveDown": "↘",
    "SingleDown": "↓",
    "DoubleDown": "⇊",
}


def properties(now: Reading | None, newest: Document | None, unit: Unit, lowest: float) -> Document:
    """`newest` is `now` as the API has it. `delta` and `direction` bear no time, so they go when the page's do."""
    if not (now and newest):
        return {"bgnow": {}, "buckets": []}
    end = now.entry["mills"] + _BUCKET // 2
    sgvs = [_sgv(reading.entry, unit) for reading in leading_up_to(now, _BUCKETS * _BUCKET / 1000, lowest)]
    spans = [(end - (index + 1) * _BUCKET, end - index * _BUCKET) for index in range(_BUCKETS)]
    buckets = [_bucket([sgv for sgv in sgvs if first <= sgv["mills"] < last]) for first, last in spans]
    found: Document = {
        "bgnow": buckets[0],
        "buckets": [
            bucket | {"index": index, "fromMills": first, "toMills": last}
            for index, (bucket, (first, last)) in enumerate(zip(buckets, spans, strict=True))
        ],
    }
    previous = next((bucket for bucket in buckets[1:] if bucket["sgvs"]), None)
    if newest["may_be_stuck"]:
        return found
    if previous and now.change is not None and (newest["is_late"] or not newest["is_stale"]):
        found["delta"] = _delta(now.change, buckets[0], previous, unit)
    if not newest["is_stale"]:
        label = _LABELS.get(arrow := now.entry["direction"], "-")
        found["direction"] = {"display": None, "value": arrow, "label": label, "entity": f"&#{ord(label)};"}
    return found


def _sgv(entry: Document, unit: Unit) -> Document:
    kept = {key: entry[key] for key in ("_id", "mills", "device", "direction", "type")}
    return kept | {"mgdl": entry["sgv"], "scaled": _scaled(entry["sgv"], unit)}


def _bucket(sgvs: list[Document]) -> Document:
    """Nightscout leaves LO out of `last`, and Nightguard then goes on showing the value before it. Here it counts."""
    if not sgvs:
        return {"sgvs": [], "isEmpty": True}
    return {
        "mean": fmean(sgv["mgdl"] for sgv in sgvs),
        "last": sgvs[0]["mgdl"],
        "mills": sgvs[0]["mills"],
        "sgvs": sgvs,
    }


def _delta(change: float, bucket: Document, previous: Document, unit: Unit) -> Document:
    minutes = (bucket["mills"] - previous["mills"]) / 60_000
    is_interpolated = minutes > _INTERPOLATED_AFTER
    scaled = _scaled(change, unit)
    return {
        "absolute": round(change * minutes / DELTA_MINUTES if is_interpolated else change),
        "elapsedMins": minutes,
        "interpolated": is_interpolated,
        "mean5MinsAgo": round(bucket["last"] - change, 1),
        "times": {"recent": bucket["mills"], "previous": previous["mills"]},
        "mgdl": round(change),
        "scaled": scaled,
        "display": f"{scaled:+g}",
        "previous": previous,
    }


def _scaled(mgdl: float, unit: Unit) -> float:
    return round(mgdl) if unit is Unit.MGDL else round(unit.from_mgdl(mgdl), 1) or 0  # and never -0.0
