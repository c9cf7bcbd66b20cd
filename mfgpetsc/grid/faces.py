"""The exchange of the outermost points' lines with the ranks beyond each side of a block."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..kernels import call
from ..kernels.ordering import Beyond, Ordering, face
from ..runtime.parallel import MPI
from .layout import Layout

TAG = 7700


def _rank_beyond(layout: Layout, side: int) -> int | None:
    ranks = layout.partition.ranks
    axis = side // 2
    place = list(map(int, np.unravel_index(layout.comm.rank, ranks, order="F")))
    place[axis] += 1 if side % 2 else -1
    if not (layout.periodic[axis] or 0 <= place[axis] < ranks[axis]):
        return None
    return int(np.ravel_multi_index(place, ranks, mode="wrap", order="F"))


class Faces:
    """An exchange returns the ghosts' lines as `ordering` numbers them; None if there are none."""

    def __init__(self, layout: Layout) -> None:
        self.comm = layout.comm
        ranks = [_rank_beyond(layout, side) for side in range(2 * len(layout.shape))]
        kinds = {None: Beyond.NOTHING, self.comm.rank: Beyond.OWN_POINTS}
        self.ordering = Ordering(layout.shape, [kinds.get(rank, Beyond.GHOSTS) for rank in ranks])
        self.slots = np.zeros(0, np.int32)
        self.messages: list[tuple[int, int | None, slice]] = []
        for side, rank in enumerate(ranks):
            if rank not in kinds:
                start = self.slots.size
                slots = self.ordering.slots[face(side)]
                self.slots = np.append(self.slots, slots.ravel(order="F"))
                self.messages.append((side, rank, slice(start, self.slots.size)))

    def of_packed(self, x: Array) -> Array | None:
        if not self.messages:
            return None
        lines = np.empty((self.slots.size, x.shape[1]), np.float32)
        call("select_lines", *lines.shape, self.slots, x, lines)
        return self._exchanged(lines)

    def of_doubles(self, x: Array) -> Array | None:
        if not self.messages:
            return None
        lines = x.reshape(self.ordering.slots.size, -1)
        return self._exchanged(lines[self.ordering.points[self.slots]])

    def _exchanged(self, lines: Array) -> Array:
        ghosts = np.empty_like(lines)
        requests = []
        for side, rank, part in self.messages:
            requests.append(self.comm.Irecv(ghosts[part], rank, TAG + (side ^ 1)))
            requests.append(self.comm.Isend(lines[part], rank, TAG + side))
        MPI.Request.Waitall(requests)
        return ghosts
