"""Read one array from a user's HDF5 file, which may be MATLAB's 7.3 or NetCDF 4."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..base.errors import InputError
from .arranging import Arranged, arranged
from .auxiliary_coordinates import Auxiliary, with_auxiliaries
from .axis_names import usual_letter
from .conventions import DEFAULT_FILLS, described_axis, helper_names, text_of, with_default_fill
from .hdf5_opening import open_hdf5
from .matlab_hdf5 import is_matlab, read_matlab_hdf5
from .request import Request
from .stored import Stored, StoredAxis
from .variable_choice import chosen

# NetCDF 4 gives a dimension without coordinates a scale of zeros with this name.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def read_hdf5(path: Path, name: str, request: Request) -> Arranged:
    """The dataset `name`, or the file's only one if `name` is empty."""
    try:
        with open_hdf5(path, written_whole=False) as file:
            if _is_from_matlab(file, name):
                return arranged(read_matlab_hdf5(file, path, name, request), request)
            return read_dataset(_choose_dataset(file, path, name, request.source), request)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(
            f"{request.source}: the file is damaged or is not HDF5 ({error})."
        ) from error


def read_dataset(dataset: h5py.Dataset, request: Request) -> Arranged:
    attributes = _attributes(dataset)
    if _is_netcdf(dataset):
        attributes = with_default_fill(attributes, dataset.dtype)
    shape = dataset.shape or ()
    axes = tuple(_axis(dataset.dims[k], request.source) for k in range(len(shape)))
    stored = Stored(shape, lambda: dataset[()], dataset.dtype.itemsize, axes, attributes)
    stored = with_auxiliaries(stored, _auxiliaries(dataset, attributes), request)
    result = arranged(stored, request)
    return replace(result, warnings=(*result.warnings, *_unwritten(dataset, result, request)))


def _is_netcdf(dataset: h5py.Dataset) -> bool:
    file = dataset.file
    is_marked = "_NCProperties" in file.attrs or file.filename.lower().endswith((".nc", ".nc4"))
    return is_marked or dataset.fillvalue == DEFAULT_FILLS.get(dataset.dtype.str[1:], np.nan)


def _is_from_matlab(file: h5py.File, name: str) -> bool:
    named = file.get(name) if name else None
    items = [named] if named is not None else file.values()
    return any(item is not None and is_matlab(item) for item in items)


def _attributes(item: h5py.HLObject) -> dict[str, Any]:
    """All that h5py can read. Those that it cannot, such as dates, are none of our concern."""
    attributes = {}
    for name in item.attrs:
        try:
            attributes[name] = item.attrs[name]
        except (OSError, TypeError):
            continue
    return attributes


def _axis(dimension: Any, source: str) -> StoredAxis:
    if not len(dimension):
        return StoredAxis(dimension.label)
    scale = dimension[0]
    attributes = _attributes(scale)
    dataset_name = (scale.name or "").rpartition("/")[-1]
    scale_name = text_of(attributes.get("NAME"))
    if scale_name.startswith(_BARE_DIMENSION):
        return StoredAxis(dimension.label or dataset_name)
    points = scale[()] if scale.ndim == 1 else None
    axis = described_axis(dimension.label or dataset_name, points, attributes, source)
    # A result keeps an axis called wealth in the dataset x.
    letter = axis.letter or usual_letter(dataset_name) or usual_letter(scale_name)
    return replace(axis, letter=letter)


def _auxiliaries(dataset: h5py.Dataset, attributes: Mapping[str, Any]) -> list[Auxiliary]:
    scales = [dimension[0] if len(dimension) else None for dimension in dataset.dims]
    found = []
    for name in text_of(attributes.get("coordinates")).split():
        other = dataset.parent.get(name)
        if isinstance(other, h5py.Dataset) and other.shape:
            own = [dimension[0] for dimension in other.dims if len(dimension)]
            along = tuple(scales.index(scale) for scale in own if scale in scales)
            found.append(Auxiliary(name, along, other, _attributes(other)))
    return found


def _unwritten(dataset: h5py.Dataset, result: Arranged, request: Request) -> list[str]:
    """HDF5's own fill value may be a mark for gaps, or just the background of the data."""
    fill = dataset.fillvalue
    if request.kind == "mask" or not fill or not np.any(result.values == fill):
        return []
    return [
        f"The {request.source} holds its HDF5 fill value {fill:g}, which is taken for data. "
        "If it marks missing values, fill them in."
    ]


def _choose_dataset(file: h5py.File, path: Path, name: str, source: str) -> h5py.Dataset:
    if name and isinstance(file.get(name), h5py.Dataset):
        return file[name]
    return file[chosen(_dataset_names(file), name, path, source, "dataset")]


def _dataset_names(file: h5py.File) -> list[str]:
    """All datasets except those that describe the axes of others."""
    names: list[str] = []
    file.visit(names.append)
    datasets = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
    helpers = {name for dataset in datasets.values() for name in helper_names(dataset.attrs)}
    return [
        f"/{name}"
        for name, dataset in datasets.items()
        if not dataset.is_scale and name.rpartition("/")[-1] not in helpers
    ]
