"""The separate openings in the sides of the box, and the mass that leaves through each."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Array, index_of
from ..grid.system import System
from ..problem.box import AXIS_NAMES, Dirichlet
from ..runtime.parallel import global_sum
from ..scheme.stencil import inner
from .measures import accumulated


def open_points(system: System, j: int) -> Array:
    """For each population, the points of side j through which its agents can leave. Collective."""
    patch = system.patch
    axis = j // 2
    is_open = np.zeros((len(patch.edges), *np.delete(system.mesh.shape, axis)))
    face = [part for other, part in enumerate(patch.block) if other != axis]
    beyond = ~inner(patch.present, patch.directions[j], system.mesh.halo)
    for k, edges in enumerate(patch.edges):
        doors = beyond & (inner(edges.opening, patch.directions[j], system.mesh.halo) > 0)
        is_dirichlet = isinstance(system.problem.populations[k].sides[axis][j % 2], Dirichlet)
        is_open[index_of(k, *face)] = doors.any(axis=axis) | is_dirichlet
    return global_sum(system.comm, is_open) > 0


def _pieces(is_open: Array) -> Iterator[Array]:
    if is_open.ndim < 2:
        starts = np.diff(np.atleast_1d(is_open), prepend=False) & is_open
        labels = (np.cumsum(starts) * is_open).reshape(is_open.shape)
    else:
        from scipy import ndimage

        labels = ndimage.label(is_open)[0]
    return (np.asarray(labels == label) for label in range(1, labels.max() + 1))


def doors(system: System, leaving: dict[int, Array]) -> dict[str, Array]:
    """Their `name`, `extent` [door, axis, end] and `outflow` [population, door, level]."""
    names = []
    extents = []
    outflows = []
    for j, flow in leaving.items():
        axis = j // 2
        pieces = list(_pieces(open_points(system, j).any(axis=0)))
        others = [line for other, line in enumerate(system.mesh.axes) if other != axis]
        for number, piece in enumerate(pieces, start=1):
            side = AXIS_NAMES[axis] + "-+"[j % 2]
            names.append(f"{side} {number}" if len(pieces) > 1 else side)
            along = zip(others, np.nonzero(np.atleast_1d(piece)), strict=False)
            extent = [
                a.position(np.array([i.min(), i.max()])) + np.array([-0.5, 0.5]) * a.spacing
                for a, i in along
            ]
            extent.insert(axis, np.full(2, system.problem.game.box.intervals[axis][j % 2]))
            extents.append(extent)
            outflows.append(accumulated(system, flow[:, :, piece].sum(axis=-1)))
    return {
        "name": np.array(names, "S"),
        "extent": np.array(extents),
        "outflow": np.stack(outflows, axis=1),
    }
