"""The defects of a solution in schemes that are better in time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..checks.discontinuities import RESOLUTION
from ..grid.halved_steps import SHORT, halved, joined, with_halved_steps
from ..grid.system import Residual, State, System
from ..problem.time_grid import TimeGrid
from ..solvers.costs import change_by_true_discount, running_payments, social_costs_by_duality
from ..strategies.workspace import Workspace
from .defects import Defect, less, system_on
from .estimate import TIME

# If g leaps, the error falls with the square root of the last step, and halving shows little of it.
GAIN_AT_A_LEAP = 1 / (1 - 2**-0.5)


def on_halved_steps(run: Workspace, state: State) -> Defect:
    with system_on(run, with_halved_steps(state.system.mesh)) as finer:
        there = halved(state, finer)
        residual, left_over = joined(finer.residual(there), state, finer)
        costs = social_costs_by_duality(there) - social_costs_by_duality(state)
    gain = GAIN_AT_A_LEAP if run.has_leaping_terminal_cost else 1.0
    costs += state.system.integral(left_over * state.system.initial)
    return Defect(TIME, residual, costs, gain=gain)


def centred_in_time(run: Workspace, state: State) -> Defect:
    """To first order in the move to the middles, since H would square a leap of g."""
    system = state.system
    time = _centred(system.mesh.time, run.discontinuities)
    with system_on(run, replace(system.mesh, time=time)) as centred:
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
    return less(defect, system.residual(state, in_time=False))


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
