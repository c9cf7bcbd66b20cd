"""Refuse a block of values that has the wrong shape, or that may hide a mistake."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable

from ..base.errors import InputError
from .axis_names import plain_name
from .csv_blocks import Block
from .csv_cells import are_in_order, is_number
from .shapes import Shape, fits, shape_problem


def refuse_column_numbers(block: Block) -> None:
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


def refuse_disorder(coordinates: list[str], place_of: Callable[[int], str]) -> None:
    if are_in_order(coordinates):
        return
    first = bisect_left(
        range(len(coordinates)), True, key=lambda k: not are_in_order(coordinates[: k + 1])
    )
    raise InputError(
        f"{place_of(first)}: coordinates must be increasing or decreasing numbers, but here is "
        f"'{coordinates[first][:40]}'. Put them in order, or give one row for each point, with all "
        "its coordinates and its value."
    )


def refuse_gaps(block: Block, *, rows_are_placed: bool) -> None:
    """Any size is accepted for resampling, so a lost or a spare row would pass unnoticed."""
    lines = {row.line for row in block.rows}
    gaps = set(range(min(lines), max(lines))) - lines
    # Some writers put an empty line after every row.
    if gaps and len(gaps) < len(lines) - 1 and not rows_are_placed:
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
    if re.fullmatch("totals?|sum", plain_name((last := block.rows[-1]).cells[0])):
        raise InputError(f"{block.source}, line {last.line}: delete this row of totals.")


def require_block_shape(block: Block, shape: Shape) -> None:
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


def _shape_advice(block: Block, shape: Shape) -> str:
    rows, columns = (*shape, 1)[:2]
    if rows is None or columns is None:
        return ""
    spare_rows = len(block.rows) - rows
    spare_columns = len(block.columns) - columns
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
