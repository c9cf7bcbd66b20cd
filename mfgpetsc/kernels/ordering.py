"""Which points share a pack: a wavefront through the block of one rank.

One axis is cut into eight pieces of width w, one for each lane, and the other axes are numbered as
rows. Each lane runs one row behind the lane before it: the point at l·w + i in row r is in lane l
of pack (r + l)·w + i. So every point comes after its lower neighbours and before its upper ones,
and a sweep over packs gives just what a sweep over points in their natural order would.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from ..base.arrays import Array
from . import LANES, aligned

NOWHERE = -1
# The lag costs seven empty rows. With few rows, pieces this long are swept side by side instead.
LONG_PIECE, LONG_PIECE_OF_A_LINE = 128, 8


class Beyond(Enum):
    """What lies beyond one side of a rank's block."""

    NOTHING = auto()
    OWN_POINTS = auto()
    GHOSTS = auto()


def face(side: int) -> tuple:
    """The index of a block's outermost points on the side x−, x+, y−, …"""
    return (*[slice(None)] * (side // 2), slice(-1, None) if side % 2 else slice(1))


class Ordering:
    """`slots[*point]` is 8·pack + lane, and `points[slot]` the point's number in Fortran order.

    `sources[side, slot]` is the neighbour's slot. Ghosts follow the last slot, face after face.
    """

    def __init__(self, shape: Sequence[int], beyond: Sequence[Beyond]) -> None:
        self.packs, self.slots = _wavefront(shape)
        self.points = self.by_slot(np.arange(self.slots.size).reshape(shape, order="F"))
        self.sources = aligned((len(beyond), self.packs * LANES), NOWHERE, np.int32)
        self.ghosts = 0
        for side, outside in enumerate(beyond):
            sources = np.roll(self.slots, -1 if side % 2 else 1, side // 2)
            edge = sources[face(side)]
            if outside is Beyond.GHOSTS:
                numbers = self.packs * LANES + self.ghosts + np.arange(edge.size)
                edge[...] = numbers.reshape(edge.shape, order="F")
                self.ghosts += edge.size
            elif outside is Beyond.NOTHING or shape[side // 2] == 1:
                edge[...] = NOWHERE
            self.sources[side][self.slots.T] = sources.T

    def by_slot(self, values: Array, empty: float = NOWHERE, dtype: type = np.int32) -> Array:
        """One value for each point, moved to its slot."""
        result = aligned((self.packs * LANES,), empty, dtype)
        result[self.slots.T] = values.T
        return result


def _wavefront(shape: Sequence[int]) -> tuple[int, Array]:
    def plan(axis: int) -> tuple[int, int, int]:
        width = -(-shape[axis] // LANES)
        rows = math.prod(shape) // shape[axis]
        lag = int(width < (LONG_PIECE if rows > 1 else LONG_PIECE_OF_A_LINE) or rows > 2 * LANES)
        return width * (rows + lag * ((shape[axis] - 1) // width)), width, lag

    # Rows arrive in slabs across the last axis, which should therefore fill whole packs.
    axis = min(range(len(shape)), key=lambda a: plan(a)[0] * (1.5 if a == len(shape) - 1 else 1))
    packs, width, lag = plan(axis)
    others = [1 if a == axis else n for a, n in enumerate(shape)]
    rows = np.arange(math.prod(others), dtype=np.int32).reshape(others, order="F")
    lanes, places = np.divmod(np.arange(shape[axis], dtype=np.int32), width)
    along = (lag * lanes * width + places) * LANES + lanes
    along = along.reshape([-1 if a == axis else 1 for a in range(len(shape))])
    return packs, np.add(rows * (width * LANES), along, order="F")
