"""Tables with one row for each point, such as lon,lat,people."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from .axis_names import axis_numbers, is_named, plain_name
from .request import Request
from .stored import Stored, StoredAxis

# So few rows of small whole numbers may fill half a grid by chance.
FEW_ROWS = 16


class PointList(NamedTuple):
    """The columns of the coordinates and of the values."""

    coordinates: list[int]
    values: int
    warnings: tuple[str, ...]


def find_point_list(
    headings: Sequence[str], column: Callable[[int], Sequence[Hashable]], request: Request
) -> PointList | None:
    """The table as a list, if its headings name all axes, or its columns run through a grid."""
    dimensions = len(request.shape)
    if len(headings) <= dimensions:
        return None
    numbers = axis_numbers([StoredAxis(heading) for heading in headings], request)
    coordinates = [k for k, number in enumerate(numbers) if number is not None]
    if len(coordinates) < dimensions:
        coordinates = _columns_of_a_lattice(len(headings), column, dimensions)
    if not coordinates:
        return None
    others = [k for k in range(len(headings)) if k not in coordinates]
    values = _value_column(others, headings, request)
    if all(headings[k] for k in coordinates):
        return PointList(coordinates, values, ())
    warning = (
        f"The {request.source} is read as a list of points, with the values in column "
        f"{values + 1}, since other columns run through a grid. To confirm that, head them "
        f"{', '.join(request.axis_names)}. If all are values, give them as a NumPy array."
    )
    return PointList(coordinates, values, (warning,))


def quantity_names(what: str) -> set[str]:
    """The headings of a column with this quantity, such as 'density' for the initial density."""
    return {what.lower(), what.lower().rpartition(" ")[-1].strip("'")}


def _columns_of_a_lattice(
    count: int, column: Callable[[int], Sequence[Hashable]], dimensions: int
) -> list[int]:
    """Neighbouring columns that run through the points of a grid, if there are any."""
    if dimensions == 1:
        return []
    # They may follow a row number, or the values.
    for start in range(min(2, count - dimensions + 1)):
        numbers = list(range(start, start + dimensions))
        if _is_lattice([column(k) for k in numbers]):
            return numbers
    return []


def _is_lattice(columns: Sequence[Sequence[Hashable]]) -> bool:
    """Whether all rows differ, and are too many of their values' combinations for chance."""
    rows = len(columns[0])
    sizes = [len(set(cells)) for cells in columns]
    if min(sizes) < 2 or rows <= 2 ** len(columns) or len(set(zip(*columns, strict=True))) < rows:
        return False
    combinations = math.prod(sizes)
    return rows == combinations or rows > max(combinations / 2, FEW_ROWS)


def _value_column(others: list[int], headings: Sequence[str], request: Request) -> int:
    names = quantity_names(request.what)
    of_quantity = [k for k in others if plain_name(headings[k]) in names]
    named = [k for k in others if is_named(headings[k])]
    for candidates in (others, of_quantity, named):
        if len(candidates) == 1:
            return candidates[0]
    listed = ", ".join(headings[k] or f"column {k + 1}" for k in named or others)
    raise InputError(
        f"{request.source}: this list of points has several columns of values ({listed}). "
        f"Keep one, or head it '{min(names, key=len)}'."
    )


def from_point_list(
    columns: Sequence[StoredAxis], values: Array, place_of: Callable[[int], str], request: Request
) -> Stored:
    """The grid that the points fill. Each of the `columns` has one coordinate for each row."""
    axes = []
    indices = []
    for column in columns:
        if column.points is None or not np.isfinite(column.points).all():
            raise InputError(
                f"{request.source}: in a list of points each coordinate must be a number, and "
                f"not all under '{column.name}' are."
            )
        points, index = np.unique(column.points, return_inverse=True)
        axes.append(replace(column, points=points))
        indices.append(index)
    shape = tuple(int(index.max(initial=-1)) + 1 for index in indices)
    order = np.lexsort(indices[::-1])
    repeats = np.flatnonzero(~np.diff(np.array(indices)[:, order]).any(axis=0))
    if repeats.size:
        raise InputError(
            f"{place_of(int(order[repeats[0] + 1]))}: this point is listed twice. "
            "Give one row for each point."
        )
    if len(values) != math.prod(shape):
        raise InputError(
            f"{request.source}: this list has {len(values):,} points, but its coordinates make a "
            f"grid of {' by '.join(map(str, shape))}. Give a row for every point of a grid, with 0 "
            "where there is nothing."
        )
    rows = order.reshape(shape)
    return Stored.of(values[rows], axes=tuple(axes), place_of=lambda at: place_of(int(rows[at])))
