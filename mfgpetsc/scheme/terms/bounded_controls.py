"""Agents who choose their velocity along an axis, at a running cost L and within bounds.

With d₊ and d₋ the slopes towards the two neighbours,

    H̃ = max over v ≥ 0 of (v d₊ − L(v))  +  max over v ≤ 0 of (−v d₋ − L(v))  +  L(0)

which upwinds the whole velocity. A direction that the bounds close is left out, together with
L(0). So is one that a state constraint or a wall closes: no one is paid for pushing against it.

Where a crowd slows agents down, a jump sees the density m₊ at its destination; see look_ahead.py.
With h(d, m) the first maximum, it then takes h(d₊, m₊) − h(0, m₊) + h(0, m), so that a cost that
does not depend on v stays at its point. A crowd slows agents down if it lowers their bounds, or
the velocity that they would choose on a flat u.

If L is linear in v over some range, the best speed jumps with the slope, and agents who are
indifferent may have to mix. A tiny εv²/2 is then added to L, which gives every slope one speed.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...base.arrays import Array, in_fortran_order
from ...problem.expressions import Expression
from ...problem.functions import Differentiable
from ...problem.legendre import SLOPE, BestSpeed, Choice, best_speed, response_keys
from ..look_ahead import Measure, densities_ahead
from ..point import Point
from ..scalars import multiplier_of
from ..variables import Expansion, Need, Role, Variable, summed, symmetric
from .door_refund import slope_shift
from .term import Part, Term, TermContext


def terms(context: TermContext) -> Iterator[Term]:
    for axis, choice in enumerate(context.agents.choices):
        if choice:
            yield Term(_Axis(context, axis, _taxed(context, axis, choice)).expand, Part.MOTION)


def _taxed(context: TermContext, axis: int, choice: Choice) -> Choice:
    """A planner charges each agent for its part in the moments of the velocity."""
    problem = context.patch.problem
    weights = {
        multiplier_of(name): problem.weights[name]
        for name in problem.velocity_moments
        if name in problem.charged
        and context.population in problem.members(problem.moments[name].of)
    }
    if not weights:
        return choice
    dim = problem.mesh.dim
    own = choice.cost.value

    def cost(at: Mapping[Any, Any]) -> Any:
        at_rest = {"x": at["x"], "v": [0.0] * dim}
        moving = {"x": at["x"], "v": [at["v"] if k == axis else 0.0 for k in range(dim)]}
        taxes = (
            at[key] * (weight(moving) - (1 - 1 / dim) * weight(at_rest))
            for key, weight in weights.items()
        )
        return own(at) - sum(taxes)

    names = [*"txmv", *problem.densities, *problem.game.couplings]
    arguments = frozenset([*filter(own.takes, names), *weights])
    return replace(choice, cost=Differentiable(Expression(cost, arguments), None))


class _Axis:
    def __init__(self, context: TermContext, axis: int, choice: Choice) -> None:
        self.choice = choice
        self.searcher = context.searcher
        self.directions = (2 * axis, 2 * axis + 1)
        self.blocked = {j: context.differences.links[j].is_open == 0 for j in self.directions}
        own = context.agents.choices[axis]
        assert own
        # A planner's taxes must not choose the flux, or it would optimise another scheme.
        self.untaxed = own
        self.shifts = {j: slope_shift(context, own, j) for j in self.directions}
        self.densities = context.agents.traits.densities_in_speed[axis]
        self.smoothing = partial(context.agents.traits.added_curvature, axis)
        # The last speeds found, from which the next search starts.
        self.speeds: dict[Hashable, Array] = {}

    def expand(self, at: Point, need: Need) -> Expansion:
        parts = []
        # Each open direction charges L(0), which is due just once.
        refunds = np.int8(-1)
        idle = np.int8(0)
        preferred = self._preferred_velocity(at) if self.densities else None
        bounds = self.choice.bounds(at, response_keys(self.choice, need.responses, _order(need)))
        for j in self.directions:
            jump = Variable(Role.UPWIND, j)
            shift = self.shifts[j]
            slope = at[jump] + shift if np.ndim(shift) else at[jump]
            best_at = partial(
                self._best, need=need, smoothing=self.smoothing(at.regime.smoothing_factor)
            )
            names: Mapping[Hashable, Hashable] = {}
            if preferred is not None:
                measures = partial(self._measures, j, preferred)
                names = densities_ahead(at, j, self.densities, measures)
            if names:
                flat = np.zeros_like(at[jump])
                best = best_at((j, "resting here"), flat, at, bounds)
                there = {**at, **{name: at[key] for name, key in names.items()}}
                moving = best_at((j, "there"), slope, there)
                resting = best_at((j, "resting there"), flat, there)
                parts.append(_renamed(moving.expansion, {**names, SLOPE: jump}))
                parts.append({k: -v for k, v in _renamed(resting.expansion, names).items()})
                parts.append(_renamed(best.expansion, {}))
            else:
                best = best_at((j, "here"), slope, at, bounds)
                parts.append(_renamed(best.expansion, {SLOPE: jump}))
                # An idle direction is left out of the value: L(0) may be too vast to cancel.
                is_idle = best.is_open & (best.expansion[SLOPE,] == 0)
                parts[-1][()] = np.where(is_idle, 0.0, parts[-1][()])
                idle = np.add(idle, is_idle, dtype=np.int8, order="F")
            refunds = np.add(refunds, best.is_open, dtype=np.int8, order="F")
        if refunds.any() or idle.any():
            rest = self.choice.cost.derivatives({**at, "v": np.zeros(())}, need.derivatives())
            counts = {key: refunds if key else refunds - idle for key in rest}
            parts.append({k: _times(counts[k], in_fortran_order(v)) for k, v in rest.items()})
        return symmetric(summed(parts))

    def _preferred_velocity(self, at: Point) -> Array:
        """That which agents choose on a flat u, away from walls."""
        flat = np.zeros_like(at["m"])
        smoothing = self.smoothing(at.regime.smoothing_factor)
        down, up = (
            best_speed(self.untaxed, sign, flat, at, smoothing=smoothing, searcher=self.searcher)
            for sign in (-1, 1)
        )
        return up.expansion[SLOPE,] - down.expansion[SLOPE,]

    def _measures(self, j: int, velocity: Array, variables: Mapping) -> list[Measure]:
        """The wish to change this velocity towards direction j, and the bounds."""
        choice = self.untaxed
        sign = 2 * (j % 2) - 1
        cost = choice.cost.derivatives({**variables, "v": velocity}, [("v",), ("v", "v")])
        slope = cost.get(("v",), 0.0)
        curvature = cost.get(("v", "v"), 0.0)
        speed = np.abs(velocity) + choice.typical_speed
        wish = Measure(-sign * slope, np.abs(slope) + curvature * speed)
        limits = [sign * bound.value(variables) for bound in (choice.lower, choice.upper)]
        return [wish, *(Measure(limit, np.abs(limit)) for limit in limits)]

    def _best(
        self,
        key: tuple[int, str],
        slope: Array,
        at: Mapping,
        bounds: Sequence[Mapping] | None = None,
        *,
        need: Need,
        smoothing: float,
    ) -> BestSpeed:
        start = self.speeds.get(key)
        saturates = smoothing or self.choice.is_bounded
        tangents = need.tangents if saturates and need.tangents is not None else {}
        best = best_speed(
            self.choice,
            2 * (key[0] % 2) - 1,
            slope,
            at,
            responses=need.responses,
            order=_order(need),
            blocked=self.blocked[key[0]],
            start=start if start is not None and start.shape == slope.shape else None,
            smoothing=smoothing,
            previous=tangents.get((self, key)),
            bounds=bounds,
            searcher=self.searcher,
        )
        tangents[self, key] = best.tangent
        self.speeds[key] = best.speed
        return best


def _order(need: Need) -> int:
    """As `best_speed` counts it."""
    return 1 + need.curvature + need.hessian


def _times(factor: Any, values: Any) -> Any:
    """The product, which is zero wherever the factor is, even if the values are not finite."""
    if np.ndim(factor) == 0:
        return float(factor) * values
    product = np.multiply(factor, values, dtype=float, order="F")
    np.copyto(product, 0.0, where=factor == 0)
    return product


def _renamed(expansion: Expansion, names: Mapping[Hashable, Hashable]) -> Expansion:
    """The expansion in other variables. It loses the slope if that gets no name."""
    return {
        tuple(names.get(name, name) for name in key): values
        for key, values in expansion.items()
        if SLOPE in names or SLOPE not in key
    }
