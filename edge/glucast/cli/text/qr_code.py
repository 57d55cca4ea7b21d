"""A QR code in the terminal."""

import io
import sys

import click


def qr_code(text: str) -> str:
    import segno

    drawing = io.StringIO()
    segno.make(text, micro=False).terminal(drawing, compact=True)
    try:
        drawing.getvalue().encode(sys.stdout.encoding or "utf-8")
    except UnicodeEncodeError:  # as in output that Windows redirects
        return "(This terminal cannot draw the QR code.)"
    # The blocks are the light parts, so a light terminal needs its colours set.
    return "\n".join(click.style(line, fg="bright_white", bg="black") for line in drawing.getvalue().splitlines())
