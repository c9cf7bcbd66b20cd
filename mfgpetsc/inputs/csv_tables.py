"""Find the block of values in a sheet that may also have titles, headers and row labels."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..base.errors import InputError
from .axis_names import plain_name
from .coordinates import is_even, is_numbering, positions_of, spans
from .csv_blocks import Block
from .csv_cells import are_in_order, as_numbers, is_label, is_value
from .csv_refusals import refuse_column_numbers, refuse_disorder, refuse_gaps, require_block_shape
from .csv_rows import split_rows
from .edge_labels import unheaded_coordinates
from .point_lists import find_point_list, from_point_list, quantity_names
from .request import Request
from .shapes import Shape, fits
from .stored import Stored, StoredAxis

_MISSING_MARK = re.compile(
    r'\b(no_?data(?:[_ ]value)?|missing[_ ]value|_?fill_?value)[ \t:=,;"]+(-?[\d.]+(?:e[-+]?\d+)?)',
    re.IGNORECASE,
)


def read_csv(text: str, request: Request) -> Stored:
    rows, separator = split_rows(text, request.source, one_dimensional=len(request.shape) == 1)
    block = Block.below_headers(rows, separator, request)
    stored = _as_list(block) or _as_grid(block)
    preamble = "\n".join(text.split("\n", block.rows[0].line)[: block.rows[0].line - 1])
    return replace(stored, attributes={"missing_value": _missing_marks(preamble)})


def _missing_marks(preamble: str) -> list[float]:
    """From a title or a comment such as "missing_value = -9999"."""
    marks = (as_numbers([found[2]]) for found in _MISSING_MARK.finditer(preamble))
    return [mark[0] for mark in marks if mark]


def _as_list(block: Block) -> Stored | None:
    """The block as one row for each point. In one dimension that is a grid already."""
    request = block.request
    is_grid = None not in request.shape and fits(_size(block), request.shape)
    if is_grid or len(request.shape) == 1:
        return None
    columns = [column for column in block.columns if any(block.cells_in(column))]
    headings = [_heading(block, column) for column in columns]
    found = find_point_list(headings, lambda k: block.cells_in(columns[k]), request)
    if found is None:
        return None
    block.columns = [columns[found.values]]
    axes = [_listed_axis(block, columns[k]) for k in found.coordinates]
    stored = from_point_list(axes, np.array(block.numbers()), block.place_of, request)
    return replace(stored, warnings=found.warnings)


def _listed_axis(block: Block, column: int) -> StoredAxis:
    axis = block.axis_from(_heading(block, column), block.cells_in(column))
    if axis.points is None:  # Reading them as values names the cell that is at fault.
        replace(block, columns=[column]).numbers()
    return axis


def _heading(block: Block, column: int) -> str:
    """The one that names an axis or the quantity, else the lowest. Others are titles or units."""
    headings = block.headings_of(column)
    names = quantity_names(block.request.what)
    known = [cell for cell in headings if block.is_axis_heading(cell) or plain_name(cell) in names]
    if known:
        return known[-1]
    return block.headers[-1].cell(column) if headings else ""


def _as_grid(block: Block) -> Stored:
    request = block.request
    if len(request.shape) > 2:
        raise InputError(
            f"{block.source}: a table has two axes and these data need more. Use .npy or HDF5, "
            f"or one row for each point under the headings {', '.join(request.axis_names)}."
        )
    shape = request.shape[::-1] if _is_turned(block) else request.shape
    _drop_numeric_header(block, shape)
    _drop_label_columns(block, shape)
    is_column = len(shape) == 1 and len(block.rows) > 1
    warnings = _choose_named_column(block) if is_column else ()
    require_block_shape(block, shape)
    refuse_column_numbers(block)
    axes = _axes(block)
    if None in shape:
        refuse_gaps(block, rows_are_placed=positions_of(axes[0]) is not None)
    values = np.reshape(block.numbers(), _size(block))
    if len(shape) == 1:
        values = values.ravel()
        axes = axes[:1] if is_column else axes[1:]
    return Stored.of(
        values,
        axes=axes,
        place_of=lambda index: block.place_of(int(np.ravel_multi_index(index, values.shape))),
        warnings=warnings + unheaded_coordinates(values, axes, request),
    )


def _size(block: Block) -> tuple[int, int]:
    return len(block.rows), len(block.columns)


def _is_turned(block: Block) -> bool:
    """Whether the corner says that the rows run along the second axis."""
    shape = block.request.shape
    first = block.columns[0]
    if len(shape) == 1:
        return False
    for row in (*block.headers, block.rows[0]):
        is_alone = row.cells.count(row.cell(first)) == 1
        if len(row.cells) > first + 1 and is_alone and block.axis_of_rows(row.cell(first)) == 1:
            rows, columns = _size(block)
            inner = (rows - (row is block.rows[0]), columns - 1)
            # If it fits only as it stands, the names are weighed against that later.
            return fits(inner, shape[::-1]) or not fits(inner, shape)
    return False


def _axes(block: Block) -> tuple[StoredAxis, ...]:
    """Those along the rows and along the columns."""
    rows = StoredAxis()
    column_name = ""
    if block.row_labels is not None:
        heading = _heading(block, block.row_labels)
        labels = block.cells_in(block.row_labels)
        row_name, column_name = block.names_in(heading)
        rows = block.axis_from(row_name, labels)
        if rows.points is None and not block.is_axis_heading(heading):
            rows = StoredAxis()
    if not block.headers:
        return rows, StoredAxis()
    return rows, block.axis_from(column_name, [block.headers[-1].cell(k) for k in block.columns])


def _drop_numeric_header(block: Block, shape: Shape) -> None:
    """Coordinates along the top and the left edge show by a corner that holds no value."""
    if not fits((len(block.rows) - 1, len(block.columns) - 1), (*shape, 1)[:2]):
        return
    corner, *top = (block.rows[0].cell(column) for column in block.columns)
    left = block.cells_in(block.columns[0])[1:]
    if len(shape) == 2 and block.axis_of_rows(corner) is not None and any(map(is_value, top)):
        refuse_disorder(top, lambda k: block.place_of(k + 1))
        if any(map(is_value, left)):
            refuse_disorder(left, lambda k: block.place_of((k + 1) * len(block.columns)))
    if None in shape:
        # With no shape to go by, a row of values that lacks its coordinate could pass for this.
        is_headed = any(len(row.cells) >= len(block.rows[0].cells) for row in block.headers)
        is_blank = not corner and not is_headed and (len(shape) == 2 or top == ["0"])
        is_name = is_label(corner) and not any(map(is_value, corner.split()))
        heads_numbers = len(shape) == 2 and is_name and are_in_order(left)
        if not (is_blank or heads_numbers or block.is_axis_heading(corner)):
            return
    rows_are_labelled = are_in_order(left) or all(map(is_label, left))
    if not is_value(corner) and are_in_order(top) and rows_are_labelled:
        block.headers.append(block.rows.pop(0))
        block.row_labels = block.columns.pop(0)


def _drop_label_columns(block: Block, shape: Shape) -> None:
    """Drop columns of text or coordinates at either edge."""
    needed = shape[1] if len(shape) == 2 else shape[0] if len(block.rows) == 1 else 0
    needed = needed or 0
    first = block.columns[0]
    is_ordered = len(block.rows) > 1 and are_in_order(block.cells_in(first))
    if is_ordered and _labels_rows(block, first, shape):
        _drop_labels(block, 0)  # coordinates must never stand in for a missing column of values
    for edge in (0, -1):
        while len(block.columns) > needed and _labels_rows(block, block.columns[edge], shape):
            _drop_labels(block, edge)
    if not block.columns:
        raise InputError(f"{block.source}: the file has labels or coordinates but no values.")


def _may_hold_values(block: Block, column: int, shape: Shape) -> bool:
    """A word such as wealth or time may head values too, if there is no column to spare."""
    name = plain_name(block.names_in(_heading(block, column))[0])
    is_a_word = name not in ("", "x", "y", "t") and block.axis_of_rows(name) is not None
    return is_a_word and len(block.columns) == (*shape, 1)[1]


def _drop_labels(block: Block, edge: int) -> None:
    """Of several columns of labels, one that is headed by an axis's name has the coordinates."""
    column = block.columns.pop(edge)
    if block.row_labels is None or block.axis_of_rows(_heading(block, column)) is not None:
        block.row_labels = column


def _labels_rows(block: Block, column: int, shape: Shape) -> bool:
    cells = block.cells_in(column)
    if not any(map(is_value, cells)):
        return True
    if _may_hold_values(block, column, shape):
        return False
    headings = block.headings_of(column)
    if not any(map(block.is_axis_heading, headings)):
        others = [other for other in block.columns if other != column]
        only_unnamed = bool(others) and not headings and all(map(block.headings_of, others))
        return only_unnamed and column < others[0] and (are_in_order(cells) or _count_rows(cells))
    refuse_disorder(cells, lambda k: block.place_at(k, column))
    return True


def _count_rows(cells: list[str]) -> bool:
    numbers = as_numbers(cells)
    return numbers is not None and is_numbering(np.array(numbers))


def _choose_named_column(block: Block) -> tuple[str, ...]:
    """Among several columns, one headed 'density' is the initial density. Returns any warning."""
    names = quantity_names(block.request.what)
    named = [k for k in block.columns if names & set(map(str.lower, block.headings_of(k)))]
    if len(named) != 1:
        return ()
    left_out = [column for column in block.columns if column not in named]
    block.columns = named
    if block.row_labels is not None and block.axis_of_rows(_heading(block, block.row_labels)) == 0:
        return ()
    return tuple(
        f"The column '{_heading(block, column)}' of the {block.source} is not used, and the "
        f"values are spread evenly over the box. If it holds their coordinates, head it "
        f"{block.request.axis_names[0]}."
        for column in left_out[:1]
        if _would_move_values(block, column)
    )


def _would_move_values(block: Block, column: int) -> bool:
    """Whether the column could be coordinates, other than even ones across the box."""
    cells = block.cells_in(column)
    if not are_in_order(cells):
        return False
    points = np.array(as_numbers(cells))
    interval = block.request.interval(0)
    is_across = is_numbering(points) or interval is None or spans(points, interval)
    return not (points[0] < points[-1] and is_even(points) and is_across)
