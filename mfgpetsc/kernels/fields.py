"""Arrays as the loops of the scheme read them; see fields.h."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..base.arrays import Array
from . import address

CHUNK = 256
DOUBLE = 8


def block(shape: Sequence[int], margin: int) -> Array:
    """The nodes and points of this shape, which start `margin` layers inside the ring."""
    return np.array([*(*shape, 1, 1)[:4], len(shape) - 1, margin], np.int64)


class Fields:
    """A C array of Fields. It keeps their values alive.

    Each is a number, or an array that broadcasts to (node, *point) and starts at the ring.
    """

    def __init__(self, dim: int, fields: Iterable[Any]) -> None:
        self._arrays = []
        table: list[int] = []
        for field in fields:
            array, description = _described(field, dim)
            self._arrays.append(array)
            table += description
        # What ctypes passes in place of this object.
        self._as_parameter_ = (ctypes.c_int64 * len(table))(*table)


def _described(field: Any, dim: int) -> tuple[Array, tuple[int, ...]]:
    if type(field) is float:
        return _constant(field)
    array = np.asarray(field, float)
    strides = [
        stride // DOUBLE * (length > 1)
        for stride, length in zip(array.strides, array.shape, strict=True)
    ]
    if not any(strides):
        return _constant(float(array.flat[0]))
    missing = [0] * (dim + 1 - array.ndim)
    return array, (address(array) or 0, *missing, *strides, *[0] * (3 - dim))


@functools.lru_cache(maxsize=64)
def _constant(value: float) -> tuple[Array, tuple[int, ...]]:
    copies = np.full(CHUNK, value)
    return copies, (address(copies) or 0, 0, 0, 0, 0)
