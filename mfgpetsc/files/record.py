"""The content of a result file, in memory."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array

if TYPE_CHECKING:
    from ..grid.partition import Partition

# Fields pass through rank 0 in pieces of about this many values.
BATCH_VALUES = 2**21


@dataclass
class Record:
    """`fields` hold this rank's block of the partition, or everything if there is none.

    `tables` and `attributes` are the same on all ranks.
    """

    fields: dict[str, Array]
    tables: dict[str, Array]
    attributes: dict[str, Any]
    partition: Partition | None = None
    comm: Any = None
    groups: dict[str, Record] = field(default_factory=dict)

    def shape_of(self, name: str) -> tuple[int, ...]:
        shape = self.fields[name].shape
        if self.partition is None:
            return shape
        return shape[: -len(self.partition.shape)] + self.partition.shape

    def batches(self, name: str) -> Iterator[tuple[slice, Array | None]]:
        """The field in runs of its first index, whole on rank 0 and None elsewhere. Collective."""
        shape = self.shape_of(name)
        has_leading_axis = self.partition is None or len(shape) > len(self.partition.shape)
        length = max(1, BATCH_VALUES * shape[0] // int(np.prod(shape)))
        for start in range(0, shape[0], length) if has_leading_axis else [0]:
            part = slice(start, start + length) if has_leading_axis else slice(None)
            block = np.ascontiguousarray(self.fields[name][part])
            if self.partition is None or self.comm.size == 1:
                yield part, block
            else:
                blocks = self.comm.gather(block)
                yield part, blocks and self._joined(blocks)

    def whole(self, name: str) -> Array:
        """The field on every rank. Collective."""
        if self.partition is None or self.comm.size == 1:
            return self.fields[name]
        return self._joined(self.comm.allgather(self.fields[name]))

    def _joined(self, blocks: list[Array]) -> Array:
        assert self.partition
        space = self.partition.shape
        result = np.empty(blocks[0].shape[: -len(space)] + space, blocks[0].dtype)
        for rank, block in enumerate(blocks):
            place: Any = (..., *self.partition.block(rank))
            result[place] = block
        return result
