"""Place the time steps of a second-order solve where the solution bends, and where the data leap.

A step's error grows with Δt² times the second derivative in time. So steps are spread evenly in
the integral of the square root of that derivative, of M and of U where agents are, measured on a
coarse solution. A share of them stays uniform.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array
from ..base.tuning import TUNING
from ..grid.system import State
from ..grid.transfer import with_given_levels
from ..problem.mesh import Mesh


@dataclass(frozen=True)
class Placement:
    """`effort` rises from 0 to 1 over `times`. Each step gets an equal part of it."""

    times: Array
    effort: Array
    discontinuities: Sequence[float]

    @classmethod
    def like(cls, levels: Sequence[float] | Array, discontinuities: Sequence[float]) -> Placement:
        """Steps in proportion to those between these levels."""
        return cls(np.array(levels), np.linspace(0, 1, len(levels)), discontinuities)

    @classmethod
    def by_errors(cls, levels: Array, errors: Array, discontinuities: Sequence[float]) -> Placement:
        """Steps whose errors would be alike, given those of the steps between these levels."""
        effort = np.cbrt(errors)
        if not effort.sum() > 0:
            return cls.like(levels, discontinuities)
        effort = (1 - TUNING.kept_spacing) * effort / effort.sum() + TUNING.kept_spacing / len(
            effort
        )
        return cls(levels, np.append(0.0, np.cumsum(effort)), discontinuities)

    @classmethod
    def measured_on(cls, state: State, discontinuities: Sequence[float]) -> Placement:
        system = state.system
        (u, m) = with_given_levels(state)
        times = np.append(0.0, system.mesh.time.density_times)
        lengths = np.diff(times)
        inside = m[:, 1:-1]
        if len(lengths) < 3:
            return cls.like([0, times[-1]], discontinuities)
        total = np.zeros(len(lengths) - 1)
        # A constant in u moves no one.
        u = u - (system.integral(u * m) / np.maximum(system.integral(m), 1e-300)).reshape(
            *u.shape[:2], *[1] * system.mesh.dim
        )
        for field, weight in ((m, 1.0), (u, inside)):
            speeds = np.diff(field, axis=1) / system.per_node(lengths)
            bending = system.integral(np.abs(np.diff(speeds, axis=1)) * weight).sum(axis=0)
            size = system.integral(np.abs(field) * (m if field is u else 1.0)).sum(axis=0).max()
            usual = system.mass * (1e-3 * system.problem.scales.value if field is u else 1e-9)
            total += bending / (lengths[1:] + lengths[:-1]) / (size + usual or 1.0)
        density = np.sqrt(np.concatenate([total[:1], (total[1:] + total[:-1]) / 2, total[-1:]]))
        # Bending that is only rounding noise must place nothing.
        effort = np.cumsum((density + 1e-2 / times[-1]) * lengths)
        effort = (1 - TUNING.evenly_placed) * effort / effort[-1] + TUNING.evenly_placed * times[
            1:
        ] / times[-1]
        return cls(times, np.append(0.0, effort), discontinuities)

    def on(self, mesh: Mesh) -> Mesh:
        assert mesh.horizon
        marks = [
            0.0,
            *(self.discontinuities if len(self.discontinuities) < mesh.steps else ()),
            mesh.horizon,
        ]
        at_marks = np.interp(marks, self.times, self.effort)
        shares = np.diff(at_marks)
        counts = np.ones(len(marks) - 1, int)
        for _ in range(mesh.steps - len(counts)):
            counts[np.argmax(np.round(shares / (counts + 0.5), 9))] += 1
        step_ends = [0.0]
        for k, count in enumerate(counts):
            levels = np.linspace(at_marks[k], at_marks[k + 1], count + 1)[1:-1]
            step_ends += [
                *map(float, np.interp(levels, self.effort, self.times)),
                float(marks[k + 1]),
            ]
        return replace(mesh, time=replace(mesh.time, step_ends=tuple(step_ends)))


def with_steps_like(mesh: Mesh, other: Mesh, discontinuities: Sequence[float]) -> Mesh:
    """A mesh of order 2 with the steps of another, or with more or fewer in proportion."""
    if mesh.order == 1 or not (mesh.horizon and other.horizon):
        return mesh
    levels = other.times * (mesh.horizon / other.horizon)
    if mesh.steps != other.steps:
        return Placement.like(levels, discontinuities).on(mesh)
    step_ends = other.time.step_ends and (*map(float, levels[:-1]), mesh.horizon)
    return replace(mesh, time=replace(mesh.time, step_ends=step_ends))
