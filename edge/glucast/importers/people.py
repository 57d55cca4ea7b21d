"""Finds the people in DATA: one person's files, a published data set's folder, or a cohort folder."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from glucast.errors import GlucastError
from glucast.importers import grouping
from glucast.importers.demographics import PEOPLE_FILE, read_people_csv, read_shanghai_summaries
from glucast.importers.options import NO_OPTIONS, ReadOptions
from glucast.importers.reader import read_recording
from glucast.importers.research import catalogue, ohio
from glucast.importers.unpacking.documents import files_under
from glucast.recording import Demographics, Recording


@dataclass(frozen=True)
class Person:
    """`credit` cites a published set. `test_start` is when the set's own test period begins."""

    name: str
    source: str
    paths: tuple[Path, ...]
    options: ReadOptions = NO_OPTIONS
    credit: str | None = None
    demographics: Demographics = field(default_factory=Demographics)
    test_start: float | None = None

    def read(self) -> Recording:
        return read_recording(self.paths, self.options)


def find_people(paths: Sequence[Path], options: ReadOptions = NO_OPTIONS) -> list[Person]:
    """Goes by names and reads no recordings. docs/reference/files.md gives the rules."""
    search = _Search(options)
    for path in {Path(path).resolve(): Path(path) for path in paths}.values():
        if not path.exists():
            raise GlucastError(f"{path}: no such file or folder; check the name")
        if path.is_dir():
            search.add_folder(path)
        else:
            search.files.append(path)
    people = search.people()
    if len(people) > 1 and options.columns:  # not everyone in a cohort need have every column
        people = [replace(person, options=replace(options, needs_columns=False)) for person in people]
    return people


class _Search:
    def __init__(self, options: ReadOptions) -> None:
        self.files: list[Path] = []
        self._options = options
        self._cohorts: list[Person] = []
        self._own_folders: list[Path] = []
        self._published: list[Path] = []  # a person's files may lie in several of the folders given
        self._read_whole: set[Path] = set()  # published people's folders to which other files were added

    def add_folder(self, folder: Path) -> None:
        files = files_under(folder)
        if not files:
            raise GlucastError(f"{folder}: holds no data files; give a folder of exports")
        tops = sorted({file.relative_to(folder).parts[0] for file in files} - {PEOPLE_FILE})
        entries = [folder / top for top in tops if grouping.could_be_a_person(folder / top)]
        published = [file for file in files if catalogue.identify(file)]
        own_folders = {found for file in published if (found := catalogue.own_folder(file))}
        beside = [file for file in set(files) - set(published) if own_folders.intersection(file.absolute().parents)]
        sets = [entry for entry in entries if entry.is_dir() and catalogue.named_by(entry.name)]
        if (folder / PEOPLE_FILE).is_file():
            self._add_cohort(folder, entries, read_people_csv(folder / PEOPLE_FILE))
        elif len(sets) > 1:
            for data_set in sets:
                self.add_folder(data_set)
        elif len(published) + len(beside) > len(files) / 2:
            self._published += published
            self._read_whole |= own_folders.intersection(p for file in beside for p in file.absolute().parents)
        elif grouping.are_one_persons(entries) and not catalogue.named_by(folder.resolve().name):
            self._own_folders.append(folder)
        else:
            self._add_cohort(folder, entries, {})

    def people(self) -> list[Person]:
        if all(map(catalogue.identify, self.files)):
            self._published += self.files
            own = [[folder] for folder in self._own_folders]
        elif grouping.are_numbered_people(self.files):
            own = [[path] for path in self.files + self._own_folders]
        else:
            own = [self.files + self._own_folders]
        people = self._cohorts + self._published_people() + [self._one_person(paths) for paths in own]
        if not people:
            raise GlucastError("no person's files were found; give exports, a data set's folder or a cohort folder")
        return people

    def _one_person(self, paths: list[Path]) -> Person:
        first = paths[0].absolute()
        name = grouping.stem(first.resolve() if first.is_dir() else first)
        data_set = catalogue.named_by(first.parent.name)
        people_file = first.parent / PEOPLE_FILE
        listed = read_people_csv(people_file) if people_file.is_file() else {}
        credit = data_set.credit if data_set else None
        return Person(name, first.parent.name, tuple(paths), self._options, credit, listed.get(name, Demographics()))

    def _add_cohort(self, folder: Path, entries: list[Path], listed: dict[str, Demographics]) -> None:
        source = folder.resolve().name
        data_set = catalogue.named_by(source)
        credit = data_set.credit if data_set else None
        self._cohorts += [
            Person(name, source, tuple(paths), self._options, credit, listed.get(name, Demographics()))
            for name, paths in grouping.by_person(entries, listed).items()
        ]

    def _published_people(self) -> list[Person]:
        groups: dict[tuple[catalogue.DataSet, str], list[Path]] = defaultdict(list)
        for file in dict.fromkeys(self._published):
            if found := catalogue.identify(file):
                groups[found].append(file)
        summaries = read_shanghai_summaries(
            [files[0] for (data_set, _), files in groups.items() if data_set is catalogue.SHANGHAI]
        )
        people = []
        for (data_set, name), files in sorted(groups.items(), key=lambda group: (group[0][0].name, group[0][1])):
            known = summaries.get(name) if data_set is catalogue.SHANGHAI else None
            testing = [file for file in files if data_set is catalogue.OHIO and "testing" in file.name.lower()]
            start = ohio.first_reading_time(testing[0], self._options) if testing else None
            paths = tuple(dict.fromkeys(map(self._file_or_whole_folder, files)))
            people.append(
                Person(name, data_set.name, paths, self._options, data_set.credit, known or Demographics(), start)
            )
        return people

    def _file_or_whole_folder(self, file: Path) -> Path:
        folder = catalogue.own_folder(file)
        return folder if folder and folder in self._read_whole else file
