"""Turn the user's numbers, functions, arrays and files into values on grid points."""

from __future__ import annotations

import numbers
import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..base.arrays import Array, filled, largest
from ..base.errors import InputError
from ..inputs.array_objects import is_array_like
from ..inputs.data import Data
from ..inputs.request import Kind
from .binding import needs_time, require_arguments
from .box import SpatialData
from .common_mistakes import explained
from .grid_data import values_on_grid
from .mesh import Mesh


def sampler(source: SpatialData, mesh: Mesh, what: str, kind: Kind) -> Sampler:
    """A checked function of x. Arrays belong to `mesh`; other grids see the nearest value."""
    if callable(source) or isinstance(source, numbers.Real):
        return Formula(source, what, kind)
    assert not isinstance(source, float)
    if not isinstance(source, Data | str | os.PathLike) and not is_array_like(source):
        raise InputError(
            f"The {what} must be a function, a number, an array or a file, not {source!r}."
        )
    data = source if isinstance(source, Data) else Data(source)
    if data.times is not None and not what.startswith("field"):
        raise InputError(f"The {what} cannot vary in time. Only the `fields` of a Game can.")
    return Table(data, mesh, what, kind)


@dataclass(frozen=True)
class Formula:
    """A number, a function of x, or a function of (t, x)."""

    source: Any
    what: str
    kind: Kind
    is_fixed_table = False
    warnings = ()

    @cached_property
    def varies_in_time(self) -> bool:
        return needs_time(self.source)

    def __call__(self, x: Array, times: Array | None = None) -> Array:
        """Of shape (times, *points) if it varies in time and times are given, else at t = 0."""
        if not self.varies_in_time:
            return sampled(self.source, x, self.what, self.kind)
        values = sampled(self.source, x, self.what, self.kind, _listed(times))
        return values[0] if times is None else values

    def at(self, t: Array, x: Array) -> Any:
        """The unchecked values at pairs of a time and a point."""
        if not callable(self.source):
            return self.source
        return self.source(t, x) if self.varies_in_time else self.source(x)


class Table:
    """An array or a file, brought to the points of a mesh. It is called like a `Formula`."""

    def __init__(self, data: Data, mesh: Mesh, what: str, kind: Kind) -> None:
        self.mesh = mesh
        self.what = what
        self.varies_in_time = data.times is not None
        self.is_fixed_table = not data.resample
        self.times = _listed(data.times)
        if self.varies_in_time:
            self._require_horizon()
        self.values, self.warnings, self.is_on_grid = values_on_grid(data, mesh, what, kind)

    def _require_horizon(self) -> None:
        first, last = self.times[[0, -1]]
        horizon = self.mesh.horizon or 0.0
        rounding = 1e-12 * (last - first)
        if first > rounding or last < horizon - rounding:
            raise InputError(
                f"The times of the {self.what} run from {first} to {last}, and must cover the "
                f"game's, from 0 to {horizon}."
            )

    def __call__(self, x: Array, times: Array | None = None) -> Array:
        t = _listed(times).reshape(-1, *[1] * (x.ndim - 1))
        return np.asfortranarray(self.at(t[0] if times is None else t, x))

    def deposited_on(self, mesh: Mesh) -> Array:
        """On another mesh, with each point's mass shared between the nearest ones there.

        That keeps the mass and the mean, which a market for a stock may have to clear.
        """
        values = self.values
        for k, (own, other) in enumerate(zip(self.mesh.axes, mesh.axes, strict=True)):
            below, share = np.divmod(other.locate(own.points), 1.0)
            masses = np.moveaxis(values, k, -1) * (own.spacing / other.spacing)
            deposit = np.zeros((other.size, *masses.shape[:-1]))
            for step, part in ((0, 1 - share), (1, share)):
                index = other.inside(below.astype(int) + step)
                np.add.at(deposit, index, np.moveaxis(masses * part, -1, 0))
            values = np.moveaxis(deposit, 0, k)
        return values

    def at(self, t: Array, x: Array) -> Array:
        places = zip(self.mesh.axes, x, strict=True)
        index = tuple(axis.inside(np.rint(axis.locate(at)).astype(int)) for axis, at in places)
        if not self.varies_in_time:
            return self.values[index]
        level = np.interp(t, self.times, np.arange(len(self.times)))
        before = np.minimum(level.astype(int), len(self.times) - 2)
        share = level - before
        return (1 - share) * self.values[before, *index] + share * self.values[before + 1, *index]


Sampler: TypeAlias = Formula | Table


def _listed(times: Any) -> Array:
    return np.zeros(1) if times is None else np.ravel(times)


def sampled(source: Any, x: Array, what: str, kind: Kind, times: Array | None = None) -> Array:
    """A number or a function of x at these points; with `times`, a function of (t, x)."""
    if not callable(source):
        return checked(source, x, what, kind, times)
    require_arguments(source, "x" if times is None else "tx", what)

    def at(points: Array) -> Array:
        t = () if times is None else (times.reshape(-1, *[1] * (x.ndim - 1)),)
        points = points.view()
        points.flags.writeable = False
        with explained(what):
            return checked(source(*t, points), points, what, kind, times)

    values = at(x)
    # A sum over all the points at hand would make the answer depend on the grid and the ranks.
    if x.size:
        for share in (0.0, 0.3, 0.6):
            one: Any = (..., *(slice(int(share * n), int(share * n) + 1) for n in x.shape[1:]))
            if not np.allclose(
                at(x[one]), values[one], rtol=1e-9, atol=1e-13 * largest(1.0 * values)
            ):
                raise InputError(
                    f"The {what} must act on x point by point. To sum over the coordinates, give "
                    "axis=0, as in np.sum(x**2, axis=0) and np.linalg.norm(x, axis=0)."
                )
    return values


def checked(values: Any, x: Array, what: str, kind: Kind, times: Array | None = None) -> Array:
    """What a user's function returned at x (and at these times), as a full and valid array."""
    shape = x.shape[1:] if times is None else (times.size, *x.shape[1:])
    field = broadcast(values, shape, what)
    wrong = ~np.isfinite(field)
    if kind == "density":
        wrong |= field < 0
    elif kind == "mask":
        wrong |= (field != 0) & (field != 1)
    if wrong.any():
        index = tuple(np.argwhere(wrong)[0])
        rule = {"number": "finite", "density": "finite and not negative", "mask": "true or false"}
        raise InputError(
            f"The {what} is {field[index]:g} at {place(x, index, times)}; it must be {rule[kind]}."
        )
    return field.astype(bool) if kind == "mask" else field


def broadcast(values: Any, shape: tuple[int, ...], what: str) -> Array:
    values = np.asarray(values)
    if values.dtype.kind not in "biuf":
        raise InputError(f"The {what} must give real numbers, not {values.dtype} values.")
    try:
        return filled(values, shape)
    except ValueError:
        raise InputError(
            f"The {what} gave the shape {values.shape} where {shape} was due. "
            "The coordinates are x[0], x[1] and x[2]."
        ) from None


def place(x: Array, index: tuple[int, ...], times: Array | None = None) -> str:
    """Name the point with this index, which starts with a time index if there are times."""
    point = [component[index[len(index) - x.ndim + 1 :]] for component in x]
    where = f"x = ({', '.join(f'{value:.4g}' for value in point)})"
    return where if times is None else f"t = {times.flat[index[0]]:.4g}, {where}"
