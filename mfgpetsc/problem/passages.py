"""Find the passages of a plan that resampling closes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..base.arrays import Array
from .mesh import Mesh
from .placement import Stretches
from .resampling import SLIVER

# A passage counts as closed if there is no way round within this many cells.
DETOUR = 3
# The search takes these bytes for each pixel of floor in a blocked cell, and seconds for a million.
SEARCH_BYTES = 350
MOST_SEARCHED = 1_000_000


def closed_passages(
    plan: Array, given: Sequence[Stretches], blocked: Array, mesh: Mesh, what: str, memory: float
) -> list[str]:
    """A warning if the plan has a way through where the grid's `blocked` cells have none."""
    plan, given = _searchable(plan, given, blocked, mesh, memory)
    cells = _cells_of(given, mesh)
    reach = DETOUR + math.ceil(max(np.divide(blocked.shape, plan.shape)))
    pixels = list(_cut_links(plan, blocked, cells, reach))
    # A door in an outer wall leads to no other cell, so look again with floor all around.
    around = [np.r_[0, index + 1, size + 1] for index, size in zip(cells, mesh.shape, strict=True)]
    outer = _cut_links(np.pad(plan, 1), np.pad(blocked, 1), around, reach, to_outside=True)
    pixels += [np.clip(pixel - 1, 0, np.subtract(plan.shape, 1)) for pixel in outer]
    if not pixels:
        return []
    width, pixel = min(
        (_width(plan, pixel, given), tuple(pixel)) for pixel in np.unique(pixels, axis=0)
    )
    where = ", ".join(f"{axis.points[i]:.4g}" for axis, i in zip(given, pixel, strict=True))
    needed = ",".join(
        str(math.ceil(3 * np.ptp(axis.interval) / width - SLIVER)) for axis in mesh.axes
    )
    return [
        f"Resampling the {what} closes a passage about {width:.2g} wide near x = ({where}), since "
        f"every cell that touches a wall is blocked. It needs about -mfg_n {needed}, or a grid of "
        "the plan's own size."
    ]


def _cells_of(given: Sequence[Stretches], mesh: Mesh) -> list[Array]:
    """Along each axis, the cell in which each pixel lies."""
    pairs = zip(mesh.axes, given, strict=True)
    return [Stretches.of(axis).index_at(own.points) for axis, own in pairs]


def _searchable(
    plan: Array, given: Sequence[Stretches], blocked: Array, mesh: Mesh, memory: float
) -> tuple[Array, Sequence[Stretches]]:
    """The plan, with neighbouring pixels of each cell merged if there are too many to search."""
    cells = _cells_of(given, mesh)
    lost = np.count_nonzero(blocked[np.ix_(*cells)] > plan)
    # The other half of the memory is for the plan itself.
    affordable = max(min(MOST_SEARCHED, memory / 2 / SEARCH_BYTES), 1)
    if lost <= affordable:
        return plan, given
    factor = math.ceil((lost / affordable) ** (1 / plan.ndim))
    merged = []
    for k, (own, index) in enumerate(zip(given, cells, strict=True)):
        starts = np.union1d(np.arange(0, len(own), factor), np.flatnonzero(np.diff(index)) + 1)
        plan = np.logical_or.reduceat(plan, starts, axis=k)
        merged.append(own.merged(starts))
    return plan, merged


def _cut_links(
    plan: Array, blocked: Array, cells: list[Array], reach: int, *, to_outside: bool = False
) -> Iterator[Array]:
    """The pixels along the plan's ways between open cells that the grid keeps apart.

    Each open pixel of a blocked cell goes to the open cell that is nearest by way of the floor.
    """
    from scipy import ndimage, sparse
    from scipy.sparse import csgraph

    lost = ~plan & blocked[np.ix_(*cells)]
    links = []
    for k in range(plan.ndim):
        here, ahead = ((*[slice(None)] * k, part) for part in (slice(-1), slice(1, None)))
        found = np.nonzero(~plan[here] & ~plan[ahead] & (lost[here] | lost[ahead]))
        start = np.ravel_multi_index(found, plan.shape)
        links.append([start, start + math.prod(plan.shape[k + 1 :])])
    nodes, ends = np.unique(np.concatenate(links, axis=1), return_inverse=True)
    ends = ends.reshape(2, -1)
    kept = np.flatnonzero(~lost.flat[nodes])
    if not kept.size:
        return
    graph = sparse.csr_matrix((np.ones(ends.shape[1]), tuple(ends)), shape=(len(nodes),) * 2)
    _, towards, nearest = csgraph.dijkstra(
        graph, False, kept, return_predecessors=True, min_only=True
    )
    ends = ends[:, nearest[ends[0]] >= 0]
    pixels = np.transpose(np.unravel_index(nodes, plan.shape))
    cell = np.stack([index[pixels[:, k]] for k, index in enumerate(cells)], axis=-1)
    pairs = cell[nearest[ends]].swapaxes(0, 1)
    doubtful = np.abs(pairs[:, 0] - pairs[:, 1]).sum(axis=1) > 1
    if to_outside:
        outside = ((pairs == 0) | (pairs == np.subtract(blocked.shape, 1))).any(axis=2)
        doubtful &= outside[:, 0] != outside[:, 1]
    pairs, first = np.unique(pairs[doubtful], axis=0, return_index=True)
    for pair, link in zip(pairs, ends.T[doubtful][first], strict=True):
        low = np.maximum(pair.min(axis=0) - reach, 0)
        high = pair.max(axis=0) + reach + 1
        rooms = ndimage.label(~blocked[tuple(map(slice, low, high))])[0]
        if rooms[tuple(pair[0] - low)] != rooms[tuple(pair[1] - low)]:
            for node in link:
                while node >= 0:
                    yield pixels[node]
                    node = towards[node]


def _width(plan: Array, pixel: Array, axes: Sequence[Stretches]) -> float:
    """The shortest stretch of floor through a pixel, along any axis."""
    widths = []
    for k, axis in enumerate(axes):
        line = plan[(*pixel[:k], slice(None), *pixel[k + 1 :])]
        walls = np.r_[-1, np.flatnonzero(line), len(line)]
        after = np.searchsorted(walls, pixel[k])
        first = min(walls[after - 1] + 1, pixel[k])
        end = max(walls[after], first + 1)
        # The pixel on a Dirichlet side is half outside the box, but still a whole pixel.
        widths.append(np.gradient(axis.points)[first:end].sum() if len(axis) > 1 else np.inf)
    return min(widths)
