"""How the points are shared out among the ranks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base.errors import InputError


@dataclass(frozen=True)
class Partition:
    """`counts[axis][i]` points go to the i-th rank along that axis; x varies fastest by rank."""

    counts: tuple[tuple[int, ...], ...]

    @classmethod
    def even(cls, shape: Sequence[int], ranks: Sequence[int]) -> Partition:
        return cls(
            tuple(
                tuple(n // parts + (i < n % parts) for i in range(parts))
                for n, parts in zip(shape, ranks, strict=True)
            )
        )

    @property
    def ranks(self) -> tuple[int, ...]:
        return tuple(map(len, self.counts))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(sum, self.counts))

    def block(self, rank: int) -> tuple[slice, ...]:
        place = np.unravel_index(rank, self.ranks, order="F")
        return tuple(
            slice(sum(counts[:i]), sum(counts[: i + 1]))
            for counts, i in zip(self.counts, place, strict=True)
        )

    def merged(self, axes: Sequence[int]) -> Partition:
        """The partition after each rank has merged its own points in pairs along these axes."""
        return Partition(
            tuple(
                tuple((n + 1) // 2 for n in counts) if axis in axes else counts
                for axis, counts in enumerate(self.counts)
            )
        )

    def numbers(self, indices: Sequence[np.ndarray]) -> np.ndarray:
        """The global numbers of a block of points, which run through one rank after another."""
        number = 0
        stride = 1
        before = []
        later = 1
        # Along each axis: where the owner's share starts, how long it is, and the place in it.
        for counts, index in zip(self.counts, np.ix_(*indices), strict=True):
            starts = np.cumsum((0, *counts))
            owner = np.searchsorted(starts, index, side="right") - 1
            length = np.array(counts)[owner]
            number = number + (index - starts[owner]) * stride
            stride = stride * length
            before.append((starts[owner], length))
        for axis in reversed(range(len(before))):
            start, length = before[axis]
            number = number + start * math.prod(self.shape[:axis]) * later
            later = later * length
        return np.asfortranarray(number)


def fits(shape: Sequence[int], ranks: Sequence[int], halo: int) -> bool:
    return all(n >= halo * parts for n, parts in zip(shape, ranks, strict=True))


def rank_grid(
    shape: Sequence[int], size: int, given: Sequence[int | None], halo: int = 2
) -> tuple[int, ...]:
    """The ranks along each axis that cut the fewest links and respect those that are given."""
    divisors = [n for n in range(1, size + 1) if size % n == 0]
    choices = itertools.product(*(divisors if n is None else [n] for n in given))
    grids = [ranks for ranks in choices if math.prod(ranks) == size]
    if not grids:
        raise InputError(
            f"The -da_processors_* options do not multiply to the {size} ranks in use."
        )
    grids = [ranks for ranks in grids if fits(shape, ranks, halo)]
    if not grids:
        raise InputError(
            f"{size} ranks are more than this grid of {' x '.join(map(str, shape))} points can "
            f"take: each needs a block of at least {halo} points along every axis. Use fewer "
            "ranks, a larger -mfg_n, or other -da_processors_* values."
        )
    return min(grids, key=lambda ranks: sum(r / n for r, n in zip(ranks, shape, strict=True)))
