"""Sampled agents, drawn on the density."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ..base.errors import InputError
from .planes import Plane
from .saved_result import SavedResult, cell_bounds

TRAIL_STYLE: dict[str, Any] = {"color": "#5ce1ff", "linewidth": 0.6, "alpha": 0.8, "label": "paths"}


class Trails(Protocol):
    """What a picture needs of the `Paths` of a solution."""

    @property
    def t(self) -> np.ndarray: ...
    @property
    def x(self) -> np.ndarray: ...
    @property
    def population(self) -> np.ndarray: ...
    @property
    def names(self) -> tuple[str, ...]: ...


def require_match(paths: Trails, result: SavedResult) -> None:
    if not all(hasattr(paths, name) for name in ("t", "x", "population", "names")):
        raise InputError(f"`paths` must come from solution.paths(count), and not be {paths!r}.")
    names = tuple(crowd.population for crowd in result.crowds if crowd.population)
    same_time = result.stationary or np.isclose(paths.t[-1], result.times[-1])
    if len(paths.x) != result.dimension or paths.names != names or not same_time:
        raise InputError("These paths belong to a game with other axes, populations or horizon.")


def _positions(paths: Trails, crowd: SavedResult) -> np.ndarray:
    """NaN while an agent belongs to another population."""
    number = paths.names.index(crowd.population) if crowd.population else 0
    return np.where(paths.population == number, paths.x, np.nan)


def polyline(paths: Trails, crowd: SavedResult, until: float) -> np.ndarray:
    """The rows t, x[0], … of one line, broken between agents and across a periodic side."""
    x = _positions(paths, crowd)
    points = np.array([np.broadcast_to(paths.t[:, None], x.shape[1:]), *x])[:, paths.t <= until]
    line = np.insert(points, 0, np.nan, axis=1).transpose(0, 2, 1).reshape(len(points), -1)
    for axis, coordinates in enumerate(crowd.coordinates):
        if crowd.sides[2 * axis] == "periodic":
            wraps = np.abs(np.diff(line[1 + axis])) > np.ptp(cell_bounds(coordinates)) / 2
            line = np.insert(line, 1 + np.flatnonzero(wraps), np.nan, axis=1)
    return line


def draw_trails(axes: Axes, plane: Plane, paths: Trails | None, until: float) -> list[Artist]:
    """The way that each agent has come, and a dot where it is."""
    if paths is None or plane.name != "m":
        return []
    line = polyline(paths, plane.result, until)[1:]
    now = _positions(paths, plane.result)[:, np.flatnonzero(paths.t <= until)[-1]]
    return [
        *axes.plot(*line[plane.shown_axes], **TRAIL_STYLE),
        *axes.plot(*now[plane.shown_axes], "o", color="white", markersize=2, label="agents"),
    ]
