"""Read a map in ESRI's ASCII grid format, whose first row is the northern one."""

from __future__ import annotations

import re

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from .csv_cells import numbers_in
from .request import Request
from .stored import Stored, StoredAxis
from .text import plain_characters

_KEYS = r"ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|d[xy]|nodata_value"
_HEADER_LINE = re.compile(
    rf'^[ \t#"]*({_KEYS})[ \t,;:="]+([^\s;"]*[^\s,;"]).*$', re.IGNORECASE | re.MULTILINE
)
_DEFAULT_NODATA = -9999.0
_HEADER_LENGTH = 4096


def is_esri_grid(text: str) -> bool:
    """A plain table may state its ncols and nrows as well, but not its corner."""
    keys = [key.lower() for key, _ in _HEADER_LINE.findall(text[:_HEADER_LENGTH])]
    return any(key.startswith(("xll", "yll")) for key in keys)


def read_esri_grid(text: str, request: Request) -> Stored:
    source = request.source
    text = plain_characters(text)
    lines = list(_HEADER_LINE.finditer(text[:_HEADER_LENGTH]))
    keys = [line[1].lower().replace("centre", "center") for line in lines]
    cells = [line[2] for line in lines]
    # NaN is refused wherever it stands, so it need not be known as a mark.
    stated = {key: cell for key, cell in zip(keys, cells, strict=True) if "nan" not in cell.lower()}
    numbers = numbers_in(
        list(stated.values()),
        lambda position: f"{source}, {list(stated)[position]}",
        separator=" ",
        truth_values=False,
    )
    header = dict(zip(stated, numbers, strict=True))
    shape = (_count(header, "nrows", source), _count(header, "ncols", source))
    words = _words(text[lines[-1].end() :], shape[0] * shape[1])
    if len(words) != shape[0] * shape[1]:
        raise InputError(
            f"{source}: this ESRI grid states {shape[0]} rows of {shape[1]} values, but holds "
            f"{len(words)} values. Mend the header, or export the grid again."
        )

    def place_of(index: tuple[int, ...]) -> str:
        return f"{source}, row {index[0] + 1} from the north, column {index[1] + 1}"

    values = numbers_in(
        words,
        lambda position: place_of(divmod(position, shape[1])),
        separator=" ",
        truth_values=request.kind == "mask",
    )
    return Stored.of(
        np.reshape(values, shape),
        axes=(
            StoredAxis("northing", _centres(header, "y", shape[0], source)[::-1]),
            StoredAxis("easting", _centres(header, "x", shape[1], source)),
        ),
        attributes={"NODATA_value": header.get("nodata_value", _DEFAULT_NODATA)},
        place_of=place_of,
    )


def _words(body: str, count: int) -> list[str]:
    """Rows may be wrapped. A comma is a decimal mark, unless a spreadsheet put it between cells."""
    words = re.findall(r'[^\s;"]+', body)
    return words if len(words) == count else re.findall(r'[^\s;",]+', body)


def _stated(header: dict[str, float], keys: tuple[str, ...], source: str) -> tuple[str, float]:
    for key in keys:
        if key in header:
            return key, header[key]
    raise InputError(f"{source}: this ESRI grid lacks {keys[0]}. Add it to the header.")


def _count(header: dict[str, float], key: str, source: str) -> int:
    _, count = _stated(header, (key,), source)
    if count < 1 or not count.is_integer():
        raise InputError(f"{source}: {key} must be a whole number, 1 or more, not {count:g}.")
    return int(count)


def _centres(header: dict[str, float], letter: str, count: int, source: str) -> Array:
    size_key, size = _stated(header, ("cellsize", f"d{letter}"), source)
    key, first = _stated(header, (f"{letter}llcorner", f"{letter}llcenter"), source)
    if not 0 < size < np.inf:
        raise InputError(f"{source}: {size_key} must be greater than 0, not {size:g}.")
    margin = 0.5 if key.endswith("corner") else 0.0
    return first + size * (np.arange(count) + margin)
