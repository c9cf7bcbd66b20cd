"""A stencil of any shape on one slab, in single precision; see wide.c."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Sequence
from itertools import accumulate
from operator import mul

import numpy as np

from ..base.arrays import Array
from ..scheme.stencil import Entry, Stencil, centre
from . import address, aligned, call
from .fields import Fields, block

TILE = 32


class _Wide(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("fields", "groups", "terms")),
        *((name, ctypes.c_void_p) for name in ("group", "offsets", "coefficients")),
    )


class WideRows:
    """`shape` is (field, node, *point), and vectors come padded by `halo` layers."""

    def __init__(self, shape: Sequence[int], halo: int) -> None:
        self.fields, *self.shape = shape
        self.halo = halo
        nodes, *points = self.shape
        self._strides = list(accumulate([1, nodes, *(n + 2 * halo for n in points[:-1])], mul))
        self._tiles = math.ceil(nodes * points[0] / TILE) * math.prod(points[1:])
        self.coefficients = aligned((self._tiles, 0, TILE))

    def set(self, stencil: Stencil) -> None:
        """Entries that lead beyond the first or the last node must be zero there."""
        dim = len(self.shape) - 1
        groups = []
        terms = []
        for row, column in sorted({entry[:2] for entry in stencil}):
            others = [e for e in stencil if e[:2] == (row, column) and any(e.offset)]
            groups.append((row, column, len(others)))
            terms += [Entry(row, column, centre(dim)), *others]
        if self.coefficients.shape[1] != len(terms):
            self.coefficients = aligned((self._tiles, len(terms), TILE))
        offsets = np.array([term.offset for term in terms], np.int64) @ self._strides
        self._arrays = np.array(groups, np.int64), offsets, self.coefficients
        self.c = ctypes.byref(
            _Wide(self.fields, len(groups), len(terms), *map(address, self._arrays))
        )
        entries = Fields(dim, (stencil.get(term, 0.0) for term in terms))
        call("set_wide", self.c, block(self.shape, 0), entries)

    def multiply(self, x: Array, y: Array) -> None:
        """x is [field, padded value] with `TILE` spare values, and y a slab of a vector."""
        name = "multiply_wide_float" if x.dtype == np.float32 else "multiply_wide_double"
        call(name, self.c, block(self.shape, self.halo), x, x.shape[1], y)
