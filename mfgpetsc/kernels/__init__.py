"""The compiled loops. They are optional: without them NumPy and PETSc's own take over."""

from __future__ import annotations

import ctypes
import functools
import math
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..base.arrays import Array

LANES = 8
CACHE_LINE = 64


@functools.cache
def library() -> ctypes.CDLL | None:
    """The C files as pip built them, or None if there was no C compiler."""
    spec = find_spec(f"{__name__}._level")
    if spec is None:
        return None
    loaded = ctypes.CDLL(spec.origin)
    loaded.combine_float.restype = loaded.combine_double.restype = ctypes.c_double
    return loaded


def address(array: Array | None) -> int | None:
    return None if array is None else array.__array_interface__["data"][0]


def call(name: str, *arguments: Any) -> Any:
    """Call a kernel. Arrays go as pointers, integers as int64_t and other numbers as float."""
    return getattr(library(), name)(*map(_argument, arguments))


def _argument(value: Any) -> Any:
    if value is None or isinstance(value, np.ndarray):
        return ctypes.c_void_p(address(value))
    if isinstance(value, int):
        return ctypes.c_int64(value)
    return ctypes.c_float(value) if isinstance(value, float) else value


def aligned(shape: tuple[int, ...], fill: float | None = None, dtype: Any = np.float32) -> Array:
    """An array in C order that starts on a cache line, as the kernels' vector types require."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    # NumPy asks for huge pages in `empty`, but not in every version's `zeros`.
    raw = np.empty(size + CACHE_LINE, np.uint8)
    start = -raw.__array_interface__["data"][0] % CACHE_LINE
    array = raw[start : start + size].view(dtype).reshape(shape)
    if fill is not None:
        array.fill(fill)
    return array
