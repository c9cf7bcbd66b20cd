"""What a solve leaves behind: checkpoints on the way, and a verified solution at the end."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Callable, Mapping

import numpy as np

from ..base.errors import InputError, OutputError
from ..base.tuning import TUNING
from ..estimates.estimate import Estimate
from ..files.format import PAPER_RULES, UNFINISHED
from ..files.record import Record
from ..files.view import ResultView
from ..grid.pole_guard import is_beyond_pole
from ..grid.system import State
from ..options.settings import Settings
from ..results.contents import add_measures, checkpoint_record, state_record
from ..results.solution import Solution
from ..runtime.parallel import global_largest
from ..runtime.petsc import stage
from ..solvers.outcome import Outcome, Rule
from ..strategies.journal import Journal, Stopped
from .game_checks import examine_at
from .report import closing
from .speed_checks import runaway, warn_of_smoothing
from .stationary_checks import undetermined_masses, warn_of_stationary_state

LARGEST_MISS = 1e-4


class Outputs:
    def __init__(self, settings: Settings, options: Mapping[str, object], journal: Journal) -> None:
        self.settings = settings
        self.journal = journal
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

    def solution(self, estimate: Estimate | None, *, is_last: bool) -> Solution:
        """The last good state, which has been claimed to be the equilibrium."""
        good = self.journal.good
        assert good
        with stage("Output"):
            record = self._record(good.state, good.rule, converged=True)
            add_measures(record, good.state)
            self._verify(good, record)
            warn_of_smoothing(good.state, record.attributes["social_cost"], self.journal)
            if good.state.system.mesh.stationary:
                warn_of_stationary_state(good.state, self.journal)
            if estimate:
                _add_estimate(record, estimate)
                self._warn_of_smearing(good.state, estimate)
            record.attributes["warnings"] = json.dumps(self.journal.warnings)
            solution = Solution(record, good.state.system.problem.game)
            try:
                self.journal.say(closing(solution, self.settings))
            finally:
                if is_last:
                    self._write(solution, record)
            if is_last and self.settings.checkpoint not in (None, self.settings.output):
                self._keep(record)
        return solution

    def _warn_of_smearing(self, state: State, estimate: Estimate) -> None:
        """A final density that is prescribed looks right, however wrong the way there is."""
        error = estimate.density_errors.max()
        if state.system.problem.has_stiff_end and error > TUNING.unresolved:
            self.journal.warn(
                f"The density may be {error:.0%} off on the way to its prescribed end. "
                "Use more cells and steps, or -mfg_order 2."
            )

    def _verify(self, good: Outcome, record: Record) -> None:
        """Check the claim on the very fields that the user gets."""
        tolerance = self.settings.tol
        saved = record.attributes
        state = good.state
        deficit = global_largest(self.journal.comm, np.minimum(state.m.min(), 0.0))
        is_exact = good.rule in (Rule.RESIDUAL, Rule.UPDATE, Rule.RESTART)
        cause = cause_at(state) or runaway(state, record) or undetermined_masses(state, tolerance)
        fault = ""
        if deficit > tolerance * min(1.0, global_largest(self.journal.comm, state.m)):
            fault = f"its density falls to {-deficit:.1e}"
        elif state.system.problem.has_poles and is_beyond_pole(state):
            fault = "its density lies beyond a pole of the costs"
        elif is_exact and not saved["residual"] < tolerance:
            fault = "its residual is above the tolerance"
        elif saved.get("target_miss", 0.0) > LARGEST_MISS:
            fault = f"it misses the target density by {saved['target_miss']:.2%}"
            cause = "The agents cannot reach the target with their bounds, walls and noise."
        if fault or cause:
            self.journal.latest = dataclasses.replace(
                good, rule=Rule.NONE, failure=fault or "it is no equilibrium"
            )
            raise Stopped(cause=cause)
        if good.rule in PAPER_RULES:
            self.journal.warn(
                f"The paper's rule stopped this run with the residual {saved['residual']:.2e}. "
                f"That is not the convergence that -mfg_tol {tolerance:g} asks for by default."
            )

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


def cause_at(state: State) -> str:
    """What is wrong with the game's functions at this state's densities, if anything is."""
    try:
        examine_at(state, is_solution=True)
    except InputError as error:
        return str(error)
    return ""


def _add_estimate(record: Record, estimate: Estimate) -> None:
    record.attributes |= {
        "estimated_cost_error": estimate.cost_error,
        "estimated_density_error": estimate.density_errors[-1],
        "estimated_path_error": estimate.density_errors.max(),
        "estimated_price_errors": json.dumps(
            estimate.price_errors if estimate.knows_prices else None
        ),
        "estimate_parts": estimate.by_cells_and_steps,
        "estimate_doubt": estimate.doubt,
    }
    if estimate.corrected_error is None:
        return
    total = record.attributes["social_cost"] + estimate.correction.sum()
    for own, change in zip(ResultView(record).populations, estimate.correction, strict=True):
        own.attributes["social_cost"] += change
    record.attributes |= {"social_cost": total, "cost_correction": estimate.correction.sum()}
