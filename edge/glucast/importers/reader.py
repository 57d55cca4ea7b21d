"""Reads the files of one person."""

from collections.abc import Sequence
from pathlib import Path

from glucast.clock import HOUR, Clock
from glucast.errors import GlucastError
from glucast.importers.collector import GLUCOSE_KINDS
from glucast.importers.demographics import PEOPLE_FILE
from glucast.importers.finishing.file_events import FileEvents
from glucast.importers.grouping import are_numbered_people
from glucast.importers.merging.joining import disagreements, merge
from glucast.importers.options import NO_OPTIONS, ReadOptions
from glucast.importers.problems import NotGlucose, UnknownFormat, quoted
from glucast.importers.recognition import read_document
from glucast.importers.report import Report
from glucast.importers.research.catalogue import identify
from glucast.importers.totals import DailyTotals
from glucast.importers.unpacking.documents import files_under, may_hold_data, open_documents
from glucast.recording import Recording
from glucast_bridge.events import Kind

_SHARE_READ = (0.85, 1.2)  # of the stated totals; rounded rates and cut-off days account for some percent
_ENOUGH_DAYS = 14  # for the first and the last, which are cut off, to matter less than that


def read_recording(paths: Sequence[Path], options: ReadOptions = NO_OPTIONS) -> Recording:
    """One person's files and folders, merged. There is at least one event, but there need be no CGM."""
    recording, report = read_with_report(paths, options)
    options.warn(report.warnings())
    return recording


def read_with_report(paths: Sequence[Path], options: ReadOptions = NO_OPTIONS) -> tuple[Recording, Report]:
    report = Report()
    _require_one_person(list(map(Path, paths)))
    files = [file for path in paths for file in _read_path(Path(path), options, report)]
    _require_one_published_person([Path(file.report.name) for file in files], paths)
    report.files = [file.report for file in files]
    _require_columns(files, options)
    _require_events(files)
    recording, report.merged = merge(files, options)
    if not recording.events:
        raise GlucastError(f"{paths[0]}: holds only treatments that end or take back others; export a longer period")
    totals = DailyTotals.of(recording)
    report.cautions += [f"{paths[0]}: {caution}" for caution in totals.cautions()] + disagreements(files)
    _check_stated_totals(report, totals)
    if not options.timezone and _takes_utc_for_local_time(files, recording.clock):
        report.cautions.append(
            f"{paths[0]}: gives UTC times without the person's time zone, so UTC is taken for local time; "
            "if they live elsewhere, add --timezone, as in --timezone Europe/Berlin"
        )
    return recording, report


def _check_stated_totals(report: Report, totals: DailyTotals) -> None:
    """Some pumps' automatic basal is in an export's daily totals and nowhere else."""
    for file in report.files:
        if not (stated := file.stated_insulin):
            continue
        # Other files can add days to the sum, and part days can spoil the mean of a short file.
        read = sum(totals.insulin().values())
        shares = (read / stated.units, sum(totals.insulin_a_day().values()) / (stated.units / stated.days))
        sums = f"come to {stated.units / stated.days:,.1f} U a day, but the doses to "
        sums += f"{min(shares, key=lambda share: -abs(share - 1)) * stated.units / stated.days:,.1f} U"
        if (min(shares) if stated.days >= _ENOUGH_DAYS else max(shares)) < _SHARE_READ[0]:
            file.leave_out(stated.title, "insulin", f"its totals {sums}")
        elif min(shares) > _SHARE_READ[1]:
            file.cautions.append(f"the totals in {quoted(stated.title)} {sums}; some insulin may be counted twice")


def _takes_utc_for_local_time(files: Sequence[FileEvents], clock: Clock) -> bool:
    """Many uploaders write an offset of zero wherever the person lives."""
    if clock.is_wall or any(file.report.knows_local_time for file in files):
        return False
    offsets = {offset for _, offset in clock.offsets} or {0.0}
    return 0 in offsets and (len(offsets) == 1 or max(map(abs, offsets)) > HOUR)  # one hour may be summer time


def _require_columns(files: Sequence[FileEvents], options: ReadOptions) -> None:
    found = {named for file in files for named in file.report.named_columns}
    for role, title in options.columns if options.needs_columns and files else ():
        if (role, title) not in found:
            raise GlucastError(
                f"{files[0].report.name}: no plain table has a column {quoted(title)} to read as {role}; "
                "check its spelling, or leave out --column for an export of a known format"
            )


def _several_people(path: Path) -> GlucastError:
    return GlucastError(f"{path}: holds several people; give one person's files, or use 'glucast convert --person'")


def _require_one_person(paths: Sequence[Path]) -> None:
    for folder in filter(Path.is_dir, paths):
        entries = [entry for entry in folder.iterdir() if may_hold_data(entry.name) and entry.name != PEOPLE_FILE]
        if are_numbered_people(entries) or (len(entries) > 1 and (folder / PEOPLE_FILE).is_file()):
            raise _several_people(folder)
        _require_one_published_person(files_under(folder), [folder])


def _require_one_published_person(files: Sequence[Path], given: Sequence[Path]) -> None:
    owners = {owner: file for file in files if (owner := identify(file))}
    if len(owners) > 1 and len(given) == 1:
        raise _several_people(given[0])
    if len(owners) > 1:
        first, second, *_ = owners.values()
        raise GlucastError(f"{first} and {second} are of different people; give one person's files")


def _read_path(path: Path, options: ReadOptions, report: Report) -> list[FileEvents]:
    files: list[FileEvents] = []
    refusals: list[UnknownFormat] = []
    for document in open_documents(path):
        try:
            found, unknown = read_document(document, options)
            files += found
        except UnknownFormat as error:
            if document.is_named:
                raise
            unknown = {document.name: error}
        report.passed_over += unknown
        report.cautions += [str(error) for error in unknown.values() if isinstance(error, NotGlucose)]
        report.cautions += [warning for error in unknown.values() for warning in error.left_out]
        refusals += unknown.values()
    if not files:
        if doubted := [error for error in refusals if isinstance(error, NotGlucose)]:
            raise doubted[0]
        hint = next((f" ({error})" for error in refusals if "--column" in str(error)), "")
        raise UnknownFormat(f"{path}: holds no file of a known format; give a CGM or meter export{hint}")
    return files


def _require_events(files: Sequence[FileEvents]) -> None:
    """A wearable log or a list of doses may stand alone, but a glucose export with no glucose is a mistake."""
    if not files:
        raise GlucastError("no files were given; name a CGM or meter export")
    if any(file.has(*GLUCOSE_KINDS) for file in files):
        return
    at_fault = [file for file in files if file.report.promises_glucose]
    if at_fault or not any(file.has(*Kind) for file in files):
        report = (at_fault or files)[0].report
        faults = report.describe_skipped(faults_only=True)
        if not at_fault and not faults and (left_out := report.describe_left_out()):
            raise GlucastError(left_out[0])
        cure = f"{faults[0]}; export it again" if faults else "export a period in which a sensor or meter was used"
        raise GlucastError(f"{report.name}: no glucose readings in this {report.format}; {cure}")
