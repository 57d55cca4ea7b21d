"""HTML and SVG as text. Whatever was not made here is escaped, so a name stays a name."""

from collections.abc import Iterable
from html import escape
from typing import TypeAlias


class Markup(str):
    """Text that is safe to put in as it is."""


Child: TypeAlias = str | Iterable["Child"] | None


def tag(name: str, *children: Child, **attributes: object) -> Markup:
    """In an attribute's name, a final underscore is dropped and any other is a hyphen."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(f"{value:.1f}" if isinstance(value, float) else str(value))}"'
        for key, value in attributes.items()
    )
    return Markup(f"<{name}{written}>{_joined(children)}</{name}>")


def _joined(child: Child) -> str:
    if child is None:
        return ""
    if isinstance(child, str):
        return child if isinstance(child, Markup) else escape(child)
    return "".join(map(_joined, child))
