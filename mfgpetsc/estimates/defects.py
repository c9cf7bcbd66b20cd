"""What a solution leaves unsolved in better schemes, brought back to its own points and nodes.

| Order | Better in space | Better in time |
|---|---|---|
| 1 | the differences of order 2, or twice the points | steps read at their middles |
| 2 | twice the cells, along each axis in turn | twice the steps |

The limiters of order 2 leave an error that finer grids do not reliably halve. So the better schemes
of that order do without them, which is one more defect. All better schemes take the cells' means
of data that leap, and have their cells fitted to the edges in those data.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..checks.discontinuities import RESOLUTION
from ..grid.conserved_masses import conserved_masses, with_conserved_masses
from ..grid.cubic_transfer import CubicTransfer
from ..grid.halved_steps import SHORT, halved, joined, with_halved_steps
from ..grid.system import Residual, State, System
from ..problem.box import CONSTRAINT
from ..problem.mesh import Mesh
from ..problem.staircase import fitted_cells
from ..problem.time_grid import TimeGrid
from ..runtime.parallel import collectively
from ..scheme.scalars import stationary_keys
from ..solvers.costs import change_by_true_discount, running_payments, social_costs_by_duality
from ..strategies.guesses import tightened_guess
from ..strategies.workspace import Workspace
from .estimate import LIMITERS, TIME, Origin

# If g leaps, the error falls with the square root of the last step, and halving shows little of it.
GAIN_AT_A_LEAP = 1 / (1 - 2**-0.5)


@dataclass(frozen=True)
class Defect:
    """The better scheme's residual, and what it changes even if the solution stays as it is.

    gain: what multiplies that change, since the better scheme shows only a part of the error.
    costs: the change of each population's cost.
    growth: the share by which M grows everywhere.
    masses: the change of M if each point stands for a mass and not for a density, as it may on a
        state constraint.
    """

    origin: Origin
    residual: Residual
    costs: Any = 0.0
    gain: float = 1.0
    growth: float = 0.0
    masses: Array | None = None


def defects(run: Workspace, state: State) -> Iterator[Defect]:
    """One at a time, since each is as large as the solution."""
    mesh = state.system.mesh
    problem = run.problem
    if mesh.order == 1:
        yield _in_space_at_order_1(run, state)
        if not mesh.stationary:
            yield _centred_in_time(run, state)
        return
    own = state.system.residual(state)
    # The solve may have ended early, and what it has left is no error of the grid.
    limited = state.system.residual(state.changed(limits_fluxes=True))
    yield Defect(LIMITERS, Residual(own.rows - limited.rows, own.closing - limited.closing))
    del limited
    for axis, count in enumerate(mesh.cells):
        cells = [*mesh.cells]
        cells[axis] = _fitted(run, axis, 2 * count)
        found = _on_other_cells(run, state, cells, order=2)
        gain = 2.0 if axis in problem.leaping_axes else 1.0
        yield _less(replace(found, origin=(axis,), gain=gain), own)
    if not mesh.stationary:
        yield _less(_on_halved_steps(run, state), own)


def _fitted(run: Workspace, axis: int, fewest: int) -> int:
    with collectively(run.journal.comm):
        return fitted_cells(run.problem, axis, fewest)


def _less(defect: Defect, own: Residual) -> Defect:
    rows, closing = defect.residual
    rows -= own.rows
    closing -= own.closing
    return defect


@contextlib.contextmanager
def _system_on(run: Workspace, mesh: Mesh, **changes: Any) -> Iterator[System]:
    problem = replace(run.problem, **changes) if changes else run.problem
    system = System(problem, mesh, run.ranks, run.journal.comm)
    try:
        yield system
    finally:
        system.destroy()


def _in_space_at_order_1(run: Workspace, state: State) -> Defect:
    """Order 2 is the cheaper to compare with, but has no differences for speeds that leap.

    Nor does it serve a stationary game, whose cost is often the more accurate at order 1.
    """
    problem = run.problem
    mesh = state.system.mesh
    if not (mesh.stationary or problem.leaping_axes):
        return _on_other_cells(run, state, _all_fitted(run, 1), order=2)
    # Twice the points will do. A gain above 2 would magnify the error of edges, which fitting ends.
    factor = 2 ** (1 / mesh.dim)
    cells = _all_fitted(run, factor)
    if cells != [math.ceil(factor * count) for count in mesh.cells]:
        factor = 2
        cells = _all_fitted(run, factor)
    return replace(_on_other_cells(run, state, cells, order=1), gain=1 / (1 - 1 / factor))


def _all_fitted(run: Workspace, factor: float) -> list[int]:
    cells = run.problem.mesh.cells
    return [_fitted(run, axis, math.ceil(factor * count)) for axis, count in enumerate(cells)]


def _on_other_cells(run: Workspace, state: State, cells: Sequence[int], order: int) -> Defect:
    """With the differences of this order in space, and the cells' means of data that leap."""
    system = state.system
    problem = run.problem
    mesh = Mesh.of(problem.game.box, cells, 1, None, order)
    mesh = replace(mesh, time=system.mesh.time, is_for_estimate=True)
    changes = {"lax_friedrichs_speed": None} if problem.lax_friedrichs_speed and order == 2 else {}
    with _system_on(run, mesh, **changes) as other:
        transfer = CubicTransfer(system, other)
        there = transfer.carried(state)
        kept = 1.0
        if system.mesh.stationary and _has_masses_beyond_equations(system):
            mass = other.integral(there.m).sum()
            there = with_conserved_masses(there)
            kept = other.integral(there.m).sum() / (mass or 1.0)
        if problem.has_target:
            value = _carried_value(transfer, state)
            there = tightened_guess(there, state.regime.penalty_divisor, value)
        residual = transfer.carried_back(other.residual(there))
        costs = social_costs_by_duality(there) - social_costs_by_duality(state)
        masses = None
        if any(CONSTRAINT in pair for pair in problem.game.box.sides):
            masses = transfer.summed_back(np.asfortranarray(there.m)) - state.m
    return Defect(tuple(range(mesh.dim)), residual, costs, growth=kept - 1, masses=masses)


def _has_masses_beyond_equations(system: System) -> bool:
    """Whether it conserves more masses than those of whole groups, which closing equations fix."""
    problem = system.problem
    fixed = sum(bool(stationary_keys(problem, group[0])[1]) for group in problem.groups)
    return len(conserved_masses(system).due) > fixed


def _carried_value(transfer: CubicTransfer, state: State) -> Array:
    """The terminal cost that enforces a target, on the other system."""
    final = state.copy()
    final.u[:, -1] = state.system.terminal(state)
    return transfer.carried(final).u[:, -1]


def _on_halved_steps(run: Workspace, state: State) -> Defect:
    with _system_on(run, with_halved_steps(state.system.mesh)) as finer:
        there = halved(state, finer)
        residual, left_over = joined(finer.residual(there), state, finer)
        costs = social_costs_by_duality(there) - social_costs_by_duality(state)
    gain = GAIN_AT_A_LEAP if run.has_leaping_terminal_cost else 1.0
    costs += state.system.integral(left_over * state.system.initial)
    return Defect(TIME, residual, costs, gain=gain)


def _centred_in_time(run: Workspace, state: State) -> Defect:
    """To first order in the move to the middles, since H would square a leap of g."""
    system = state.system
    time = _centred(system.mesh.time, run.discontinuities)
    with _system_on(run, replace(system.mesh, time=time)) as centred:
        sums = _read_on(centred, state.copy())
        moved = _read_on(centred, _towards_middles(state))
    for total, further in zip(sums, moved, strict=True):
        further -= total
        further /= SHORT
        total += further
    del moved, further
    rows, closing, costs = sums
    costs += change_by_true_discount(state) - running_payments(state)
    defect = Defect(TIME, Residual(rows, closing), costs)
    return _less(defect, system.residual(state, in_time=False))


def _centred(time: TimeGrid, leaps: Sequence[float]) -> TimeGrid:
    """A step in which the data leap is cut in two there."""
    inside = [t for t in leaps if np.abs(time.levels - t).min() > RESOLUTION * time.levels[-1]]
    ends = tuple(map(float, np.union1d(time.levels, inside))) if inside else None
    return replace(time, steps=time.steps + len(inside), step_ends=ends, centred=True)


def _read_on(centred: System, state: State) -> tuple[Array, Array, Array]:
    """The rows in space and the closing equations on the state's steps, and the running payments.

    The state's values are used up.
    """
    own = state.system.mesh.time
    time = centred.mesh.time
    steps = np.searchsorted(own.levels, time.value_times) - 1
    values = state.values if time.steps == own.steps else np.asfortranarray(state.values[:, steps])
    centred.put_data(values)
    there = State(centred, state.regime, values, state.scalars[:, steps])
    rows, closing = centred.residual(there, in_time=False)
    if time.steps != own.steps:
        firsts = np.searchsorted(steps, range(own.steps))
        rows = np.asfortranarray(np.add.reduceat(rows, firsts, axis=1) * (own.steps / time.steps))
        closing = np.add.reduceat(closing * time.weights, firsts, axis=1) / own.weights
    return rows, closing, running_payments(there)


def _towards_middles(state: State) -> State:
    system = state.system
    share = SHORT / 2
    middle = replace(state, values=state.values * (1 - share))
    middle.u[:, :-1] += state.u[:, 1:] * share
    middle.u[:, -1] += system.final_value(state) * share
    middle.m[:, 1:] += state.m[:, :-1] * share
    middle.m[:, 0] += system.initial * share
    return middle
