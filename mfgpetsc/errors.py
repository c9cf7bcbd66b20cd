"""The errors that users are meant to read."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .solution import Solution


class InputError(ValueError):
    """Bad input, found before any solving. An app exits with 2."""


class ConvergenceError(RuntimeError):
    """The solve ended without an equilibrium. An app exits with 3."""

    def __init__(self, message: str, solution: Solution | None = None) -> None:
        super().__init__(message)
        self.solution = solution


class OutputError(OSError):
    """A file could not be written. Any earlier file of that name is intact."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that proposes the nearest known word, or else lists them all."""
    words = sorted(known)
    nearest = difflib.get_close_matches(word, words, n=1, cutoff=0.6)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from: {', '.join(words)}."
