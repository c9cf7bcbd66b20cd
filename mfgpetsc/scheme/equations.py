"""The discrete system on one patch, and its Jacobian.

For each population, with H̃ the sum of the terms, d its slopes and s what its agents see,

    HJB:            time differences of U  +  H̃(d, s)                            = 0
    Fokker-Planck:  time differences of M  +  Σ balance of M ∂H̃/∂d  −  source    = 0

A planner's HJB rows gain the transpose of ∂s/∂M applied to M ∂H̃/∂s. So for every variable a, the
product M ∂H̃/∂a is *spread* over some equations, and one rule gives all of the Jacobian:

    δ(M ∂H̃/∂a) = ∂H̃/∂a δM + M Σ ∂²H̃/∂a∂b δb.

Rows are multiplied by their node's share of time, so that all nodes have the same link in time.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ..base.arrays import Array, filled
from ..problem.expressions import Expression
from ..problem.functions import Differentiable
from ..problem.speed_search import SpeedSearch
from . import time_differences
from .patch import ALL_NODES, Patch
from .point import Point
from .scalars import multiplier_of, stationary_keys
from .space_differences import Differences, Form
from .stencil import Entry, M, Offset, Stencil, U, added, field_of, in_time, inner, scaled
from .terms import terms_of
from .terms.plain_costs import TerminalCost
from .terms.term import Part, Term, TermContext
from .variables import MASS, Expansion, Need, Regime, Role, Variable, is_jump, is_removal, summed


class Sums(dict):
    """Arrays of one shape, added up in place."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def add(self, key: Hashable, values: Any, factor: Any = 1.0) -> None:
        if key not in self:
            self[key] = np.multiply(values, factor, out=np.empty(self.shape, order="F"))
        elif type(factor) is float and abs(factor) == 1:
            (np.add if factor > 0 else np.subtract)(self[key], values, out=self[key])
        else:
            self[key] += values * factor

    def absorb(self, key: Hashable, values: Any) -> None:
        """Add values that nothing else refers to, which may spare a copy."""
        if key in self or np.shape(values) != self.shape:
            self.add(key, values)
        else:
            self[key] = values


class Scheme:
    """What the equations on a patch need and no state changes: each population's terms."""

    searcher = SpeedSearch

    def __init__(self, patch: Patch, target_scales: Sequence[float]) -> None:
        self.patch = patch
        self.contexts = [
            TermContext(patch, k, self._differences(k), scale, self.searcher)
            for k, scale in enumerate(target_scales)
        ]
        self.terms = [terms_of(context) for context in self.contexts]
        self.terminal_costs = [*map(TerminalCost, self.contexts)]
        for terms, cost in zip(self.terms, self.terminal_costs, strict=True):
            if not patch.mesh.stationary:
                terms.append(Term(cost.expand, Part.TERMINAL))
        self.sources = [self._source(context) for context in self.contexts]

    def _differences(self, population: int) -> Differences:
        return Differences(self.patch, population)

    def _source(self, context: TermContext) -> Differentiable | None:
        """The user's source, or what the balance μ takes away."""
        source = context.agents.source
        problem = self.patch.problem
        k = context.population
        balance = stationary_keys(problem, k)[1]
        if balance:
            source = Expression(lambda at: -at[balance] * at["m"], frozenset([balance, "m"]))
        elif source and source.arguments <= {"t", "x"}:
            values = self.patch.given(source, context.agents.label("source"), "density")
            source = Expression(lambda at: at["given"](values))
        return Differentiable(source) if source else None


class Hamiltonian:
    """One population's H̃, expanded at the ring points."""

    def __init__(
        self, scheme: Scheme, k: int, at: Point, need: Need, parts: Sequence[Part]
    ) -> None:
        self.scheme = scheme
        self.population = k
        self.at = at
        self.need = need
        self.source = scheme.sources[k]
        self.u = field_of(k, U)
        self.m = field_of(k, M)
        self.terms = [term for term in scheme.terms[k] if term.part in parts]
        self._motions: dict[Term, Expansion] = {}
        self.expansion = self._summed()
        self.variables = [key[0] for key in self.expansion if len(key) == 1]

    def _summed(self) -> Expansion:
        return summed(map(self._of, self.terms))

    def _of(self, term: Term) -> Expansion:
        """A term's expansion. Those of motion are kept, since the velocity needs them apart."""
        if term.part != Part.MOTION:
            return term.expand(self.at, self.need)
        if term not in self._motions:
            self._motions[term] = term.expand(self.at, self.need)
        return self._motions[term]

    def flux(self, variable: Hashable) -> Array:
        return self.at[MASS] * self.expansion[variable,]

    def source_expansion(self) -> Expansion:
        if self.source is None:
            return {}
        wanted = Need(self.need.responses).derivatives()
        found = self.source.derivatives({**self.at, "given": self.at.given}, wanted)
        shares = self.at.patch.trim(self.at.patch.cell_shares)
        return {key: shares * values for key, values in found.items()} if np.ndim(shares) else found

    def entering(self) -> Array:
        """The density that the terms add to the game in a unit of time."""
        added = self.source_expansion()[()] if self.at.agents.has_source else 0.0
        return filled(added, self.at[MASS].shape)

    def removal_rate(self) -> Array:
        """The rate at which the terms take an agent out of the game, other than through a side."""
        rates = [self.expansion[a,] for a in self.variables if is_removal(a)]
        return filled(sum(rates), self.at[MASS].shape)

    def velocity(self, axis: int) -> Expansion:
        """The agents' mean velocity along an axis, with its first derivatives."""
        result: list[Expansion] = [{(): 0.0}]
        motion = [self._of(term) for term in self.terms if term.part == Part.MOTION]
        for j, sign in ((2 * axis, -1.0), (2 * axis + 1, 1.0)):
            jump = Variable(Role.UPWIND, j)
            factor = sign * self.at.differences.links[j].is_open
            for term in motion:
                result.append({k[1:]: factor * v for k, v in term.items() if k[:1] == (jump,)})
        return summed(result)

    def integrand(self, weight: Expression) -> Expansion:
        """M·weight(x, v, prices), with its first derivatives if the speeds' are known."""
        at = self.at
        m = self.at[MASS]
        axes = range(at.patch.mesh.dim if weight.takes("v") else 0)
        velocity = [self.velocity(axis) for axis in axes]
        components = [filled(part[()], m.shape) for part in velocity]
        prices = [name for name in at.patch.problem.excess if weight.takes(name)]

        def value(variables: Mapping[Any, Any]) -> Any:
            v = [variables[axis] for axis in axes]
            total = own = weight({**variables, "v": v})
            for axis in axes:
                back, forth = (at.differences.links[2 * axis + end].extra_way for end in (0, 1))
                if at.correction and (np.ndim(back) or np.ndim(forth)):
                    at_rest = weight({**variables, "v": [*v[:axis], 0 * v[axis], *v[axis + 1 :]]})
                    extra_way = at.correction * np.where(components[axis] > 0, forth, back)
                    total = total + extra_way * (own - at_rest)
            return total

        unknowns = [*axes, *prices] if self.need.curvature else []
        found = Differentiable(Expression(value, frozenset([*axes, *prices]))).derivatives(
            {"x": at["x"], **dict(enumerate(components)), **{name: at[name] for name in prices}},
            [(), *((unknown,) for unknown in unknowns)],
        )
        parts: list[Expansion] = [{(): m * found[()], (MASS,): found[()]}]
        parts += [{(name,): m * found[name,]} for name in prices if (name,) in found]
        for axis in axes:
            if (axis,) in found:
                slope = m * found[axis,]
                parts.append({key: slope * values for key, values in velocity[axis].items() if key})
        return summed(parts)


class Equations:
    """All equations at some whole steps. See `Point` for `fields` and `mean_field`.

    Results are on the owned points. A row is a field's number, or the name of a convolution whose
    transpose is still to be applied, or that of a scalar whose integral is still to be summed.
    """

    def __init__(
        self,
        scheme: Scheme,
        regime: Regime,
        fields: Sequence[Array],
        mean_field: Mapping[Any, Array],
        need: Need,
        nodes: slice = ALL_NODES,
        parts: Sequence[Part] = tuple(Part),
    ) -> None:
        self.patch = patch = scheme.patch
        self.scheme = scheme
        self.need = need
        self.parts = parts
        densities: dict[Hashable, Array] = {}
        self.points = [
            Point(context.differences, regime, nodes, fields, mean_field, densities)
            for context in scheme.contexts
        ]
        self.owned = [patch.trim(field, patch.mesh.halo) for field in fields]
        self.shape = self.owned[0].shape
        time = patch.mesh.time
        self.correction = self.points[0].correction
        self.is_limited = regime.limits_fluxes
        self.time_correction = time_differences.by_step(
            patch.problem, patch.mesh, regime.correction, nodes
        )
        self.shares = (
            None if time.shares is None else time.shares[nodes].reshape(-1, *[1] * patch.mesh.dim)
        )
        # Sweeps ask for no response to what agents see, and so get the game's equations.
        self.has_charges = bool(patch.problem.charged and need.responses)

    @cached_property
    def hamiltonians(self) -> list[Hamiltonian]:
        return [
            Hamiltonian(self.scheme, k, at, self.need, self.parts)
            for k, at in enumerate(self.points)
        ]

    def _spreads(
        self,
        h: Hamiltonian,
        variables: Sequence[Any],
        which: Sequence[int],
        shares: Mapping[str, float],
        *,
        limits: bool,
        correction: float | None = None,
    ) -> Iterator[tuple[Any, Form]]:
        """The variables whose M ∂H̃/∂a enters the rows of U or of M, and how.

        Without `limits`, a jump's flux is taken to be that across the face already.
        """
        correction = self.correction if correction is None else correction
        for a in variables:
            if is_jump(a) and M in which:
                flux = partial(h.flux, a) if self.is_limited else None
                yield a, h.at.differences.balance(a, flux, correction * limits)
            elif self.has_charges and U in which and self.is_charged(a):
                scale, parts = h.at.form(a, correction, shares)
                mask = self.patch.trim(self.patch.padded_free)
                yield a, Form(scale * mask, [self._transposed(*part) for part in parts])

    def is_charged(self, variable: Hashable) -> bool:
        if isinstance(variable, Variable):
            return variable.role == Role.AHEAD
        return variable in self.patch.problem.charged

    def _transposed(self, column: Any, offset: Offset, coefficient: Any) -> tuple[Any, Offset, Any]:
        row = column - M + U if isinstance(column, int) else column
        row = multiplier_of(row) if row in self.patch.problem.moments else row
        back = scaled(offset, -1)
        return row, back, inner(coefficient, back, self.patch.ring)

    def _is_scalar(self, name: Any) -> bool:
        return not isinstance(name, int) and name not in self.patch.problem.convolutions

    def _integrands(self, k: int) -> Iterator[tuple[str, Expansion]]:
        problem = self.patch.problem
        for name, weight in problem.varying_weights.items():
            if k in problem.members(problem.moments[name].of):
                yield name, self.hamiltonians[k].integrand(weight)

    def spatial_rows(self, which: Sequence[int] = (U, M)) -> Sums:
        """All but the time differences, in the rows of U, of M, or of both and the named ones."""
        patch = self.patch
        rows = Sums(self.shape)
        for k, h in enumerate(self.hamiltonians):
            if U in which:
                rows.add(h.u, patch.trim(h.expansion.get((), 0.0)))
            self._add_spreads(rows, h, h.variables, which)
            if M in which and (h.source or h.m not in rows):
                rows.add(h.m, patch.trim(h.source_expansion().get((), 0.0)), -1.0)
            if len(which) == 2:
                for name, integrand in self._integrands(k):
                    rows.add(name, patch.trim(integrand[()] * patch.quadrature))
        return self._times_shares(rows)

    def charge_rows(self) -> Sums:
        """What a planner's HJB rows have beyond those of agents who follow the same control."""
        rows = Sums(self.shape)
        for h in self.hamiltonians:
            self._add_spreads(rows, h, h.variables, [U])
            for key in map(multiplier_of, self.patch.problem.charged_moments):
                if key in h.variables:
                    rows.add(h.u, self.patch.trim(h.at[key] * h.expansion[key,]))
        return self._times_shares(rows)

    def _add_spreads(
        self, rows: Sums, h: Hamiltonian, variables: Sequence[Hashable], which: Sequence[int]
    ) -> None:
        for a, (scale, parts) in self._spreads(h, variables, which, {}, limits=False):
            flux = h.flux(a)
            if self.correction and is_jump(a) and a.role == Role.UPWIND:
                face = h.at.differences.face_flux(a, flux, self.correction, self.is_limited)
                for row, offset, sign in parts:
                    rows.add(row, inner(face, offset), sign)
                continue
            flux *= scale
            if not is_jump(a):
                flux = finite_part(flux)
                if self._is_scalar(parts[0][0]):
                    flux *= self.patch.quadrature
            for row, offset, coefficient in parts:
                rows.add(row, inner(flux, offset, self.patch.ring), coefficient)

    def _times_shares(self, rows: Sums) -> Sums:
        if self.shares is not None:
            for row, values in rows.items():
                if not self._is_scalar(row):
                    values *= self.shares
        return rows

    def rows(self, time_boundary: Sequence[Any], which: Sequence[int] = (U, M)) -> Sums:
        """The left-hand sides. `time_boundary` has each U after these steps, and M before them."""
        rows = self.spatial_rows(which)
        if self.patch.mesh.inverse_dt:
            for index, beyond in enumerate(time_boundary):
                if index % 2 in which:
                    self._add_time_differences(rows, index, beyond)
        return rows

    def _add_time_differences(self, rows: Sums, index: int, beyond: Any) -> None:
        arguments = self.owned[index], beyond, self.time_correction
        if index % 2 == U:
            change = time_differences.backward(*arguments)
        else:
            change = time_differences.forward(*arguments, self.is_limited)
        change *= self.patch.mesh.inverse_dt
        rows.add(index, change)

    def linearised(
        self,
        time_boundary: Sequence[Any],
        which: Sequence[int] = (U, M),
        *,
        simplified: bool = False,
        local_shares: Mapping[str, float] | None = None,
    ) -> Stencil:
        """The derivatives of `rows`. Those of and by points that are not free are zero.

        `simplified` asks for a star to precondition with: first order, and with each speed
        answering to its own slope alone.
        """
        stencil = self._in_space(which, simplified, local_shares or {})
        correction = 0.0 if simplified else self.time_correction
        for index, beyond in enumerate(time_boundary):
            if index % 2 in which:
                for distance, band in self._time_bands(index, beyond, correction).items():
                    entry = Entry(index, index, in_time(self.patch.mesh.dim, distance))
                    stencil.absorb(entry, band)
        return self._on_free_points(_as_star(stencil) if simplified else stencil)

    def _in_space(
        self, which: Sequence[int], simplified: bool, shares: Mapping[str, float]
    ) -> Sums:
        """The derivatives of `spatial_rows`."""
        stencil = Sums(self.shape)
        for h in self.hamiltonians:
            self._add_population(stencil, h, which, simplified, shares)
        if self.shares is not None:
            for entry, values in stencil.items():
                if not self._is_scalar(entry.row):
                    values *= self.shares
        return stencil

    def _add_population(
        self,
        stencil: Sums,
        h: Hamiltonian,
        which: Sequence[int],
        simplified: bool,
        shares: Mapping[str, float],
    ) -> None:
        correction = 0.0 if simplified else self.correction
        here = self.patch.centre
        form_of = cache(lambda a: h.at.form(a, correction, shares))
        derivatives = self._derivatives(h, simplified)
        variables = [a for a in h.variables if any(key[0] == a for key in derivatives)]
        first = {a: _response(derivatives[a,], a) for a in variables if (a,) in derivatives}
        if U in which:
            for a, values in first.items():
                self._compose(stencil, [(h.u, here, 1.0)], values, 1.0, form_of(a))
        spreads = self._spreads(h, variables, which, shares, limits=True, correction=correction)
        for a, (scale, parts) in spreads:
            if a in first:
                self._compose(stencil, parts, first[a], scale, form_of(MASS))
            for key, values in derivatives.items():
                if len(key) == 2 and key[0] == a:
                    change = _response(values * h.at[MASS], *key)
                    self._compose(stencil, parts, change, scale, form_of(key[1]))
        if M in which:
            for key, values in h.source_expansion().items():
                if key:
                    self._compose(stencil, [(h.m, here, -1.0)], values, 1.0, form_of(*key))
        if len(which) == 2 and not simplified:
            for name, integrand in self._integrands(h.population):
                for key, values in integrand.items():
                    if key:
                        self._compose(stencil, [(name, here, 1.0)], values, 1.0, form_of(*key))

    def _derivatives(self, h: Hamiltonian, simplified: bool) -> Expansion:
        """The first and second derivatives of H̃ from which the entries are composed."""
        is_central = self.patch.problem.lax_friedrichs_speed is not None
        found = {}
        for key, values in h.expansion.items():
            if simplified and len(key) == 2 and all(map(is_jump, key)):
                if key[0] == key[1]:
                    # Central differences spread each link's weight over a wider stencil: gather it.
                    found[key] = 2 * values if is_central else values
            elif key:
                found[key] = values
        return found

    def _compose(self, stencil: Sums, spread: list, values: Any, scale: Any, form: Form) -> None:
        """Add the derivative of the spread of scale·values·variable, given the variable's form."""
        ring = self.patch.ring
        here = self.patch.centre
        factor = scale * form.scale
        if is_integral := self._is_scalar(spread[0][0]):
            factor = factor * self.patch.quadrature
        values = values if np.ndim(factor) == 0 and factor == 1 else values * factor
        for column, offset, weight in form.parts:
            weighted, sign = (values, weight) if np.ndim(weight) == 0 else (values * weight, 1.0)
            for row, source, coefficient in spread:
                reach = here if self._is_scalar(column) else added(source, offset)
                if is_integral:
                    # An integral takes each unknown where it lies.
                    source = scaled(offset, -1)
                    reach = here
                own = inner(weighted, source, ring)
                stencil.add(
                    Entry(row, column, reach), own, coefficient if sign == 1 else coefficient * sign
                )

    def _time_bands(self, index: int, beyond: Any, correction: Any) -> Mapping[int, Any]:
        """A field's entries in time, by their distance."""
        link = self.patch.mesh.inverse_dt
        if not link:
            return {0: 0.0}
        if index % 2 == U:
            bands = time_differences.backward_bands(self.shape, correction)
        else:
            bands = time_differences.forward_bands(
                self.owned[index], beyond, correction, self.is_limited
            )
        return {distance: band * link for distance, band in bands.items()}

    def _on_free_points(self, stencil: Stencil) -> Stencil:
        """Drop the rows of points that hold data and, as they never change, their columns."""
        if self.patch.has_data:
            for entry, values in stencil.items():
                if isinstance(entry.column, int):
                    values[self.patch.touching_data(entry.offset)] = 0.0
                elif not self._is_scalar(entry.row):
                    values[self.patch.touching_data(self.patch.centre)] = 0.0
        return dict(stencil)


def finite_part(values: Any) -> Any:
    return values if np.isfinite(np.sum(values)) else np.where(np.isfinite(values), values, 0.0)


def _response(values: Any, *variables: Hashable) -> Any:
    """A cost like √m has an infinite slope at m = 0. Newton can do without that entry."""
    return values if all(map(is_jump, variables)) else finite_part(values)


def _as_star(stencil: Sums) -> Sums:
    """Move to the centre what a star of populations cannot hold, which keeps the row sums."""
    for entry in list(stencil):
        row, column, offset = entry
        if isinstance(row, int) and isinstance(column, int) and any(offset[1:]):
            is_link = row // 2 == column // 2 and (row % 2, column % 2) != (U, M)
            if not is_link or sum(map(abs, offset)) > 1:
                stencil.add(Entry(row, column, scaled(offset, 0)), stencil.pop(entry))
    return stencil
