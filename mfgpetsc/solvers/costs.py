"""What a state costs its agents. All functions are collective.

In a game the cost still to come is ∫um. A planner's u also holds the charge that makes each agent
bear what it costs the others, and a target's u holds the multiplier that enforces it. The social
cost takes both out again, and adds what agents who enter later will pay.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..grid.system import Slab, State
from ..runtime.parallel import global_sum
from ..scheme.equations import Equations, tamed
from ..scheme.time_differences import at_step_starts


def social_costs(state: State) -> Array:
    """For each population: the total cost, or in an ergodic game that of a unit of time."""
    system, time, problem = state.system, state.system.mesh.time, state.system.problem
    discounts = np.array([agents.discount for agents in problem.populations])
    charges, entries = _charges_and_entries(state)
    if system.mesh.stationary:
        constants, masses = system.ergodic_constants(state), system.integral(state.m)[:, 0]
        to_come = system.integral(state.u * state.m)[:, 0]
        return np.array([
            to_come[k] + charges[k, 0] / discount if discount
            else charges[k, 0] + (entries[k, 0] if constant is None else constant * masses[k])
            for k, (discount, constant) in enumerate(zip(discounts, constants, strict=True))
        ])  # fmt: skip
    first = at_step_starts(state.u[:, :2].swapaxes(0, 1), time.order, state.regime.blend)[0]
    weights = time.weights * np.exp(-np.outer(discounts, time.density_times))
    costs = system.integral(first * system.initial) + (weights * (charges + entries)).sum(axis=1)
    if problem.has_target:
        # With the target in place of M, the penalty's miss changes the cost only at second order.
        last = (
            system.integral(system.final_value(state) * system.targets) * _discounting(state)[:, 0]
        )
        costs -= last * [bool(agents.target) for agents in problem.populations]
    return costs


def _discounting(state: State) -> Array:
    """For each population and time level, what a unit paid at the horizon is worth."""
    time = state.system.mesh.time
    z = np.outer(
        [agents.discount for agents in state.system.problem.populations], np.diff(time.levels)
    )
    factors = 1 / (1 + z) if time.order == 1 else (1 - z / 3) / (1 + 2 * z / 3 + z**2 / 6)
    return np.cumprod(np.insert(factors[:, ::-1], 0, 1.0, axis=1), axis=1)[:, ::-1]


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


def _charges_and_entries(state: State) -> tuple[Array, Array]:
    """By population and node: Σ ∫ s M ∂H̃/∂s over what a planner prices, and ∫ U·source."""
    system, problem = state.system, state.system.problem
    sums = np.zeros((2, len(system.masses), system.shape[1]))

    def measure(slab: Slab, equations: Equations) -> None:
        patch = slab.patch
        for k, h in enumerate(equations.hamiltonians):
            priced = filter(equations.is_crowd, h.variables if problem.planner else ())
            charge = sum(tamed(h.at[s] * h.flux(s)) for s in priced)
            source = h.source_expansion()[()] if problem.populations[k].source else 0.0
            for part, values in enumerate((charge, source * patch.trim(h.at.fields[h.u]))):
                weighted = patch.trim(values * patch.quadrature + 0 * h.at["m"]) * patch.free
                sums[part, k] += weighted.reshape(len(weighted), -1).sum(axis=1)

    if problem.planner or any(agents.source for agents in problem.populations):
        system.each_slab(state, measure)
    charges, entries = global_sum(system.comm, sums)
    return charges, entries
