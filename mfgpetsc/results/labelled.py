"""A solution as an xarray Dataset."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import InputError

if TYPE_CHECKING:
    from xarray import Dataset

    from .solution import Solution

# A name, its dimensions and its values.
Item = tuple[str, tuple[str, ...], Any]


def labelled(solution: Solution) -> Dataset:
    try:
        import xarray
    except ImportError as error:
        raise ImportError("to_xarray() needs xarray: pip install 'mfgpetsc[xarray]'") from error

    coordinates, variables = list(_coordinates(solution)), list(_variables(solution))
    own = [name for name, _, _ in coordinates + variables]
    if twice := {name for name in own if own.count(name) > 1}:
        raise InputError(
            f"to_xarray() needs the name {min(twice)!r} for itself. Give that axis another name."
        )
    time, step = (("t",), ("step",)) if hasattr(solution, "t") else ((), ())
    for kind, named in (("coupling", solution.couplings), ("price", solution.prices)):
        for name, values in named.items():
            is_field = values.ndim > 1 or (not time and name not in solution._scalars)
            dimensions = step + solution.axes * is_field
            # The mean of wealth is often called wealth, like its axis.
            free = f"{name}_{kind}" if name in own else name
            variables.append((free, dimensions, values if dimensions else values[0]))
    return xarray.Dataset(
        {name: (dimensions, values) for name, dimensions, values in variables},
        {name: (dimensions, values) for name, dimensions, values in coordinates},
        {name: _for_netcdf(value) for name, value in solution.attributes.items()},
    )


def _coordinates(solution: Solution) -> Iterator[Item]:
    lines: list[tuple[str, Any]] = []
    if hasattr(solution, "t"):
        lines += [("t", solution.t), ("step", (solution.t[1:] + solution.t[:-1]) / 2)]
    lines += zip(solution.axes, solution.x, strict=True)
    lines += [("axis", list(solution.axes)), ("population", list(solution.populations))]
    lines += [("door", list(solution.doors))]
    return ((name, (name,), values) for name, values in lines if len(values))


def _variables(solution: Solution) -> Iterator[Item]:
    time, step = (("t",), ("step",)) if hasattr(solution, "t") else ((), ())
    owns = list(solution.populations.values())

    def of_each(name: str, dimensions: tuple[str, ...], read: Any) -> Item:
        if not owns:
            return name, dimensions, read(solution)
        return name, ("population", *dimensions), np.array([read(own) for own in owns])

    def series(values: Any) -> Any:
        return values if time else values[..., 0]

    yield of_each("u", time + solution.axes, lambda own: own.u)
    yield of_each("m", time + solution.axes, lambda own: own.m)
    if hasattr(solution, "mass"):  # A checkpoint has only u and m.
        yield of_each("drift", (*step, "axis", *solution.axes), lambda own: own.drift)
    for name in ("mass", "cost", "outflow", "entered", "died"):
        if name in solution._own.tables:
            yield of_each(name, time, lambda own, name=name: series(own._own.tables[name]))
    if solution.doors:
        yield of_each(
            "door_outflow", ("door", *time), lambda own: series(np.array([*own.doors.values()]))
        )
    if solution.obstacle is not None:
        yield "obstacle", solution.axes, solution.obstacle


def _for_netcdf(value: Any) -> Any:
    """Its attributes can be neither booleans nor tables."""
    if isinstance(value, bool | np.bool_):
        return int(value)
    return value.ravel() if isinstance(value, np.ndarray) else value
