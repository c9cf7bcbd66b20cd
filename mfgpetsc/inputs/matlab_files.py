"""Read one array from a MATLAB file of version 4 to 7. Version 7.3 is HDF5."""

from __future__ import annotations

from pathlib import Path

from ..base.arrays import Array
from ..base.errors import InputError, suggestion


def read_variable(path: Path, name: str, source: str) -> Array:
    """The variable `name`, or the file's only one if `name` is empty."""
    from scipy import io, sparse

    try:
        names = [entry[0] for entry in io.whosmat(str(path), appendmat=False)]
        name = _choose_variable(names, name.lstrip("/"), path, source)
        values = io.loadmat(str(path), appendmat=False, variable_names=[name])[name]
    except InputError:
        raise
    except Exception as error:  # SciPy's reader raises a dozen kinds on a damaged file.
        raise InputError(f"{source}: the file is damaged or not MATLAB's ({error}).") from error
    if values.dtype.kind not in "biufc":
        raise InputError(f"{source}: {name} is text, a cell or a struct. Save a plain array.")
    return values.toarray() if sparse.issparse(values) else values


def _choose_variable(names: list[str], name: str, path: Path, source: str) -> str:
    if not names:
        raise InputError(f"{source}: the file holds no variable.")
    if name and name not in names:
        raise InputError(f"{source}: there is no variable {name}. {suggestion(name, names)}")
    if not name and len(names) > 1:
        raise InputError(
            f"{source}: the file holds several variables ({', '.join(names)}). "
            f"Name one, as in {path}:{names[0]}."
        )
    return name or names[0]


def vector_shape(found: tuple[int, ...], axes: int) -> tuple[int, ...]:
    """MATLAB has no arrays of one axis, so a row or a column stands for one."""
    return (max(found),) if axes == 1 and len(found) == 2 and min(found) == 1 else found
