"""Refine the grid until the cost is as accurate as -mfg_accuracy asks, or cannot become so."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from ..base.errors import InputError
from ..base.tuning import TUNING
from ..checks import resolution
from ..checks.preparing import prepared
from ..estimates.error_estimate import estimated
from ..estimates.estimate import TIME, Estimate, Origin
from ..estimates.rounds import Round, error_left, first_stage, hopes, needed_factors, trends
from ..grid.system import State
from ..options.settings import Settings
from ..problem.game import Game
from ..problem.mesh import Mesh
from ..problem.staircase import fitted_cells
from ..runtime.parallel import collectively
from ..solvers.costs import social_costs
from ..solvers.outcome import Outcome
from ..strategies.continuation import Position, follow
from ..strategies.legs import legs_on, tolerance_leg
from ..strategies.routes import TARGET_GRID
from ..strategies.step_placement import Placement, with_steps_like
from ..strategies.workspace import Workspace
from .capacity import fits_in_memory

# The game's own cells are halved at first, unless that leaves fewer than these.
FEWEST_CELLS = 48
# From the cells and the steps of a grid to the same game on it.
RunOn: TypeAlias = Callable[[tuple[int, ...], int | None], Workspace]


def first_cells(game: Game, settings: Settings, ranks: int) -> tuple[int, ...]:
    """Half the game's cells, if they resolve its data. The order shows only on a second grid."""
    cells = game.box.shape
    halved = tuple(math.ceil(n / 2) for n in game.box.shape)
    if settings.scheme_order == 1 or min(halved) < max(FEWEST_CELLS, 8 * ranks):
        return cells
    problem = prepared(game, 2)
    if problem.obstacle or any(data.is_fixed_table for data in problem.samplers):
        return cells
    coarser = prepared(replace(game, box=replace(game.box, cells=halved)), 2)
    return cells if any(check() for check in resolution.checks(coarser)) else halved


@dataclass(frozen=True)
class _Solved:
    """A round, with what is needed to go on from it."""

    run: Workspace
    outcome: Outcome
    round: Round


def refined(
    run: Workspace, state: State, estimate: Estimate, run_on: RunOn
) -> tuple[Estimate, str]:
    """The estimate for the journal's last good state, and what has kept it from being enough."""
    solved = [_solved(run, state, estimate)]
    shortfall = "refining does not lower the estimate enough"
    for _ in range(TUNING.refinement_rounds):
        try:
            if _is_enough(solved):
                shortfall = ""
                break
            solved.append(_next_round(solved, run_on))
        except _OutOfReach as reason:
            shortfall = str(reason)
            break
    run.journal.good = solved[-1].outcome
    return _with_error_left(solved), shortfall


class _OutOfReach(Exception):
    """Its text says why. All ranks raise it together."""


def _solved(run: Workspace, state: State, estimate: Estimate) -> _Solved:
    assert run.journal.good
    cost = float(social_costs(state).sum())
    return _Solved(run, run.journal.good, Round(state.system.mesh, cost, estimate))


def _trusted(solved: Sequence[_Solved]) -> list[Round]:
    """The rounds with shares, if the last is among them."""
    rounds = [own.round for own in solved if own.round.estimate.shares]
    return rounds if solved[-1].round.estimate.shares else []


def _with_error_left(solved: Sequence[_Solved]) -> Estimate:
    last = solved[-1].round
    if last.estimate.doubt:
        return last.estimate
    error = error_left(_trusted(solved))
    if last.mesh.order == 1:
        return replace(last.estimate, least_cost_error=max(error, last.estimate.least_cost_error))
    return replace(last.estimate, corrected_error=error)


def _allowed(last: _Solved) -> float:
    assert last.run.settings.accuracy
    return last.run.settings.accuracy * abs(last.round.cost)


def _is_enough(solved: Sequence[_Solved]) -> bool:
    estimate = _with_error_left(solved)
    return not estimate.doubt and estimate.cost_error <= _allowed(solved[-1])


def _next_round(solved: Sequence[_Solved], run_on: RunOn) -> _Solved:
    last = solved[-1]
    journal = last.run.journal
    if any(data.is_fixed_table for data in last.run.problem.samplers):
        raise _OutOfReach("the game's arrays fit only this grid")
    mesh = _scaled(last, _factors(solved))
    pairs = enumerate(zip(mesh.cells, last.round.mesh.cells, strict=True))
    with collectively(journal.comm):
        cells = tuple(
            old if new == old else fitted_cells(last.run.problem, axis, new)
            for axis, (new, old) in pairs
        )
    try:
        run = run_on(cells, None if mesh.stationary else mesh.steps)
    except InputError as error:
        raise _OutOfReach(f"the next grid is refused: {error}") from None
    mesh = _with_placed_steps(run, last.round)
    journal.say(_announcement(solved, mesh))
    route = [*legs_on(run, mesh, run.problem.nu, TARGET_GRID), tolerance_leg(run, TARGET_GRID)]
    end = follow(route, Position(last.outcome.state), journal)
    if end.is_lost:
        run.release_solvers()
        raise _OutOfReach(f"the solve on {mesh} failed")
    estimate = estimated(run, end.solution)
    run.release_solvers()
    return _solved(run, end.solution, estimate)


def _factors(solved: Sequence[_Solved]) -> Mapping[Origin, float]:
    """Those of the next round. Where the error is unknown, everything is doubled."""
    last = solved[-1]
    mesh = last.round.mesh
    if doubt := last.round.estimate.doubt:
        if sum(bool(own.round.estimate.doubt) for own in solved) > TUNING.blind_rounds:
            raise _OutOfReach(f"on every grid {doubt}")
        return {tuple(range(mesh.dim)): 2.0, TIME: 2.0}
    rounds = _trusted(solved)
    at_best = hopes(rounds)
    smallest = _scaled(last, needed_factors(at_best, _allowed(last)))
    if not _fits(last.run, smallest):
        slowest = max(at_best.values(), key=lambda trend: trend.error)
        raise _OutOfReach(
            f"the error falls with the order {slowest.order:.1f} at best, and a grid of about "
            f"{smallest} would not fit in the memory"
        )
    factors = first_stage(needed_factors(trends(rounds), _allowed(last)))
    if _fits(last.run, _scaled(last, factors)):
        return factors
    return first_stage(needed_factors(at_best, _allowed(last)))


def _fits(run: Workspace, mesh: Mesh) -> bool:
    return fits_in_memory(mesh, run.problem.game, run.settings, run.journal.comm)


def _scaled(last: _Solved, factors: Mapping[Origin, float]) -> Mesh:
    old = last.round.mesh
    cells = list(old.cells)
    for origin, factor in factors.items():
        for axis in () if isinstance(origin, str) else origin:
            cells[axis] = math.ceil(cells[axis] * factor)
    steps = math.ceil(old.steps * factors.get(TIME, 1.0))
    return Mesh.of(last.run.problem.game.box, cells, steps, old.horizon, old.order)


def _with_placed_steps(run: Workspace, last: Round) -> Mesh:
    mesh = run.problem.mesh
    errors = last.shares[TIME].by_step if TIME in last.shares else None
    if errors is None or mesh.steps == last.mesh.steps:
        return with_steps_like(mesh, last.mesh, run.discontinuities)
    return Placement.by_errors(last.mesh.times, errors, run.discontinuities).on(mesh)


def _announcement(solved: Sequence[_Solved], mesh: Mesh) -> str:
    estimate = _with_error_left(solved)
    error = "an unknown amount" if estimate.doubt else f"{estimate.cost_error:.2g}"
    old = solved[-1].round.mesh
    seconds = solved[-1].run.journal.seconds_on(old) * mesh.unknowns / old.unknowns
    return (
        f"  the cost may be off by {error}; refining to {mesh}, which should take {seconds:.2g} s"
    )
