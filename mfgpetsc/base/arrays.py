"""The array convention of the whole package.

A field has the logical shape (time, x[, y[, z]]) and Fortran order. That is the shape of the
output file and the memory layout of a DMDA whose degrees of freedom are the time steps.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def index_of(*parts: Any) -> Any:
    """An index from unpacked parts, which NumPy's type hints cannot follow."""
    return parts


def zeros(shape: tuple[int, ...]) -> Array:
    return np.zeros(shape, order="F")


def filled(values: Array | float, shape: tuple[int, ...]) -> Array:
    """A new field of this shape, with `values` broadcast into it."""
    field = np.empty(shape, order="F")
    field[...] = values
    return field


def in_fortran_order(values: Any) -> Any:
    """NumPy gives a product like t·x in C order, and is slow on arrays whose orders differ."""
    return np.asfortranarray(values) if is_in_c_order(values) else values


def is_in_c_order(values: Any) -> bool:
    """Whether it is an array in C order that is not in Fortran order too."""
    return (
        type(values) is np.ndarray and values.flags.c_contiguous and not values.flags.f_contiguous
    )


def largest(values: Array) -> float:
    """The largest absolute value; infinite if there is a NaN, which MPI's maximum could lose."""
    if values.size == 0:
        return 0.0
    size = float(np.maximum(values.max(), -values.min()))
    return np.inf if np.isnan(size) else size
