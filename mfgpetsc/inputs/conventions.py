"""NetCDF's attributes for missing and packed values and for axes, wherever they are found."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from .axis_names import usual_letter
from .stored import StoredAxis

# What NetCDF leaves where nothing was written. Bytes have no such value.
DEFAULT_FILLS = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i2": -32767,
    "i4": -2147483647,
    "i8": -9223372036854775806,
    "u2": 65535,
    "u4": 4294967295,
    "u8": 18446744073709551614,
}
# In lower case and without underscores, since writers differ.
_MISSING_MARKS = ("fillvalue", "missingvalue", "nodata", "nodatavalue", "nodatavals")
_LETTERS_BY_MEANING = {
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "degrees_east": "x",
    "degrees_north": "y",
}


def text_of(value: Any) -> str:
    """An attribute that should be text. Files often hold bytes."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else ""


def with_default_fill(attributes: Mapping[str, Any], dtype: np.dtype) -> dict[str, Any]:
    """The attributes of a NetCDF variable, with the fill value that it has if it states none."""
    default = DEFAULT_FILLS.get(dtype.str[1:])
    return dict(attributes) if default is None else {"_FillValue": default, **attributes}


def missing_values(
    values: Array, attributes: Mapping[str, Any], source: str
) -> Iterator[tuple[Array, str]]:
    """Where the stored values are missing, for each way in which that can be said."""
    for name in attributes:
        if str(name).lower().replace("_", "") in _MISSING_MARKS:
            for mark in _numbers(attributes, name, values.dtype, source):
                yield values == mark, f"marks a missing value ({name}); fill it in"
    if values.dtype.kind == "f" and values.itemsize >= 4:
        # No one means this number, so it counts in whatever format it has ended up.
        yield values == DEFAULT_FILLS["f4"], "is NetCDF's mark for a missing value; fill it in"
    values = _with_sign(values, attributes)
    for name, is_beyond, end in (
        ("valid_min", np.less, 0),
        ("valid_max", np.greater, -1),
        ("valid_range", np.less, 0),
        ("valid_range", np.greater, -1),
    ):
        bounds = _numbers(attributes, name, values.dtype, source)
        if bounds.size:
            is_unpacked = values.dtype.kind != "f" and bounds.dtype.kind == "f"
            compared = unpacked(values, attributes, source) if is_unpacked else values
            bound = _with_sign(bounds, attributes)[end]
            problem = f"is beyond the {name} {bound:g}, so it is missing; mend it or the attribute"
            yield is_beyond(compared, bound), problem


def is_packed(attributes: Mapping[str, Any]) -> bool:
    return "scale_factor" in attributes or "add_offset" in attributes


def unpacked(values: Array, attributes: Mapping[str, Any], source: str) -> Array:
    values = _with_sign(values, attributes)
    if not is_packed(attributes):
        return values
    values = values.astype(float)
    for name, operation in (("scale_factor", np.multiply), ("add_offset", np.add)):
        numbers = _numbers(attributes, name, values.dtype, source)
        if numbers.size > 1:
            raise InputError(f"{source}: the attribute {name} must be one number.")
        if numbers.size:
            with np.errstate(all="ignore"):  # What overflows is refused as not finite.
                operation(values, numbers[0], out=values)
    return values


def described_axis(
    name: str, points: Array | None, attributes: Mapping[str, Any], source: str
) -> StoredAxis:
    """An axis from its coordinate variable."""
    if points is None or points.dtype.kind not in "iufmM":
        return StoredAxis(name)
    if points.dtype.kind in "mM":
        seconds = (points - points[:1]) / np.timedelta64(1, "s")
        return StoredAxis(name, seconds, is_dated=True)
    units = text_of(attributes.get("units"))
    meaning = text_of(attributes.get("standard_name"))
    letters = (
        usual_letter(text_of(attributes.get("axis"))),
        _LETTERS_BY_MEANING.get(meaning, usual_letter(meaning)),
        _LETTERS_BY_MEANING.get(units, ""),
    )
    positions = unpacked(points, attributes, source).astype(float)
    for is_missing, _ in missing_values(points, _marks_only(attributes), source):
        positions[is_missing] = np.nan
    return StoredAxis(name, positions, next(filter(None, letters), ""), " since " in units)


def helper_names(attributes: Mapping[str, Any]) -> list[str]:
    """The variables that this one names as its coordinates, their bounds or their projection."""
    keys = ("coordinates", "bounds", "grid_mapping")
    return [name for key in keys for name in text_of(attributes.get(key)).split()]


def _marks_only(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Longitudes that were shifted often keep a stale valid range, which does no harm."""
    return {
        name: attributes[name] for name in ("_FillValue", "missing_value") if name in attributes
    }


def _with_sign(values: Array, attributes: Mapping[str, Any]) -> Array:
    """NetCDF 3 has no unsigned types, and marks the variables that are meant so."""
    if values.dtype.kind == "i" and text_of(attributes.get("_Unsigned")).lower() == "true":
        return values.view(values.dtype.str.replace("i", "u"))
    return values


def _numbers(attributes: Mapping[str, Any], name: str, dtype: np.dtype, source: str) -> Array:
    """An attribute's numbers, rounded as they would be among values of this type."""
    given = attributes.get(name)
    try:
        numbers = np.ravel([] if given is None else given)
        if numbers.dtype.kind not in "biuf":
            numbers = numbers.astype(float)
    except (ValueError, TypeError):
        if name in ("scale_factor", "add_offset"):
            raise InputError(f"{source}: the attribute {name} must be one number.") from None
        return np.empty(0)  # A word such as "none" equals no value.
    with np.errstate(over="ignore"):
        return numbers.astype(dtype) if dtype.kind == "f" else numbers
