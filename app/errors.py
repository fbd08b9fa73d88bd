"""What can go wrong, in words for the user."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The problem, a setting or a data file is not valid."""


class InstallationError(ImportError):
    """DOLFINx is missing or is of a kind that bsrcontrol cannot use."""


class ConvergenceWarning(RuntimeWarning):
    """A solve ended above its tolerance."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The known word that was probably meant, or else all of them."""
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, 1)
    return f"did you mean '{close[0]}'?" if close else f"known are {', '.join(known)}"


def shorten(text: str, length: int = 60) -> str:
    """Quote a user's text on one line."""
    return repr(text if len(text) <= length else text[: length - 1] + "…")
