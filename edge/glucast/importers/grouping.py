"""Tells from names alone which files belong to which person."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

from glucast.importers.cells.words import fold

_DATA_SUFFIXES = ("", ".csv", ".tsv", ".txt", ".json", ".jsonl", ".xml", ".xls", ".xlsx", ".gz", ".zip")
_NUMBERED_PERSON = re.compile(r"(?:p|pt|subject|subj|patient|person|participant) ?\d+")
# Words in a name that say what a file holds or when, and so not whose it is.
_NOT_A_NAME = re.compile(
    r"\b(?:(?:cgm|bg|alarms|basal|bolus|insulin|carbs) data \d\d?"
    r"|(?:19|20)\d\d ?[01]\d(?: ?[0-3]\d)?(?:[ t]?\d\d ?\d\d(?: ?\d\d)?)?|\d\d? \d\d? (?:19|20)\d\d|20[12]\d"
    r"|dexcom|clarity|stelo|g[4-7]|libre ?(?:view|link|[123])?|freestyle|carelink|medtronic|guardian|nightscout"
    r"|tidepool|tandem|xdrip|sidiary|mysugr|glooko|camaps(?: ?fx)?|glimp|glicemiamisurazioni(?:event)?"
    r"|bioharness|zephyr|exports?|exportcsv(?:\d+ \d+)?|download|backup"
    r"|copy|data|logs?|summary|entries|treatments|events|readings|cgm|sensor|glucose|glukose|meter|fingersticks?"
    r"|labs?|hba1c|insulin|bolus(?:es)?|basal|pump|carbs|meals?|food|steps|activity|heart ?rate|wearable|watch"
    r"|mmol|mg ?dl|old|new|latest|part ?\d+|q[1-4]|week ?\d+|january|february|march|april|may|june|july|august"
    r"|september|october|november|december|jan|feb|mar|apr|jun|jul|aug|sep|oct|nov|dec)\b"
)


def stem(path: Path) -> str:
    return (
        path.name
        if path.is_dir()
        else re.sub(r"(\.(csv|tsv|txt|jsonl?|xml|xlsx?|gz|zip))+$", "", path.name, flags=re.I)
    )


def could_be_a_person(entry: Path) -> bool:
    return entry.is_dir() or (entry.suffix.lower() in _DATA_SUFFIXES and fold(stem(entry)) != "notes")


def are_numbered_people(entries: Sequence[Path]) -> bool:
    """As in subject-1, subject-2."""
    names = {fold(stem(entry)) for entry in entries}
    return len(names) > 1 and all(_NUMBERED_PERSON.fullmatch(name) for name in names)


def _owner(entry: Path) -> str:
    without_copy_number = re.sub(r"\(\d+\)", "", stem(entry))
    return " ".join(_NOT_A_NAME.sub(" ", fold(without_copy_number)).split())


def are_one_persons(entries: Sequence[Path]) -> bool:
    """At most one name is left when vendors, signals and dates are taken out of the entries' names."""
    are_bare_numbers = len(entries) > 3 and all(stem(entry).isdigit() and len(stem(entry)) < 6 for entry in entries)
    return len({_owner(entry) for entry in entries} - {""}) <= 1 and not are_bare_numbers


def by_person(entries: Sequence[Path], listed: Collection[str]) -> dict[str, list[Path]]:
    """One person for each entry, except that entries such as ann-cgm.csv and ann-bolus.csv go together."""
    spelling = {fold(name): name for name in listed}
    groups: dict[str, list[Path]] = defaultdict(list)
    for entry in entries:
        owner = _owner(entry)
        is_own_name = fold(stem(entry)) in spelling or not owner or fold(stem(entry)).replace(" ", "").isdigit()
        groups[fold(stem(entry)) if is_own_name else owner].append(entry)
    return {
        spelling.get(key) or (stem(paths[0]) if len({stem(path) for path in paths}) == 1 else key): paths
        for key, paths in groups.items()
    }
