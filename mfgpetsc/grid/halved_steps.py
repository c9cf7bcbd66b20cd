"""Carry a state of order 2 to steps of half the length, and a residual back by the transpose.

In each step M is the parabola through its three best values, which are at the start, a third of the
way and the end. U runs backward, and has them at the start, two thirds of the way and the end. The
weights of HJB are like M, and those of Fokker-Planck like U. U itself keeps its straight line. A
curve through g would bring the leaps of g into the last step, where H squares them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array, zeros
from ..problem.mesh import Mesh
from ..scheme.stencil import ALL_M, ALL_U
from ..scheme.time_differences import INNER, LAST
from .cubic_transfer import LEAST_SHARE
from .pole_guard import before_poles
from .system import Residual, State, System

# Where the four nodes of the two halves lie in a step.
NEW_PLACES = (1 / 6, 1 / 2, 2 / 3, 1.0)
# The share of a change by which a derivative is measured.
SHORT = 1e-3


def _polynomial(knots: tuple[float, ...], places: tuple[float, ...]) -> Array:
    """The matrix from the values at the knots to those at the places."""
    return np.vander(places, len(knots)) @ np.linalg.inv(np.vander(knots))


OF_M = _polynomial((0, 1 / 3, 1), NEW_PLACES)
OF_U = _polynomial((0, 2 / 3, 1), NEW_PLACES)
LINE = _polynomial((1 / 3, 1), NEW_PLACES)
# From U at the two nodes to U at the start, and at two thirds.
U_KNOTS = _polynomial((1 / 3, 1), (0, 2 / 3))


def with_halved_steps(mesh: Mesh) -> Mesh:
    levels = mesh.times
    ends = np.interp(np.arange(2 * mesh.steps + 1) / 2, np.arange(len(levels)), levels)
    time = replace(mesh.time, steps=2 * mesh.steps, step_ends=tuple(map(float, ends)))
    return replace(mesh, time=time)


def _combined(matrix: Array, parts: list[Array]) -> list[Array]:
    return [sum(w * part for w, part in zip(row, parts, strict=True)) for row in matrix]  # type: ignore[misc]


def _at_new_nodes(out: Array, matrix: Array, knots: list[Array]) -> None:
    for k, values in enumerate(_combined(matrix, knots)):
        out[:, k::4] = values


def _at_knots(matrix: Array, rows: Array) -> list[Array]:
    return _combined(matrix.T, [rows[:, k::4] for k in range(4)])


def halved(state: State, finer: System) -> State:
    """On a system whose mesh is `with_halved_steps`."""
    system = state.system
    result = State(
        finer, state.regime, zeros(finer.shape), np.zeros((len(state.scalars), finer.shape[1]))
    )
    before = np.concatenate([system.initial[:, None], state.m[:, LAST][:, :-1]], axis=1)
    _at_new_nodes(result.m, OF_M, [before, state.m[:, INNER], state.m[:, LAST]])
    _at_new_nodes(result.u, LINE, [state.u[:, INNER], state.u[:, LAST]])
    _at_new_nodes(result.scalars, LINE, [state.scalars[:, INNER], state.scalars[:, LAST]])
    nearest = np.repeat(state.m.T, 2, axis=-2).T
    np.maximum(result.m, LEAST_SHARE * nearest, out=result.m)
    finer.put_data(result.values)
    if system.problem.has_poles:
        safe = result.copy()
        safe.m[...] = nearest
        result = before_poles(safe, result)
    return result


def joined(residual: Residual, state: State, finer: System) -> tuple[Residual, Array]:
    """The residual on the state's own steps, and what is left over, which changes U at t = 0.

    What is left over at the horizon changes the M that the terminal cost sees.
    """
    system = state.system
    rows = zeros(system.shape)
    # A row is multiplied by its node's weight over the mean weight, which was half as large.
    before, inner, last = _at_knots(OF_M / 2, residual.rows[ALL_U])
    rows[ALL_U, INNER] = inner
    rows[ALL_U, LAST] = last
    rows[ALL_U, LAST][:, :-1] += before[:, 1:]
    start, late, end = _at_knots(OF_U / 2, residual.rows[ALL_M])
    start[:, 1:] += end[:, :-1]
    rows[ALL_M, INNER], rows[ALL_M, LAST] = _combined(U_KNOTS.T, [start, late])
    moved = state.copy()
    moved.m[:, -1] += SHORT * end[:, -1] * system.free / system.mesh.inverse_dt
    rise = system.terminal(system.with_moments(moved)) - system.terminal(system.with_moments(state))
    rows[ALL_U, -1] += np.where(np.isfinite(rise), rise, 0.0) * (system.mesh.inverse_dt / SHORT)
    closing = np.zeros(state.scalars.shape)
    sums = _at_knots(LINE, residual.closing * finer.mesh.time.weights)
    closing[:, INNER], closing[:, LAST] = sums
    left_over = -before[:, 0] * system.free / system.mesh.inverse_dt
    return Residual(rows, closing / system.mesh.time.weights), left_over
