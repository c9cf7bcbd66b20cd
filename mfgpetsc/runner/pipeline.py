"""One call of `solve`, from the options to the files."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from ..base.errors import ConvergenceError, InputError, suggestion
from ..estimates.error_estimate import estimated
from ..grid.transfer import as_source
from ..options.settings import Method, NumericalHamiltonian, Settings
from ..results import measures
from ..results.solution import Solution
from ..runtime.parallel import Comm, collectively, global_largest
from ..strategies.journal import Journal, Stopped
from ..strategies.parameter import continue_to
from ..strategies.routes import find_equilibrium
from ..strategies.start import Start
from ..strategies.workspace import Workspace
from . import report
from .accuracy import first_cells, refined
from .capacity import data_limit
from .model import Model
from .outputs import Outputs, cause_at
from .preflight import check_paths, prepared_run

# The Lax-Friedrichs bound lies this far above the greatest speed of the Godunov solution.
SPEED_MARGIN = 1.25


class Pipeline:
    def __init__(self, model: Model, options: Mapping[str, str | None], comm: Comm) -> None:
        self.model = model
        self.comm = comm
        self.settings = Settings.read(options)
        self.parameters = model.parameters(options)
        self.journal = Journal(comm, self.settings.quiet)
        self.outputs = Outputs(self.settings, options, self.journal)
        # The runs so far, by the value of the continued parameter; None if there is none.
        self.runs: dict[float | None, Workspace] = {}
        self.values: list[Any] = list(self.settings.continue_values or [None])
        self.continued = name = self._continued_name()
        for option in {f"model_{name}".lower(), f"mfg_{name}"} & options.keys():
            self.journal.warn(f"-{option} has no effect: -mfg_continue_values gives its values.")

    def _continued_name(self) -> str | None:
        name = self.settings.continue_in
        if name is None:
            return None
        known = {key.lower(): key for key in (*self.model.own, "nu", "horizon")}
        if (key := name.lower().removeprefix("model_")) not in known:
            raise InputError(f"-mfg_continue_in {name} is no parameter. {suggestion(key, known)}")
        return known[key]

    def _inputs_at(self, value: float | None) -> tuple[dict[str, Any], Settings]:
        if self.continued in ("nu", "horizon"):
            change: dict[str, Any] = {self.continued: (value,) if self.continued == "nu" else value}
            return self.parameters, replace(self.settings, **change)
        return self.parameters | ({self.continued: value} if self.continued else {}), self.settings

    def run_at(self, value: float | None) -> Workspace:
        for other in self.runs.keys() - {value}:
            self.runs[other].destroy()
        if value not in self.runs:
            parameters, settings = self._inputs_at(value)
            with collectively(self.comm):
                game = self.model.game(parameters, settings)
            run = prepared_run(game, parameters, settings, self.journal)
            if self.continued and self.runs:  # A nearby game needs the same linear solver.
                run.linear.name = next(reversed(self.runs.values())).linear.name
            self.runs[value] = run
        if self.continued and value is not None:
            self.journal.parameter = self.continued, value
        return self.runs[value]

    def solutions(self) -> Iterator[Solution]:
        """One solution for each value of the continued parameter. The last goes to the files."""
        check_paths(self.settings, self.comm)
        with collectively(self.comm):
            for value in self.values[1:]:
                self.model.game(*self._inputs_at(value))
        with contextlib.ExitStack() as stack:
            if self.settings.checkpoint:
                self.journal.checkpoint = self.outputs.checkpoint
                stack.enter_context(self.journal.stop_request.listen())
            try:
                yield from self._follow_values()
            except Stopped as stop:
                latest = self.journal.latest
                if latest and not (stop.signal or stop.cause) and self.journal.good:
                    stop.cause = cause_at(self.journal.good.state)
                message = report.failure(self.journal, self.settings, stop)
                raise ConvergenceError(message, self.outputs.last_good()) from None

    def _follow_values(self) -> Iterator[Solution]:
        if self.settings.accuracy and not self.settings.restart:
            with data_limit(self.settings, self.comm), collectively(self.comm):
                game = self.model.game(self.parameters, self.settings)
                self.settings = replace(
                    self.settings, n=first_cells(game, self.settings, self.comm.size)
                )
        start = self._restart()
        for number, value in enumerate(self.values, start=1):
            if number == 1:
                self.journal.say(report.opening(self.run_at(value)))
                start = self._with_speed(value, start)
                end = find_equilibrium(self.run_at(value), start)
            else:
                end = continue_to(end, self.values[number - 2], value, self.run_at)
            state = end.solution
            run = self.run_at(value)
            estimate = estimated(run, state) if self.settings.wants_estimate else None
            run.release_solvers()
            shortfall = ""
            if self.settings.accuracy and estimate:
                estimate, shortfall = refined(run, state, estimate, self._run_on)
            solution = self.outputs.solution(estimate, is_last=number == len(self.values))
            if shortfall:
                raise ConvergenceError(
                    report.inaccuracy(solution, self.settings, shortfall), solution
                )
            yield solution

    def _run_on(self, cells: tuple[int, ...], steps: int | None) -> Workspace:
        """The same game on another grid."""
        settings = replace(self.settings, n=cells, nt=steps)
        with collectively(self.comm):
            game = self.model.game(self.parameters, settings)
        run = prepared_run(game, self.parameters, settings, self.journal)
        self.runs[len(self.runs)] = run
        return run

    def _restart(self) -> Start | None:
        if not self.settings.restart:
            return None
        from ..files.restart import read_restart, saved_value

        if self.continued:
            reached = saved_value(self.settings.restart, self.comm)
            self.values = _remaining(self.values, reached)
        run = self.run_at(self.values[0])
        restart = read_restart(self.settings.restart, run.problem, self.comm)
        differences = restart.differences(run.problem)
        self.journal.say(
            f"starting from {self.settings.restart}: {restart.source.mesh}, "
            f"nu {restart.source.regime.nu:g}" + "".join(f", {text}" for text in differences)
        )
        if self._lacks_speed and restart.attributes.get("lax_friedrichs_speed"):
            run = self._rerun(self.values[0], restart.attributes["lax_friedrichs_speed"])
        run.unfinished = None if differences else restart.unfinished
        return Start(restart.source, restart.is_finished and not differences, restart.theta)

    @property
    def _lacks_speed(self) -> bool:
        is_central = self.settings.hamiltonian == NumericalHamiltonian.LAX_FRIEDRICHS
        return is_central and not self.settings.lax_friedrichs_speed

    def _rerun(self, value: float | None, speed: float) -> Workspace:
        self.settings = replace(self.settings, lax_friedrichs_speed=speed)
        self.runs[math.inf] = self.runs.pop(value)
        return self.run_at(value)

    def _with_speed(self, value: float | None, start: Start | None) -> Start | None:
        """Lax-Friedrichs needs a bound on the speed. Without one, ask Godunov's scheme first."""
        if not self._lacks_speed:
            return start
        own = self.run_at(value)
        settings = replace(own.settings, method=Method.AUTO, picard_rescale=False)
        run = self.runs[-math.inf] = Workspace(own.problem, settings, own.ranks, self.journal)
        run.unfinished = own.unfinished
        state = find_equilibrium(run, start).solution
        run.release_solvers()
        fastest = global_largest(self.comm, measures.motion(state).velocity)
        speed = float(f"{SPEED_MARGIN * fastest:.2g}") or 1.0
        self._rerun(value, speed)
        self.journal.say(f"  going on with -mfg_lax_friedrichs_speed {speed:g}")
        return Start(as_source(state), theta=self.settings.theta)

    def destroy(self) -> None:
        for run in self.runs.values():
            run.destroy()


def _remaining(values: list[float], reached: float | None) -> list[float]:
    """The values from where a restart stands, if that is on their path."""
    for i in reversed(range(len(values))):
        earlier = values[max(i - 1, 0)]
        if reached is not None and min(earlier, values[i]) <= reached <= max(earlier, values[i]):
            return list(dict.fromkeys([reached, *values[i:]]))
    return values
