"""Read one array from a user's HDF5 file."""

from __future__ import annotations

from pathlib import Path

import h5py
import numpy as np

from ..base.errors import InputError, suggestion
from .hdf5_opening import open_hdf5
from .shapes import shape_problem


def read_dataset(path: Path, name: str, shape: tuple[int, ...], source: str) -> np.ndarray:
    """The dataset `name`, or the file's only one if `name` is empty."""
    try:
        with open_hdf5(path, written_whole=False) as file:
            dataset = _choose_dataset(file, name, source)
            # Checked before reading: the wrong dataset may be far too large for memory.
            if dataset.shape != shape:
                raise InputError(f"{source}: {shape_problem(dataset.shape or (), shape)}")
            return dataset[()]
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(f"{source}: the file is damaged or is not HDF5 ({error}).") from error


def _choose_dataset(file: h5py.File, name: str, source: str) -> h5py.Dataset:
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
            f"Name one, as in {file.filename}:{names[0]}."
        )
    return file[names[0]]


def _dataset_names(file: h5py.File) -> list[str]:
    """All datasets except the coordinates attached to others."""
    names: list[str] = []
    file.visit(names.append)
    return [
        f"/{name}"
        for name in names
        if isinstance(file[name], h5py.Dataset) and not file[name].is_scale
    ]
