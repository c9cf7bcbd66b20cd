"""Read one array from a MATLAB file of version 4 to 7. Version 7.3 is HDF5."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from .request import Request
from .stored import Stored
from .variable_choice import chosen, dotted

# SciPy holds a variable twice while it unpacks it.
LOADING_BYTES = 16
_BYTE_CLASSES = ("logical", "int8", "uint8")


def read_matlab(path: Path, name: str, request: Request) -> Stored:
    """The variable or field `name`, or the file's only one if `name` is empty."""
    from scipy import sparse

    name = dotted(name)
    source = request.source
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern objects, which are refused below.
            variable, content = _load_variable(path, name.partition(".")[0], request)
        arrays = _arrays_in(variable, content)
        name = chosen(list(arrays), name, path, source)
        values = arrays[name]
        if sparse.issparse(values):
            return sparse_matrix(values, request)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # SciPy's reader raises a dozen kinds on a damaged file.
        raise InputError(f"{source}: the file is damaged or not MATLAB's ({error}).") from error
    if not hasattr(values, "dtype") or values.dtype.kind not in "biufc":
        raise InputError(
            f"{source}: {name} is text, a cell, an object or an array of structs. "
            "Save a plain array."
        )
    return as_vector(Stored.of(values), request)


def _load_variable(path: Path, name: str, request: Request) -> tuple[str, Any]:
    from scipy import io

    listed = {entry[0]: entry[1:] for entry in io.whosmat(str(path), appendmat=False)}
    name = chosen(list(listed), name, path, request.source)
    shape, kind = listed[name]
    # The header of a sparse matrix, which may be logical, or of a struct does not give its size.
    needed = math.prod(shape) * LOADING_BYTES
    if kind in _BYTE_CLASSES:
        needed //= 8
    elif kind in ("sparse", "struct"):
        needed = path.stat().st_size
    request.require_memory(needed, f"the variable {name}")
    return name, io.loadmat(str(path), appendmat=False, variable_names=[name])[name]


def _arrays_in(name: str, content: Any) -> dict[str, Any]:
    """The content under its name, or, if it is one struct, its fields under theirs."""
    from scipy.io.matlab import MatlabOpaque

    fields = getattr(getattr(content, "dtype", None), "names", None)
    if not fields or content.size != 1 or isinstance(content, MatlabOpaque):
        return {name: content}
    arrays: dict[str, Any] = {}
    for field in fields:
        arrays |= _arrays_in(f"{name}.{field}", content[field].item())
    return arrays


def sparse_matrix(matrix: Any, request: Request) -> Stored:
    matrix = matrix.tocsc()
    # Filling in a matrix with damaged indices would write outside it.
    matrix.check_format(full_check=True)
    return as_vector(Stored.of_sparse(matrix), request)


def as_vector(stored: Stored, request: Request) -> Stored:
    """MATLAB has no arrays of one axis, so a row or a column stands for one."""
    if len(request.shape) == 1 and len(stored.shape) == 2 and min(stored.shape) == 1:
        return replace(stored, shape=(max(stored.shape),), load=lambda: stored.load().ravel())
    return stored
