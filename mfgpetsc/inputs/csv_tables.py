"""Find the block of values in a sheet that may also have titles, headers and row labels."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from .csv_cells import is_increasing, is_label, is_number, is_value, numbers_in
from .csv_rows import Row, split_rows
from .shapes import Shape, fits, shape_problem
from .text import read_text

_AXIS_WORDS = {"t": "(t|time)", "x": "x", "y": "y"}
_INDEX_WORDS = "i|id|index|row|cell|position"


@dataclass
class _Block:
    """The part of the sheet still held to be values. Columns count from 0."""

    source: str
    headers: list[Row]
    rows: list[Row]
    columns: list[int]
    # The axes along which the rows and the columns run.
    axes: str

    def is_axis_heading(self, cell: str) -> bool:
        return _names_rows(cell, self.axes) or _is_heading(cell, _INDEX_WORDS)

    def cells_in(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def headings_of(self, column: int) -> list[str]:
        return [row.cell(column).lower() for row in self.headers if row.cell(column)]

    def place_of(self, position: int) -> str:
        row, column = divmod(position, len(self.columns))
        return f"{self.source}, line {self.rows[row].line}, column {self.columns[column] + 1}"


def read_csv(
    path: Path, shape: Shape, axes: str, *, what: str, truth_values: bool
) -> tuple[np.ndarray, Callable[[int], str]]:
    """The values, and a function that names the line and column of a flat position."""
    source = f"{what} {path}"
    text = read_text(path, what)
    if len(shape) > 2:
        raise InputError(
            f"{source}: a table has two axes and these data need more. Use .npy or HDF5."
        )
    rows, separator = split_rows(text, source, one_dimensional=len(shape) == 1)
    block = _block_below_headers(rows, source, (axes + "y")[:2])
    is_turned = len(shape) == 2 and _corner_says_turned(block)
    if is_turned:
        block.axes, shape = axes[::-1], shape[::-1]
    _drop_numeric_header(block, shape)
    _drop_label_columns(block, shape)
    if len(shape) == 1 and len(block.rows) > 1:
        _choose_named_column(block, what)
    _require_shape(block, shape)
    _refuse_column_numbers(block)
    if None in shape:
        _refuse_gaps(block)
    cells = [row.cell(column) for row in block.rows for column in block.columns]
    values = numbers_in(cells, block.place_of, separator=separator, truth_values=truth_values)
    if not is_turned:
        return np.reshape(values, (-1, len(block.columns))[: len(shape)]), block.place_of
    positions = np.arange(len(values)).reshape(len(block.rows), -1).T
    return np.take(values, positions), lambda position: block.place_of(
        int(positions.flat[position])
    )


def _is_heading(cell: str, words: str) -> bool:
    """Whether the cell is one of these words, perhaps with a unit."""
    return re.fullmatch(rf"({words})( ?[(\[].*)?", cell, re.IGNORECASE) is not None


def _names_rows(cell: str, axes: str) -> bool:
    """Whether a corner such as x or x\\y says that rows and columns run along these axes."""
    rows, columns = (_AXIS_WORDS[axis] for axis in axes)
    return _is_heading(cell, rf"{rows}( ?[\\/] ?{columns})?")


def _corner_says_turned(block: _Block) -> bool:
    for row in (*block.headers, block.rows[0]):
        names = [cell for cell in row.cells if _names_rows(cell, block.axes[::-1])]
        if names == [row.cell(block.columns[0])] and len(row.cells) > block.columns[0] + 1:
            return True
    return False


def _refuse_column_numbers(block: _Block) -> None:
    """pandas heads unnamed columns 0, 1, 2, and writes whole numbers or decimals, never both."""
    top, *rest = ([row.cell(column) for column in block.columns] for row in block.rows)
    if block.headers or top != [str(k) for k in range(len(top))] or not rest or top in rest:
        return
    columns = zip(*rest, strict=True)
    if all(len({cell.lstrip("-").isdigit() for cell in column}) == 1 for column in columns):
        raise InputError(
            f"{block.place_of(0)}: '{','.join(top[:4])}' may be values, or the header that pandas "
            "gives to columns with no name. If it is a header, delete it; if not, write 0.0 for 0."
        )


def _refuse_gaps(block: _Block) -> None:
    """Any size is accepted for resampling, so a lost or a spare row would pass unnoticed."""
    lines = {row.line for row in block.rows}
    gaps = set(range(min(lines), max(lines))) - lines
    # Some writers put an empty line after every row.
    if gaps and len(gaps) < len(lines) - 1:
        raise InputError(f"{block.source}: line {min(gaps)} is empty. Fill it in or delete it.")
    for row in block.headers[-1:]:
        if (
            len(block.rows) > 1
            and row.cell(block.columns[-1] + 1)
            and not any(block.cells_in(block.columns[-1] + 1))
        ):
            raise InputError(f"{block.source}: column {block.columns[-1] + 2} has no values.")
        words = row.cell(block.columns[0]).split() if len(block.columns) == 1 else []
        if len(words) > 1 and any(map(is_number, words)):
            raise InputError(
                f"{block.source}, line {row.line}: '{' '.join(words)}' may be a title or a value. "
                "Write a plain number, or put # before it."
            )
    if _is_heading((last := block.rows[-1]).cells[0], "totals?|sum"):
        raise InputError(f"{block.source}, line {last.line}: delete this row of totals.")


def _block_below_headers(rows: list[Row], source: str, axes: str) -> _Block:
    start = next((i for i, row in enumerate(rows) if not _is_header(row, rows[-1])), None)
    if start is None:
        found = f" Line {rows[-1].line} starts with '{rows[-1].cells[0][:40]}'." if rows else ""
        raise InputError(f"{source}: the file holds no numbers.{found}")
    body = rows[start:]
    left = min(next(i for i, cell in enumerate(row.cells) if cell) for row in body)
    right = max(len(row.cells) for row in body)
    return _Block(source, rows[:start], body, list(range(left, right)), axes)


def _is_header(row: Row, last: Row) -> bool:
    is_short_note = is_label(row.cells[0]) and len(row.cells) < len(last.cells)
    return is_short_note or not any(map(is_value, row.cells))


def _drop_numeric_header(block: _Block, shape: Shape) -> None:
    """Coordinates along the top and the left edge show by a corner that holds no value."""
    if not fits((len(block.rows) - 1, len(block.columns) - 1), (*shape, 1)[:2]):
        return
    corner, *top = (block.rows[0].cell(column) for column in block.columns)
    left = block.cells_in(block.columns[0])[1:]
    if len(shape) == 2 and _names_rows(corner, block.axes) and all(map(is_value, top)):
        rows_are_numbered = any(map(is_value, left))
        if not is_increasing(top) or (rows_are_numbered and not is_increasing(left)):
            raise InputError(
                f"{block.place_of(0)}: the coordinates along both edges must increase, and be "
                "plain numbers."
            )
    if None in shape:
        # With no shape to go by, a row of values that lacks its coordinate could pass for this.
        is_headed = any(len(row.cells) >= len(block.rows[0].cells) for row in block.headers)
        is_blank = not corner and not is_headed and (len(shape) == 2 or top == ["0"])
        if not (is_blank or block.is_axis_heading(corner)):
            return
    rows_are_labelled = is_increasing(left) or all(map(is_label, left))
    if not is_value(corner) and is_increasing(top) and rows_are_labelled:
        block.headers.append(block.rows.pop(0))
        block.columns.pop(0)


def _drop_label_columns(block: _Block, shape: Shape) -> None:
    """Drop columns of text or coordinates at either edge."""
    needed = shape[1] if len(shape) == 2 else shape[0] if len(block.rows) == 1 else 0
    needed = needed or 0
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
    if not any(map(block.is_axis_heading, headings)):
        others = [other for other in block.columns if other != column]
        only_unnamed = bool(others) and not headings and all(map(block.headings_of, others))
        return only_unnamed and column < others[0] and is_increasing(cells)
    if not is_increasing(cells):
        end = next(n for n in range(1, len(cells) + 1) if not is_increasing(cells[:n]))
        raise InputError(
            f"{block.source}, line {block.rows[end - 1].line}, column {column + 1}: coordinates "
            f"must be increasing numbers, but here is '{cells[end - 1]}'. Give one row per cell "
            f"along {block.axes[0]}, in order, and in 2D one column per cell along {block.axes[1]}."
        )
    return True


def _choose_named_column(block: _Block, what: str) -> None:
    """Among several columns, one headed 'density' is the initial density."""
    names = {what.lower(), *what.lower().split()[-1:]}
    named = [column for column in block.columns if names & set(block.headings_of(column))]
    if len(named) == 1:
        block.columns = named


def _require_shape(block: _Block, shape: Shape) -> None:
    found = (len(block.rows), len(block.columns))
    if any(fits(found, form) for form in (shape, (*shape, 1), (1, *shape))):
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


def _shape_advice(block: _Block, shape: Shape) -> str:
    rows, columns = (*shape, 1)[:2]
    if rows is None or columns is None:
        return ""
    spare_rows, spare_columns = len(block.rows) - rows, len(block.columns) - columns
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
