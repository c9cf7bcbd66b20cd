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
from .format import COORDINATES, axis_names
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
        space = [name for name in COORDINATES if name in record.tables]
        labels = dict(zip(space, axis_names(record.attributes, len(space)), strict=True))
        _lay_out(record, file, {}, labels)
        for name, part, values in batches:
            file[name][part] = values


@contextlib.contextmanager
def _hdf5(stream: Any, path: str | os.PathLike[str]) -> Iterator[h5py.File]:
    try:
        with h5py.File(stream, "w") as file:
            yield file
    except (RuntimeError, SystemError) as error:
        raise OutputError(f"could not write {path}: {error}") from error


def _lay_out(
    record: Record, group: h5py.Group, scales: dict[str, h5py.Dataset], labels: dict[str, str]
) -> None:
    """A group takes the `scales` of the one above it, except for those that it has itself."""
    group.attrs.update(record.attributes)
    for name, table in record.tables.items():
        group[name] = table
    # A group without a density has the user's names, and a price may be called y.
    own = [name for name in ("t", *COORDINATES) if name in record.tables and "m" in record.fields]
    for name in own:
        group[name].make_scale(labels.get(name, name))
    scales = scales | {name: group[name] for name in own}
    for name, values in record.fields.items():
        dataset = group.create_dataset(name, record.shape_of(name), values.dtype)
        has_levels = name in ("u", "m") and "m" in record.fields and "t" in scales
        named = ["t"] * has_levels + list(labels)
        for axis, scale in enumerate(named, start=dataset.ndim - len(named)):
            dataset.dims[axis].attach_scale(scales[scale])
            dataset.dims[axis].label = labels.get(scale, scale)
    for name, inner in record.groups.items():
        _lay_out(inner, group.create_group(name), scales, labels)
