"""A result as an xarray Dataset."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import InputError
from ..files.record import Record
from ..files.view import ResultView, door_outflows, whole_fields

if TYPE_CHECKING:
    from xarray import Dataset

# A name, its dimensions and its values.
Item = tuple[str, tuple[str, ...], Any]


def labelled(view: ResultView, population: str | None) -> Dataset:
    """That of one population, or of the whole game."""
    try:
        import xarray
    except ImportError as error:
        raise ImportError("to_xarray() needs xarray: pip install 'mfgpetsc[xarray]'") from error

    names = [] if population else view.names
    part = view.part(population)
    coordinates = list(_coordinates(view, part, names))
    variables = list(_variables(view, part, names))
    own = [name for name, _, _ in coordinates + variables]
    if twice := {name for name in own if own.count(name) > 1}:
        raise InputError(
            f"to_xarray() needs the name {min(twice)!r} for itself. Give that axis another name."
        )
    step = () if view.is_stationary else ("step",)
    for kind, named, dimensions in (
        ("coupling", view.moments, step),
        ("coupling", view.convolutions, step + view.axes),
        ("price", view.prices, step),
    ):
        for name, values in named.items():
            # The mean of wealth is often called wealth, like its axis.
            free = f"{name}_{kind}" if name in own else name
            variables.append((free, dimensions, values if dimensions else values[0]))
    return xarray.Dataset(
        {name: (dimensions, values) for name, dimensions, values in variables},
        {name: (dimensions, values) for name, dimensions, values in coordinates},
        {name: _for_netcdf(value) for name, value in (view.attributes | part.attributes).items()},
    )


def _coordinates(view: ResultView, part: Record, names: list[str]) -> Iterator[Item]:
    lines: list[tuple[str, Any]] = []
    if (t := view.times) is not None:
        lines += [("t", t), ("step", (t[1:] + t[:-1]) / 2)]
    lines += zip(view.axes, view.points, strict=True)
    lines += [("axis", list(view.axes)), ("population", names), ("door", list(door_outflows(part)))]
    return ((name, (name,), values) for name, values in lines if len(values))


def _variables(view: ResultView, part: Record, names: list[str]) -> Iterator[Item]:
    time = () if view.is_stationary else ("t",)
    step = () if view.is_stationary else ("step",)

    def of_each(name: str, dimensions: tuple[str, ...], read: Callable[[Record, str], Any]) -> Item:
        if not names:
            return name, dimensions, read(part, name)
        values = np.array([read(own, name) for own in view.populations])
        return name, ("population", *dimensions), values

    def field(own: Record, name: str) -> Any:
        return whole_fields(own, name)[name]

    def series(own: Record, name: str) -> Any:
        values = own.tables.get(name)
        if values is None:
            values = np.array([*door_outflows(own).values()])
        return values if time else values[..., 0]

    yield of_each("u", time + view.axes, field)
    yield of_each("m", time + view.axes, field)
    if "mass" in part.tables:  # A checkpoint has only u and m.
        yield of_each("drift", (*step, "axis", *view.axes), field)
    for name in ("mass", "cost", "outflow", "entered", "died"):
        if name in part.tables:
            yield of_each(name, time, series)
    if door_outflows(part):
        yield of_each("door_outflow", ("door", *time), series)
    if view.obstacle is not None:
        yield "obstacle", view.axes, view.obstacle


def _for_netcdf(value: Any) -> Any:
    """Its attributes can be neither booleans nor tables."""
    if isinstance(value, bool | np.bool_):
        return int(value)
    return value.ravel() if isinstance(value, np.ndarray) else value
