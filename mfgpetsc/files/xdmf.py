"""An XDMF file through which ParaView reads the fields of a result in place.

VTK takes the last index of a regular grid for x, whereas ours is the first. The grid is
therefore declared curvilinear, with every point listed.
"""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import h5py
import numpy as np

from ..base.errors import InputError
from ..inputs.hdf5_opening import open_hdf5
from .atomic import replacing
from .format import POPULATIONS, axis_names, listed

# The reader's XML parser takes 10 MB of text in one element; a point needs up to 75 bytes.
_MOST_INLINE_POINTS = 2**17
# It also holds one copy of that text for every time level.
_MOST_INLINE_VALUES = 2**22
# The first child of the first child of the root: /Xdmf/Domain/Geometry.
_GEOMETRY_POINTER = "element(/1/1/1)"
_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")
# XML cannot hold control characters or bytes that are not UTF-8; the reader turns \ into /.
_UNUSABLE_IN_NAME = re.compile(r"[\\\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def write_xdmf(result: str | os.PathLike[str]) -> Path:
    """Write F.xdmf beside the result F.h5 and return its path.

    A large result gets a third file, F.xdmf.points, for the coordinates of its points. The files
    refer to each other by name alone, so they can be moved together.
    If the name holds : or |, only ParaView's "XDMF Reader" opens it, not its Xdmf3 readers.
    """
    source = Path(result)
    if _UNUSABLE_IN_NAME.search(source.name):
        raise InputError(f"XDMF cannot refer to a file named {source.name!r}. Rename the result.")
    stem = source.stem if source.suffix.lower() in _HDF5_SUFFIXES else source.name
    target = source.with_name(f"{stem}.xdmf")
    try:
        with open_hdf5(source) as file:
            axes = _axes(file)
            values = file["m"].size
            solution = _solution(file)
            names = axis_names(file.attrs, len(_grid_shape(file)))
    except (OSError, KeyError) as error:
        raise InputError(f"{source} cannot be read as a result: {error}") from error
    document = Element("Xdmf", {"Version": "2.0", "xmlns:xi": "http://www.w3.org/2001/XInclude"})
    domain = SubElement(document, "Domain")
    geometry = SubElement(domain, "Geometry", GeometryType="XYZ")
    geometry.append(_store_points(axes, values, target.with_suffix(".xdmf.points")))
    domain.append(solution)
    # XDMF's coordinates are always X, Y and Z, so this is the one place for other names.
    for coordinate, name in zip("XYZ", names, strict=False):
        SubElement(domain, "Information", Name=f"{coordinate} axis", Value=_printable(name))
    ElementTree.indent(document)
    with replacing(target) as draft:
        ElementTree.ElementTree(document).write(draft, encoding="utf-8", xml_declaration=True)
    return target


def _grid_shape(file: h5py.File) -> tuple[int, ...]:
    return file["m"].shape[1:] if "t" in file else file["m"].shape


def _axes(file: h5py.File) -> list[np.ndarray]:
    dimension = len(_grid_shape(file))
    return [file[name][()] for name in "xyz"[:dimension]] + [np.zeros(1)] * (3 - dimension)


def _store_points(axes: list[np.ndarray], values: int, spare_file: Path) -> Element:
    """The x, y and z of every point, in the order of the fields."""
    shape = (math.prod(map(len, axes)), 3)
    if shape[0] <= _MOST_INLINE_POINTS and values <= _MOST_INLINE_VALUES:
        item = _data_item("XML", shape, axes[0].dtype)
        # Formatting is the slow part, so each coordinate is formatted once.
        words = (map(str, axis.tolist()) for axis in axes)
        item.text = "\n".join(map(" ".join, itertools.product(*words)))
        return item
    points = np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1).reshape(shape)
    with replacing(spare_file) as draft, h5py.File(draft, "w", locking=False) as file:
        file.create_dataset("points", data=points, chunks=True, compression="gzip")
    item = _data_item("HDF", shape, points.dtype)
    item.text = _address(spare_file, "/points")
    return item


def _solution(file: h5py.File) -> Element:
    if "t" not in file:
        return _grid(file, level=None)
    series = Element("Grid", Name="solution", GridType="Collection", CollectionType="Temporal")
    series.extend([_grid(file, level) for level in range(len(file["t"]))])
    return series


def _grid(file: h5py.File, level: int | None) -> Element:
    grid = Element("Grid", Name="solution")
    if level is not None:
        SubElement(grid, "Time", Value=repr(float(file["t"][level])))
    sizes = _words(_in_3d(_grid_shape(file)))
    SubElement(grid, "Topology", TopologyType="3DSMesh", Dimensions=sizes)
    # Not XDMF's own Reference attribute, on which the XDMF 3 readers abort.
    SubElement(grid, "xi:include", xpointer=_GEOMETRY_POINTER)
    for name, dataset in _datasets(file).items():
        attribute = SubElement(grid, "Attribute", Name=name, Center="Node")
        attribute.append(_slab(file[dataset], None if name == "obstacle" else level))
    return grid


def _datasets(file: h5py.File) -> dict[str, str]:
    """By the name that ParaView shows."""
    datasets = {name: name for name in ("m", "u", "obstacle") if name in file}
    for population in listed(file.attrs, "populations"):
        datasets |= {f"{k}_{population}": f"{POPULATIONS}/{population}/{k}" for k in "mu"}
    return datasets


def _printable(name: str) -> str:
    """Escaped where XML could not hold it."""
    return name if name.isprintable() else ascii(name)


def _slab(field: h5py.Dataset, level: int | None) -> Element:
    """One level of a field, or all of it, in a form that each of ParaView's readers takes.

    The XDMF 2 reader sees Type="HyperSlab" and follows the children. The XDMF 3 readers, which
    cannot load a HyperSlab, ignore Type and follow the selection in the text instead.
    """
    shape = field.shape if level is None else field.shape[1:]
    start = [0] * len(shape)
    count = list(shape)
    if level is not None:
        start = [level, *start]
        count = [1, *count]
    selection = [_words(start), _words([1] * field.ndim), _words(count)]
    address = _address(Path(field.file.filename), field.name)
    slab = _data_item("HDF", _in_3d(shape), field.dtype)
    slab.set("Type", "HyperSlab")
    slab.text = f"{address}|{':'.join(selection)}:{_words(field.shape)}"
    bounds = SubElement(slab, "DataItem", Format="XML", Dimensions=f"3 {field.ndim}")
    bounds.text = " ".join(selection)
    whole = _data_item("HDF", field.shape, field.dtype)
    whole.text = address
    slab.append(whole)
    return slab


def _data_item(storage: str, shape: tuple[int, ...], dtype: np.dtype) -> Element:
    return Element(
        "DataItem",
        Format=storage,
        Dimensions=_words(shape),
        NumberType="Float" if dtype.kind == "f" else "UChar",
        Precision=str(dtype.itemsize),
    )


def _address(file: Path, dataset: str) -> str:
    # The XDMF 2 reader takes what precedes a first colon for the kind of storage, so a name
    # with a colon has to state that kind. The ./ keeps a leading space from being trimmed.
    storage = "FILE:" if ":" in file.name else ""
    return f"{storage}./{file.name}:{dataset}"


def _in_3d(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (1,) * (3 - len(shape)) + shape


def _words(numbers: Iterable[float]) -> str:
    return " ".join(map(str, numbers))
