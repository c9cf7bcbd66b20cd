"""Guesses for moments that act like prices.

A large penalty on a moment turns a slight error in M into a vast cost. The moment is an unknown of
its own, so a guess may give it the value that suits the HJB equation, whatever M says.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..checks.traits import STIFF
from ..grid.system import State
from ..scheme.stencil import ALL_U
from ..solvers.stopping import spreads


def with_fitted_moments(guess: State) -> State | None:
    """Fit them to the HJB rows by least squares, at each node. None unless they are stiff."""
    system = guess.system
    problem = guess.system.problem
    numbers = [system.numbers[name] for name in problem.fixed_weights]
    if not numbers or not system.mesh.horizon:
        return None

    def rows(scalars: Array) -> Array:
        return system.residual(replace(guess, scalars=scalars)).rows[ALL_U]

    def product(first: Array, second: Array) -> Array:
        return system.integral(first * second * guess.m).sum(axis=0)

    before = rows(guess.scalars)
    usual = (spreads(guess).max() or problem.scales.value) / system.mesh.horizon
    square = product(before, before).mean()
    if not (STIFF * usual) ** 2 * system.mass < square < np.inf:
        return None
    sizes = np.array([problem.probe.sizes[name] or 1.0 for name in problem.fixed_weights])
    units = 1e-4 * np.eye(len(guess.scalars))[numbers] * sizes[:, None]
    columns = [rows(guess.scalars + unit[:, None]) - before for unit in units]
    normal = np.array([[product(a, b) for a in columns] for b in columns]).T
    right = np.array([product(column, before) for column in columns]).T
    if not np.isfinite(normal).all():
        return None
    scalars = guess.scalars - units.T @ (np.linalg.pinv(normal) @ right[..., None])[..., 0].T
    after = rows(scalars)
    is_explained = product(after, after).mean() < square / STIFF**2
    return replace(guess, scalars=scalars) if is_explained else None
