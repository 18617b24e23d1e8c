"""The errors that a user is meant to read."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad settings or data. The message names the place and the fix; commands exit with 2."""


class RunError(RuntimeError):
    """A run that began well broke. Commands exit with 1."""


def nearest_hint(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    names = sorted(known)
    close = difflib.get_close_matches(str(word).lower(), names, n=1, cutoff=0.55)
    if close:
        return f"did you mean '{close[0]}'?"
    return f"choose from {', '.join(names)}" if names else "there is none to choose from"
