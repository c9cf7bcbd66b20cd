"""The content of a result file, in memory."""

from __future__ import annotations

import contextlib
import itertools
import math
import pickle
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array, index_of

if TYPE_CHECKING:
    from ..grid.partition import Partition

# Fields pass through rank 0 in pieces of about this many values.
BATCH_VALUES = 2**21
# No message holds more values than this. MPI counts its bytes in 32 bits.
MESSAGE_VALUES = 2**24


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
    _gathered: dict[str, Array] = field(default_factory=dict, init=False, repr=False)

    @property
    def is_spread(self) -> bool:
        return self.partition is not None and self.comm.size > 1

    @property
    def is_writer(self) -> bool:
        """Whether this is the rank that writes files."""
        return self.comm is None or self.comm.rank == 0

    def collectively(self) -> contextlib.AbstractContextManager[None]:
        """Share a failure among the record's ranks. A loaded one has none, and needs no MPI."""
        if self.comm is None:
            return contextlib.nullcontext()
        from ..runtime.parallel import collectively

        return collectively(self.comm)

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
            yield part, self._joined(block, everywhere=False) if self.is_spread else block

    def whole(self, name: str) -> Array:
        """The field on every rank. Collective."""
        block = self.fields[name]
        return self._joined(block, everywhere=True) if self.is_spread else block

    def gather(self) -> None:
        """Give every rank the `whole_fields` of this record and of its groups. Collective."""
        if self.whole_fields is None:
            self._gathered = {name: self.whole(name) for name in self.fields}
        for group in self.groups.values():
            group.gather()

    @property
    def whole_fields(self) -> dict[str, Array] | None:
        """None while they are spread over the ranks."""
        if not self.is_spread:
            return self.fields
        return self._gathered if self._gathered.keys() == self.fields.keys() else None

    def alone(self) -> Record:
        """The same with whole fields and no communicator, once the fields have been gathered."""
        assert self.whole_fields is not None
        groups = {name: group.alone() for name, group in self.groups.items()}
        return Record(self.whole_fields, self.tables, self.attributes, groups=groups)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy belongs to no communicator, and so must be whole."""
        if self.whole_fields is None:
            raise pickle.PicklingError(
                "This solution is spread over the ranks. Call gather() on all of them before "
                "pickling it, or use save()."
            )
        return Record, (self.whole_fields, self.tables, self.attributes, None, None, self.groups)

    def _joined(self, block: Array, *, everywhere: bool) -> Any:
        """The ranks' blocks as one array, on every rank or on rank 0."""
        assert self.partition
        partition = self.partition
        comm = self.comm
        leading = block.shape[: -len(partition.shape)]
        result = None
        with self.collectively():  # Memory may run out on one rank only.
            if everywhere or comm.rank == 0:
                result = np.empty(leading + partition.shape, block.dtype)
        largest = leading + tuple(map(max, partition.counts))
        collect = comm.allgather if everywhere else comm.gather
        for tile in _tiles(largest, MESSAGE_VALUES // comm.size):
            for rank, piece in enumerate(collect(block[tile]) or ()):
                assert result is not None
                result[index_of(..., *partition.block(rank))][tile] = piece
        return result


def _tiles(shape: tuple[int, ...], most: int) -> Iterator[tuple[slice, ...]]:
    """Boxes of at most so many values that cover the shape, and so any smaller one."""
    sides = list(shape)
    while math.prod(sides) > max(most, 1):
        longest = sides.index(max(sides))
        sides[longest] = (sides[longest] + 1) // 2
    axes = zip(shape, sides, strict=True)
    return itertools.product(*([slice(i, i + k) for i in range(0, n, k)] for n, k in axes))
