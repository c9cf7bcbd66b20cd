"""The variables of one population's Hamiltonian at the ring points, and their linear forms."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from ..base.arrays import Array
from .patch import at_nodes
from .space_differences import Differences, Form
from .stencil import M, field_of, inner
from .variables import MASS, VALUE, Regime, Role, Variable, is_jump

TINY = 1e-30


class Point(dict):
    """A mapping from variables to their values, which works out a slope when it is first read.

    fields: every U and M, padded, with their data in place.
    mean_field: each density as agents see it, under its field's number, and each convolution,
        all padded; and each scalar, with one value a node.
    densities: where the populations' points share the densities that they have worked out.
    """

    def __init__(
        self,
        differences: Differences,
        regime: Regime,
        nodes: slice,
        fields: Sequence[Array],
        mean_field: Mapping[Any, Array],
        densities: dict[Hashable, Array],
    ) -> None:
        self.differences = differences
        self.regime = regime
        self.nodes = nodes
        self.fields = fields
        self.mean_field = mean_field
        self.patch = patch = differences.patch
        self.agents = differences.agents
        # By density and direction, the points whose jumps see it ahead; see look_ahead.py.
        self.looks_ahead: dict[tuple, Array] = {}
        self.correction = regime.correction if patch.mesh.order == 2 else 0.0
        names = [agents.name for agents in patch.problem.populations]
        self.columns = {name: field_of(k, M) for k, name in enumerate(names) if name}
        self.columns["m"] = differences.m
        self.update({name: self.given(values) for name, values in patch.fields.items()})
        self.update({k: patch.trim(v) for k, v in mean_field.items() if not isinstance(k, int)})
        stand_in = self.agents.scales.density if patch.problem.steep_at_zero else TINY
        for name, column in self.columns.items():
            if (column, stand_in) not in densities:
                densities[column, stand_in] = self._density(column, stand_in)
            self[name] = densities[column, stand_in]
        self.update({"t": patch.times[nodes], "x": patch.x})
        self.update({VALUE: patch.trim(fields[differences.u])})
        self.update({MASS: patch.trim(fields[differences.m])})

    def given(self, values: Any) -> Any:
        """Data on the ring, at the nodes in hand."""
        return at_nodes(values, self.nodes, self.patch.mesh.dim)

    def _density(self, column: int, stand_in: float) -> Array:
        m = self.patch.trim(self.mean_field[column])
        empty = self.patch.not_free_on_ring
        if np.ndim(self.patch.cell_shares):
            m = m / self.patch.trim(self.patch.cell_shares)
        if not self.patch.all_free:
            # Where there is no one and nothing to solve for, a term like log m must stay finite.
            m = m.copy(order="F")
            m[empty] = np.where(m[empty] > 0, m[empty], stand_in)
        return m

    def __missing__(self, variable: Any) -> Array:
        if not isinstance(variable, Variable):
            raise KeyError(variable)
        if variable.role == Role.UPWIND and self.correction:
            u = self.fields[self.differences.u]
            values = self.differences.second_order_slope(variable.which, u, self.correction)
        elif is_jump(variable):
            values = self._evaluated(self.differences.first_order_slope(variable), self.fields)
        else:
            name, j = variable.which
            there = self.density_at_destination(name, j)
            values = np.where(self.looks_ahead[name, j], there, self[name])
        self[variable] = values
        return values

    def density_at_destination(self, name: str, j: int) -> Array:
        form = self._as_density(self.differences.ahead(self.columns[name], j, self.correction))
        values = self._evaluated(form, self.mean_field)
        return np.maximum(values, TINY) if self.patch.problem.steep_at_zero else values

    def _as_density(self, form: Form) -> Form:
        """From a form in M to the same form in the density, which differs in half cells."""
        shares = self.patch.cell_shares
        ring = self.patch.ring
        parts = [(field, at, weight / inner(shares, at, ring)) for field, at, weight in form.parts]
        return Form(form.scale, parts)

    def _evaluated(self, form: Form, fields: Any) -> Array:
        ring = self.patch.ring
        (first, a), *others = ((inner(fields[f], at, ring), c) for f, at, c in form.parts)
        if len(others) == 1 and np.ndim(others[0][1]) == 0 and (a, others[0][1]) == (1, -1):
            values = first - others[0][0]
        else:
            values = a * first
            for field, coefficient in others:
                values += coefficient * field
        values *= form.scale
        return values

    def form(self, variable: Hashable, correction: float, shares: Mapping[str, float]) -> Form:
        """How a variable changes with the unknowns.

        `shares` is the part of each convolution that counts as m itself; its name stands for the
        rest. A scalar stands for itself.
        """
        own = self.differences
        here = self.patch.centre
        strength = self.regime.strength
        problem = self.patch.problem
        if variable in self.columns:
            return self._as_density(Form(strength, [(self.columns[variable], here, 1.0)]))  # type: ignore[index]
        if variable in problem.convolutions:
            members = problem.members(problem.convolutions[variable].of)  # type: ignore[index]
            share = shares.get(variable, 0.0)  # type: ignore[call-overload]
            local = [(field_of(k, M), here, share) for k in members if share]
            return Form(strength, [(variable, here, 1.0), *local])
        if variable in (VALUE, MASS):
            return Form(1.0, [(own.u if variable == VALUE else own.m, here, 1.0)])
        if isinstance(variable, Variable) and is_jump(variable):
            if variable.role == Role.UPWIND and correction:
                return own.second_order_form(variable.which, self.fields[own.u], correction)
            return own.first_order_slope(variable)
        if isinstance(variable, Variable) and variable.role == Role.AHEAD:
            name, j = variable.which[:2]
            ahead = own.ahead(self.columns[name], j, correction, self.looks_ahead[variable.which])
            return self._as_density(ahead._replace(scale=strength))
        return Form(1.0, [(variable, here, 1.0)])
