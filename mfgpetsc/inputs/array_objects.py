"""Arrays in memory: NumPy's, lists, and those of xarray, pandas, h5py and SciPy."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from .arranging import Arranged, arranged
from .pandas_objects import read_frame, read_series
from .request import Request
from .stored import Stored
from .xarray_objects import read_data_array, read_xarray_dataset


def is_array_like(source: object) -> bool:
    """Asks for no values, which an object may have to load."""
    if isinstance(source, Sequence) or _is_from(source, "xarray", "Dataset"):
        return True
    return np.ndim(source) > 0  # type: ignore[arg-type]


def read_object(source: Any, request: Request) -> Arranged:
    if _is_from(source, "h5py", "Dataset"):
        from .hdf5_datasets import read_dataset

        return read_dataset(source, request)
    return arranged(_stored(source, request), request)


def _stored(source: Any, request: Request) -> Stored:
    if _is_from(source, "xarray", "Dataset"):
        return read_xarray_dataset(source, request)
    if _is_from(source, "xarray", "DataArray") or _is_from(source, "xarray", "Variable"):
        return read_data_array(source, request)
    if _is_from(source, "pandas", "DataFrame"):
        return read_frame(source, request)
    if _is_from(source, "pandas", "Series"):
        return read_series(source, request)
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(source):
        return Stored.of_sparse(source)
    try:
        values = _with_masks(source)
        if values.dtype == object:
            values = values.astype(np.float64)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{request.source}: this is not a rectangular array of real numbers."
        ) from error
    return Stored.of(values, warnings=_lost_labels(source, request))


def _is_from(source: object, library: str, kind: str) -> bool:
    """If the user has not imported a library, we need not either."""
    return library in sys.modules and isinstance(source, getattr(sys.modules[library], kind))


def _with_masks(source: Any) -> Array:
    """NumPy itself would drop the masks of the arrays in a list."""
    if isinstance(source, list | tuple) and _has_mask(source):
        return np.ma.stack([_with_masks(part) for part in source])
    return np.asanyarray(source)


def _has_mask(source: Any) -> bool:
    if isinstance(source, list | tuple):
        return any(map(_has_mask, source))
    return np.ma.is_masked(source)


def _lost_labels(source: Any, request: Request) -> tuple[str, ...]:
    first = source[0] if isinstance(source, list | tuple) and source else None
    if not (_is_from(first, "xarray", "DataArray") or _is_from(first, "pandas", "DataFrame")):
        return ()
    return (
        f"The {request.source} is a list of labelled arrays, whose axis names and coordinates are "
        "not used. Join them into one, as with xarray.concat.",
    )
