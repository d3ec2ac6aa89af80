"""The errors that users see, shared by every layer."""

import difflib
from collections.abc import Iterable


class MacrosweepError(Exception):
    """A failure with a known cause. The command line prints the message and exits 1."""


class InputError(MacrosweepError, ValueError):
    """Bad input, refused before any work starts. The command line prints the message and exits 2."""


class SolutionWarning(UserWarning):
    """A solution is ok, but there is something to know before using its numbers."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence with the nearest known word, or with all of them when none is near."""
    names = list(known)
    by_folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(word[:100].casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from: {', '.join(names)}." if names else "There are none to choose from."


def shown(value: object, width: int = 60) -> str:
    """A user's value, short enough for a message."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= width else f"{text[: width - 3]}..."
