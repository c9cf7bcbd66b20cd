"""Solve a game within a limit of time, and turn whatever goes wrong into a verdict."""

from __future__ import annotations

import contextlib
import io
import signal
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import mfgpetsc as mfg

from .building import build
from .recipe import Frame, Recipe
from .verdicts import Failed, Wrong


class TimeIsUp(Exception):
    """Unlike TimeoutError this is no OSError, which the solver might take for a file's."""


def _interrupt(*_: object) -> None:
    raise TimeIsUp


def _first_line(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".splitlines()[0]


@dataclass(frozen=True)
class Solver:
    """limit: the processor's seconds for one solve. log: show what the solver prints."""

    limit: float = 20.0
    log: bool = False

    def solve(self, recipe: Recipe, game: mfg.Game | None = None) -> mfg.Solution:
        """Solve the recipe's own game, or another one with the recipe's options."""
        options = {
            "mfg_order": recipe.order,
            "mfg_planner": recipe.planner,
            # No law reads the estimate, but it must not crash. Restatements save its time.
            "mfg_estimate": recipe.frame == Frame() and recipe.order == 1,
            "mfg_quiet": not self.log,
        }
        if self.log:
            print(f"\nSolving {recipe!r}", flush=True)
        with self.watching():
            return mfg.solve(game or build(recipe), options)

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Raise `Failed` or `Wrong` for any error or raw warning in the block."""
        start = time.process_time()
        try:
            # Warnings are recorded, not raised, so that the solver cannot catch them.
            with self._limited(), self._silenced(), warnings.catch_warnings(record=True) as raw:
                warnings.simplefilter("always")
                yield
        except Exception as error:
            # PETSc and the solver may wrap the interruption in an error of their own.
            if isinstance(error, TimeIsUp) or time.process_time() - start > self.limit:
                raise Failed(f"no answer within {self.limit:g} s") from error
            if isinstance(error, mfg.InputError | mfg.ConvergenceError):
                raise Failed(_first_line(error)) from error
            raise Wrong(f"crash with {_first_line(error)}") from error
        for warning in raw:
            place = f"{Path(warning.filename).name}:{warning.lineno}"
            raise Wrong(f"raw {warning.category.__name__} at {place}: {warning.message}")

    @contextlib.contextmanager
    def _limited(self) -> Iterator[None]:
        previous = signal.signal(signal.SIGPROF, _interrupt)
        signal.setitimer(signal.ITIMER_PROF, 1.02 * self.limit, 1.0)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            signal.signal(signal.SIGPROF, previous)

    @contextlib.contextmanager
    def _silenced(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            if not self.log:
                stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
                stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
            yield
