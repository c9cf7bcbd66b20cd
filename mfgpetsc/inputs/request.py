"""What a reader is asked for: the quantity, the box that it is for, and the memory on hand."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ..base.errors import InputError
from .shapes import Shape

Kind: TypeAlias = Literal["number", "density", "mask"]
Interval: TypeAlias = tuple[float, float]

GB = 1e9


@dataclass(frozen=True)
class Request:
    """An array of `shape`, indexed by x, y and z, after t if it is `timed`.

    what: the quantity, as messages call it, such as "initial density".
    names, intervals: those of the box's axes, where they are known.
    memory, memory_source: the bytes that reading may take, and what sets that limit.
    file: the name under which the user gave the file, if it is one.
    """

    shape: Shape
    what: str
    kind: Kind
    timed: bool = False
    names: tuple[str, ...] = ()
    intervals: tuple[Interval, ...] = ()
    memory: float = math.inf
    memory_source: str = ""
    file: str = ""

    @property
    def source(self) -> str:
        """How a message about these data begins."""
        return f"{self.what} {self.file}".rstrip()

    @property
    def letters(self) -> str:
        return ("txyz" if self.timed else "xyz")[: len(self.shape)]

    @property
    def axis_names(self) -> tuple[str, ...]:
        if not self.names:
            return tuple(self.letters)
        return ("t",) * self.timed + self.names

    def interval(self, axis: int) -> Interval | None:
        """The bounds of the box along one axis of the array; None for time."""
        if not self.intervals or axis < self.timed:
            return None
        return self.intervals[axis - self.timed]

    def require_memory(self, needed: float, content: str) -> None:
        if needed > self.memory:
            raise InputError(
                f"{self.source}: {content} would take about {needed / GB:,.3g} GB of memory on "
                f"each rank; there are {max(self.memory, 0) / GB:,.3g} GB, according to "
                f"{self.memory_source}. Save the data at a lower resolution, or allow more memory."
            )
