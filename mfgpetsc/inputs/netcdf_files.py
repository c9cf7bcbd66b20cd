"""Read one variable from a file in NetCDF 3. NetCDF 4 is HDF5."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from .auxiliary_coordinates import Auxiliary, with_auxiliaries
from .conventions import described_axis, helper_names, text_of, with_default_fill
from .request import Request
from .stored import Stored, StoredAxis
from .variable_choice import chosen


def read_netcdf(path: Path, name: str, request: Request) -> Stored:
    """The variable `name`, or the file's only one if `name` is empty."""
    variables = _variables(path, request)
    name = name.lstrip("/")
    if name not in variables:
        name = chosen(_data_names(variables), name, path, request.source)
    variable = variables[name]
    dimensions = variable.dimensions
    stored = Stored.of(
        variable.data,
        axes=tuple(_axis(dimension, variables, request) for dimension in dimensions),
        attributes=_attributes(variable),
    )
    auxiliaries = []
    for other_name in text_of(stored.attributes.get("coordinates")).split():
        if other := variables.get(other_name):
            along = tuple(dimensions.index(d) for d in other.dimensions if d in dimensions)
            auxiliaries.append(Auxiliary(other_name, along, other.data, _attributes(other)))
    return with_auxiliaries(stored, auxiliaries, request)


def _variables(path: Path, request: Request) -> dict[str, Any]:
    from scipy import io

    # SciPy reads all variables at once, and copies each.
    request.require_memory(2 * path.stat().st_size, "the file")
    try:
        with open(path, "rb") as stream, io.netcdf_file(stream, mmap=False) as file:
            return dict(file.variables)
    except Exception as error:  # SciPy's reader raises many kinds on a damaged file.
        raise InputError(f"{request.source}: this NetCDF 3 file is damaged ({error}).") from error


def _attributes(variable: Any) -> dict[str, Any]:
    # SciPy offers no other list of them.
    return with_default_fill(variable._attributes, variable.data.dtype)


def _data_names(variables: Mapping[str, Any]) -> list[str]:
    """All variables except those that describe the axes of others."""
    helpers = {name for other in variables.values() for name in helper_names(_attributes(other))}
    return [
        name
        for name, variable in variables.items()
        if name not in helpers and name not in variable.dimensions
    ]


def _axis(dimension: str, variables: Mapping[str, Any], request: Request) -> StoredAxis:
    variable = variables.get(dimension)
    if variable is None or variable.dimensions != (dimension,):
        return StoredAxis(dimension)
    return described_axis(dimension, variable.data, _attributes(variable), request.source)
