"""The record of a solve: its attempts, its last good state, and what the user is told."""

from __future__ import annotations

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..grid.system import State
from ..problem.mesh import Mesh
from ..runtime.parallel import Comm
from ..runtime.petsc import stage
from ..solvers.outcome import INTERRUPTED, Outcome, Rule
from .history import HISTORY, ITERATES
from .signals import StopRequest

# In seconds.
LONGEST_SILENCE = 5.0


class Stopped(Exception):
    """The solve cannot or must not go on. All ranks raise it together.

    `signal` names the signal that stopped it, and `cause` is a sentence on what is known of why.
    """

    def __init__(self, signal: str = "", cause: str = "") -> None:
        self.signal = signal
        self.cause = cause


@dataclass
class Attempt:
    """One run of Picard or Newton, without its fields."""

    row: dict[str, object]
    iterates: list[tuple]
    summary: str


class Journal:
    def __init__(self, comm: Comm, quiet: bool) -> None:
        self.comm = comm
        self.quiet = quiet
        self.attempts: list[Attempt] = []
        self.warnings: list[str] = []
        self.linear_solvers: set[str] = set()
        self.good: Outcome | None = None
        self.latest: Outcome | None = None
        # The model parameter that is being continued, if any, and its present value.
        self.parameter: tuple[str, float] | None = None
        # Called with the last good outcome and, after a signal, the unfinished iterate.
        self.checkpoint: Callable[[Outcome | None, State | None], None] | None = None
        self.phase_name = ""
        self.stop_request = StopRequest(comm)
        self.clock = self.last_said = time.perf_counter()

    def say(self, message: str) -> None:
        self.last_said = time.perf_counter()
        if self.comm.rank == 0 and not self.quiet:
            print(message, flush=True)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            if self.comm.rank == 0:
                print(f"warning: {message}", file=sys.stderr, flush=True)

    def interrupted(self) -> bool:
        """Asked after every iteration, so it also breaks a long silence."""
        now = time.perf_counter()
        if now - self.last_said > LONGEST_SILENCE:
            self.say(f"  still iterating, {now - self.clock:.0f} s into this attempt")
        return bool(self.stop_request.name())

    @contextlib.contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Log the attempts, and PETSc's events, under this name. An empty one changes nothing."""
        before = self.phase_name
        self.phase_name = name or before
        try:
            with stage(name) if name else contextlib.nullcontext():
                yield
        finally:
            self.phase_name = before

    def record(self, outcome: Outcome, method: str, theta: float = math.nan) -> None:
        """Log an attempt, with all the time since the one before, and keep it if it succeeded."""
        now = time.perf_counter()
        seconds = self.comm.bcast(now - self.clock)
        self.clock = now
        mesh = outcome.state.system.mesh
        regime = outcome.state.regime
        row: dict[str, object] = {
            "method": method,
            "nu": regime.nu,
            "theta": theta,
            "iterations": outcome.iterations,
            "linear_iterations": outcome.linear_iterations,
            "converged": outcome.converged,
            "residual": outcome.residual,
            "seconds": seconds,
            **dict(zip(("nx", "ny", "nz"), (*mesh.cells, 0, 0), strict=False)),
            "nt": 0 if mesh.stationary else mesh.steps,
            "strength": regime.strength,
            "parameter": self.parameter[1] if self.parameter else math.nan,
            "phase": self.phase_name,
            "rule": str(outcome.rule),
            "blend": regime.correction if mesh.order == 2 else 0.0,
        }
        place = f"{method} on {mesh}, nu {regime.nu:.4g}{self._details(outcome.state, theta)}"
        self.attempts.append(Attempt(row, list(outcome.iterates), place))
        verdict = {
            Rule.NONE: f"FAILED: {outcome.failure}",
            Rule.RESIDUAL: "converged",
            Rule.UPDATE: "accepted",
        }
        self.say(
            f"  {place:<46} {outcome.iterations:3d} its {outcome.linear_iterations:5d} linear  "
            f"residual {outcome.residual:7.1e} {seconds:7.2f} s  "
            + verdict.get(outcome.rule, f"stopped by the {outcome.rule} rule")
        )
        self._keep(outcome)

    def _details(self, state: State, theta: float) -> str:
        """Where continuation stands, in whatever is not yet as in the game itself."""
        regime = state.regime
        mesh = state.system.mesh
        shares = {
            "coupling": regime.strength,
            "terminal penalty": 1 / regime.penalty_divisor,
            "smoothing": regime.smoothing_factor,
        }
        shown = {name: share for name, share in shares.items() if share != 1}
        if not math.isnan(theta):
            shown["theta"] = theta
        if mesh.order == 2:
            shown["order"] = 1 + regime.correction
        if mesh.stationary:
            shown |= {name: state.named[name][0] for name in state.system.problem.excess}
        if self.parameter:
            shown.update([self.parameter])
        return "".join(f", {name} {value:.4g}" for name, value in shown.items())

    def _keep(self, outcome: Outcome) -> None:
        self.latest = outcome
        if outcome.converged:
            self.good = outcome
            if self.checkpoint:
                self.checkpoint(outcome, None)
        elif outcome.failure == INTERRUPTED:
            assert self.checkpoint
            self.checkpoint(self.good, outcome.state)
            raise Stopped(self.stop_request.name())

    def seconds_on(self, mesh: Mesh) -> float:
        """The time of all attempts on these cells and steps, and that since the last attempt."""
        rows = self.history()
        is_on = rows["nt"] == (0 if mesh.stationary else mesh.steps)
        for name, count in zip(("nx", "ny", "nz"), mesh.cells, strict=False):
            is_on &= rows[name] == count
        return float(rows["seconds"][is_on].sum() + time.perf_counter() - self.clock)

    def history(self) -> Array:
        rows = [
            tuple(attempt.row[name] for name in HISTORY.names or ()) for attempt in self.attempts
        ]
        return np.array(rows, dtype=HISTORY)

    def iterates(self) -> Array:
        rows = [
            (number, iteration, *iterate)
            for number, attempt in enumerate(self.attempts)
            for iteration, iterate in enumerate(attempt.iterates)
        ]
        return np.array(rows, dtype=ITERATES)
