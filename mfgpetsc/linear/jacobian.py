"""The Jacobian of the whole system, as the operator and the matrix that SNES wants.

A Krylov vector holds this rank's fields and, on the last rank, all scalars after them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..base.arrays import Array, zeros
from ..checks.traits import STIFF
from ..grid.compiled_matrix import CompiledMatrix
from ..grid.matrix import StencilMatrix
from ..grid.system import Slab, State, System
from ..runtime.parallel import global_largest, global_sum
from ..runtime.petsc import PETSc, timed
from ..scheme.equations import Equations
from ..scheme.stencil import (
    ALL_M,
    ALL_U,
    Entry,
    M,
    Offset,
    Stencil,
    U,
    diamond,
    inner,
    is_local,
    space_time,
    star,
)
from .attraction import attraction
from .border import Border
from .damping import UNDAMPED, Damping, damped
from .dense_couplings import add_dense
from .stencil_product import StencilProduct
from .stiffened_star import stiffened
from .unassembled import Unassembled
from .wide_matrix import WideMatrix


class StencilUser(Protocol):
    """A preconditioner that is built from the Jacobian's star stencil."""

    def add(self, stencil: Stencil) -> None: ...
    def update(self) -> None: ...


# The square of a density's weight must fit in single precision.
THINNEST = 1e-15
# Below this share of the peak the penalty no longer tells densities apart.
THINNEST_AT_A_STIFF_END = 1e-6


def is_crossed(system: System) -> bool:
    """Whether the Jacobian links points that differ along two axes, or two steps along one."""
    return not system.problem.quadratic or system.problem.lax_friedrichs_speed is not None


def is_wide(system: System, correction: float = 1.0) -> bool:
    """Whether the exact Jacobian is more than a star."""
    traits = [agents.traits for agents in system.problem.populations]
    looks_ahead = any(any(t.densities_in_speed) or t.jamming_mobilities for t in traits)
    sees_others = len(traits) > 1 and any(t.speeds_see_others for t in traits)
    return (
        is_crossed(system)
        or looks_ahead
        or sees_others
        or (system.mesh.order == 2 and correction > 0)
    )


def exact_offsets(system: System) -> list[Offset]:
    mesh = system.mesh
    in_space = (diamond if is_crossed(system) else star)(mesh.dim, mesh.order)
    return space_time(in_space, mesh.time.order)


class Jacobian:
    """`operator` is the exact Jacobian. `assembled` is what the preconditioner is built from.

    That is the local part, without convolutions unless `dense`, and only a star if `star_only`.
    If it `is_monotone`, that star leaves out attraction.
    Each row of `operator` is multiplied by a weight, so that a 2-norm does justice to them all.
    """

    def __init__(
        self, system: System, kind: str, *, star_only: bool, dense: bool, is_monotone: bool = False
    ) -> None:
        self.system = system
        self.star_only = star_only
        self.is_monotone = is_monotone
        mesh = system.mesh
        self.dense = dense and bool(system.convolutions)
        self.is_unassembled = kind == "unassembled"
        is_split = not (dense or self.is_unassembled)
        shares = {k: c.local_share * is_split for k, c in system.convolutions.items()}
        self.product = StencilProduct(system, shares)
        self.border = Border(system)
        fields, nodes = system.shape[:2]
        self.assembled: Any
        # With a cost like log m, or a prescribed end, even a thin density matters. Multigrid then
        # solves for its relative change, with HJB weighted by it, which keeps the symmetry.
        problem = system.problem
        self.is_relative = star_only and (problem.steep_at_zero or problem.has_stiff_end)
        self.thinnest = THINNEST if problem.steep_at_zero else THINNEST_AT_A_STIFF_END

        def matrix(offsets: list[Offset], kind: str, spare: int = 0) -> StencilMatrix:
            return StencilMatrix(system.layout, range(fields), nodes, offsets, kind, spare)

        if kind == "stencil":
            self.assembled = CompiledMatrix(
                system.layout,
                nodes,
                system.free,
                mesh.inverse_dt,
                fields // 2,
                rates_vary=self.is_relative,
            )
        elif self.is_unassembled:
            self.assembled = Unassembled(system)
        elif star_only:
            self.assembled = matrix(space_time(star(mesh.dim)), kind)
        else:
            spare = math.prod(mesh.shape) * self.dense
            self.assembled = matrix(exact_offsets(system), "aij" if spare else kind, spare)
        # The matrix that the operator multiplies with.
        self.local = self.assembled
        if self.dense and star_only:
            self.local = matrix(exact_offsets(system), "aij", math.prod(mesh.shape))
        self.is_last = system.comm.rank == system.comm.size - 1
        self.size = math.prod(system.shape) + len(system.scalars) * nodes * self.is_last
        self.shift = 0.0
        self.last_weights = np.ones(0)
        self.closing_weights = np.ones((len(system.scalars), nodes))
        self.density_weights = np.ones(0)
        self.is_weighted = bool(system.scalars) or system.problem.has_stiff_end or self.is_relative
        self.operator = self.local.mat
        # Whether the operator has local entries alone, which may then be of single precision.
        self.is_single = kind == "stencil" and not (
            self.is_weighted or system.convolutions or mesh.stationary
        )
        self.wide = WideMatrix(system)
        self._scratch: list[Any] = []
        is_simplified = is_monotone or (star_only and is_wide(system))
        needs_product = not self.dense and (is_simplified or system.convolutions)
        if needs_product or self.is_weighted or mesh.stationary or self.is_unassembled:
            sizes = [(self.size, None)] * 2
            self.operator = PETSc.Mat().createPython(sizes, JacobianShell(self), comm=system.comm)
            self.operator.setUp()

    def vector(self) -> Any:
        return self.operator.createVecRight()

    def fields(self, array: Array) -> Array:
        return array[: math.prod(self.system.shape)].reshape(self.system.shape, order="F")

    def scalars(self, array: Array) -> Array:
        """A copy on every rank. Collective."""
        values = np.zeros(self.closing_weights.shape)
        if values.size:
            values.flat[: array.size - math.prod(self.system.shape)] = array[
                math.prod(self.system.shape) :
            ]
            self.system.comm.Bcast(values, root=self.system.comm.size - 1)
        return values

    def put_scalars(self, array: Array, values: Array) -> None:
        if self.is_last:
            array[math.prod(self.system.shape) :] = values.ravel()

    def weigh(self, array: Array, power: int = 1) -> None:
        """Multiply a vector's rows by their weights, or divide them."""
        if self.last_weights.size:
            self.fields(array)[ALL_U, -1] *= self.last_weights**power
        if self.is_last:
            array[math.prod(self.system.shape) :] *= self.closing_weights.ravel() ** power

    def update(
        self, state: State, preconditioner: StencilUser | None = None, damping: Damping = UNDAMPED
    ) -> None:
        system = self.system
        product = self.product
        is_narrowed = self.star_only and is_wide(system, state.regime.correction)
        is_simplified = is_narrowed or self.is_monotone
        product.holds_local = (is_simplified and not self.dense) or self.is_unassembled
        if self.is_relative:
            shares = np.maximum(state.m / global_largest(system.comm, state.m), self.thinnest)
            self.density_weights = np.asfortranarray(np.where(system.free, shares, 1.0))
            padded_weights = system.layout.padded(self.density_weights)
        matrices = list(dict.fromkeys([self.assembled, self.local]))
        product.parts = []
        self.wide.begin()
        self.border = Border(system)
        self.shift = damping.shift
        dense: list[tuple[Slab, Stencil]] = []
        if system.problem.has_stiff_end:
            self.last_weights = zeros(state.u[:, -1].shape)

        def add_rows(slab: Slab, equations: Equations) -> None:
            time_boundary = system.time_boundary(slab)
            shares = product.shares
            exact = damped(equations.linearised(time_boundary, local_shares=shares), slab, damping)
            is_left_out = damping.is_monotone or self.is_monotone
            attracting = attraction(exact, slab) if is_left_out else {}
            if damping.is_monotone:
                exact = _less(exact, attracting)
            local = {entry: values for entry, values in exact.items() if is_local(entry)}
            if self.local is not self.assembled:
                shifted = damped(dict(local), slab, Damping(relaxation=damping.shift))
                self.local.add(shifted, slab.patch.free, slab.owned)
            if is_narrowed:
                # A border or a convolution needs a star that is right on smooth vectors.
                of_star = stiffened(equations) if self.is_single else equations
                simple = of_star.linearised(time_boundary, simplified=True, local_shares=shares)
                local = damped({e: v for e, v in simple.items() if is_local(e)}, slab, damping)
            if is_narrowed or not damping.is_monotone:
                local = _less(local, attracting)
            local = damped(local, slab, Damping(relaxation=damping.shift))
            self._weigh_last_rows(slab, local, state)
            if self.is_relative:
                local = _relative(local, padded_weights[slab.padded], slab)
            self.assembled.add(local, slab.patch.free, slab.owned)
            if preconditioner:
                preconditioner.add(local)
            if self.is_single:
                if is_simplified:
                    self.wide.add(slab, exact)
                return
            rest = {}
            for entry, values in exact.items():
                if self.border.holds(entry):
                    self.border.add(slab, entry, values)
                elif product.holds_local or not is_local(entry):
                    rest[entry] = values
            (dense if self.dense else product.parts).append((slab, rest))

        with timed("MFGJacobian"):
            for matrix in matrices:
                matrix.begin()
            need = replace(system.jacobian_need, secant=damping.secant, tangents=damping.tangents)
            system.each_slab(state, add_rows, need)
            if self.dense:
                add_dense(self.local, system, dense)
            for matrix in matrices:
                matrix.end()
            if system.scalars:
                self.border.finish(system.closing_terms(state)[1], state.regime.strength)
        if preconditioner:
            with timed("MFGPrecondition"):
                preconditioner.update()

    def _weigh_last_rows(self, slab: Slab, local: Stencil, state: State) -> None:
        """With a stiff terminal cost the last HJB rows prescribe M, and would drown all others."""
        problem = self.system.problem
        for k, agents in enumerate(problem.populations if self.last_weights.size else ()):
            slopes = local.get(Entry(2 * k + U, 2 * k + M, slab.patch.centre), np.zeros(1))[-1]
            m = state.m[k, -1][slab.owned] if problem.steep_at_zero else agents.scales.density
            stiffness = np.abs(slopes) * m / (agents.scales.value * self.system.mesh.inverse_dt)
            self.last_weights[k][slab.owned] = 1 / np.maximum(stiffness / STIFF, 1.0)

    def on_fields(self, operation: Any, values: Array) -> Array:
        """Apply a matrix or a preconditioner to fields that have no scalars after them."""
        self._scratch = self._scratch or list(self.assembled.mat.createVecs())
        x, y = self._scratch
        self.fields(x.array)[...] = values
        operation(x, y)
        return self.fields(y.array_r).copy("F")

    def packed_product(self) -> Callable[[Array, Array], None] | None:
        """The operator on the packed vectors of multigrid, if it can take those."""
        if not self.is_single:
            return None
        if self.product.holds_local:
            return partial(self.wide.multiply_packed, self.assembled.level)
        return self.assembled.multiply

    def multiply(self, x: Any, y: Any) -> None:
        system = self.system
        product = self.product
        fields = self.fields(x.array_r)
        if self.is_single and product.holds_local:
            self.wide.multiply(fields, self.fields(y.array))
            return
        scalars = self.scalars(x.array_r)
        if product.holds_local:
            np.multiply(fields, ~system.free, out=self.fields(y.array))
        elif self.is_relative and not self.dense:
            relative = fields.copy("F")
            relative[ALL_M] /= self.density_weights
            self.fields(y.array)[...] = self.on_fields(self.local.mat.mult, relative)
            self.fields(y.array)[ALL_U] /= self.density_weights
        elif system.scalars:
            self.fields(y.array)[...] = self.on_fields(self.local.mat.mult, fields)
        else:
            self.local.mat.mult(x, y)
        rows = self.fields(y.array)
        integrals = 0.0
        if self.shift and not product.holds_local:
            rows -= (self.shift * system.free) * fields
        if product.holds_local or (system.convolutions and not self.dense):
            integrals = product.add_to(rows, fields, scalars)  # type: ignore[assignment]
        if system.scalars:
            self.border.add_columns(rows, scalars)
            closing = global_sum(system.comm, self.border.local_rows(fields) - integrals)
            self.put_scalars(y.array, closing + self.border.times_corner(scalars))
        self.weigh(y.array)

    def destroy(self) -> None:
        for item in (self.operator, self.assembled, self.local, *self._scratch):
            item.destroy()
        self.wide.destroy()


def _less(stencil: Stencil, other: Stencil) -> Stencil:
    return stencil | {entry: stencil.get(entry, 0.0) - values for entry, values in other.items()}


def _relative(stencil: Stencil, weights: Array, slab: Slab) -> Stencil:
    """With the HJB rows and the columns of M multiplied by their population's weights."""

    def weight(index: int, offset: Offset) -> Array:
        own = inner(weights[index // 2], offset, slab.patch.mesh.halo)
        return np.roll(own, -offset[0], axis=0) if offset[0] else own

    scaled = {}
    for entry, values in stencil.items():
        values = values * weight(entry.row, slab.patch.centre) if entry.row % 2 == U else values
        scaled[entry] = values * weight(entry.column, entry.offset) if entry.column % 2 else values
    return scaled


class JacobianShell:
    """What PETSc calls. It would call the Jacobian's `destroy` with other arguments."""

    def __init__(self, jacobian: Jacobian) -> None:
        self.jacobian = jacobian

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self.jacobian.multiply(x, y)

    def view(self, _: Any, viewer: Any) -> None:
        names = [*self.jacobian.system.problem.game.couplings, *self.jacobian.system.problem.excess]
        viewer.printfASCII(f"  local Jacobian plus couplings: {', '.join(names) or 'none'}\n")
