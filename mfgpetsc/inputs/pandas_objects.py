"""Read a pandas Series or DataFrame, whose index and column labels are its coordinates."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from .axis_names import axis_numbers
from .conventions import described_axis
from .edge_labels import axis_from_labels, unheaded_coordinates
from .point_lists import PointList, find_point_list, from_point_list
from .request import Request
from .shapes import fits
from .stored import Stored, StoredAxis


def read_series(series: Any, request: Request) -> Stored:
    index = series.index
    values = _numbers(series, request)
    if index.nlevels > 1 and len(request.shape) > 1:
        levels = [_axis(index.get_level_values(k), request) for k in range(index.nlevels)]
        return _listed(levels, values, request)
    return Stored.of(values, axes=(_axis(index, request),))


def read_frame(frame: Any, request: Request) -> Stored:
    is_grid = None not in request.shape and fits(frame.shape, request.shape)
    if not is_grid and (listed := _as_list(frame, request)):
        return listed
    if len(request.shape) == 1 and frame.shape[1] == 1:
        return read_series(frame.iloc[:, 0], request)
    rows = _axis(frame.index, request)
    if not is_grid and frame.shape[1] > 1:
        first = StoredAxis(str(frame.columns[0]))
        if axis_numbers([first], request) != [None] or first.name == "index":
            rows = _axis(frame.iloc[:, 0], request)
            frame = frame.iloc[:, 1:]
    values = _numbers(frame, request)
    axes = (rows, _axis(frame.columns, request))
    return Stored.of(values, axes=axes, warnings=unheaded_coordinates(values, axes, request))


def _as_list(frame: Any, request: Request) -> Stored | None:
    """The frame as one row for each point, whose coordinates are in its columns or its index."""
    index = frame.index
    columns = [frame.iloc[:, k] for k in range(frame.shape[1])]
    if any(name is not None for name in index.names) or index.nlevels > 1:
        columns = [index.get_level_values(k) for k in range(index.nlevels)] + columns
    headings = [column.name if isinstance(column.name, str) else "" for column in columns]
    found: PointList | None = find_point_list(headings, lambda k: list(columns[k]), request)
    if found is None:
        return None
    axes = [replace(_axis(columns[k], request), name=headings[k]) for k in found.coordinates]
    stored = _listed(axes, _numbers(columns[found.values], request), request)
    return replace(stored, warnings=found.warnings)


def _listed(columns: list[StoredAxis], values: Array, request: Request) -> Stored:
    return from_point_list(columns, values, lambda row: f"{request.source}, row {row}", request)


def _axis(labels: Any, request: Request) -> StoredAxis:
    name = labels.name if isinstance(labels.name, str) else ""
    points = np.asarray(getattr(labels, "mid", labels))  # Intervals have their middles.
    if points.dtype.kind in "iufmM":
        return described_axis(name, points, {}, request.source)
    return axis_from_labels(name, [str(label) for label in points])


def _numbers(table: Any, request: Request) -> Array:
    values = np.asarray(table)
    if values.dtype != object:
        return values
    try:
        return np.where(np.asarray(table.isna()), np.nan, values).astype(float)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{request.source}: not all values are real numbers ({error}). "
            "Drop the columns of text, or make them the index."
        ) from error
