"""Write a record as HDF5. Rank 0 does the writing, a few time levels at a time."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any

import h5py

from ..base.errors import InputError, OutputError
from .atomic import replacing
from .format import COORDINATES
from .record import Record
from .xdmf import write_xdmf


def write_record(record: Record, path: str | os.PathLike[str], *, xdmf: bool = False) -> None:
    """Replace the file atomically. Collective; an `OutputError` is raised on all ranks."""
    batches = _all_batches(record, "")
    with record.collectively():
        try:
            if record.is_writer:
                _write(record, path, batches)
                if xdmf:
                    _write_side_file(path)
        finally:
            # Even after a failure, rank 0 must take what the others are sending.
            for _ in batches:
                pass


def _write_side_file(path: str | os.PathLike[str]) -> None:
    try:
        write_xdmf(path)
    except InputError as error:
        print(f"warning: {path} has no XDMF file. {error}", file=sys.stderr)


def _all_batches(record: Record, prefix: str) -> Iterator[tuple[str, slice, Any]]:
    for name in record.fields:
        for part, values in record.batches(name):
            yield prefix + name, part, values
    for name, group in record.groups.items():
        yield from _all_batches(group, f"{prefix}{name}/")


def _write(record: Record, path: str | os.PathLike[str], batches: Iterator[Any]) -> None:
    # Through a Python file, a full disk is an ordinary OSError and not a crash inside HDF5.
    with replacing(path) as draft, open(draft, "w+b") as stream, _hdf5(stream, path) as file:
        _lay_out(record, file)
        for name, part, values in batches:
            file[name][part] = values


@contextlib.contextmanager
def _hdf5(stream: Any, path: str | os.PathLike[str]) -> Iterator[h5py.File]:
    try:
        with h5py.File(stream, "w") as file:
            yield file
    except (RuntimeError, SystemError) as error:
        raise OutputError(f"could not write {path}: {error}") from error


def _lay_out(record: Record, group: h5py.Group) -> None:
    group.attrs.update(record.attributes)
    for name, table in record.tables.items():
        group[name] = table
    scales = [name for name in ("t", *COORDINATES) if name in group]
    for name in scales:
        group[name].make_scale(name)
    for name, values in record.fields.items():
        dataset = group.create_dataset(name, record.shape_of(name), values.dtype)
        named = scales if name in ("u", "m") else [scale for scale in scales if scale != "t"]
        for axis, scale in enumerate(named, start=dataset.ndim - len(named)):
            dataset.dims[axis].attach_scale(group[scale])
            dataset.dims[axis].label = scale
    for name, inner in record.groups.items():
        _lay_out(inner, group.create_group(name))
