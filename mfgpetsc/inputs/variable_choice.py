"""Pick one of the arrays in a file, by the name that follows the file's."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..base.errors import InputError, suggestion


def chosen(names: Sequence[str], name: str, path: Path, source: str, noun: str = "variable") -> str:
    """`name` if it is among the `names`, or the only one of them if it is empty."""
    if not names:
        raise InputError(f"{source}: the file holds no {noun}.")
    if name in names:
        return name
    if name:
        fields = [other for other in names if other.startswith(f"{name}.")]
        if fields:
            raise InputError(
                f"{source}: {name} is a struct ({', '.join(fields)}). "
                f"Name a plain array in it, as in {path}:{fields[0]}."
            )
        raise InputError(f"{source}: there is no {noun} {name}. {suggestion(name, names)}")
    if len(names) > 1:
        raise InputError(
            f"{source}: the file holds several {noun}s ({', '.join(names)}). "
            f"Name one, as in {path}:{names[0]}."
        )
    return names[0]


def dotted(name: str) -> str:
    """MATLAB's s.A, which may also be written as a path of HDF5."""
    return name.strip("/").replace("/", ".")
