"""The equations of scheme/equations.py, with their heaviest parts done by compiled loops.

The loops take the upwind slopes, the sum of the terms that declare `speeds` or a `mobility`, the
fluxes to neighbours, the entries of each speed in its own slope and its own M, and the differences
in time. The rest, such as switching, couplings and a planner's charges, is left to `Equations`.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..kernels.compiled_differences import CompiledDifferences, Given, Jump
from ..kernels.compiled_search import CompiledSpeedSearch
from ..scheme.equations import Equations, Hamiltonian, Scheme, Sums, finite_part
from ..scheme.patch import Patch
from ..scheme.stencil import M, U
from ..scheme.terms.quadratic_hamiltonian import SMALLEST_SLOPE
from ..scheme.variables import MASS, VALUE, Expansion, Role, Variable, summed


class CompiledScheme(Scheme):
    searcher = CompiledSpeedSearch

    def __init__(self, patch: Patch, target_scales: Sequence[float]) -> None:
        self.loops = [CompiledDifferences(patch, k) for k in range(len(target_scales))]
        super().__init__(patch, target_scales)
        directions = range(len(patch.directions))
        self.upwind = [Variable(Role.UPWIND, j) for j in directions]
        self.compact = [Variable(Role.COMPACT, j) for j in directions]
        self.to_neighbours = {*self.upwind, *self.compact}

    def _differences(self, population: int) -> CompiledDifferences:
        return self.loops[population]


class CompiledHamiltonian(Hamiltonian):
    scheme: CompiledScheme

    def _summed(self) -> Expansion:
        at = self.at
        loops = self.scheme.loops[self.population]
        upwind = self.scheme.upwind
        of_norm = next((term.mobility for term in self.terms if term.mobility), None)
        parts = [self._of(term) for term in self.terms if not (term.speeds or term.mobility)]
        fixed = summed(term.speeds(at) for term in self.terms if term.speeds)
        if not (of_norm or fixed):
            return summed(parts)
        mobility = 0.0
        if of_norm:
            p = loops.norm(at[VALUE], at.correction, SMALLEST_SLOPE)
            mobility, rest = of_norm(at, self.need, p)
            parts.insert(0, rest)
        total = summed(parts)
        given = [
            Given(
                fixed.get((jump,), 0.0),
                fixed.get((compact,), 0.0),
                total.get((jump,), 0.0),
                total.get((jump, jump), 0.0),
            )
            for jump, compact in zip(upwind, self.scheme.compact, strict=True)
        ]
        curvature = self.need.curvature
        value = total.pop((), 0.0)
        speeds, second = loops.sum_terms(
            at[VALUE], at.correction, mobility, given, value, curvature=curvature
        )
        total = fixed | total
        for j, jump in enumerate(upwind):
            if of_norm or (jump,) in total:
                total[jump,] = speeds[..., j]
            if of_norm and curvature:
                total[jump, jump] = second[..., j]
        return total if curvature else total | {(): second}


class CompiledEquations(Equations):
    scheme: CompiledScheme

    @cached_property
    def hamiltonians(self) -> list[Hamiltonian]:
        return [
            CompiledHamiltonian(self.scheme, k, at, self.need, self.parts)
            for k, at in enumerate(self.points)
        ]

    def _speeds(self, h: Hamiltonian) -> list[Jump]:
        return [
            Jump(h.expansion.get((jump,), 0.0), h.expansion.get((compact,), 0.0))
            for jump, compact in zip(self.scheme.upwind, self.scheme.compact, strict=True)
        ]

    def _add_spreads(
        self, rows: Sums, h: Hamiltonian, variables: Sequence[Hashable], which: Sequence[int]
    ) -> None:
        if M in which:
            loops = self.scheme.loops[h.population]
            speeds = self._speeds(h)
            rows.absorb(
                h.m, loops.flux_balance(h.at[MASS], speeds, self.correction, self.is_limited)
            )
        others = [a for a in variables if a not in self.scheme.to_neighbours]
        super()._add_spreads(rows, h, others, which)

    def _add_time_differences(self, rows: Sums, index: int, beyond: Any) -> None:
        if np.ndim(self.time_correction) or (index % 2 == M and not self.is_limited):
            super()._add_time_differences(rows, index, beyond)
            return
        loops = self.scheme.loops[index // 2]
        loops.add_in_time(index % 2, self.owned[index], beyond, self.time_correction, rows[index])

    def _time_bands(self, index: int, beyond: Any, correction: Any) -> Mapping[int, Any]:
        if index % 2 == U or np.ndim(correction) or not (correction and self.is_limited):
            return super()._time_bands(index, beyond, correction)
        return self.scheme.loops[index // 2].forward_bands(self.owned[index], beyond, correction)

    def _derivatives(self, h: Hamiltonian, simplified: bool) -> Expansion:
        """Those that the loops leave."""

        def is_compiled(a: Hashable, b: Hashable = None) -> bool:
            is_own = b is None or b == a or h.at.columns.get(b) == h.m  # type: ignore[call-overload]
            return a in self.scheme.to_neighbours and is_own

        found = super()._derivatives(h, simplified)
        return {key: values for key, values in found.items() if not is_compiled(*key)}

    def _in_space(
        self, which: Sequence[int], simplified: bool, shares: Mapping[str, float]
    ) -> Sums:
        stencil = Sums(self.shape)
        correction = 0.0 if simplified else self.correction
        for h in self.hamiltonians:
            derivatives = super()._derivatives(h, simplified)
            jumps = [
                speeds._replace(
                    curvature=derivatives.get((jump, jump), 0.0),
                    crowding=_crowding(h, jump, derivatives),
                )
                for jump, speeds in zip(self.scheme.upwind, self._speeds(h), strict=True)
            ]
            wanted = [(field, field) for field in which]
            if M in which and any((jump, jump) in derivatives for jump in self.scheme.upwind):
                wanted.append((M, U))
            fields = h.at[VALUE], h.at[MASS], 1.0 if self.shares is None else self.shares
            loops = self.scheme.loops[h.population]
            stencil |= loops.entries(fields, jumps, correction, self.is_limited, wanted)
        for entry, values in super()._in_space(which, simplified, shares).items():
            stencil.absorb(entry, values)
        return stencil


def _crowding(h: Hamiltonian, jump: Variable, derivatives: Expansion) -> Any:
    """M times the derivative of a jump's speed in the population's own M at the same point."""
    total: Array | float = 0.0
    for name, column in h.at.columns.items():
        if column == h.m and (jump, name) in derivatives:
            scale, [(_, _, weight)] = h.at.form(name, 0.0, {})
            change = finite_part(derivatives[jump, name] * h.at[MASS]) * (scale * weight)
            total = total + change if np.ndim(total) else change
    return total
