"""Open a result or a checkpoint."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from ..base.errors import InputError
from ..inputs.hdf5_opening import open_hdf5
from .format import CONVOLUTIONS, COORDINATES, FIELDS, FORMAT_VERSION, POPULATIONS, SCALARS
from .record import Record

REQUIRED_ATTRIBUTES = ("converged", "residual", "nu", "model", "cells", "bounds", "boundary")


@contextlib.contextmanager
def opened(path: str | os.PathLike[str], label: str = "") -> Iterator[h5py.File]:
    """The file, once its format is known to be ours. Damage found later is an InputError too."""
    name = f"{label} {path}".strip()
    if not os.path.isfile(path):
        raise InputError(f"{name}: there is no such file.")
    try:
        with open_hdf5(path) as file:
            _check_format(file, name)
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{name} is damaged, or is not an HDF5 result: {error}") from None


def _check_format(file: h5py.File, name: str) -> None:
    if "format_version" not in file.attrs:
        raise InputError(f"{name} is not a result of mfgpetsc: it has no format_version.")
    if (version := file.attrs["format_version"]) not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{name} has format {version}, and this mfgpetsc reads up to {FORMAT_VERSION}. Upgrade."
        )
    missing = [key for key in REQUIRED_ATTRIBUTES if key not in file.attrs]
    names = json.loads(file.attrs.get("populations", "[]"))
    fields = ["m", *([f"{POPULATIONS}/{name}/{key}" for name in names for key in "um"] or ["u"])]
    missing += [f"/{key}" for key in (*fields, "x", "history") if key not in file]
    if missing:
        raise InputError(f"{name} is damaged: it lacks {', '.join(missing)}.")
    shape = tuple(len(file[axis]) for axis in ("t", *COORDINATES) if axis in file)
    if any(file[key].shape != shape for key in fields):
        raise InputError(f"{name} is damaged: /u and /m do not match its coordinates.")


def attributes_of(group: h5py.Group) -> dict[str, Any]:
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in group.attrs.items()}


def read_record(group: h5py.Group, *, leaves_fields: bool = False) -> Record:
    """With `leaves_fields`, the fields stay on disk, and the file must stay open."""
    record = Record({}, {}, attributes_of(group))
    # In these two groups the names are the user's. A population may be called like either.
    parent, _, own = group.name.rpartition("/")
    kind = "" if parent.endswith(POPULATIONS) else own
    for name, item in group.items():
        if isinstance(item, h5py.Group):
            record.groups[name] = read_record(item, leaves_fields=leaves_fields)
        elif kind == CONVOLUTIONS or (kind != SCALARS and name in FIELDS):
            record.fields[name] = item if leaves_fields else item[()]
        else:
            record.tables[name] = item[()]
    return record
