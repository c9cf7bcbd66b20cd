"""What a solve leaves behind: checkpoints on the way, and a verified solution at the end."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Callable, Mapping

from ..base.errors import OutputError
from ..files.format import UNFINISHED
from ..files.record import Record
from ..grid.system import State
from ..options.settings import Settings
from ..results.contents import add_measures, checkpoint_record, state_record
from ..results.solution import Solution
from ..runtime.parallel import global_largest
from ..runtime.petsc import stage
from ..scheme.stencil import M
from ..solvers.outcome import Outcome
from ..strategies.journal import Journal, Stopped
from .report import closing


class Outputs:
    def __init__(self, settings: Settings, options: Mapping[str, object], journal: Journal) -> None:
        self.settings, self.journal = settings, journal
        self.options = {f"mfg_{name}": v for name, v in dataclasses.asdict(settings).items()}
        self.options |= {name: v for name, v in options.items() if name not in self.options}
        # Gives the warnings that must wait until all solving is done.
        self.warn_at_end: Callable[[], None] = lambda: None

    def _record(self, state: State, rule: str, *, converged: bool) -> Record:
        return checkpoint_record(state, rule, converged, self.journal, self.options)

    def _keep(self, record: Record) -> None:
        from ..files.writing import write_record  # Late: h5py is slow to import.

        assert self.settings.checkpoint
        write_record(record, self.settings.checkpoint)

    def checkpoint(self, good: Outcome | None, unfinished: State | None) -> None:
        state = good.state if good else unfinished
        assert state
        with stage("Output"):
            record = self._record(state, good.rule if good else "", converged=False)
            if good and unfinished:
                record.groups[UNFINISHED] = state_record(unfinished)
            try:
                self._keep(record)
            except OutputError as error:
                if unfinished:
                    raise
                self.journal.warn(f"{error}. Going on; the checkpoint is that of an earlier stage.")

    def solution(self, *, is_last: bool) -> Solution:
        """The last good state, which has been claimed to be the equilibrium."""
        good = self.journal.good
        assert good
        with stage("Output"):
            record = self._record(good.state, good.rule, converged=True)
            self._verify(good, record.attributes["residual"])
            add_measures(record, good.state)
            solution = Solution(record, good.state.system.problem.game)
            try:
                self.journal.say(closing(solution, self.settings))
            finally:
                if is_last:
                    self._write(solution, record)
            if is_last and self.settings.checkpoint not in (None, self.settings.output):
                self._keep(record)
        return solution

    def _verify(self, good: Outcome, residual: float) -> None:
        """Check the claim on the very fields that the user gets."""
        tolerance = self.settings.tol
        deficit = global_largest(self.journal.comm, good.state.values[M].clip(max=0))
        if deficit > tolerance:
            fault = f"its density falls to {-deficit:.1e}"
        elif good.rule in ("residual", "update", "restart") and not residual < tolerance:
            fault = "its residual is above the tolerance"
        else:
            return
        self.journal.latest = dataclasses.replace(good, rule="", failure=fault)
        raise Stopped

    def last_good(self) -> Solution:
        """The last accepted state or, if there was none, the last iterate."""
        outcome = self.journal.good or self.journal.latest
        assert outcome
        record = self._record(outcome.state, outcome.rule, converged=False)
        add_measures(record, outcome.state)
        solution = Solution(record, outcome.state.system.problem.game)
        self._write(solution, record)
        return solution

    def _write(self, solution: Solution, record: Record) -> None:
        self.warn_at_end()
        record.attributes["warnings"] = json.dumps(self.journal.warnings)
        for path, write in (
            (self.settings.output, solution.save),
            (self.settings.plot, solution.plot),
        ):
            if path:
                write(path)
                self.journal.say(f"wrote {path}")
