"""The flux of a crowd that jams, for a Hamiltonian μ(m) p²/2 + H(0) or a cost v²/2μ(m) + L(0).

Beyond the critical density the flow m √μ falls as a point fills (see checks/jams.py), and waves run
against the crowd. The mobility of a jump must then answer to the density m₊ at its destination.
With μ_c the mobility of a flow that stays at its peak beyond the critical density, it is

    μ₊ = μ_c(m) · μ(m₊)/μ_c(m₊)

The first factor is the origin's demand. The second is the destination's supply, as a share of the
greatest flow. Their product has a continuous slope, which the lesser of the two has not. Below the
critical density it is the paper's μ(m), and it lets no one into a point at the jam density.

A formula such as (1 − m)² rises again beyond the jam density. That rise belongs to the origin, so
with μ_j the mobility of a flow that stays at its trough,

    μ₊ = μ_c(m) · μ_j(m₊)/μ_c(m₊) + μ(m) − μ_j(m)

Several crowds count by the sum of their shares of their own critical, or jam, densities.
The term here is what this adds to that of the Hamiltonian or of the controls. Without bounds on the
speed it is Σ (μ₊ − μ(m)) max(d, 0)²/2.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...checks.jams import jam_densities
from ...derivatives import autodiff
from ...derivatives.jet import value_of
from ...problem.mobility import Mobility
from ..point import Point
from ..variables import Expansion, Need, Regime, Role, Variable, symmetric
from .term import Part, Term, TermContext


def terms(context: TermContext) -> Iterator[Term]:
    if context.patch.problem.lax_friedrichs_speed is None:
        for mobility in context.agents.traits.jamming_mobilities:
            yield Term(_Jam(context, mobility).expand, Part.MOTION)


class _Jam:
    def __init__(self, context: TermContext, mobility: Mobility) -> None:
        patch = context.patch
        self.mobility = mobility
        self.choices = context.agents.choices
        self.traits = context.agents.traits
        self.crowds = mobility.jamming_crowds
        self.names = [name for crowd in self.crowds for name in crowd]
        self.directions = [2 * axis + end for axis in mobility.axes for end in (0, 1)]
        times = patch.mesh.time.value_times
        found = [jam_densities(patch.problem, mobility, c, times, patch.x) for c in self.crowds]
        self.critical = [densities.critical for densities in found]
        self.jam = [densities.jam for densities in found]

    def expand(self, at: Point, need: Need) -> Expansion:
        critical = [at.given(densities) for densities in self.critical]
        jam = [at.given(densities) for densities in self.jam]
        ahead = {j: self._densities_ahead(at, j, critical) for j in self.directions}
        if not (any(ahead.values()) or (self._load(at, critical) > 1).any()):
            return {}

        def term(here: Mapping[Any, Any]) -> Any:
            own = self.mobility(here, need.responses, hessian=need.hessian)
            demand = self._at_constant_flow(here, critical, need)
            beyond_jam = 0.0
            if (self._load(at, jam) > 1).any():
                beyond_jam = own - self._at_constant_flow(here, jam, need)
            total = 0.0
            for j, keys in ahead.items():
                there = {**here, **{name: here[key] for name, key in keys.items()}}
                supply = self._supply(there, critical, jam, need) if keys else 1.0
                total = total + self._gain(here, j, demand * supply + beyond_jam, at.regime)
                total = total - self._gain(here, j, own, at.regime)
            return total

        variables = {**at}
        wanted = []
        for j, keys in ahead.items():
            jump = Variable(Role.UPWIND, j)
            variables[jump] = at[jump]
            seen = [key for name, key in keys.items() if name in need.responses]
            wanted += replace(need, responses=(*need.responses, *seen)).derivatives([jump])
        return symmetric(autodiff.derivatives(term, variables, dict.fromkeys(wanted)))

    def _gain(self, at: Mapping[Any, Any], j: int, mobility: Any, regime: Regime) -> Any:
        """The greatest v d − v²/2μ, for speeds v towards one neighbour."""
        slope = at[Variable(Role.UPWIND, j)]
        d = value_of(slope)
        # Each kind of term has its own rule for the curvature on a flat u, which this one follows.
        if not self.choices:
            return mobility * slope * slope * ((d > 0 if j % 2 else d >= 0) / 2)
        if added := self.traits.added_curvature(j // 2, regime.smoothing_factor):
            mobility = mobility / (1 + added * mobility)
        gain = mobility * slope * slope * ((1 + np.sign(d)) / 4)
        choice = self.choices[j // 2]
        assert choice
        limit = choice.upper.value(at) if j % 2 else -choice.lower.value(at)
        is_limited = value_of(mobility) * d > value_of(limit)
        if not is_limited.any():
            return gain
        return np.where(is_limited, limit * (slope - limit / (2 * mobility)), gain)

    def _densities_ahead(self, at: Point, j: int, critical: Sequence[Array]) -> dict[str, Hashable]:
        """The variables for the densities in direction j, if some jump there runs into a jam."""
        there = {name: at.density_at_destination(name, j) for name in self.names}
        is_congested = self._load(there, critical) > 1
        if not is_congested.any():
            return {}
        keys: dict[str, Hashable] = {}
        for name in self.names:
            keys[name] = key = Variable(Role.AHEAD, (name, j, "supply"))
            at.looks_ahead[key.which] = is_congested
            # Elsewhere the supply is full, as it is in an empty place.
            at[key] = np.where(is_congested, there[name], 0.0)
        return keys

    def _load(self, densities: Mapping[Any, Any], limits: Sequence[Array]) -> Any:
        """The crowds together, as a multiple of a limit."""
        pairs = zip(self.crowds, limits, strict=True)
        return sum(densities[crowd[0]] * (1 / limit) for crowd, limit in pairs)

    def _supply(
        self, there: Mapping[Any, Any], critical: Sequence[Array], jam: Sequence[Array], need: Need
    ) -> Any:
        actual = self._at_constant_flow(there, jam, need)
        greatest = self._at_constant_flow(there, critical, need)
        return np.where(value_of(self._load(there, critical)) > 1, actual / greatest, 1.0)

    def _at_constant_flow(self, at: Mapping[Any, Any], limits: Sequence[Array], need: Need) -> Any:
        """The mobility if the flow stayed constant beyond a limit."""
        share = 1 / np.maximum(self._load(at, limits), 1.0)
        thinned = {**at, **{name: at[name] * share for name in self.names}}
        return self.mobility(thinned, need.responses, hessian=need.hessian) * (share * share)
