"""Terms that move no one: the discount ρU, the scalars λ and ξ·weight, and the terminal cost.

The terminal cost is the term −g/w at the last node, whose weight is w. A target density is the
terminal cost g = (m − target)/ε, with an ε so small that the miss is within the tolerance.

Where the target is zero, that g vanishes with the crowd, while it sinks on the target as ε shrinks.
A front of U would then creep across the empty places, one cell an update. So g has a constant
barrier there too, which puts the front beyond them from the start.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ...base.arrays import Array, filled, zeros
from ...problem.cell_means import cut_cells, hold_leaps, means
from ...problem.probe import Probe
from ..point import Point
from ..scalars import multiplier_of, stationary_keys
from ..variables import MASS, VALUE, Expansion, Need, symmetric
from .term import Term, TermContext


def terms(context: TermContext) -> Iterator[Term]:
    patch = context.patch
    agents = context.agents
    problem = context.patch.problem
    if agents.discount:
        yield Term(partial(_linear, VALUE, agents.discount))
    if ergodic := stationary_keys(problem, context.population)[0]:
        yield Term(partial(_linear, ergodic, 1.0))
    for name, weight in patch.moment_weights.items():
        members = problem.members(problem.moments[name].of)
        if name in problem.charged and context.population in members:
            yield Term(partial(_linear, multiplier_of(name), weight))
    running = [(agents.hamiltonian, 1), *((choice.cost, -1) for choice in agents.choices if choice)]
    for cost, sign in running:
        if cost and np.any(
            share := _cell_average_correction(context, cost.value, patch.mesh.time.value_times)
        ):
            yield Term(lambda at, _, values=sign * share: {(): at.given(values)})  # type: ignore[misc]


def _linear(variable: Hashable, factor: Any, at: Point, need: Need) -> Expansion:
    return {(): factor * at[variable], (variable,): factor}


class TerminalCost:
    def __init__(self, context: TermContext) -> None:
        patch = context.patch
        self.agents = context.agents
        self.time = patch.mesh.time
        self.target = None
        horizon = np.array([self.time.horizon or 0.0])
        self.fields = {name: data(patch.x, horizon) for name, data in patch.problem.fields.items()}
        if self.agents.target:
            self.target = patch.density(self.agents.target) * context.target_scale
        self.share = _cell_average_correction(context, self.agents.terminal.value, horizon)

    def derivatives(self, at: Point, need: Need) -> Expansion:
        """Those of g itself, at the last node in hand."""
        last = {k: v[-1] for k, v in at.items() if k != "x" and k not in self.fields}
        last |= {k: v[-1] if v.ndim == at["m"].ndim else v for k, v in self.fields.items()}
        if self.target is None:
            found = self.agents.terminal.derivatives({**last, "x": at["x"]}, need.derivatives())
            found = symmetric(found | {(): found[()] + self.share})
            is_softened = self.agents.traits.end_stiffness and at.regime.penalty_divisor != 1
            return (
                {k: v / at.regime.penalty_divisor for k, v in found.items()}
                if is_softened
                else found
            )
        stiffness = self.agents.target_stiffness / at.regime.penalty_divisor
        # The penalty is a multiplier and no agent's cost, so a planner must not price it.
        density = MASS if "m" in at.patch.problem.charged else "m"
        shares = at.patch.trim(at.patch.cell_shares)
        rise = stiffness / shares if density == MASS else stiffness
        slope = {(density,): rise} if "m" in need.responses else {}
        penalty = stiffness * (at[MASS][-1] - self.target) / shares
        return {(): penalty + self.agents.barrier(self.target), **slope}

    def expand(self, at: Point, need: Need) -> Expansion:
        result: Expansion = {}
        for key, values in self.derivatives(at, need).items():
            if key or not need.curvature:
                result[key] = zeros(at["m"].shape)
                result[key][-1] = values / -self.time.weights[-1]
        return result


def _cell_average_correction(context: TermContext, cost: Any, times: Array) -> Any:
    """A cost's mean over each cell less its value at the point, where it is discontinuous in x.

    It is computed at two trial values of the crowd and of v, and kept only where both agree.
    """
    patch = context.patch
    widths = context.patch.cell_widths()
    if not any(widths):
        return 0.0
    problem = patch.problem

    def in_state(state: tuple[Probe, float], times: Array) -> Any:
        probe, v = state

        def values(x: Array) -> Array:
            at = probe.at(times, patch.in_box(x), p=0.0, v=v)
            return filled(cost(at), at["m"].shape)

        return values

    with np.errstate(all="ignore"):
        states = [
            (problem.probe, 0.0),
            (problem.probe.varied(), 0.01 * context.agents.scales.speed),
        ]
        some = times[:: 1 + len(times) // 6]
        is_cut = cut_cells(in_state(states[0], some)(patch.around_ring), patch.mesh.dim)
        if not is_cut.any():
            return 0.0
        x = patch.x[:, is_cut]
        functions = [in_state(state, times) for state in states]
        first, second = (means(f, x, widths) - f(x) for f in functions)
        # Where the crowd shapes the cost, the trial values decide what looks like a leap.
        corner = np.reshape(widths, (-1, 1)) / 2
        rise, other_rise = (f(x + corner) - f(x - corner) for f in functions)
        is_shaped = ~np.isclose(rise, other_rise, rtol=1e-6, atol=0).all(axis=0)
        if is_shaped.any():
            first[:, is_shaped] *= hold_leaps(functions[0], x[:, is_shaped], widths)
        shares = zeros((len(times), *is_cut.shape))
        shares[:, is_cut] = np.where(np.isclose(first, second, rtol=1e-6, atol=0), first, 0.0)
    return np.nan_to_num(shares, posinf=0, neginf=0)
