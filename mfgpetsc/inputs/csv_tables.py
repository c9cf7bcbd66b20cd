"""Find the block of values in a sheet that may also have titles, headers and row labels."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from .csv_cells import is_increasing, is_label, is_value, numbers_in
from .csv_rows import Row, split_rows
from .shapes import shape_problem
from .text import read_text

_AXIS_HEADING = re.compile(r"(x|i|id|index|row|cell|position|x ?[\\/] ?y)( ?[(\[].*)?", re.I)


@dataclass
class _Block:
    """The part of the sheet still held to be values. Columns count from 0."""

    source: str
    headers: list[Row]
    rows: list[Row]
    columns: list[int]

    def cells_in(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def headings_of(self, column: int) -> list[str]:
        return [row.cell(column).lower() for row in self.headers if row.cell(column)]

    def place_of(self, position: int) -> str:
        row, column = divmod(position, len(self.columns))
        return f"{self.source}, line {self.rows[row].line}, column {self.columns[column] + 1}"


def read_csv(
    path: Path, shape: tuple[int, ...], *, what: str, truth_values: bool
) -> tuple[np.ndarray, Callable[[int], str]]:
    """The values, and a function that names the line and column of a flat position."""
    source = f"{what} {path}"
    text = read_text(path, what)
    if len(shape) > 2:
        raise InputError(f"{source}: a table has two axes and the grid three. Use .npy or HDF5.")
    rows, separator = split_rows(text, source, one_dimensional=len(shape) == 1)
    block = _block_below_headers(rows, source)
    _drop_numeric_header(block, shape)
    _drop_label_columns(block, shape)
    if len(shape) == 1 and len(block.rows) > 1:
        _choose_named_column(block, what)
    _require_shape(block, shape)
    cells = [row.cell(column) for row in block.rows for column in block.columns]
    values = numbers_in(cells, block.place_of, separator=separator, truth_values=truth_values)
    return np.reshape(values, shape), block.place_of


def _block_below_headers(rows: list[Row], source: str) -> _Block:
    start = next((i for i, row in enumerate(rows) if not _is_header(row, rows[-1])), None)
    if start is None:
        found = f" Line {rows[-1].line} starts with '{rows[-1].cells[0][:40]}'." if rows else ""
        raise InputError(f"{source}: the file holds no numbers.{found}")
    body = rows[start:]
    left = min(next(i for i, cell in enumerate(row.cells) if cell) for row in body)
    right = max(len(row.cells) for row in body)
    return _Block(source, rows[:start], body, list(range(left, right)))


def _is_header(row: Row, last: Row) -> bool:
    is_short_note = is_label(row.cells[0]) and len(row.cells) < len(last.cells)
    return is_short_note or not any(map(is_value, row.cells))


def _drop_numeric_header(block: _Block, shape: tuple[int, ...]) -> None:
    """Coordinates along the top and the left edge show by a corner that holds no value."""
    if (len(block.rows) - 1, len(block.columns) - 1) != (*shape, 1)[:2]:
        return
    corner, *top = (block.rows[0].cell(column) for column in block.columns)
    left = block.cells_in(block.columns[0])[1:]
    rows_are_labelled = is_increasing(left) or all(map(is_label, left))
    if not is_value(corner) and is_increasing(top) and rows_are_labelled:
        block.headers.append(block.rows.pop(0))
        block.columns.pop(0)


def _drop_label_columns(block: _Block, shape: tuple[int, ...]) -> None:
    """Drop columns of text or coordinates at either edge."""
    needed = shape[1] if len(shape) == 2 else shape[0] if len(block.rows) == 1 else 0
    first = block.columns[0]
    if len(block.rows) > 1 and is_increasing(block.cells_in(first)) and _labels_rows(block, first):
        block.columns.pop(0)  # coordinates must never stand in for a missing column of values
    for edge in (0, -1):
        while len(block.columns) > needed and _labels_rows(block, block.columns[edge]):
            block.columns.pop(edge)
    if not block.columns:
        raise InputError(f"{block.source}: the file has labels or coordinates but no values.")


def _labels_rows(block: _Block, column: int) -> bool:
    cells = block.cells_in(column)
    if not any(map(is_value, cells)):
        return True
    headings = block.headings_of(column)
    if not any(map(_AXIS_HEADING.fullmatch, headings)):
        others = [other for other in block.columns if other != column]
        only_unnamed = bool(others) and not headings and all(map(block.headings_of, others))
        return only_unnamed and column < others[0] and is_increasing(cells)
    if not is_increasing(cells):
        end = next(n for n in range(1, len(cells) + 1) if not is_increasing(cells[:n]))
        raise InputError(
            f"{block.source}, line {block.rows[end - 1].line}, column {column + 1}: coordinates "
            f"must be increasing numbers, but here is '{cells[end - 1]}'. Give one row per cell "
            "along x, in order, and in 2D one column per cell along y."
        )
    return True


def _choose_named_column(block: _Block, what: str) -> None:
    """Among several columns, one headed 'density' is the initial density."""
    names = {what.lower(), *what.lower().split()[-1:]}
    named = [column for column in block.columns if names & set(block.headings_of(column))]
    if len(named) == 1:
        block.columns = named


def _require_shape(block: _Block, shape: tuple[int, ...]) -> None:
    found = (len(block.rows), len(block.columns))
    if found == shape or (len(shape) == 1 and found in ((*shape, 1), (1, *shape))):
        return
    usual = Counter(len(row.cells) for row in block.rows).most_common(1)[0][0]
    if odd := next((row for row in block.rows if len(row.cells) != usual), None):
        raise InputError(
            f"{block.source}, line {odd.line}: this row ends at column {len(odd.cells)} with "
            f"'{odd.cells[-1][:40]}', but most rows end at column {usual}. Make them all alike."
        )
    raise InputError(
        f"{block.source}: lines {block.rows[0].line} to {block.rows[-1].line}, columns "
        f"{block.columns[0] + 1} to {block.columns[-1] + 1}: {shape_problem(found, shape)}"
        f"{_shape_advice(block, shape)}"
    )


def _shape_advice(block: _Block, shape: tuple[int, ...]) -> str:
    spare_rows = len(block.rows) - shape[0]
    spare_columns = len(block.columns) - (*shape, 1)[1]
    if spare_rows < 0 and spare_columns == 0:
        lines = {row.line for row in block.rows}
        if gaps := sorted(set(range(min(lines), max(lines))) - lines):
            return f" Line {gaps[0]} is empty."
        if block.headers:
            last = block.headers[-1]
            return f" Line {last.line} ('{last.cells[-1][:40]}') was read as a header."
    if (spare_rows, spare_columns) in ((1, 0), (0, 1), (1, 1)):
        return (
            " If the first row or column only numbers the cells, delete it, "
            "or name the columns in a header row and call the first one x."
        )
    return ""
