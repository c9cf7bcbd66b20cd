"""Carry a state from one mesh to another, by linear interpolation in space and time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, filled
from ..problem.mesh import Axis, Mesh
from ..scheme.upwind import Regime
from .system import State, System


@dataclass(frozen=True)
class Source:
    """A state on any mesh, in memory or in a file.

    `fetch` takes an array of point indices for each axis. It returns u and m at all time
    levels (one if stationary), and whether each point is outside the obstacles.
    """

    mesh: Mesh
    regime: Regime
    constant: float
    fetch: Callable[[Sequence[Array]], tuple[Array, Array, Array]]


def with_given_levels(state: State) -> tuple[Array, Array]:
    """u and m at all time levels, with Uᴺ = g and M⁰ = m₀."""
    system, (u, m) = state.system, state.values
    if system.mesh.stationary:
        return u, m
    shape = (len(u) + 1, *u.shape[1:])
    full_u = filled(system.terminal(system.seen(m, state.regime)), shape)
    full_m = filled(system.initial, shape)
    full_u[:-1], full_m[1:] = u, m
    return full_u, full_m


def as_source(state: State) -> Source:
    system = state.system

    def fetch(indices: Sequence[Array]) -> tuple[Array, Array, Array]:
        fields = (*with_given_levels(state), (~system.obstacle).astype(float))
        u, m, present = (system.layout.fetch(field, indices) for field in fields)
        return u, m, present

    return Source(system.mesh, state.regime, state.constant, fetch)


@dataclass(frozen=True)
class _Line:
    """Interpolation along one axis, from the source's points `needed`."""

    needed: Array
    below: Array
    weight: Array

    @classmethod
    def onto(cls, source: Axis, positions: Array) -> _Line:
        index = source.locate(positions)
        index = np.where(np.abs(index - np.rint(index)) < 1e-9, np.rint(index), index)
        below = np.floor(index).astype(int)
        needed = source.inside(np.arange(below[0], below[-1] + 2))
        return cls(needed, below - below[0], index - below)

    def apply(self, values: Array, axis: int) -> Array:
        weight = self.weight.reshape(-1, *[1] * (-axis - 1))
        low, high = (values.take(self.below + k, axis) for k in (0, 1))
        return (1 - weight) * low + weight * high


def interpolated(source: Source, system: System) -> State:
    mesh = system.mesh
    pairs = zip(source.mesh.axes, mesh.axes, system.indices, strict=True)
    lines = [_Line.onto(old, new.position(index)) for old, new, index in pairs]
    *fields, present = source.fetch([line.needed for line in lines])

    def in_space(values: Array) -> Array:
        for axis, line in enumerate(lines):
            values = line.apply(values, axis - mesh.dim)
        return values

    # Obstacles hold zeros, which must not leak into the points beside them.
    weight = in_space(present)
    u, m = (in_space(field * present) / np.where(weight > 0, weight, 1.0) for field in fields)
    if not mesh.stationary:
        levels = Axis(0.0, 1 / source.mesh.steps, source.mesh.steps + 1, periodic=False)
        line = _Line.onto(levels, np.arange(mesh.steps + 1) / mesh.steps)
        u, m = (line.apply(field[line.needed], -1 - mesh.dim) for field in (u, m))
        u, m = u[:-1], m[1:]
    return system.state(source.regime, u, m, source.constant)
