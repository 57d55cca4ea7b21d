"""What a column's title says about insulin and carbohydrate: for certain, or only perhaps."""

import re
from functools import lru_cache

from glucast.importers.cells import words
from glucast_bridge.events import Kind

INSULIN_KINDS = (Kind.BOLUS, Kind.BASAL_DOSE, Kind.BASAL_RATE)
DOSE_KINDS = (*INSULIN_KINDS, Kind.CARBS)

_INSULIN = "insulin[aeoy]?|insuliini|inzulin|инсулина?|ινσουλινη|インスリン|胰岛素|인슐린"
_AMOUNT = "amount|value|volume[ns]?|menge|wert|quantite|cantidad|quantita|hoeveelheid|量|of|in|de|du|di"
_UNITS = f"{_AMOUNT}|dos(?:es?|is|age)?|доза|units?|einheiten|unites|unidades|unita|eenheden|enheter|i?[ue]|ui|j|ед"
_RAPID = f"bolus(?:es)?|bolo|болюс|(?:fast|rapid|short|quick)(?:acting)?|rapide|rapida|{words.RAPID_BRANDS}"
_LONG = f"basale?|long(?:acting)?|slow(?:acting)?|lent[ea]|{words.LONG_BRANDS}"
_PER_HOUR = "(?:i?[ue]|ui|units?)(?:per)?(?:h|hr|hour|std|t|u)"
_CARBS = (
    "carbs?|carbo(?:h[yi]|i)drat(?:es?|os|i)|kohlenhydraten?|glucides|koolhydraten|kolhydrater|kulhydrater"
    "|karbohydrater|karbonhidrat|hiilihydraatit|hidratos(?:decarbono)?|weglowodany|sacharidy|szenhidrat|углеводы"
    "|υδατανθρακες|炭水化物|碳水(?:化合物)?|탄수화물|cho|kh"
)


def _whole(core: str, others: str) -> re.Pattern[str]:
    return re.compile(f"(?:{others})*(?:{core})(?:{core}|{others})*")


# Matched against the whole title, without its spaces. One word that is not listed makes it another column.
_CERTAIN = (
    (Kind.BASAL_RATE, _whole(f"basal(?:{_INSULIN}|{_AMOUNT}|rate)*(?:rate|{_PER_HOUR})", f"{_PER_HOUR}|{_INSULIN}")),
    (Kind.BOLUS, _whole(_RAPID, f"{_UNITS}|{_INSULIN}|delivered|given|taken|injected|injection")),
    (Kind.BASAL_DOSE, _whole(_LONG, f"{_UNITS}|{_INSULIN}|taken|injected|injection")),
    (Kind.BOLUS, _whole(_INSULIN, f"{_UNITS}|given|taken|injected")),
    (Kind.CARBS, _whole(_CARBS, f"{_AMOUNT}|g|gr|г|gramm?e?s?|gramos|input|intake|size|eaten|consumed|net|meal")),
)
# Alone, `fast` may be a time without food, `long` a longitude, and `basal` a rate or a dose.
_TOO_LITTLE = re.compile(f"fast|short|quick|long|slow|basale?(?:{_AMOUNT})?")
_MAX_TITLE = 50  # letters

_PERHAPS_INSULIN = re.compile(
    rf"{words.INSULIN}|bolus|\bbolo\b|болюс|basal|\bdos(?:e|es|is|age)\b|inject|acting\b|\b(?:tdd|smb)\b"
    rf"|{words.RAPID_BRANDS}|{words.LONG_BRANDS}|\w (?:u|iu|ie|ui)$|^(?:correction|iu)$"
)
_PERHAPS_CARBS = re.compile(rf"{words.CARBS}|\b(?:food|meal|snack) ?(?:g|grams?|size)?$|^(?:grams?|[bk]e|ch)$")
_NO_AMOUNT = re.compile(
    r"\b(?:id|no|nr|number|index|count|types?|typ|time|date|duration|minutes?|mins?|status|source|method|flag|is|has"
    r"|board|iob|cob|active|aktives?|remaining|reservoir|unabsorbed|target|max|min|limit|percent|percentage|isf|icr"
    r"|recommended|suggested|estimate|schedule|profile|setting|action|curve|non|plasma|serum|pmol|ml|bg|glucose)\b"
    r"|ratio(?!n)|verhaltnis|factor|faktor|sensitiv|resistance|onboard|[a-z]{5}id$(?<!rapid)"
)
_TOTAL_OR_PART = re.compile(
    r"total|gesamt|daily|\b(?:tdd|sum|day|cumulative)\b|correction|korrektur|(?:food|meal) .*(?:bolus|insulin|deliv)"
    r"|(?:bolus|insulin) .*(?:food|meal|carb)|carbs? (?:bolus|insulin)|extended|immediate|initial|bolex|square"
    r"|requested|selected|programmed|servings?|exchanges?|\b[bk]e\b"
)

# Of a folded title: all of a day's insulin.
DAILY_TOTAL = (
    r"(?:total daily (?:dose|insulin(?: dose)?)|daily (?:insulin total|total insulin)|tdd)(?: (?:i?u|units?))?$"
)


@lru_cache(maxsize=1024)
def certain_kind(title: str) -> Kind | None:
    """The kind of dose, if the whole title says so and says nothing else."""
    letters = words.fold(title).replace(" ", "")
    if len(letters) > _MAX_TITLE or _TOO_LITTLE.fullmatch(letters) or "%" in title:
        return None
    kind = next((kind for kind, pattern in _CERTAIN if pattern.fullmatch(letters)), None)
    return kind if kind is Kind.BASAL_RATE or "/" not in title else None  # g/U is a ratio


def is_just_insulin(title: str) -> bool:
    """Whether the title is just "insulin", which beside a column of boluses may be their sum with the basal."""
    return bool(_CERTAIN[3][1].fullmatch(words.fold(title).replace(" ", "")))


@lru_cache(maxsize=1024)
def possible_kind(title: str) -> Kind | None:
    """The likeliest kind for a title that has to do with doses. None for identifiers, settings and the like."""
    name = words.spaced(title)
    if kind := certain_kind(title):
        return kind
    if _NO_AMOUNT.search(name) or re.search(r"%|/ ?(?:i?[ue]|units?)\b", title.lower()):
        return None
    if _PERHAPS_INSULIN.search(name):
        if re.search(rf"\brate\b|basalrate|\b{_PER_HOUR}$|\b(?:i?[ue]|units?) (?:h|hr|hour)\b", name):
            return Kind.BASAL_RATE
        return Kind.BASAL_DOSE if re.search(words.LONG_ACTING, name) else Kind.BOLUS
    return Kind.CARBS if _PERHAPS_CARBS.search(name) else None


def is_total_or_part(title: str) -> bool:
    """Or an amount that was only asked for, or is in servings: in any case, not one whole dose or meal."""
    return bool(_TOTAL_OR_PART.search(words.spaced(title)))


def substance(kind: Kind) -> str:
    return "carbohydrate" if kind is Kind.CARBS else "insulin"
