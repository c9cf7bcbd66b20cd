"""Explain the slips that are easy to make when writing a game's functions."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator

from ..base.errors import InputError

# NumPy's words for a slip, and what to do about it.
ADVICE = {
    "truth value of an array|(length|size)-1 arrays|0-dimensional arrays": (
        "Its arguments, t included, are arrays: use np.where, np.maximum and np.exp in place of "
        "if, max and math.exp."
    ),
    "could not be broadcast": (
        "The coordinates are x[0], x[1] and x[2], on any part of any grid. Give an array over the "
        "grid to the Game as one of its `fields`."
    ),
    "read-only": "It must not change its arguments.",
}


@contextlib.contextmanager
def explained(what: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        for words, advice in ADVICE.items():
            if re.search(words, str(error)) and not isinstance(error, InputError):
                raise InputError(f"The {what} failed: {str(error).strip()}. {advice}") from error
        raise
