"""The discrete system on one distributed grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import kernels
from ..base.arrays import Array, zeros
from ..problem.functions import Differentiable
from ..problem.mesh import Mesh
from ..problem.problem import Problem
from ..runtime.parallel import Comm, collectively, global_largest, global_sum
from ..runtime.petsc import timed
from ..scheme.equations import Equations, Scheme
from ..scheme.patch import ALL_NODES, Patch
from ..scheme.scalars import multiplier_of, scalars_of, stationary_keys
from ..scheme.stencil import ALL_M, ALL_U, M, U, field_of
from ..scheme.terms.term import Part
from ..scheme.variables import Need, Regime
from .compiled_equations import CompiledEquations, CompiledScheme
from .convolution import ConvolutionOperator
from .halo import Halo
from .layout import Layout
from .partition import Partition

# The scheme works through a rank's points in slabs of about this many values, which keeps its
# temporary arrays in cache. A slab's ring is computed twice, so slabs must not be too thin.
SLAB_VALUES = 100_000
MIN_SLAB_THICKNESS = 8
EVERY_PART = tuple(Part)


@dataclass(frozen=True)
class Slab:
    """A patch, with the indices of its owned and its padded points in a rank's arrays."""

    patch: Patch
    owned: tuple
    padded: tuple
    target_scales: Sequence[float]

    @cached_property
    def scheme(self) -> Scheme:
        return (CompiledScheme if kernels.library() else Scheme)(self.patch, self.target_scales)

    def equations(self, *arguments: Any) -> Equations:
        """`Equations(scheme, *arguments)`, through the compiled loops if there are any."""
        is_compiled = isinstance(self.scheme, CompiledScheme)
        return (CompiledEquations if is_compiled else Equations)(self.scheme, *arguments)


@dataclass(frozen=True)
class State:
    """The unknowns: this rank's `values[field, node, *point]`, and all `scalars[number, node]`."""

    system: System
    regime: Regime
    values: Array
    scalars: Array

    @property
    def u(self) -> Array:
        return self.values[ALL_U]

    @property
    def m(self) -> Array:
        return self.values[ALL_M]

    @property
    def named(self) -> dict[Hashable, Array]:
        return dict(zip(self.system.numbers, self.scalars, strict=True))

    @property
    def rates(self) -> Array:
        """For each population, one over the time in which a residual adds up to an error."""
        problem = self.system.problem
        times = [problem.mesh.horizon or agents.scales.time for agents in problem.populations]
        added = max(self.regime.nu - problem.nu, 0.0)
        return 1 / np.array(times) + added * (2 * np.pi / problem.scales.length) ** 2

    def at(self, regime: Regime) -> State:
        return replace(self, regime=regime)

    def copy(self) -> State:
        return replace(self, values=self.values.copy("F"), scalars=self.scalars.copy())

    def changed(self, **fields: Any) -> State:
        """The same values, in a regime that differs in these fields."""
        return self.at(replace(self.regime, **fields))


class Residual(NamedTuple):
    """The rows of the fields, each times its node's share of time, and the closing equations."""

    rows: Array
    closing: Array


class System:
    """A problem on a mesh, shared among ranks. Every method is collective.

    `masses` sets each population's initial mass, so that a coarse grid carries the same crowd.
    """

    def __init__(
        self,
        problem: Problem,
        mesh: Mesh,
        ranks: Sequence[int],
        comm: Comm,
        masses: Sequence[float] | None = None,
    ) -> None:
        self.problem = problem
        self.mesh = mesh
        self.comm = comm
        periodic = [axis.periodic for axis in mesh.axes]
        self.layout = Layout(Partition.even(mesh.shape, ranks), periodic, comm, mesh.halo)
        self.halo = Halo(self.layout)
        self.shape = (2 * len(problem.populations), mesh.time.nodes, *self.layout.shape)
        self.indices = [np.arange(part.start, part.stop) for part in self.layout.block]
        with collectively(comm):
            self.patch = patch = Patch(problem, mesh, self.layout.block)
            initial = np.array([patch.trim(patch.density(a.initial)) for a in problem.populations])
            target = np.zeros_like(initial)
            for k, agents in enumerate(problem.populations):
                target[k] = patch.trim(patch.density(agents.target)) if agents.target else 0.0
            self.convolutions = {
                name: ConvolutionOperator(name, convolution, mesh, self.layout)
                for name, convolution in problem.convolutions.items()
            }
        self.x = mesh.coordinates(self.indices)
        self.free = patch.free
        self.obstacle = patch.obstacle
        self.quadrature = patch.trim(patch.quadrature)
        self.volume = float(self.integral(np.ones(self.layout.shape)))
        self.sampled_masses, self.target_masses = self.integral(initial), self.integral(target)
        wanted = masses or [
            a.mass or own for a, own in zip(problem.populations, self.sampled_masses, strict=True)
        ]
        self.masses = [
            float(m) * bool(own) for m, own in zip(wanted, self.sampled_masses, strict=True)
        ]
        self.initial = self._scaled(initial, self.sampled_masses)
        self.targets, scales = self._targets(target)
        self.scalars = scalars_of(problem, self.masses)
        self.numbers = {scalar.key: number for number, scalar in enumerate(self.scalars)}
        with collectively(comm):
            self.slabs = list(self._cut(scales))
            for slab in self.slabs:
                _ = slab.scheme  # Building it checks the data.
            # Sweeps take one time step at a time, for which the whole block is small enough.
            self.whole = (
                self.slabs[0] if len(self.slabs) == 1 else Slab(patch, (...,), (...,), scales)
            )
            self.weights = {
                (number, index): patch.trim(weight * patch.quadrature)
                for number, scalar in enumerate(self.scalars)
                for index, weight in scalar.weights(patch).items()
            }

    def _scaled(self, densities: Array, masses: Array) -> Array:
        factors = self.per_population(np.divide(self.masses, np.where(masses > 0, masses, 1.0)))
        return np.asfortranarray(np.where(self.obstacle, 0.0, densities * factors[:, 0]))

    def _targets(self, sampled: Array) -> tuple[Array, list[float]]:
        """A closed population can reach only a target of its own mass."""
        scales = [
            self.masses[k] / mass if mass and self.problem.keeps_mass(k) else 1.0
            for k, mass in enumerate(self.target_masses)
        ]
        return sampled * self.per_population(scales)[:, 0] * ~self.obstacle, scales

    def _cut(self, scales: Sequence[float]) -> Iterator[Slab]:
        (*face, length) = self.layout.shape
        (*across, last) = self.layout.block
        thickness = SLAB_VALUES // (self.shape[1] * math.prod(face))
        # Slabs start at even indices, so that multigrid can merge pairs of points in each.
        pieces = max(1, round(length / max(MIN_SLAB_THICKNESS * self.mesh.order, thickness)))
        edges = [2 * (length * i // (2 * pieces)) for i in range(pieces)] + [length]
        for start, stop in zip(edges, edges[1:], strict=False):
            block = (*across, slice(last.start + start, last.start + stop))
            patch = Patch(self.problem, self.mesh, block) if pieces > 1 else self.patch
            padded = (..., slice(start, stop + 2 * self.mesh.halo))
            yield Slab(patch, (..., slice(start, stop)), padded, scales)

    def per_population(self, values: Any) -> Array:
        """One number for each population, shaped to multiply their fields."""
        return np.reshape(values, (-1, *[1] * (self.mesh.dim + 1)))

    def per_node(self, values: Any) -> Array:
        return np.reshape(values, (-1, *[1] * self.mesh.dim))

    @property
    def mass(self) -> float:
        return sum(self.masses)

    @property
    def uniform(self) -> Array:
        """Each crowd spread evenly outside the obstacles. An empty one gets a share of the rest."""
        masses = [mass or 0.1 * self.mass or 1.0 for mass in self.masses]
        return ~self.obstacle * self.per_population(masses) / self.volume

    def local_sum(self, field: Array, weights: Array) -> Array:
        """The weighted sum over this rank's points, for each leading index."""
        leading = field.shape[: field.ndim - self.mesh.dim]
        flat = np.asfortranarray(field, float).reshape(-1, self.layout.size, order="F")
        return (flat @ weights.ravel(order="F")).reshape(leading, order="F")

    def integral(self, field: Array) -> Any:
        return global_sum(self.comm, self.local_sum(field, self.quadrature))

    def with_data(self, index: int, field: Array) -> Array:
        """One field at all nodes, with the boundary data in place."""
        if not self.patch.has_data:
            return field
        halo = self.mesh.halo
        padded = zeros((len(field), *(n + 2 * halo for n in self.layout.shape)))
        self.patch.trim(padded, halo)[...] = field
        return self.patch.trim(self.patch.with_data(index, padded), halo)

    def put_data(self, values: Array) -> None:
        """The same for all fields, in place."""
        for index in range(len(values) if self.patch.has_data else 0):
            values[index] = self.with_data(index, values[index])

    def state(
        self, regime: Regime, u: Any, m: Any, scalars: Mapping[Hashable, Any] | None = None
    ) -> State:
        """Prices that are not given take their guesses, and moments of m follow from m."""
        values = zeros(self.shape)
        table = np.zeros((len(self.scalars), self.shape[1]))
        values[ALL_U] = u
        values[ALL_M] = m
        self.put_data(values)
        given = self.problem.probe.price_guesses(self.mesh.time.value_times) | dict(scalars or {})
        for key, number in self.numbers.items():
            table[number] = given.get(key, 0.0)
        return self.with_moments(State(self, regime, values, table))

    def _linear_integrals(self, state: State) -> Array:
        integrals = np.zeros(state.scalars.shape)
        for (number, index), weights in self.weights.items():
            is_moment = self.scalars[number].key in self.problem.moments
            field = self._perceived_density(state, index) if is_moment else state.values[index]
            integrals[number] += self.local_sum(field, weights)
        return integrals

    def with_moments(self, state: State) -> State:
        """The state in which each moment of m has its true value."""
        names = [k for k in self.problem.moments if k not in self.problem.varying_weights]
        if not names:
            return state
        scalars = state.scalars.copy()
        numbers = [self.numbers[name] for name in names]
        scalars[numbers] = global_sum(self.comm, self._linear_integrals(state))[numbers]
        return replace(state, scalars=scalars)

    def with_integrals(self, state: State) -> State:
        """One step of fixed-point iteration for the moments of v or prices, and the multipliers."""
        keys = [*self.problem.varying_weights, *map(multiplier_of, self.problem.charged_moments)]
        if not (numbers := [self.numbers[key] for key in keys]):
            return state
        scalars = state.scalars.copy()
        scalars[numbers] -= np.nan_to_num(self.residual(state).closing[numbers], posinf=0, neginf=0)
        return replace(state, scalars=scalars)

    def _perceived_density(self, state: State, index: int) -> Array:
        m = self.with_data(index, state.values[index])
        strength = state.regime.strength
        return m if strength == 1 else strength * m + (1 - strength) * self.uniform[index // 2]

    @property
    def cell_weights(self) -> Any:
        """What each point counts for in a convolution; at order 2 a Dirichlet side counts half."""
        return self.quadrature / self.mesh.cell_volume if self.mesh.order == 2 else 1.0

    def convolved(self, name: str, density: Callable[[int], Array], without: float = 0.0) -> Array:
        """`convolved_here`, on the padded points."""
        return self.layout.padded(self.convolved_here(name, density, without))

    def convolved_here(
        self, name: str, density: Callable[[int], Array], without: float = 0.0
    ) -> Array:
        """A convolution on this rank's points, given each field's density by its number."""
        first, *others = (
            density(field_of(k, M))
            for k in self.problem.members(self.problem.convolutions[name].of)
        )
        m = sum(others, first)
        if self.mesh.order == 2:
            m = m * self.cell_weights
        with timed("MFGCoupling"):
            return self.convolutions[name].apply(m, without)

    def add_transposed(self, name: str, values: Array, rows: Array, without: float = 0.0) -> None:
        """Add to the HJB rows what a planner charges for adding to a convolution."""
        with timed("MFGCoupling"):
            charge = self.convolutions[name].apply(values, without, transposed=True) * self.free
        for k in self.problem.members(self.problem.convolutions[name].of):
            rows[field_of(k, U)] += charge

    def mean_field(self, state: State, *, densities: bool = True) -> dict[Any, Array]:
        """What agents see, as `Point` takes it."""
        mean_field: dict[Any, Array] = {key: self.per_node(v) for key, v in state.named.items()}
        for name in self.convolutions:
            mean_field[name] = self.convolved(
                name, lambda index: self._perceived_density(state, index)
            )
        if densities:
            for index in range(M, self.shape[0], 2):
                mean_field[index] = self.layout.padded(self._perceived_density(state, index))
        return mean_field

    @cached_property
    def responses(self) -> tuple[Hashable, ...]:
        """All that agents see and the unknowns change."""
        return (*self.problem.densities, *self.convolutions, *self.numbers)

    @property
    def jacobian_need(self) -> Need:
        return Need(self.responses, curvature=True, hessian=bool(self.problem.charged))

    def each_slab(
        self,
        state: State,
        work: Callable[[Slab, Equations], None],
        need: Need | None = None,
        parts: Sequence[Part] = EVERY_PART,
        nodes: slice = ALL_NODES,
    ) -> None:
        """Hand the equations at this state to `work`, slab by slab. It must not communicate."""
        need = need or Need(self.responses if self.problem.charged else ())
        padded_on = self._exchanged(state.values[:, nodes])
        mean_field = self.mean_field(state, densities=state.regime.strength != 1)
        # Overflow in a diverging iterate shows in the residual; warnings would add nothing.
        with collectively(self.comm), np.errstate(all="ignore"):
            for slab in self.slabs:
                fields = [
                    slab.patch.put_data(k, field, nodes) for k, field in enumerate(padded_on(slab))
                ]
                local: dict[Any, Array] = {k: fields[k] for k in range(M, len(fields), 2)}
                local |= {
                    k: v[nodes] if k in self.numbers else v[nodes][slab.padded]
                    for k, v in mean_field.items()
                }
                work(slab, slab.equations(state.regime, fields, local, need, nodes, parts))

    def _exchanged(self, values: Array) -> Callable[[Slab], list[Array]]:
        """Exchange ghost values. The result gives a compact copy of each padded field on a slab."""
        if not kernels.library():
            padded = self.layout.padded(values)
            return lambda slab: [field[slab.padded].copy("F") for field in padded]
        values = np.asfortranarray(values, float)
        ghosts = self.halo.ghosts(values)
        return lambda slab: self.halo.padded(values, ghosts, slab.padded)

    def time_boundary(self, slab: Slab) -> list[Any]:
        """What follows each U and precedes each M. The terminal cost is a term of its own."""
        return [end for initial in self.initial for end in (0.0, initial[slab.owned])]

    def assembled(
        self,
        state: State,
        rows_of: Callable[[Slab, Equations], Mapping[Any, Array]],
        out: Array,
        **how: Any,
    ) -> Array:
        """Put the slabs' rows into `out`. Returns this rank's part of the scalars' integrals."""
        integrals = np.zeros((len(self.scalars), out.shape[1]))
        charges = {name: zeros(out.shape[1:]) for name in self.problem.charged_convolutions}

        def collect(slab: Slab, equations: Equations) -> None:
            for row, values in rows_of(slab, equations).items():
                if row in self.numbers:
                    integrals[self.numbers[row]] += values.reshape(len(values), -1, order="F").sum(
                        axis=1
                    )
                else:
                    (charges[row] if row in charges else out[row])[slab.owned] = values

        self.each_slab(state, collect, **how)
        for name, values in charges.items():
            self.add_transposed(name, values, out)
        return integrals

    def residual(self, state: State, out: Array | None = None, *, in_time: bool = True) -> Residual:
        """Without `in_time`, the time differences and the terminal cost are left out."""
        result = np.empty(self.shape, order="F") if out is None else out

        def rows_of(slab: Slab, equations: Equations) -> Mapping[Any, Array]:
            rows = equations.rows(self.time_boundary(slab)) if in_time else equations.spatial_rows()
            fixed = slab.patch.touching_data(slab.patch.centre)
            for index, data in enumerate(equations.owned if slab.patch.has_data else ()):
                rows[index][fixed] = state.values[index][slab.owned][fixed] - data[fixed]
            return rows

        with timed("MFGResidual"):
            parts = EVERY_PART if in_time else (Part.MOTION, Part.OTHER)
            integrals = self.assembled(state, rows_of, result, parts=parts)
            if not self.scalars:
                return Residual(result, integrals)
            integrals = global_sum(self.comm, integrals + self._linear_integrals(state))
            return Residual(result, self.closing_terms(state)[0] - integrals)

    def closing_terms(self, state: State) -> tuple[Array, Array]:
        """The closing equations less their integrals, and the derivatives [node, row, column]."""
        variables = {**state.named, "t": self.mesh.time.value_times}
        values = np.zeros(state.scalars.shape)
        count = len(self.scalars)
        slopes = np.zeros((self.shape[1], count, count))
        wanted = [(key,) for key in self.numbers]
        with collectively(self.comm), np.errstate(all="ignore"):
            for row, scalar in enumerate(self.scalars):
                found = Differentiable(scalar.local, None).derivatives(variables, [(), *wanted])
                values[row] = found.pop(())
                for (key,), slope in found.items():
                    slopes[:, row, self.numbers[key]] = slope
        return values, slopes

    def sizes(self, residual: Residual, penalty_divisor: float = 1.0) -> Array:
        """The largest left-hand side of each field's equation, and then of each closing one."""
        rows = residual.rows
        shares = self.mesh.time.shares
        flat = rows.reshape(*self.shape[:2], -1, order="F")
        by_node = np.maximum(flat.max(axis=2), -flat.min(axis=2)) / (
            1.0 if shares is None else shares
        )
        for k, agents in enumerate(self.problem.populations):
            if agents.target:
                # The last HJB row prescribes M, so it counts in units of M, and as a row of M.
                of_u = by_node[field_of(k, U)]
                of_m = by_node[field_of(k, M)]
                of_m[-1] = np.maximum(
                    of_m[-1], of_u[-1] * penalty_divisor / agents.target_stiffness
                )
                of_u[-1] = 0.0
        sizes = np.append(by_node.max(axis=1), np.abs(residual.closing).max(axis=1))
        return global_largest(self.comm, sizes, each=True)

    def residual_norm(self, state: State) -> float:
        return float(
            self.sizes(self.residual(self.with_moments(state)), state.regime.penalty_divisor).max()
        )

    def terminal(self, state: State) -> Array:
        """U at the horizon: g, with what a planner adds to it."""
        result = zeros((len(self.masses), *self.layout.shape))
        last = slice(-1, None)

        def evaluate(slab: Slab, equations: Equations) -> None:
            for k, (cost, at) in enumerate(
                zip(slab.scheme.terminal_costs, equations.points, strict=True)
            ):
                result[k][slab.owned] = slab.patch.trim(
                    cost.derivatives(at, Need())[()] + 0 * at["x"][0]
                )

        if not self.problem.charged or self.mesh.stationary:
            self.each_slab(state, evaluate, nodes=last)
            return np.where(self.obstacle, 0.0, result)
        rows = zeros((self.shape[0], 1, *self.layout.shape))
        charges = self.assembled(
            state, lambda _, e: e.spatial_rows([U]), rows, parts=[Part.TERMINAL], nodes=last
        )
        result[...] = rows[ALL_U, 0] / -self.mesh.inverse_dt
        charges = global_sum(self.comm, charges[:, 0]) * self.mesh.time.weights[-1]
        for name, weight in self.patch.moment_weights.items():
            members = self.problem.members(self.problem.moments[name].of)
            result[members] -= charges[self.numbers[multiplier_of(name)]] * self.patch.trim(weight)
        return np.where(self.obstacle, 0.0, result)

    def final_value(self, state: State) -> Array:
        """U at the horizon. A stiff g magnifies errors in M, so take what balances the last row."""
        value = self.terminal(state)
        if self.problem.has_stiff_end:
            value += self.residual(state).rows[ALL_U, -1] / self.mesh.inverse_dt
        return value

    def target_miss(self, state: State) -> float:
        """The distance of the final density from the target, relative to its mass."""
        planned = [bool(agents.target) for agents in self.problem.populations]
        miss = self.integral(np.abs(state.m[:, -1] - self.targets) * self.free)[planned].sum()
        return float(miss / self.integral(self.targets).sum())

    def first_value(self, state: State) -> Array:
        """The paper's first guess of U, the terminal cost; zero where that is stiff."""
        has_cost = self.per_population(
            [not a.traits.end_stiffness for a in self.problem.populations]
        )
        return self.terminal(state)[:, None] * has_cost

    def plain_guess(self, regime: Regime, m: Array | None = None) -> State:
        """U = g, and M = m₀ or the given density, at all times."""
        state = self.state(regime, 0.0, self.initial[:, None] if m is None else m)
        return self.state(regime, self.first_value(state), state.m)

    def ergodic_constants(self, state: State) -> list[float | None]:
        keys = (stationary_keys(self.problem, k)[0] for k in range(len(self.masses)))
        return [key and float(state.named[key][0]) for key in keys]

    def destroy(self) -> None:
        self.halo.destroy()
        self.layout.destroy()
