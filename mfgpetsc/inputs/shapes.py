"""The shape that an array must have, and why one does not fit."""

from __future__ import annotations

from typing import TypeAlias

from ..base.errors import InputError

# None stands for any length, as in data that will be resampled.
Shape: TypeAlias = tuple[int | None, ...]


def fits(found: tuple[int, ...], needed: Shape) -> bool:
    pairs = zip(found, needed, strict=True)
    return len(found) == len(needed) and all(n >= 2 if k is None else n == k for n, k in pairs)


def require_shape(found: tuple[int, ...], needed: Shape, source: str) -> None:
    if not fits(found, needed):
        raise InputError(f"{source}: {shape_problem(found, needed)}")


def shape_problem(found: tuple[int, ...], needed: Shape) -> str:
    wanted = str(needed).replace("None", "2 or more")
    problem = f"the shape is {found}, but the grid needs {wanted}."
    if fits(found[::-1], needed):
        return f"{problem} Its transpose would fit: the first index, a table's row, is x (or time)."
    if len(found) == len(needed) and None not in needed:
        return f"{problem} For data of another size, use mfg.Data(..., resample=True)."
    return problem
