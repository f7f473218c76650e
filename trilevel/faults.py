"""How faults in input are worded, so that one message can report them all."""

import unicodedata
import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import islice

MAX_FAULTS = 40
MAX_ALIKE = 5
"""Faults of one kind in one column that are spelled out; the rest are counted."""


def report(faults: Sequence[str]) -> str:
    """One message for all the faults."""
    if len(faults) == 1:
        return faults[0]
    more = [f"and {len(faults) - MAX_FAULTS} more"] if len(faults) > MAX_FAULTS else []
    return "\n- ".join(["Several things need fixing:", *faults[:MAX_FAULTS], *more])


def quote(text: object) -> str:
    """A value as a message shows it: quoted, on one line, and never very long."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: Iterable[object], most: int = 12) -> str:
    """The first few names, quoted."""
    first = [quote(name) for name in islice(names, most + 1)]
    if len(first) > most:
        first[most] = "..."
    return ", ".join(first)


def fold(name: str) -> str:
    """A name without the differences of letter case and of character width."""
    return unicodedata.normalize("NFKC", name).casefold()


def nearest(name: object, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `name` most resembles, in any letter case."""
    folded = {fold(other): other for other in known}
    match = get_close_matches(fold(str(name))[:100], folded, 1, cutoff)
    return folded[match[0]] if match else None


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that points from a mistyped name to the right one."""
    known = list(known)
    match = nearest(name, known)
    return f"Did you mean {quote(match)}?" if match else f"Known: {listing(known) or 'none'}."


class FileError(ValueError):
    """A file cannot be read, or written, as asked. The message says why, and what to do."""


class CellError(ValueError):
    """What is wrong with one cell, and the remedy."""


def warn(message: str) -> None:
    """Give the user a notice. The result must be right even if they never read it."""
    warnings.warn(message, UserWarning, stacklevel=2)
