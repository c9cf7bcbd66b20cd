"""The errors that users are meant to read."""

from __future__ import annotations

import difflib
import sysconfig
import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """Bad input, found before any solving. An app exits with 2."""


class ConvergenceError(RuntimeError):
    """The solve ended without an equilibrium. An app exits with 3."""

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


class OutputError(OSError):
    """A file could not be written. Any earlier file of that name is intact."""


class InstallationError(ImportError):
    """PETSc, mpi4py and the launcher do not suit us, or each other. An app exits with 1."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that proposes the nearest known word, or else lists them all."""
    words = sorted(known)
    nearest = difflib.get_close_matches(word, words, n=1, cutoff=0.6)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from: {', '.join(words)}."


def origin(error: BaseException) -> str:
    """The innermost line of the user's own code in the traceback, else the innermost of all."""
    frames = traceback.extract_tb(error.__traceback__)
    paths = sysconfig.get_paths()
    foreign = (
        str(Path(__file__).parents[1]),
        paths["stdlib"],
        paths["purelib"],
        "PETSc",
        "petsc4py",
    )
    own = [f for f in frames if not f.filename.startswith(foreign) and f.name != "<module>"]
    for frame in (own or frames)[-1:]:
        return f"in {frame.name} ({frame.filename}, line {frame.lineno}): {frame.line}"
    return ""


def describe(error: BaseException) -> str:
    """An unexpected error in a few lines, without a traceback."""
    notes = getattr(error, "__notes__", [f"Raised {origin(error)}"])
    return "\n  ".join([f"{type(error).__name__}: {error}", *notes])
