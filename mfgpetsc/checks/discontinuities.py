"""Find the times at which a game's data are discontinuous, so that time steps can end there."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Array, filled
from ..problem.probe import USUAL_CROWDS
from ..problem.problem import Problem

TIME_SAMPLES = 512
POINTS = 100
# Times that are closer than this share of the horizon count as one.
RESOLUTION = 1e-6


def discontinuities(problem: Problem) -> list[float]:
    """The times at which a cost, a bound, a rate, a field or the data on a side leap."""
    horizon = problem.mesh.horizon or 0.0
    x = problem.mesh.lattice(POINTS)
    times = np.linspace(0, horizon, TIME_SAMPLES + 1)
    ordinary = problem.probe.at(times[:1], x, USUAL_CROWDS[2], p=problem.scales.slope, v=0.0)

    def changes_of(function: Any, times: Array) -> Array:
        values = filled(function({**ordinary, "t": times[:, None]}), (len(times), x.shape[1]))
        return np.abs(np.diff(np.nan_to_num(values, posinf=0, neginf=0), axis=0)).max(axis=1)

    found: list[float] = []
    with np.errstate(all="ignore"):
        for function in _functions_of_time(problem):
            changes = changes_of(function, times)
            for n in np.flatnonzero(changes > 0.02 * changes.max()):
                if changes[n] > 3 * np.median(changes[max(n - 3, 0) : n + 4]):
                    found += _located(partial(changes_of, function), times[n], times[n + 1])
    kept = [0.0]
    for time in sorted(found):
        if min(time - kept[-1], horizon - time) > RESOLUTION * horizon:
            kept.append(time)
    return kept[1:]


def _functions_of_time(problem: Problem) -> list[Any]:
    """Each takes a mapping of variables."""
    functions = [f for agents in problem.populations for _, f in agents.running_functions()]
    for data in problem.fields.values():
        if data.varies_in_time:
            functions.append(lambda at, data=data: data(at["x"], at["t"]))
    sides = [side for agents in problem.populations for pair in agents.sides for side in pair]
    for side in sides:
        given = (getattr(side, part, None) for part in ("u", "m", "cost"))
        functions += [lambda at, f=f: f(at["t"], at["x"]) for f in given if callable(f)]
    return functions


def _located(changes_between: Callable[[Array], Array], early: float, late: float) -> list[float]:
    """The time of a leap between these two, or none if the change there is only steep."""
    sizes = []
    for _ in range(9):
        times = np.linspace(early, late, 17)
        changes = changes_between(times)
        early, late = times[changes.argmax() :][:2]
        sizes.append(changes.max())
    return [(early + late) / 2] if sizes[-1] > 0.5 * sizes[0] else []
