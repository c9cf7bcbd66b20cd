"""A sum of products of fields, in one pass over memory."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array
from . import address, call, library

DOUBLE = 8


def has_runs(field: Array) -> bool:
    """Whether the field's time and first space axis lie in one piece, and there are kernels."""
    return (
        bool(library())
        and field.strides[:2] == (DOUBLE, DOUBLE * len(field))
        and field.shape[-1] > 1
    )


def sum_products(terms: Sequence[tuple[Array, Array, int]]) -> Array:
    """The sum of a·b over the terms (a, b, lag), with b taken `lag` nodes later.

    Where that node does not exist, a must be zero, and b is read from the next padded point.
    """
    result = np.empty(terms[0][0].shape, order="F")
    arrays = [(result, 0), *(pair for a, b, lag in terms for pair in ((a, 0), (b, lag)))]
    table = [((address(a) or 0) + DOUBLE * lag, *a.strides[2:], 0, 0)[:3] for a, lag in arrays]
    rows = np.array((*result.shape[2:], 1, 1), np.int64)
    call("sum_products", len(result) * result.shape[1], rows, len(terms), np.array(table, np.int64))
    return result
