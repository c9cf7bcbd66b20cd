"""Products and sums of vectors of one precision, on this rank's part of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array
from . import address, call


def _call(name: str, vectors: Sequence[Array], *arguments: Array) -> float:
    pointers = np.array([address(vector) for vector in vectors], np.uintp)
    real = "float" if vectors[0].dtype == np.float32 else "double"
    return float(call(f"{name}_{real}", vectors[0].size, len(vectors), pointers, *arguments))


def project(vectors: Sequence[Array], w: Array) -> Array:
    products = np.empty(len(vectors))
    _call("project", vectors, w, products)
    return products


def combine(vectors: Sequence[Array], weights: Array, w: Array) -> float:
    """Set w to the weighted sum of the vectors, among which it may be. Returns w · w."""
    return _call("combine", vectors, np.ascontiguousarray(weights, float), w)
