"""Read one array from a user's HDF5 file, which may be MATLAB's 7.3 or NetCDF 4."""

from __future__ import annotations

from pathlib import Path

import h5py
import numpy as np

from ..base.errors import InputError, suggestion
from .hdf5_opening import open_hdf5
from .matlab_files import vector_shape
from .shapes import Shape, require_shape

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def read_dataset(path: Path, name: str, shape: Shape, axes: str, source: str) -> np.ndarray:
    """The dataset `name`, or the file's only one if `name` is empty, with these `axes` in order."""
    try:
        with open_hdf5(path, written_whole=False) as file:
            dataset = _choose_dataset(file, path, name, source)
            _require_plain_numbers(dataset, source)
            order = _axis_order(dataset, axes)
            found = tuple(dataset.shape[k] for k in order)
            found = vector_shape(found, len(shape)) if _is_by_columns(dataset) else found
            # Checked before reading: the wrong dataset may be far too large for memory.
            require_shape(found, shape, source)
            values = np.flip(dataset[()], _falling_axes(dataset))
            if "_FillValue" in dataset.attrs:
                values = np.ma.masked_equal(values, np.ravel(dataset.attrs["_FillValue"])[0])
            return values.transpose(order).reshape(found)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(f"{source}: the file is damaged or is not HDF5 ({error}).") from error


def _require_plain_numbers(dataset: h5py.Dataset, source: str) -> None:
    kind = np.bytes_(dataset.attrs.get("MATLAB_class", "double")).decode()
    is_odd = "MATLAB_empty" in dataset.attrs or "MATLAB_sparse" in dataset.parent.attrs
    if is_odd or not kind.startswith(_MATLAB_NUMBERS):
        raise InputError(f"{source}: the variable is not a full array of numbers. Save it as one.")
    if np.any(dataset.attrs.get("scale_factor", 1) != 1) or np.any(dataset.attrs.get("add_offset")):
        raise InputError(f"{source}: the values are packed by scale_factor. Save them unpacked.")


def _is_by_columns(dataset: h5py.Dataset) -> bool:
    """MATLAB and Octave store an array with its axes reversed."""
    return "MATLAB_class" in dataset.attrs or "OCTAVE_NEW_FORMAT" in dataset.parent.attrs


def _axis_order(dataset: h5py.Dataset, axes: str) -> list[int]:
    """Where the file keeps each of `axes`: by their names if it gives them all, else in order."""
    names = [dim.label or (dim[0].name.split("/")[-1] if len(dim) else "") for dim in dataset.dims]
    names = ["t" if name.lower() == "time" else name.lower() for name in names]
    if sorted(names) == sorted(axes):
        return [names.index(axis) for axis in axes]
    return list(range(len(names)))[:: -1 if _is_by_columns(dataset) else 1]


def _falling_axes(dataset: h5py.Dataset) -> tuple[int, ...]:
    """Those whose coordinates decrease, as y does in a map."""
    scales = {k: dim[0][()] for k, dim in enumerate(dataset.dims) if len(dim)}
    return tuple(
        k for k, at in scales.items() if at.dtype.kind in "iuf" and (at[1:] < at[:-1]).all()
    )


def _choose_dataset(file: h5py.File, path: Path, name: str, source: str) -> h5py.Dataset:
    if name and isinstance(file.get(name), h5py.Dataset):
        return file[name]
    names = _dataset_names(file)
    if not names:
        raise InputError(f"{source}: the file holds no dataset.")
    if name:
        raise InputError(f"{source}: there is no dataset {name}. {suggestion(name, names)}")
    if len(names) > 1:
        raise InputError(
            f"{source}: the file holds several datasets ({', '.join(names)}). "
            f"Name one, as in {path}:{names[0]}."
        )
    return file[names[0]]


def _dataset_names(file: h5py.File) -> list[str]:
    """All datasets except the coordinates attached to others, and MATLAB's own #refs#."""
    names: list[str] = []
    file.visit(names.append)
    return [
        f"/{name}"
        for name in names
        if isinstance(file[name], h5py.Dataset) and not file[name].is_scale and name[0] != "#"
    ]
