"""What a state costs its agents. All functions are collective.

The social cost is all that agents pay, discounted to t = 0. With V what one agent has still to pay,
it is ∫ V m₀ for those who are there at first, plus V for each who enters later. A Dirichlet side
lets agents out at the price u and lets them in at the same price, so only its net flow pays.

In a game V is U. A planner's U also holds the charge that makes each agent bear what it costs the
others, and a target's U holds the multiplier that enforces it. Both are taken out again.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, zeros
from ..grid.system import Slab, State
from ..linear.step_solver import SweepFailure
from ..problem.box import Dirichlet, has_side
from ..runtime.parallel import global_sum
from ..scheme.equations import Equations, Hamiltonian
from ..scheme.scalars import stationary_keys
from ..scheme.stencil import ALL_U, inner, scaled
from ..scheme.time_differences import at_step_starts
from ..scheme.variables import Need, Role, Variable
from .sweeps import Sweeps

# What an entrant pays beyond a side's u is the rise of U over the first cell, less this multiple of
# its rise over the second. At order 2 these give U's value, and its slope, on the side itself.
ENTRY_WEIGHTS = {
    1: {Role.UPWIND: (1.0, 0.0)},
    2: {Role.UPWIND: (1.0, 1.0), Role.COMPACT: (1.5, 0.5)},
}


def social_costs(state: State) -> Array:
    """For each population, what those pay who start or enter in it.

    A stationary game is taken to go on for ever. Without a discount, it is a unit of time's cost.
    """
    system = state.system
    problem = state.system.problem
    if not problem.charged or any(
        stationary_keys(problem, group[0])[0] for group in problem.groups
    ):
        return social_costs_by_duality(state)
    sweeps = Sweeps(system, is_second_order=system.mesh.order == 2)
    try:
        charges_to_come = sweeps.expected_sum(state, _charges(state))
    except SweepFailure:  # The last iterate of a failed solve is measured too.
        return social_costs_by_duality(state)
    finally:
        sweeps.destroy()
    value = state.u - charges_to_come
    return _paid_at_ends(state, value) + _paid_by_entrants(state, value)


def social_costs_by_duality(state: State) -> Array:
    """The same with no sweep: a planner's charges are taken out where they are levied.

    With a discount or at order 2, a planner's total is then right only to the order of the scheme.
    """
    return _paid_at_ends(state, state.u) + running_payments(state)


def running_payments(state: State) -> Array:
    """The part of those that is a sum over time: the entrants' u, less a planner's charges."""
    system = state.system
    problem = state.system.problem
    costs = _paid_by_entrants(state, state.u)
    if not problem.charged:
        return costs
    shares = system.mesh.time.shares
    levied = system.integral(state.m * _charges(state)) / (1.0 if shares is None else shares)
    levied = (node_weights(state) * levied).sum(axis=1)
    masses = system.integral(state.m).mean(axis=1)
    for group in problem.groups:
        # In the long run all agents of a group pay alike, wherever they start.
        costs[group] -= levied[group].sum() * masses[group] / (masses[group].sum() or 1.0)
    return costs


def _paid_by_entrants(state: State, value: Array) -> Array:
    return (node_weights(state) * _entries(state, value)).sum(axis=1)


def _paid_at_ends(state: State, value: Array) -> Array:
    """For each population, the sum of this value over those who are in it from the start."""
    system = state.system
    time = state.system.mesh.time
    problem = state.system.problem
    if system.mesh.stationary:
        constants = [constant or 0.0 for constant in system.ergodic_constants(state)]
        has_discount = [bool(agents.discount) for agents in problem.populations]
        to_come = system.integral(value * state.m)[:, 0] * has_discount
        return to_come + constants * system.integral(state.m)[:, 0]
    first = at_step_starts(value[:, :2].swapaxes(0, 1), time.order, state.regime.correction)[0]
    costs = system.integral(first * system.initial)
    if problem.has_target:
        costs -= _paid_to_target(state) * _discounting(state)[:, 0]
    return costs


def _paid_to_target(state: State) -> Array:
    """With the target in place of M, the penalty's miss changes the cost only at second order."""
    return state.system.integral(state.system.final_value(state) * state.system.targets)


def change_by_true_discount(state: State) -> Array | float:
    """What the costs gain if a target's multiplier is discounted exactly."""
    problem = state.system.problem
    rates = np.array([agents.discount for agents in problem.populations])
    if not (problem.has_target and rates.any()):
        return 0.0
    exact = np.exp(-rates * state.system.mesh.times[-1])
    return _paid_to_target(state) * (_discounting(state)[:, 0] - exact)


def node_weights(state: State) -> Array:
    """By population and node, what a unit paid in each unit of time there is worth at t = 0."""
    time = state.system.mesh.time
    discounts = [agents.discount for agents in state.system.problem.populations]
    if time.horizon is None:
        return np.array([[1 / discount if discount else 1.0] for discount in discounts])
    by_euler = state.system.problem.euler_steps
    return np.array([time.weights * time.discount_factors(rate, by_euler) for rate in discounts])


def _discounting(state: State) -> Array:
    """For each population and time level, what a unit paid at the horizon is worth."""
    time = state.system.mesh.time
    populations = state.system.problem.populations
    by_euler = state.system.problem.euler_steps
    steps = np.array([time.step_discounts(own.discount, by_euler)[:, -1] for own in populations])
    return np.cumprod(np.insert(steps[:, ::-1], 0, 1.0, axis=1), axis=1)[:, ::-1]


def without_multiplier(state: State, u: Array) -> Array:
    """u at the time levels, less the constant that a target leaves open, so ∫um ends at 0."""
    system = state.system
    constants = system.integral(u[:, -1] * system.targets) / np.maximum(system.masses, 1e-300)
    constants *= [
        bool(a.target) and system.problem.keeps_mass(k)
        for k, a in enumerate(system.problem.populations)
    ]
    shifts = constants[:, None] * _discounting(state)
    return u - shifts.reshape(*shifts.shape, *[1] * system.mesh.dim) * ~system.obstacle


def _charges(state: State) -> Array:
    """What a planner charges each agent in a unit of time, times the node's share of time."""
    system = state.system
    rows = zeros(system.shape)
    system.assembled(state, lambda _, equations: equations.charge_rows(), rows)
    return -rows[ALL_U] * system.free


def _entries(state: State, value: Array) -> Array:
    """By population and node, the sum of this value over those who enter in a unit of time."""
    system = state.system
    problem = state.system.problem
    sums = np.zeros(value.shape[:2])
    if not any(a.has_source or has_side(a.sides, Dirichlet) for a in problem.populations):
        return sums
    padded = system.layout.padded(value)

    def measure(slab: Slab, equations: Equations) -> None:
        patch = slab.patch
        for k, h in enumerate(equations.hamiltonians):
            own = padded[k][slab.padded]
            paid = patch.trim(h.entering()) * patch.free * patch.trim(own, patch.mesh.halo)
            for j in range(len(patch.directions)):
                if isinstance(h.at.agents.sides[j // 2][j % 2], Dirichlet):
                    paid += _through_side(h, own, j)
            sums[k] += paid.reshape(len(paid), -1).sum(axis=1)

    system.each_slab(state, measure, Need())
    return global_sum(system.comm, sums) * system.mesh.cell_volume


def _through_side(h: Hamiltonian, padded_value: Array, side: int) -> Array:
    """On a Dirichlet side's points: the flux inward, times what it has to pay beyond u there."""
    patch = h.at.patch
    halo = h.at.patch.mesh.halo
    inward = side ^ 1
    edge, first, second = (
        inner(padded_value, scaled(patch.directions[inward], n), halo) for n in range(3)
    )
    has_second = inner(patch.present, scaled(patch.directions[inward], 2), halo)
    rise = first - edge
    next_rise = np.where(has_second, second - first, rise)
    paid = zeros(edge.shape)
    for role, (of_rise, of_next) in ENTRY_WEIGHTS[patch.mesh.order].items():
        if (jump := Variable(role, inward)) in h.variables:
            flux = patch.trim(h.flux(jump) * h.at.differences.balance(jump).scale)
            paid += flux * (of_rise * rise - of_next * next_rise)
    is_on_side = patch.trim(patch.present & patch.layer(side), halo)
    # At order 2 the points on the side have half cells, and those in its corners less still.
    shares = patch.trim(patch.quadrature) * patch.mesh.order / patch.mesh.cell_volume
    return np.where(is_on_side, paid * shares, 0.0)
