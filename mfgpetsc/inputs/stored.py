"""An array as a file or an object holds it, with all that is said there about its values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..base.arrays import Array


@dataclass(frozen=True, eq=False)
class StoredAxis:
    """One axis of the array. Any part may be unknown.

    points: the coordinate of each value.
    letter: t, x, y or z, if the source says so apart from the name.
    is_dated: the points are dates, whose unit and origin mean nothing to the game.
    """

    name: str = ""
    points: Array | None = None
    letter: str = ""
    is_dated: bool = False


@dataclass(frozen=True, eq=False)
class Stored:
    """The values are loaded only once their shape and their size have been accepted.

    axes: one for each dimension, or none at all.
    attributes: in NetCDF's conventions, such as `missing_value` and `scale_factor`.
    place_of: names the line of a text file that holds the value with a given index.
    """

    shape: tuple[int, ...]
    load: Callable[[], Any]
    bytes_per_value: int = 8
    axes: tuple[StoredAxis, ...] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)
    place_of: Callable[[tuple[int, ...]], str] | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, values: Array, **more: Any) -> Stored:
        """An array that is in memory already."""
        return cls(values.shape, lambda: values, bytes_per_value=0, **more)

    @classmethod
    def of_sparse(cls, matrix: Any) -> Stored:
        return cls(matrix.shape, matrix.toarray, matrix.dtype.itemsize)
