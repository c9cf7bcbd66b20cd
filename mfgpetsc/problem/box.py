"""The state space: a box, the kind of each of its sides, and obstacles inside it."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError, suggestion
from ..base.numbers import MIN_CELLS, count, finite, per_axis
from ..inputs.data import Data

AXIS_NAMES = "xyz"
PERIODIC, WALL, CONSTRAINT = "periodic", "wall", "constraint"

SpatialData: TypeAlias = Callable[..., Any] | Array | str | os.PathLike[str] | float | Data


@dataclass(frozen=True)
class Dirichlet:
    """A side on which u and m are given, each as a number or a function of (t, x)."""

    u: Callable[..., Any] | float
    m: Callable[..., Any] | float = 0.0


@dataclass(frozen=True)
class Exit:
    """A wall that is open wherever `where(x)` holds. An agent who leaves pays `cost`.

    `cost` is a number or a function of (t, x). Without `where` the whole side is open.
    """

    where: Callable[..., Any] | None = None
    cost: Callable[..., Any] | float = 0.0


Side: TypeAlias = str | Dirichlet | Exit
Sides: TypeAlias = tuple[tuple[Side, Side], ...]


@dataclass(frozen=True, eq=False)
class Box:
    """A box in one, two or three dimensions, cut into equal cells.

    bounds: (lower, upper), or one such pair for each axis.
    cells: the number of cells, one for all axes or one for each.
    boundary: "periodic", "wall", "constraint", a `Dirichlet` or an `Exit` for all sides, or a dict
        of them with keys such as "x" (both sides), "x-" and "y+". A key may use an axis's name
        too, as in "wealth-". A side that the dict leaves out is a wall. A wall reflects agents for
        free; at a state constraint they must stop themselves.
    obstacle: true where agents cannot go: a function of x, an array or a file.
    names: what the axes are called in pictures and files, such as ("wealth", "productivity").
    """

    bounds: Sequence[float] | Sequence[Sequence[float]]
    cells: int | Sequence[int]
    boundary: Side | Mapping[str, Side] = "wall"
    obstacle: SpatialData | None = None
    names: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        _ = self.shape, self.sides, self.axis_names  # Reading them checks them.

    @property
    def axis_names(self) -> tuple[str, ...]:
        given = tuple(AXIS_NAMES[: self.dim]) if self.names is None else self.names
        names = tuple(given) if isinstance(given, tuple | list) else (given,)
        words = {name for name in names if isinstance(name, str) and name.strip() and name != "t"}
        if not len(names) == len(words) == self.dim:
            raise InputError(
                f"names must be {self.dim} different words other than 't', one for each axis, "
                f"not {self.names!r}."
            )
        return names  # type: ignore[return-value]

    @property
    def intervals(self) -> tuple[tuple[float, float], ...]:
        table = np.atleast_2d(np.array(self.bounds, dtype=object))
        if table.ndim != 2 or table.shape[1] != 2 or not 1 <= len(table) <= len(AXIS_NAMES):
            raise InputError(
                f"bounds must be (lower, upper), or up to three such pairs, not {self.bounds!r}."
            )
        pairs = tuple((finite(low, "a bound"), finite(high, "a bound")) for low, high in table)
        if any(low >= high for low, high in pairs):
            raise InputError(f"Each lower bound must be below its upper bound: {self.bounds!r}.")
        return pairs

    @property
    def widths(self) -> tuple[float, ...]:
        return tuple(upper - lower for lower, upper in self.intervals)

    @property
    def dim(self) -> int:
        return len(self.intervals)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return per_axis(
            self.cells, self.dim, "cells (-mfg_n)", lambda n, name: count(n, name, MIN_CELLS)
        )

    @property
    def sides(self) -> Sides:
        """The lower and the upper side of each axis."""
        return changed_sides(((WALL, WALL),) * self.dim, self.boundary, self.axis_names)


def changed_sides(sides: Sides, given: Side | Mapping[str, Side], names: Sequence[str]) -> Sides:
    """`names` are those of the axes."""
    letters = AXIS_NAMES[: len(sides)]
    given = (
        _by_letter(given, names) if isinstance(given, Mapping) else dict.fromkeys(letters, given)
    )
    for side in given.values():
        if not isinstance(side, Dirichlet | Exit) and side not in (PERIODIC, WALL, CONSTRAINT):
            kinds = [PERIODIC, WALL, CONSTRAINT, "Dirichlet(u, m)", "Exit(where, cost)"]
            raise InputError(f"{side!r} is no kind of boundary. {suggestion(str(side), kinds)}")
    changed = []
    for axis, (low, high) in zip(letters, sides, strict=True):
        low = given.get(axis + "-", given.get(axis, low))
        high = given.get(axis + "+", given.get(axis, high))
        if (low == PERIODIC) != (high == PERIODIC):
            raise InputError(f"The {axis} axis must be periodic on both sides or on neither.")
        changed.append((low, high))
    return tuple(changed)


def _by_letter(given: Mapping[str, Side], names: Sequence[str]) -> dict[str, Side]:
    """The same sides under keys with x, y and z, which always mean the axes in their order."""
    letters = AXIS_NAMES[: len(names)]
    words = dict(zip(names, letters, strict=True)) | dict(zip(letters, letters, strict=True))
    known = {word + end: letter + end for word, letter in words.items() for end in ("", "-", "+")}
    found: dict[str, Side] = {}
    for key, side in given.items():
        if key not in known:
            raise InputError(f"The box has no side {key!r}. Choose from: {', '.join(known)}.")
        if known[key] in found:
            raise InputError(f"The side {key!r} is given twice, by its name and as {known[key]!r}.")
        found[known[key]] = side
    return found


def misleading_keys(given: Any, names: Sequence[str]) -> list[str]:
    """Warnings of keys in a boundary whose letter is the name of another axis."""
    warnings = []
    if isinstance(given, Mapping):
        for key in given:
            word = key.rstrip("-+")
            if word in list(AXIS_NAMES[: len(names)]) and word in names:
                meant = names[AXIS_NAMES.index(word)]
                if meant != word:
                    warnings.append(
                        f"The side {key!r} belongs to the axis {meant!r}, and not to the one named "
                        f"{word!r}: x, y and z always mean the first, second and third axis."
                    )
    return warnings


def kind_of(side: Side) -> str:
    return side if isinstance(side, str) else type(side).__name__.lower()


def has_side(sides: Sides, kind: type) -> bool:
    return any(isinstance(side, kind) for pair in sides for side in pair)
