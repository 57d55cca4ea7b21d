"""What can be wrong with a file, short of the GlucastError that ends the reading."""

from collections.abc import Sequence

from glucast.errors import GlucastError


class UnknownFormat(GlucastError):
    """Ends the reading if the user named the file; a file that merely lies in a folder or archive is passed over."""

    def __init__(self, message: str, left_out: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.left_out = left_out  # warnings of the insulin and carbohydrate that the file seems to hold


class NotGlucose(UnknownFormat):
    """A plain table whose readings do not behave like glucose."""


class BadCell(ValueError):
    """One cell cannot be read. The message is a reason that many rows can share."""


def quoted(cell: object) -> str:
    """A cell as it is shown in a message: short, on one line, and with no terminal controls."""
    text = str(cell)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
