"""Densities, costs and masks on the grid, from arrays and from files of any format that we read."""

from __future__ import annotations

import os
import tokenize
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np

from ..base.errors import InputError
from .csv_tables import read_csv
from .matlab_files import read_variable, vector_shape
from .shapes import Shape, require_shape
from .text import read_bytes

Kind = Literal["number", "density", "mask"]
_PlaceOf = Callable[[int], str]

_NPY_START = b"\x93NUMPY"
_HDF5_START = b"\x89HDF"
_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5")
_PNG_START = b"\x89PNG"
_OTHER_PICTURES = (".jpg", ".jpeg", ".gif", ".bmp", ".tif", ".tiff", ".webp", ".svg", ".pdf")
_ARCHIVE_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ARCHIVE_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods", ".npz")


def read_array(
    source: np.ndarray | str | os.PathLike[str],
    shape: Shape,
    *,
    what: str,
    kind: Kind,
    timed: bool = False,
) -> np.ndarray:
    """A new float64 array (bool for a mask) of `shape`, indexed by x, y and z, after t if `timed`.

    `source` is an array-like or a file; "file.h5:/name" picks one dataset of several.
    `what` names the quantity in messages, such as "initial density".
    """
    shape = tuple(n and int(n) for n in shape)
    axes = ("txyz" if timed else "xyz")[: len(shape)]
    if isinstance(source, str | os.PathLike):
        values, place_of = _read_file(os.fspath(source), shape, axes, what, kind)
    else:
        values, place_of = _real_values(source, shape, what)
    _refuse(~np.isfinite(values), "is not a finite number", values, place_of)
    if kind == "density":
        _refuse(values < 0, "is negative, which a density cannot be", values, place_of)
    if kind == "mask":
        _refuse((values != 0) & (values != 1), "is neither 0 nor 1", values, place_of)
        return values == 1
    return values


def _refuse(bad: np.ndarray, problem: str, values: np.ndarray, place_of: _PlaceOf) -> None:
    positions = np.flatnonzero(bad)
    if positions.size:
        first = int(positions[0])
        others = f" It is the first of {positions.size} such values." if positions.size > 1 else ""
        raise InputError(f"{place_of(first)}: {float(values.flat[first])} {problem}.{others}")


def is_picture(source: object) -> bool:
    """Whether a source that `read_array` has accepted is a PNG file."""
    if not isinstance(source, str | os.PathLike):
        return False
    path, _ = _split_dataset(os.path.expanduser(source))
    return read_bytes(path, "picture", limit=4) == _PNG_START


def _read_file(
    name: str, shape: Shape, axes: str, what: str, kind: Kind
) -> tuple[np.ndarray, _PlaceOf]:
    path, dataset = _split_dataset(os.path.expanduser(name))
    source = f"{what} {name}"
    start, suffix = read_bytes(path, what, limit=16), path.suffix.lower()
    if start.startswith(_ARCHIVE_STARTS) or suffix in _ARCHIVE_SUFFIXES:
        raise InputError(
            f"{source}: workbooks and archives (.xlsx, .xls, .ods, .npz) are not read. "
            "Save the sheet as CSV, or the array as .npy."
        )
    if suffix in _OTHER_PICTURES and not start.startswith(_PNG_START):
        raise InputError(f"{source}: the only pictures that are read are PNG. Save it as one.")
    # Version 4 has no signature, but a zero byte tells it from what `save -ascii` writes.
    if start.startswith(b"MATLAB 5") or (suffix == ".mat" and 0 in start[:4]):
        values = read_variable(path, dataset, source)
        values = values.reshape(vector_shape(values.shape, len(shape)))
    elif dataset or start.startswith((_HDF5_START, b"MATLAB 7.3")) or suffix in _HDF5_SUFFIXES:
        from .hdf5_datasets import read_dataset  # importing h5py slows every start

        values = read_dataset(path, dataset, shape, axes, source)
    elif start.startswith(_PNG_START) or suffix == ".png":
        from .images import read_image  # and so does Pillow

        if axes != "xy":
            raise InputError(f"{source}: a picture has the axes x and y, not {', '.join(axes)}.")
        values = read_image(path, source, as_plan=kind == "mask", smoothed=None in shape)
    elif start.startswith(_NPY_START) or suffix == ".npy":
        values = _read_npy(path, source)
    else:
        return read_csv(path, shape, axes, what=what, truth_values=kind == "mask")
    return _real_values(values, shape, source)


def _split_dataset(name: str) -> tuple[Path, str]:
    file, colon, dataset = name.rpartition(":")
    follows_file = os.path.isfile(file) or file.lower().endswith((*_HDF5_SUFFIXES, ".mat"))
    if colon and follows_file and not os.path.exists(name):
        return Path(file), dataset
    return Path(name), ""


def _read_npy(path: Path, source: str) -> np.ndarray:
    try:
        # Mapping refuses pickles, and lets a wrong shape be found before memory is spent on it.
        return np.lib.format.open_memmap(path, mode="r")
    except (ValueError, OSError, EOFError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise InputError(
            f"{source}: the file is damaged or is not a .npy array of plain numbers ({error})."
        ) from error


def _real_values(data: object, shape: Shape, source: str) -> tuple[np.ndarray, _PlaceOf]:
    def place_of(position: int) -> str:
        return f"{source}, index {[int(i) for i in np.unravel_index(position, array.shape)]}"

    try:
        array = np.asarray(data)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (ValueError, TypeError) as error:
        raise InputError(f"{source}: this is not a rectangular array of real numbers.") from error
    if array.dtype.kind == "c":
        raise InputError(f"{source}: the values are complex. Give their real part or modulus.")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{source}: the values have the type {array.dtype}, not that of numbers.")
    require_shape(array.shape, shape, source)
    values = np.array(array, dtype=np.float64, order="C")
    if isinstance(data, np.ma.MaskedArray):
        _refuse(np.ma.getmaskarray(data), "is masked out; fill it in", values, place_of)
    return values, place_of
