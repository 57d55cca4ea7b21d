"""People's files to events. Formats are recognised by content; docs/reference/files.md lists them.

`people` finds whose files are whose. `reader` then takes one person's files through these steps:

1. `unpacking/` opens folders and archives, and splits text, workbooks and JSON into rows or records.
2. `recognition` picks the format: one of `exports/` or `research/`, or `event_csv`; failing those, `plain/`.
3. That format's reader says what each cell holds. `collector` parses it, with `cells/`, and keeps it.
4. `finishing/` settles what needs the whole file: date order, whether its readings are glucose, unit, time zone, copies
   and basal rates.
5. `merging/` joins the files into one recording without duplicates.

Each step writes what it found and what it left out into the `report`; `left_out` and `totals` check the doses.
"""

from glucast.importers.event_csv import write_events
from glucast.importers.options import DateOrder, ReadOptions
from glucast.importers.people import Person, find_people
from glucast.importers.reader import read_recording, read_with_report
from glucast.importers.report import Report

__all__ = [
    "DateOrder",
    "Person",
    "ReadOptions",
    "Report",
    "find_people",
    "read_recording",
    "read_with_report",
    "write_events",
]
