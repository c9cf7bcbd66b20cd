"""Read one array from the HDF5 files of MATLAB, version 7.3, and of Octave."""

from __future__ import annotations

from pathlib import Path

import h5py
import numpy as np

from ..base.errors import InputError
from .conventions import text_of
from .matlab_files import as_vector, sparse_matrix
from .request import Request
from .stored import Stored
from .variable_choice import chosen, dotted

_NUMBER_CLASSES = ("double", "single", "logical", "int", "uint")


def is_matlab(item: h5py.HLObject) -> bool:
    """Whether MATLAB or Octave wrote this variable."""
    marks = ("MATLAB_class", "MATLAB_sparse", "OCTAVE_NEW_FORMAT")
    return any(mark in item.attrs for mark in marks) or "OCTAVE_NEW_FORMAT" in item.parent.attrs


def read_matlab_hdf5(file: h5py.File, path: Path, name: str, request: Request) -> Stored:
    """The variable or field `name`, or the file's only one. It loads while the file is open."""
    variables = _variables_in(file, "")
    # Octave keeps the content of each variable A in A/value.
    name = dotted(name)
    name = name if name in variables else name.replace(".value", "")
    item = variables[chosen(list(variables), name, path, request.source)]
    if "MATLAB_sparse" in item.attrs:
        return _sparse(item, request)
    kind = text_of(item.attrs.get("MATLAB_class", "double"))
    is_full = isinstance(item, h5py.Dataset) and "MATLAB_empty" not in item.attrs
    if not (is_full and kind.startswith(_NUMBER_CLASSES) and item.shape):
        raise InputError(
            f"{request.source}: the variable is not a full array of numbers. Save it as one."
        )
    # Both store an array with its axes reversed.
    stored = Stored(item.shape[::-1], lambda: item[()].T, item.dtype.itemsize)
    return as_vector(stored, request)


def _variables_in(group: h5py.Group, prefix: str) -> dict[str, h5py.HLObject]:
    """By their names in MATLAB, such as s.A for a field of a struct."""
    variables: dict[str, h5py.HLObject] = {}
    for name, item in group.items():
        if item is None or name.startswith("#"):  # MATLAB's own #refs# and #subsystem#
            continue
        is_struct = isinstance(item, h5py.Group) and "MATLAB_sparse" not in item.attrs
        if "OCTAVE_NEW_FORMAT" in item.attrs and "value" in item:
            is_struct = "type" in item and text_of(item["type"][()]) == "scalar struct"
            item = item["value"]
        if is_struct:
            variables |= _variables_in(item, f"{prefix}{name}.")
        else:
            variables[prefix + name] = item
    return variables


def _sparse(group: h5py.Group, request: Request) -> Stored:
    from scipy import sparse

    request.require_memory(2 * sum(part.nbytes for part in group.values()), "the sparse matrix")
    starts = group["jc"][()].astype(np.int64)
    # A matrix of zeros has neither of these.
    rows = np.ravel(group.get("ir", ())).astype(np.int64)
    entries = np.ravel(group.get("data", ()))
    if entries.dtype.names:
        raise InputError(
            f"{request.source}: the values are complex. Give their real part or modulus."
        )
    shape = (int(np.ravel(group.attrs["MATLAB_sparse"])[0]), len(starts) - 1)
    return sparse_matrix(sparse.csc_matrix((entries, rows, starts), shape), request)
