"""Turn the user's numbers, functions, arrays and files into values on grid points."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ..base.arrays import Array, filled, largest
from ..base.errors import InputError
from ..inputs.array_sources import read_array
from .box import SpatialData
from .common_mistakes import explained, require_arguments
from .mesh import Mesh

Kind = Literal["number", "density", "mask"]


def sampler(source: SpatialData, mesh: Mesh, what: str, kind: Kind) -> Callable[[Array], Array]:
    """A checked function of x. Arrays belong to `mesh`; other grids see the nearest value."""
    if callable(source) or isinstance(source, numbers.Real):
        return lambda x: sampled(source, x, what, kind)
    assert not isinstance(source, float)
    table = read_array(source, mesh.shape, what=what, kind=kind)

    def nearest(x: Array) -> Array:
        places = zip(mesh.axes, x, strict=True)
        index = tuple(axis.inside(np.rint(axis.locate(at)).astype(int)) for axis, at in places)
        return np.asfortranarray(table[index])

    return nearest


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
    for share in (0.0, 0.3, 0.6) if x.size else ():
        one: Any = (..., *(slice(int(share * n), int(share * n) + 1) for n in x.shape[1:]))
        if not np.allclose(at(x[one]), values[one], rtol=1e-9, atol=1e-13 * largest(1.0 * values)):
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
