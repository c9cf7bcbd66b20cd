"""Densities, costs and masks on the grid, from arrays and from files of any format that we read."""

from __future__ import annotations

import os
import re
import tokenize
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from .arranging import Arranged, arranged
from .array_objects import read_object
from .csv_tables import read_csv
from .esri_grids import is_esri_grid, read_esri_grid
from .matlab_files import read_matlab
from .netcdf_files import read_netcdf
from .octave_files import is_octave_text, read_octave
from .request import Request
from .stored import Stored
from .text import read_bytes, read_text
from .unread_formats import refuse_unread_format

_NPY_START = b"\x93NUMPY"
_HDF5_STARTS = (b"\x89HDF", b"MATLAB 7.3")
_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5", ".nc", ".nc4")
_NETCDF_STARTS = (b"CDF\x01", b"CDF\x02")
_PNG_START = b"\x89PNG"
_SAMPLE_BYTES = 65536
# Text is held in several forms at once, and each cell as a Python string and a float.
BYTES_PER_CHARACTER = 5
BYTES_PER_CELL = 130


def read_array(source: object, request: Request) -> Arranged:
    """The values of an array-like or of a file; "file.h5:/name" picks one dataset of several."""
    if not isinstance(source, str | os.PathLike):
        return read_object(source, request)
    request = replace(request, file=os.fspath(source))
    path, name = _split_dataset(os.path.expanduser(request.file))
    start = read_bytes(path, request.what, limit=_SAMPLE_BYTES)
    suffix = path.suffix.lower()
    if not start.startswith(_PNG_START):
        refuse_unread_format(start, suffix, request.source)
    # HDF5 may begin with a block of the user's own.
    offsets = (0, *(2**power for power in range(9, 16)))
    is_hdf5 = any(start.startswith(_HDF5_STARTS, offset) for offset in offsets)
    # Version 4 has no signature, but the zero bytes of its header tell it from text.
    is_matlab_4 = suffix == ".mat" and 0 in start[:4] and start[12:16].count(0) >= 3
    if start.startswith(b"MATLAB 5") or (is_matlab_4 and not is_hdf5):
        return arranged(read_matlab(path, name, request), request)
    if start.startswith(_NETCDF_STARTS):
        return arranged(read_netcdf(path, name, request), request)
    if is_hdf5 or suffix in _HDF5_SUFFIXES:
        from .hdf5_datasets import read_hdf5  # importing h5py slows every start

        return read_hdf5(path, name, request)
    if start.startswith(_PNG_START) or suffix == ".png":
        from .images import read_image  # and so does Pillow

        _refuse_name(name, "a picture", request)
        return read_image(path, request)
    if start.startswith(_NPY_START) or suffix == ".npy":
        _refuse_name(name, "a .npy file", request)
        return arranged(_read_npy(path, request), request)
    return arranged(_read_text_file(path, name, start, request), request)


def _split_dataset(name: str) -> tuple[Path, str]:
    file, colon, dataset = name.rpartition(":")
    follows_file = os.path.isfile(file) or file.lower().endswith((*_HDF5_SUFFIXES, ".mat"))
    if colon and follows_file and not os.path.exists(name):
        return Path(file), dataset
    return Path(name), ""


def _refuse_name(name: str, kind: str, request: Request) -> None:
    if name:
        raise InputError(f"{request.source}: {kind} holds one array. Leave out ':{name}'.")


def _read_text_file(path: Path, name: str, start: bytes, request: Request) -> Stored:
    size = path.stat().st_size
    cells = len(re.findall(rb"[^\s,;|]+", start)) * size / max(len(start), 1)
    needed = BYTES_PER_CHARACTER * size + BYTES_PER_CELL * cells
    request.require_memory(needed, f"its {size:,} bytes of text")
    text = read_text(path, request.what)
    if is_octave_text(text):
        return read_octave(text, path, name, request)
    if is_esri_grid(text):
        _refuse_name(name, "an ESRI grid", request)
        return read_esri_grid(text, request)
    _refuse_name(name, "a table", request)
    return read_csv(text, request)


def _read_npy(path: Path, request: Request) -> Stored:
    request.require_memory(path.stat().st_size, "the file")
    try:
        # Mapping refuses pickles, and lets a wrong shape be found before memory is spent on it.
        values = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, OSError, EOFError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise InputError(
            f"{request.source}: the file is damaged or is not a .npy array of plain numbers "
            f"({error})."
        ) from error
    return Stored(values.shape, lambda: values, values.itemsize)
