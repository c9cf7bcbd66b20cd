"""Read an array or a file, and bring it to the points of a mesh."""

from __future__ import annotations

import importlib
import math
import sys
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..inputs.data import Data
from ..inputs.request import Kind, Request
from ..runtime import memory
from .mesh import Mesh
from .passages import closed_passages
from .placement import Stretches, placed, time_doubts
from .resampling import on_grid

# A picture whose pixels the box stretches by more than this factor gets a warning.
STRETCH = 1.05
# A density's value on a side stands apart if the density bends this much more there than beside it.
STANDS_OUT = 4.0
# A share of the mass that is worth a word.
NOTABLE = 1e-3
# For each value on the grid: the result, and the parts from which it is joined.
GRID_BYTES = 24
# The address space that SciPy takes as it loads.
SCIPY_BYTES = 0.12e9


class GridValues(NamedTuple):
    """A new array of floats, or of truth values for a mask, and the warnings about it.

    is_as_given: the data had one value for each grid point, so nothing was resampled.
    """

    values: Array
    warnings: list[str]
    is_as_given: bool


def values_on_grid(data: Data, mesh: Mesh, what: str, kind: Kind) -> GridValues:
    try:
        if kind == "mask" and data.resample:
            _load_libraries()
        return _read_and_placed(data, mesh, _request(data, mesh, what, kind))
    except (MemoryError, ImportError) as error:
        # A compressed struct does not state its size, nor a library what it will reserve.
        if isinstance(error, ImportError) and "failed to map" not in str(error):
            raise
        raise InputError(
            f"Reading the {what} takes more memory than {memory.room_for_data().source} allows. "
            "Save the data at a lower resolution, or allow more memory."
        ) from error


def _load_libraries() -> None:
    """Those for plans reserve much address space, which must be taken before the rest is judged."""
    limits = memory.process_limits()
    if not limits or "scipy.ndimage" in sys.modules:
        return
    if min(limit.size for limit in limits) < memory.BYTES_PER_RANK + SCIPY_BYTES:
        raise MemoryError  # SciPy's own BLAS would wait for memory for ever.
    for name in ("scipy.ndimage", "scipy.sparse.csgraph"):
        importlib.import_module(name)


def _request(data: Data, mesh: Mesh, what: str, kind: Kind) -> Request:
    levels = () if data.times is None else (len(data.times),)
    room = memory.room_for_data()
    return Request(
        shape=levels + ((None,) * mesh.dim if data.resample else mesh.shape),
        what=what,
        kind=kind,
        timed=bool(levels),
        names=mesh.names,
        intervals=tuple(axis.interval for axis in mesh.axes),
        memory=room.size,
        memory_source=room.source,
    )


def _read_and_placed(data: Data, mesh: Mesh, request: Request) -> GridValues:
    from ..inputs.array_sources import read_array  # Late: most games read no data.

    count = math.prod(mesh.shape) * (1 if data.times is None else len(data.times))
    request.require_memory(GRID_BYTES * count, f"its {count:,} values on the grid")
    table = read_array(data.source, request)
    warnings = list(table.warnings)
    if request.timed:
        warnings += time_doubts(table.axes[0], np.array(data.times), table.source)
    if table.is_picture:
        warnings += _stretched(table.values, mesh, request.what)
    given = []
    for k, axis in enumerate(mesh.axes, start=request.timed):
        stretches, doubts = placed(
            table.axes[k],
            table.values.shape[k],
            axis,
            resample=data.resample,
            subject=f"The coordinates of the {table.source} along {request.axis_names[k]}",
        )
        given.append(stretches)
        warnings += doubts
    if request.kind != "mask":
        numbers = table.values.view(np.uint8) if table.values.dtype == bool else table.values
        values = on_grid(numbers, given, mesh)
        if request.kind == "density" and values is not numbers:
            warnings += _point_masses(numbers, given, mesh, request.what)
        return GridValues(np.array(values, float, order="C"), warnings, values is numbers)
    blocked = on_grid(table.values, given, mesh)
    if blocked is not table.values:
        warnings += closed_passages(
            table.values, given, blocked, mesh, request.what, request.memory
        )
    return GridValues(np.array(blocked, order="C"), warnings, blocked is table.values)


def _point_masses(density: Array, given: list[Stretches], mesh: Mesh, what: str) -> list[str]:
    """On a side, a solution's m is a mass over a whole cell. Resampling reads it as a density."""
    apart = 0.0
    for k, (own, axis) in enumerate(zip(given, mesh.axes, strict=True)):
        for end, inward in ((0, 1), (-1, -1)):
            if axis.periodic or len(own) < 4 or own.points[end] != axis.interval[end]:
                continue
            layers = [density.take(end + n * inward, axis=k).sum(dtype=float) for n in range(4)]
            own_bend, next_bend = np.abs(np.diff(layers, 2))
            apart += layers[0] / 2 * (own_bend > STANDS_OUT * next_bend + 1e-9 * layers[0])
    share = apart / (density.sum(dtype=float) or 1.0)
    if share <= NOTABLE:
        return []
    return [
        f"The values of the {what} on a side stand apart from their neighbours, and resampling "
        f"counts them for half a cell. If they are a solution's `m`, that loses {share:.1%} of the "
        "mass: double them first."
    ]


def _stretched(picture: Array, mesh: Mesh, what: str) -> list[str]:
    width, height = (np.ptp(axis.interval) for axis in mesh.axes)
    stretch = width / height * picture.shape[1] / picture.shape[0]
    if 1 / STRETCH <= stretch <= STRETCH or picture.shape == mesh.shape:
        return []
    return [
        f"The picture of the {what} has {picture.shape[0]} by {picture.shape[1]} pixels, and is "
        f"stretched to fill a box of {width:g} by {height:g}."
    ]
