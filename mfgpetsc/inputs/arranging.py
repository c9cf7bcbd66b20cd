"""Check the values of a stored array, and put them in the order of the box."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from .axis_names import axis_numbers
from .axis_order import axis_order
from .conventions import is_packed, missing_values, unpacked
from .coordinates import is_monotonic, positions_of
from .request import Request
from .shapes import require_shape
from .stored import Stored, StoredAxis

# For each value: the truth values of the checks, and of the search for closed passages.
CHECK_BYTES = 4


@dataclass(frozen=True, eq=False)
class Arranged:
    """Sound values with the axes of the request, and rising points on the axes that have any.

    The values keep the source's type, or are bool for a mask, and may share its memory.
    """

    values: Array
    source: str
    axes: tuple[StoredAxis, ...]
    warnings: tuple[str, ...] = ()
    is_picture: bool = False


def arranged(stored: Stored, request: Request) -> Arranged:
    axes = stored.axes or (StoredAxis(),) * len(stored.shape)
    kept = _axes_that_count(axes, stored.shape, request)
    axes = tuple(axes[k] for k in kept)
    shape = tuple(stored.shape[k] for k in kept)
    order, warnings = axis_order(axes, shape, request)
    require_shape(tuple(shape[k] for k in order), request.shape, _described(axes, order, request))
    _require_memory(stored, request)
    values = _checked_values(stored, request).reshape(shape).transpose(order)
    rising = []
    for number, k in enumerate(order):
        axis, indices, doubts = _sorted_axis(axes[k], shape[k], request)
        values = values[(slice(None),) * number + (indices,)]
        rising.append(axis)
        warnings += doubts
    return Arranged(values, request.source, tuple(rising), (*stored.warnings, *warnings))


def _axes_that_count(
    axes: tuple[StoredAxis, ...], shape: tuple[int, ...], request: Request
) -> list[int]:
    """All but spare named axes of one value, such as the only time or band of a map."""
    numbers = axis_numbers(axes, request)
    is_spare = [
        size == 1 and bool(axis.name) and number is None
        for size, axis, number in zip(shape, axes, numbers, strict=True)
    ]
    kept = [k for k, spare in enumerate(is_spare) if not spare]
    return kept if len(kept) == len(request.shape) else list(range(len(shape)))


def _described(axes: tuple[StoredAxis, ...], order: list[int], request: Request) -> str:
    names = [axes[k].name for k in order]
    if not (names and all(names)):
        return request.source
    return f"{request.source}, with its axes in the order ({', '.join(names)})"


def _require_memory(stored: Stored, request: Request) -> None:
    points = [axis.points for axis in stored.axes if axis.points is not None]
    copies = is_packed(stored.attributes) + (not all(map(is_monotonic, points)))
    count = math.prod(stored.shape)
    needed = count * (stored.bytes_per_value + 8 * copies + CHECK_BYTES)
    request.require_memory(needed, f"its {count:,} values")


def _checked_values(stored: Stored, request: Request) -> Array:
    source = request.source
    loaded = stored.load()
    values = np.asarray(loaded)
    if values.dtype.kind == "c":
        raise InputError(f"{source}: the values are complex. Give their real part or modulus.")
    if values.dtype.kind not in "biuf":
        raise InputError(f"{source}: the values have the type {values.dtype}, not that of numbers.")
    place_of = stored.place_of or (lambda index: f"{source}, index {list(index)}")
    _refuse(np.ma.getmask(loaded), "is masked out; fill it in", values, place_of)
    for is_missing, problem in missing_values(values, stored.attributes, source):
        _refuse(is_missing, problem, values, place_of)
    values = unpacked(values, stored.attributes, source)
    if values.dtype == bool:
        return values
    _refuse(~np.isfinite(values), "is not a finite number", values, place_of)
    if request.kind == "density":
        _refuse(values < 0, "is negative, which a density cannot be", values, place_of)
    if request.kind == "mask":
        _refuse((values != 0) & (values != 1), "is neither 0 nor 1", values, place_of)
        return values == 1
    return values


def _refuse(
    bad: Array | np.bool_, problem: str, values: Array, place_of: Callable[[tuple[int, ...]], str]
) -> None:
    if count := np.count_nonzero(bad):
        first = tuple(map(int, np.unravel_index(bad.argmax(), bad.shape)))
        others = f" It is the first of {count} such values." if count > 1 else ""
        raise InputError(f"{place_of(first)}: {float(values[first])} {problem}.{others}")


def _sorted_axis(
    axis: StoredAxis, size: int, request: Request
) -> tuple[StoredAxis, Array | slice, list[str]]:
    """The axis with rising points or none, the indices that sort its values, and any warning."""
    points = positions_of(axis)
    unplaced = replace(axis, points=None)
    along = f"along {axis.name} " if axis.name else ""
    if points is None:
        if axis.points is None or (np.diff(axis.points) > 0).all():
            return unplaced, slice(None), []
        doubt = "only number the values, but out of order"
    else:
        if len(points) == size + 1 and is_monotonic(points):  # They are the faces of the cells.
            points = (points[1:] + points[:-1]) / 2
        rising = np.unique(points[np.isfinite(points)])
        if len(points) == len(rising) == size:
            return replace(axis, points=rising), _sorting(points), []
        doubt = "are not one different number for each value"
    warning = (
        f"The coordinates {along}of the {request.source} {doubt}. The values are taken in the "
        "order in which they are stored. Mend the coordinates, or leave them out."
    )
    return unplaced, slice(None), [warning]


def _sorting(points: Array) -> Array | slice:
    """A slice where one will do, since it copies nothing."""
    if is_monotonic(points):
        return slice(None, None, 1 if points[0] < points[-1] else -1)
    return np.argsort(points)
