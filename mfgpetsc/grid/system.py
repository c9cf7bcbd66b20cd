"""The discrete system on one distributed grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, filled, zeros
from ..problem.mesh import Mesh
from ..problem.problem import Problem
from ..runtime.parallel import Comm, collectively, global_largest, global_sum
from ..runtime.petsc import timed
from ..scheme.equations import ALL_STEPS, Equations, seen_on_ring, terminal_cost
from ..scheme.patch import HALO, Patch
from ..scheme.stencil import M, U
from ..scheme.upwind import Regime
from .coupling_operators import coupling_operator
from .layout import Layout
from .partition import Partition

# The scheme works through a rank's points in slabs of about this many values, which keeps its
# temporary arrays in cache. A slab's ring is computed twice, so slabs must not be too thin.
SLAB_VALUES = 100_000
MIN_SLAB_THICKNESS = 8


@dataclass(frozen=True)
class Slab:
    """A patch, with the indices of its owned and its padded points in a rank's arrays."""

    patch: Patch
    owned: tuple
    padded: tuple


@dataclass(frozen=True)
class State:
    """Values of the unknowns: `values[U]` is U⁰…Uᴺ⁻¹, `values[M]` is M¹…Mᴺ, `constant` is λ."""

    system: System
    regime: Regime
    values: Array
    constant: float = 0.0

    def at(self, regime: Regime) -> State:
        return replace(self, regime=regime)


class System:
    """A problem on a mesh, shared among ranks. Every method is collective."""

    def __init__(self, problem: Problem, mesh: Mesh, ranks: Sequence[int], comm: Comm) -> None:
        self.problem, self.mesh, self.comm = problem, mesh, comm
        periodic = [axis.periodic for axis in mesh.axes]
        self.layout = Layout(Partition.even(mesh.shape, ranks), periodic, comm)
        self.shape = (2, mesh.steps, *self.layout.shape)
        self.indices = [np.arange(part.start, part.stop) for part in self.layout.block]
        with collectively(comm):
            self.x = mesh.coordinates(self.indices)
            self.slabs = list(self._cut(mesh.steps))
            # Sweeps take one time step at a time, for which the whole block is small enough.
            self.whole = self.slabs[0] if len(self.slabs) == 1 else self._slab(0, self.shape[-1])
            self.free, self.obstacle = self.whole.patch.free, self.whole.patch.obstacle
            sampled = problem.initial(self.x)
        self.initial = np.where(self.obstacle, 0.0, sampled)
        self.mass = float(self.integral(self.initial))
        self.share_in_obstacles = 1 - self.mass / float(self.integral(sampled)) if self.mass else 0
        if problem.game.normalize:
            self.scale_mass_to(1.0)
        self.volume = float(self.integral(~self.obstacle))
        self.couplings = {
            name: coupling_operator(name, coupling, mesh, self.layout)
            for name, coupling in problem.game.couplings.items()
        }

    def _cut(self, steps: int) -> Iterator[Slab]:
        *face, length = self.layout.shape
        thickness = max(MIN_SLAB_THICKNESS, SLAB_VALUES // (steps * math.prod(face)))
        # Slabs start at even indices, so that multigrid can merge pairs of points in each.
        pieces = max(1, round(length / thickness))
        edges = [2 * (length * i // (2 * pieces)) for i in range(pieces)] + [length]
        return map(self._slab, edges, edges[1:])

    def _slab(self, start: int, stop: int) -> Slab:
        *face, last = self.layout.block
        patch = Patch(
            self.problem, self.mesh, (*face, slice(last.start + start, last.start + stop))
        )
        return Slab(patch, (..., slice(start, stop)), (..., slice(start, stop + 2 * HALO)))

    @property
    def uniform(self) -> Array:
        """The crowd spread evenly outside the obstacles."""
        return ~self.obstacle * (self.mass / self.volume)

    def scale_mass_to(self, mass: float) -> None:
        if self.mass > 0:
            self.initial, self.mass = self.initial * (mass / self.mass), mass

    def integral(self, field: Array) -> Array:
        """The sum over all points times the cell volume, at each time if the field has times."""
        space = tuple(range(field.ndim - self.mesh.dim, field.ndim))
        return global_sum(self.comm, field.sum(axis=space)) * self.mesh.cell_volume

    def with_data(self, which: int, field: Array) -> Array:
        """u or m at all steps, with the boundary data in place."""
        patch = self.whole.patch
        if not patch.has_data:
            return field
        padded = zeros((len(field), *(n + 2 * HALO for n in patch.shape)))
        patch.trim(padded, HALO)[...] = field
        return patch.trim(patch.with_data(which, padded, ALL_STEPS), HALO)

    def state(self, regime: Regime, u: Array | float, m: Array, constant: float = 0.0) -> State:
        values = zeros(self.shape)
        values[U], values[M] = u, m
        for which in (U, M):
            values[which] = self.with_data(which, values[which])
        return State(self, regime, values, constant)

    def seen(self, m: Array, regime: Regime, padded: Array | None = None) -> dict[str, Array]:
        """The density and the couplings as agents see them, on the padded points."""
        m = self.with_data(M, m)
        if regime.strength != 1:
            m, padded = regime.strength * m + (1 - regime.strength) * self.uniform, None
        with timed("MFGCoupling"):
            seen = {name: operator.padded(m) for name, operator in self.couplings.items()}
        return {"m": self.layout.padded(m) if padded is None else padded, **seen}

    def terminal(self, seen: dict[str, Array]) -> Array:
        patch = self.whole.patch
        last = {name: values[-1:] for name, values in seen.items()}
        with collectively(self.comm), np.errstate(all="ignore"):
            return terminal_cost(patch, seen_on_ring(patch, last))

    def each_slab(self, state: State, work: Callable[[Slab, Equations], None]) -> None:
        """Hand the equations at this state to `work`, slab by slab. It must not communicate."""
        padded = self.layout.padded(state.values)
        seen = self.seen(state.values[M], state.regime, padded[M])
        # Overflow in a diverging iterate shows in the residual; warnings would add nothing.
        with collectively(self.comm), np.errstate(all="ignore"):
            for slab in self.slabs:
                patch = slab.patch
                u, m = (patch.with_data(k, padded[k][slab.padded], ALL_STEPS) for k in (U, M))
                local = {name: values[slab.padded] for name, values in seen.items()}
                if state.regime.strength == 1:
                    local["m"] = m
                work(slab, Equations(patch, state.regime, u, m, local))

    def residual(self, state: State, out: Array | None = None) -> Array:
        result = np.empty(self.shape, order="F") if out is None else out

        def evaluate(slab: Slab, equations: Equations) -> None:
            here = slab.owned
            equations.residual(state.values[here], self.initial[here], state.constant, result[here])

        with timed("MFGResidual"):
            self.each_slab(state, evaluate)
        return result

    def residual_norm(self, state: State) -> float:
        return global_largest(self.comm, self.residual(state))

    def plain_guess(self, regime: Regime) -> State:
        """U = g and M = m₀ at all times."""
        m = filled(self.initial, self.shape[1:])
        return self.state(regime, self.terminal(self.seen(m, regime)), m)

    def destroy(self) -> None:
        self.layout.destroy()
