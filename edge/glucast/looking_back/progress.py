"""How long work says where it has got to."""

from collections.abc import Callable

# What is being done, in words for the person, and the share of the whole job that is done.
Progress = Callable[[str, float], None]


def unseen(doing: str, share: float) -> None:
    pass
