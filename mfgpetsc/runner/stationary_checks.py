"""Refuse a stationary game whose equations do not fix its crowd, or the level of its u."""

from __future__ import annotations

import sys

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..grid.conserved_masses import ConservedMasses, conserved_masses, totals
from ..grid.rooms import chosen_traps, find_rooms
from ..grid.system import State, System
from ..problem.box import AXIS_NAMES, CONSTRAINT, Dirichlet, has_side
from ..problem.mesh import Mesh
from ..runtime.parallel import collectively, global_largest
from ..scheme.scalars import stationary_keys
from ..scheme.stencil import M, inner, scaled
from ..solvers.stopping import spreads
from ..strategies.journal import Journal

# Below this share of its peak, a density carries no flux that the residual would notice.
EMPTY = 1e-7
# A share of the crowd that is worth a word.
NOTABLE = 1e-3
# The share of its range by which u may leap at a Dirichlet side before its level is in doubt.
LARGEST_LEAP = 0.1
IN_TIME = "Give the game a horizon, and solve it in time."
PATH_DEPENDENT = (
    "Agents of this stationary game can end up in several places or populations from which they "
    "never return. Its equations do not say how many end up in each, since that depends on their "
    f"way there. {IN_TIME}"
)


def check_stationary(system: System, journal: Journal) -> None:
    conserved = conserved_masses(system)
    for group in system.problem.groups:
        own = np.unique(conserved.rooms.room[group])
        rooms = np.unique(np.concatenate(system.comm.allgather(own[own >= 0])))
        _check_flows(system, conserved, group, rooms)
        if not system.problem.populations[group[0]].discount:
            _check_undiscounted(system, conserved, group, rooms, journal)
            _require_flow_through_sides(system, group)
    _check_births(conserved)


def _check_flows(
    system: System, conserved: ConservedMasses, group: list[int], rooms: Array
) -> None:
    found = conserved.rooms
    traps = np.bincount(found.room_of_trap, minlength=len(found.is_left))[rooms]
    is_left = found.is_left[rooms]
    is_entered = found.is_entered[rooms]
    if (is_entered & (traps > 0)).any():
        raise InputError(
            "A stationary game with a source needs an exit or a rate of `death` that all who enter "
            "can reach; otherwise its mass grows for ever."
        )
    has_dirichlet_side = has_side(system.problem.game.box.sides, Dirichlet)
    if not (has_dirichlet_side or is_entered.any() or traps.any()):
        advice = "Give it a `source`."
        if any(system.problem.populations[k].has_source for k in group):
            advice = "Its `source` is zero at every grid point outside the obstacles."
        raise InputError(
            f"A stationary game with exits or death has no inflow, so no agent is left. {advice}"
        )
    if (traps + is_left > 1).any():
        raise InputError(PATH_DEPENDENT)


def _check_undiscounted(
    system: System,
    conserved: ConservedMasses,
    group: list[int],
    rooms: Array,
    journal: Journal,
) -> None:
    """Those who stay for ever pay without end, and a group has one λ to take that out of u."""
    problem = system.problem
    if conserved.rooms.is_left[rooms].all():
        return
    if len(rooms) > 1 and problem.obstacle:
        raise InputError(
            f"The obstacles cut the box into {len(rooms)} rooms, and without a discount each one "
            "that agents never leave has a long-run cost of its own. Give the game a `discount`, "
            "or solve the rooms one by one, with the others filled in."
        )
    if not all(stationary_keys(problem, group[0])):
        raise InputError(
            "Some agents of this stationary game never leave it, so without a discount their cost "
            "is infinite. Give the game a `discount`, or let them leave."
        )
    if len(rooms) > 1:
        journal.warn(
            f"The crowd falls into {len(rooms)} permanent types, and each keeps its mass. Without "
            "a discount the game has a solution only if all have the same long-run cost, and their "
            "levels of u cannot be compared. A `discount` mends both."
        )


def _require_flow_through_sides(system: System, group: list[int]) -> None:
    """With Dirichlet sides, the level of an ergodic u follows from the flows through them."""
    problem = system.problem
    ergodic, balance = stationary_keys(problem, group[0])
    if balance or not ergodic or any(problem.populations[k].has_source for k in group):
        return
    given = [v for k in group for which, _, v in system.patch.edges[k].data if which == M]
    on_sides = global_largest(system.comm, max((values.max() for values in given), default=0.0))
    peak = global_largest(system.comm, system.initial[group])
    if on_sides <= sys.float_info.epsilon * peak:
        raise InputError(
            f"The density on the Dirichlet sides is at most {on_sides:.1g}, which is lost in "
            f"rounding beside the crowd's {peak:.3g}. Without a discount the level of u follows "
            "from the flows through those sides, so here nothing determines it. Use a smaller "
            "box or a larger viscosity, or make the sides walls."
        )


def _check_births(conserved: ConservedMasses) -> None:
    if rate := conserved.fixed_growth_rate:
        fate = "grows for ever" if rate > 0 else "dies out"
        raise InputError(
            f"On this grid births less deaths are {rate:.3g} times the mass, whatever the crowd "
            f"is, so the crowd {fate} and has no stationary state. If births should replace "
            "deaths, scale the source so that its sum over the grid points equals theirs."
        )
    if conserved.has_hidden_law:
        raise InputError(
            "The births and deaths of this stationary game keep a weighted sum of its masses "
            f"constant, so its equations do not fix those masses. {IN_TIME}"
        )


def undetermined_masses(state: State, tolerance: float) -> str:
    """Why the masses of this solution are arbitrary, or nothing."""
    if not state.system.mesh.stationary:
        return ""
    is_arbitrary = _switching_has_stopped(state, tolerance) or _misses_a_trap(state, tolerance)
    return PATH_DEPENDENT if is_arbitrary else ""


def _misses_a_trap(state: State, tolerance: float) -> bool:
    """Whether some of m₀ starts in a place that no one chooses to leave, and it is all but empty.

    One that holds more draws the warning of separate groups.
    """
    system = state.system
    m = state.m[:, 0]
    is_thin = m * system.quadrature < NOTABLE * system.mass
    is_thin &= m < global_largest(system.comm, m) / 100
    if not system.comm.allreduce(bool((is_thin & (system.initial > 0)).any())):
        return False
    trap, count = chosen_traps(state, is_thin, tolerance)
    occupied, at_first = (totals(system, each, trap, count) for each in (~is_thin, system.initial))
    return bool(((occupied == 0) & (at_first > 0)).any())


def _switching_has_stopped(state: State, tolerance: float) -> bool:
    """Whether rates that depend on the crowd have vanished at this one, away from m₀."""
    system = state.system
    crowd = {*state.system.problem.densities, *state.system.numbers}
    crowd |= system.convolutions.keys()
    switching = [own.rate for a in system.problem.populations for own in a.switches]
    if not any(rate.arguments & crowd for rate in switching):
        return False
    found = find_rooms([state], tolerance * state.rates.max())
    count = len(found.room_of_trap)
    before = conserved_masses(system).rooms
    if count <= len(before.room_of_trap):
        return False
    now, at_first = (totals(system, m, found.trap, count) for m in (state.m[:, 0], system.initial))
    return not np.allclose(now, at_first, atol=NOTABLE * system.mass)


def warn_of_stationary_state(state: State, journal: Journal) -> None:
    _warn_of_separate_groups(state, journal)
    _warn_of_leap_at_side(state, journal)
    _warn_of_pile_at_top(state, journal)


def _warn_of_leap_at_side(state: State, journal: Journal) -> None:
    system = state.system
    patch = state.system.patch
    halo = state.system.mesh.halo
    if not (
        has_side(system.problem.game.box.sides, Dirichlet) and any(system.ergodic_constants(state))
    ):
        return
    padded = system.layout.padded(state.u)
    leaps = [0.0]
    for j, side in enumerate(side for pair in system.problem.game.box.sides for side in pair):
        if isinstance(side, Dirichlet):
            steps = [scaled(patch.directions[j ^ 1], n) for n in range(3)]
            edge, first, second = (inner(padded, step, halo) for step in steps)
            is_there = [inner(patch.present, step, halo) for step in steps]
            is_on_side = patch.trim(patch.present & patch.layer(j), halo) & np.all(is_there, axis=0)
            leaps.append(np.abs(edge - 2 * first + second).max(initial=0, where=is_on_side))
    if (leap := global_largest(system.comm, max(leaps))) > LARGEST_LEAP * spreads(state).max():
        journal.warn(
            f"u jumps by {leap:.2g} at a Dirichlet side, because the grid does not resolve the "
            "flow through it. Without a discount that flow sets the level of u, so u and ∫um may "
            "be off by as much. More cells help."
        )


def _warn_of_pile_at_top(state: State, journal: Journal) -> None:
    """An upper constraint often only cuts off an axis, such as wealth, that has no end."""
    system = state.system
    box = state.system.problem.game.box
    m = state.m[:, 0].sum(axis=0)
    for axis, (_, upper) in enumerate(box.sides):
        if upper != CONSTRAINT:
            continue
        index = np.moveaxis(system.indices[axis].reshape(-1, *[1] * (m.ndim - 1)), 0, axis)
        last = system.mesh.shape[axis] - 1
        on_top, below = (system.integral(m * (index == last - k)) for k in (0, 1))
        share = on_top / (system.integral(m) or 1.0)
        if on_top > 2 * below and share > NOTABLE:
            name = box.axis_names[axis] if box.names else AXIS_NAMES[axis]
            journal.warn(
                f"{100 * share:.2g}% of the crowd piles up on the upper limit of {name}, "
                f"{box.intervals[axis][1]:g}. If that limit only cuts off an axis that has no end, "
                "it distorts the answer: raise it."
            )


def _warn_of_separate_groups(state: State, journal: Journal) -> None:
    """On a closed domain, only the agents who pass between stationary groups fix their sizes."""
    system = state.system
    problem = state.system.problem
    if len(conserved_masses(system).due) > len(problem.groups):
        return  # Groups that cannot meet keep the masses of m₀.
    for group in problem.groups:
        if not all(problem.populations[k].is_closed for k in group):
            continue
        m = state.m[list(group), 0].sum(axis=0)
        m = m / (global_largest(system.comm, m) or 1.0)
        if not system.comm.allreduce(bool((m[system.free] < EMPTY).any())):
            continue
        parts = system.comm.gather((system.layout.block, m.astype(np.float32)))
        share = 0.0
        with collectively(system.comm):
            if parts:
                whole = np.zeros(system.mesh.shape, np.float32)
                for block, values in parts:
                    whole[block] = values
                share = _share_apart(whole, system.mesh)
        if system.comm.bcast(share) > NOTABLE:
            journal.warn(
                "The stationary crowd falls into groups between which almost no agent "
                "passes. The equations then hardly determine how the mass is shared among them, "
                "or how their levels of u compare, so both, and the cost, may change with the "
                "grid or the ranks. More viscosity joins the groups."
            )


def _share_apart(m: Array, mesh: Mesh) -> float:
    """The share of the mass that no path of occupied points joins to the density's peak."""
    is_held = m >= EMPTY
    reached = np.zeros(m.shape, bool)
    size = 0
    reached.flat[m.argmax()] = True
    while size < (size := reached.sum()):
        for k, axis in enumerate(mesh.axes):
            held = np.moveaxis(is_held, k, -1)
            found = np.moveaxis(reached, k, -1)
            if axis.periodic:
                found[..., [0, -1]] |= held[..., [0, -1]] & found[..., [-1, 0]]
            # Number the runs of occupied points along this axis, and fill those that are reached.
            runs = np.cumsum(~held | (np.arange(axis.size) == 0)).reshape(held.shape)
            found |= held & (np.bincount(runs[found], minlength=runs.size + 1) > 0)[runs]
    return float(m[~reached].sum() / m.sum())
