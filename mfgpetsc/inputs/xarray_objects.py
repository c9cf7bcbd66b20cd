"""Read an xarray object as the file that it would be saved as."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from .auxiliary_coordinates import Auxiliary, with_auxiliaries
from .conventions import DEFAULT_FILLS, described_axis, is_packed, unpacked, with_default_fill
from .request import Request
from .stored import Stored, StoredAxis


def read_xarray_dataset(dataset: Any, request: Request) -> Stored:
    names = list(dataset.data_vars)
    if len(names) != 1:
        raise InputError(
            f"{request.source}: the Dataset holds {len(names)} variables "
            f"({', '.join(map(str, names))}). Give one of them, as in dataset[name]."
        )
    return read_data_array(dataset[names[0]], request)


def read_data_array(array: Any, request: Request) -> Stored:
    """A Variable will do as well: it has names, but no coordinates."""
    if len(array.dims) < len(request.shape) and hasattr(array, "unstack"):
        array = array.unstack()
    coordinates = dict(getattr(array, "coords", {}))
    axes = tuple(_axis(name, coordinates.pop(name, None), request) for name in array.dims)
    attributes = _attributes(array, request.source)
    stored = Stored(array.shape, lambda: _values(array), array.dtype.itemsize, axes, attributes)
    auxiliaries = [
        Auxiliary(str(name), array.get_axis_num(other.dims), other, other.attrs)
        for name, other in coordinates.items()
    ]
    return with_auxiliaries(stored, auxiliaries, request)


def _values(array: Any) -> Array:
    values = array.values
    try:
        return values.astype(float) if values.dtype == object else values
    except (ValueError, TypeError):
        return values  # It is refused for its type.


def _axis(name: object, coordinate: Any, request: Request) -> StoredAxis:
    if coordinate is None:
        return StoredAxis(str(name))
    return described_axis(str(name), coordinate.values, coordinate.attrs, request.source)


def _attributes(array: Any, source: str) -> dict[str, Any]:
    """xarray unpacks the values of a file, but not their valid range or the default fill value."""
    attributes = dict(array.attrs)
    encoding = array.encoding
    stored_type = np.dtype(encoding.get("dtype", float))
    # Only an array that came from a file has a stored type.
    has_default_fill = "dtype" in encoding and "_FillValue" not in encoding
    if not is_packed(encoding):
        return with_default_fill(attributes, stored_type) if has_default_fill else attributes
    if has_default_fill and stored_type.str[1:] in DEFAULT_FILLS:
        fill = np.array([DEFAULT_FILLS[stored_type.str[1:]]], dtype=array.dtype)
        fill *= encoding.get("scale_factor", 1)
        attributes["_FillValue"] = fill + encoding.get("add_offset", 0)
    # Half a unit of the packed integers allows for the rounding in unpacking them.
    for name, margin in (("valid_min", -0.5), ("valid_max", 0.5), ("valid_range", [-0.5, 0.5])):
        bounds = np.ravel(attributes.get(name, []))
        if bounds.dtype.kind in "iu" and bounds.size == np.size(margin):
            attributes[name] = unpacked(bounds + margin, encoding, source)
    return attributes
