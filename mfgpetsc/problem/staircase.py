"""Where obstacles, doors and costs have edges, and which numbers of cells fit those best.

A grid moves the edge of an obstacle to a face between two points. Half or twice the cells often
move it to the very same place, so a comparison with those would not show the error. Any of these
edges that cuts a cell also holds the scheme to first order, with an error that varies at random.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from ..base.arrays import Array, filled
from .box import Exit
from .expressions import Expression
from .mesh import Axis, Mesh
from .problem import Problem
from .sampling import Table, sampled

BISECTIONS = 20
# A cost is searched on so many lines across each other axis.
MOST_LINES = 24
# An edge that lies within this share of a cell from a face is on it.
ON_A_FACE = 1e-4
# Shifts of edges that cancel in the volume between them still count by this share.
UNCANCELLED = 0.25
# The edge of a cost counts less than that of a wall, since a cell's mean makes up for most of it.
WEIGHT_OF_COSTS = 0.2
# The search goes up to half as many cells again, within these numbers of further cells.
FEWEST_COUNTS, MOST_COUNTS = 8, 200
# A function of x that may have edges, and the points on whose lines they matter.
OnPoints: TypeAlias = tuple[Callable[[Array], Array], Array]


def fitted_cells(problem: Problem, axis: int, fewest: int) -> int:
    """These cells if the edges lie on their faces, or else the next ones that fit them well."""
    walls = _edges(problem, axis, [*_walls(problem, axis)])
    costs = _edges(
        problem, axis, [*_terminal_costs(problem, axis), *_running_functions(problem, axis)]
    )
    box = problem.game.box

    def misfit(cells: int) -> float:
        line = Axis.between(box.intervals[axis], cells, box.sides[axis])
        size = _misfit(line, *walls) + WEIGHT_OF_COSTS * _misfit(line, *costs)
        return round(size * (cells / fewest) ** (2 * problem.mesh.dim - 1), 9)

    if not misfit(fewest):
        return fewest
    more = min(max(fewest // 2, FEWEST_COUNTS), MOST_COUNTS)
    return min(range(fewest + 1, fewest + more + 1), key=misfit)


def _misfit(line: Axis, places: Array, signs: Array) -> float:
    """How far these edges lie from the faces, in cells."""
    shifts = line.locate(places) % 1 - 0.5
    if np.abs(shifts).max(initial=0.0) < ON_A_FACE:
        return 0.0
    return abs((signs * shifts).mean()) + UNCANCELLED * np.abs(shifts).mean()


def has_leaping_terminal_cost(problem: Problem) -> bool:
    axes = range(problem.mesh.dim)
    return any(_edges(problem, axis, list(_terminal_costs(problem, axis))).size for axis in axes)


def _edges(problem: Problem, axis: int, functions: Sequence[OnPoints]) -> Array:
    """Where lines along this axis meet a leap, and whether that is a rise (1) or a fall (−1)."""
    line = problem.mesh.axes[axis]
    with np.errstate(all="ignore"):
        found = [_leaps(function, x, axis, line) for function, x in functions]
    return np.hstack([np.zeros((2, 0)), *found])


def _points(mesh: Mesh, axis: int, most_lines: int = sys.maxsize) -> Array:
    """Those of the mesh on its lines along this axis."""
    strides = [1 + (size - 1) // most_lines for size in mesh.shape]
    strides[axis] = 1
    pairs = zip(mesh.shape, strides, strict=True)
    return mesh.coordinates([np.arange(stride // 2, size, stride) for size, stride in pairs])


def _terminal_costs(problem: Problem, axis: int) -> Iterator[OnPoints]:
    mesh = problem.mesh

    def at_horizon(cost: Expression, x: Array) -> Array:
        return cost(problem.probe.at(mesh.times[-1:], x))

    for agents in problem.populations:
        cost = agents.terminal.value
        is_formula = cost.constant is None and not isinstance(cost.function, Table)
        if is_formula and not (mesh.stationary or agents.target):
            yield partial(at_horizon, cost), _points(mesh, axis, MOST_LINES)


def _running_functions(problem: Problem, axis: int) -> Iterator[OnPoints]:
    mesh = problem.mesh

    def at_half_time(function: Callable[..., Array], x: Array) -> Array:
        return function(problem.probe.at(mesh.times[-1:] / 2, x))

    for agents in problem.populations:
        for function in agents.functions_of_crowd():
            yield partial(at_half_time, function), _points(mesh, axis, MOST_LINES)


def _walls(problem: Problem, axis: int) -> Iterator[OnPoints]:
    """The obstacles, and the doors in the sides that run along this axis."""
    if problem.obstacle:
        yield problem.obstacle, _points(problem.mesh, axis)
    for agents in problem.populations:
        for j, side in enumerate(side for pair in agents.sides for side in pair):
            if isinstance(side, Exit) and side.where is not None and j // 2 != axis:
                on_wall = _points(problem.mesh, axis).take([0], 1 + j // 2)
                on_wall[j // 2] = problem.game.box.intervals[j // 2][j % 2]
                yield partial(sampled, side.where, what="`where` of an exit", kind="mask"), on_wall


def _leaps(function: Callable[[Array], Array], x: Array, axis: int, line: Axis) -> Array:
    """Their places along the axis, and their signs."""

    def values_at(points: Array) -> Array:
        return filled(function(points), (1, *points.shape[1:]))[0]

    values = values_at(x)
    index = np.arange(line.size)
    rises = values.take(line.inside(index + 1), axis) - values
    before, after = (rises.take(line.inside(index + k), axis) for k in (-1, 1))
    usual = np.clip(rises, np.minimum(before, after), np.maximum(before, after))
    stands_out = np.abs(rises - usual) > np.abs(rises) / 4 + 1e-9 * np.abs(values)
    # On a line of a mask every change is an edge, also beside the last point.
    stands_out |= np.isin(values, (0, 1)).all() & (rises != 0)
    if not stands_out.any():
        return np.zeros((2, 0))
    start = x[:, stands_out]
    low = values[stands_out]
    high = low + rises[stands_out]
    step = line.spacing
    for _ in range(BISECTIONS):
        step /= 2
        trial = start.copy()
        trial[axis] += step
        middle = values_at(trial)
        is_beyond = np.abs(middle - low) < np.abs(high - middle)
        start[axis] += step * is_beyond
        low = np.where(is_beyond, middle, low)
        high = np.where(is_beyond, high, middle)
    is_leap = np.abs(high - low) > np.abs(rises[stands_out]) / 2
    return np.array([start[axis], np.sign(high - low)])[:, is_leap]
