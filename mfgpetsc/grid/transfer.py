"""Carry a state from one mesh to another, by linear interpolation in space and time."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..problem.mesh import Axis, Mesh
from ..problem.time_grid import TimeGrid
from ..scheme.stencil import inner
from ..scheme.time_differences import at_step_starts
from ..scheme.variables import Regime
from .system import State, System


@dataclass(frozen=True)
class Source:
    """A state on any mesh, in memory or in a file.

    `fetch` takes an array of point indices for each axis. It returns u and m of each population,
    as `with_given_levels` does, and whether each point is outside the obstacles.
    """

    mesh: Mesh
    regime: Regime
    scalars: Mapping[Hashable, Array]
    fetch: Callable[[Sequence[Array]], tuple[Array, Array, Array]]


def with_given_levels(state: State) -> tuple[Array, Array]:
    """u and m at t = 0 and at the time of each node's M. At order 1 these are the time levels."""
    system = state.system
    u = state.u
    m = state.m
    if system.mesh.stationary:
        return u, m
    shape = (len(u), u.shape[1] + 1, *u.shape[2:])
    full_u = np.empty(shape, order="F")
    full_m = np.empty(shape, order="F")
    full_m[:, 0] = system.initial
    full_m[:, 1:] = m
    if system.mesh.time.order == 1:
        full_u[:, :-1] = u
        full_u[:, -1] = system.final_value(state)
    else:
        full_u[:, 1:] = u
        full_u[:, 0] = at_step_starts(u[:, :2].swapaxes(0, 1), 2, state.regime.correction)[0]
    return full_u, full_m


def as_source(state: State) -> Source:
    system = state.system

    def fetch(indices: Sequence[Array]) -> tuple[Array, Array, Array]:
        fields = (*with_given_levels(state), (~system.obstacle).astype(float))
        u, m, present = (system.layout.fetch(field, indices) for field in fields)
        return u, m, present

    return Source(system.mesh, state.regime, state.named, fetch)


@dataclass(frozen=True)
class _Line:
    """Interpolation along one axis, from the source's points `needed`."""

    needed: Array
    below: Array
    weight: Array

    @classmethod
    def onto(cls, source: Axis, index: Array) -> _Line:
        index = np.where(np.abs(index - np.rint(index)) < 1e-9, np.rint(index), index)
        below = np.floor(index).astype(int)
        below = below if source.periodic else below.clip(0, max(source.size - 2, 0))
        needed = source.inside(np.arange(below[0], below[-1] + 2))
        return cls(needed, below - below[0], index - below)

    def apply(self, values: Array, axis: int, *, extrapolates: bool = False) -> Array:
        # Transposed, a Fortran-ordered field has the order in which `take` is quick.
        weight = self.weight if extrapolates else self.weight.clip(0, 1)
        weight = weight.reshape(-1, *[1] * (values.ndim + axis))
        along = -axis - 1
        low, high = (values.T.take(self.below + k, along) for k in (0, 1))
        low *= 1 - weight
        high *= weight
        low += high
        return low.T


def _in_time(field: Array, old: TimeGrid, times: Array, dim: int) -> Array:
    """`times` are shares of the horizon, which may differ between the meshes."""
    known = np.append(0.0, old.density_times) / old.levels[-1]
    levels = Axis(0.0, 1.0, len(known), periodic=False)
    line = _Line.onto(levels, np.interp(times, known, np.arange(len(known))))
    return line.apply(field[:, line.needed], -1 - dim)


def interpolated(source: Source, system: System, regime: Regime | None = None) -> State:
    regime = regime or source.regime
    mesh = system.mesh
    old = source.mesh.time
    new = system.mesh.time
    pairs = zip(source.mesh.axes, mesh.axes, system.indices, strict=True)
    lines = [_Line.onto(a, a.locate(b.position(index))) for a, b, index in pairs]
    u, m, present = source.fetch([line.needed for line in lines])
    scalars = dict(source.scalars)
    if not mesh.stationary:
        times = new.value_times / new.levels[-1]
        later = new.density_times / new.levels[-1]
        if new.order == 2 and not regime.correction and source.mesh != mesh:
            # Without the corrections, each node is an Euler step as long as its weight.
            later = np.cumsum(new.weights) / new.levels[-1]
            times = np.append(0.0, later[:-1])
        u = _in_time(u, old, times, mesh.dim)
        m = _in_time(m, old, later, mesh.dim)
        known = old.value_times / old.levels[-1]
        scalars = {key: np.interp(times, known, values) for key, values in scalars.items()}

    def in_space(values: Array, extrapolates: bool = False) -> Array:
        for axis, line in enumerate(lines):
            values = line.apply(values, axis - mesh.dim, extrapolates=extrapolates)
        return values

    if system.problem.obstacle is None and present.all():
        # Beside a wall U keeps its slope, and M must stay positive.
        return system.state(regime, in_space(u, True), in_space(m), scalars)
    # Obstacles hold zeros, which must not leak into the points beside them.
    weight = in_space(present)
    u, m = (in_space(field * present) / np.where(weight > 0, weight, 1.0) for field in (u, m))
    return system.state(regime, extended(system, u, weight > 0), m, scalars)


def extended(system: System, u: Array, is_known: Array) -> Array:
    """Where the source has only obstacles around, a field spreads in from the neighbours."""
    patch = system.patch

    def around(field: Array) -> Array:
        padded = system.layout.padded(np.asfortranarray(field, float))
        return np.sum([inner(padded, way, system.mesh.halo) for way in patch.directions], axis=0)

    is_known = is_known & ~system.obstacle
    while True:
        neighbours = around(is_known)
        is_next = (neighbours > 0) & ~is_known & ~system.obstacle
        if not system.comm.allreduce(bool(is_next.any())):
            return u
        u = np.where(is_next, around(u * is_known) / np.maximum(neighbours, 1), u)
        is_known = is_known | is_next
