"""The part of a sheet that is still held to be values, as its headers and labels are cut away."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..base.errors import InputError
from .axis_names import axis_numbers, plain_name
from .csv_cells import decimal_mark, is_label, is_value, numbers_in
from .csv_rows import Row
from .edge_labels import axis_from_labels
from .request import Request
from .stored import StoredAxis

_INDEX_WORDS = ("i", "id", "index", "row", "cell", "position")
_UNIT = re.compile(r"[(\[].*?[)\]]")


@dataclass
class Block:
    """Columns count from 0.

    row_labels: the column that was cut away and may give the rows' coordinates.
    """

    request: Request
    separator: str
    headers: list[Row]
    rows: list[Row]
    columns: list[int]
    row_labels: int | None = None

    @classmethod
    def below_headers(cls, rows: list[Row], separator: str, request: Request) -> Block:
        start = next((i for i, row in enumerate(rows) if not _is_header(row, rows[-1])), None)
        if start is None:
            found = f" Line {rows[-1].line} starts with '{rows[-1].cells[0][:40]}'." if rows else ""
            raise InputError(f"{request.source}: the file holds no numbers.{found}")
        body = rows[start:]
        left = min(next(i for i, cell in enumerate(row.cells) if cell) for row in body)
        right = max(len(row.cells) for row in body)
        return cls(request, separator, rows[:start], body, list(range(left, right)))

    @property
    def source(self) -> str:
        return self.request.source

    def names_in(self, corner: str) -> tuple[str, str]:
        """Those of the rows' and the columns' axes, from a corner such as x, x\\y or lat/lon."""
        for mark in "\\/":
            rows, _, columns = (name.strip() for name in _UNIT.sub("", corner).partition(mark))
            if columns and (mark == "\\" or self._number_of(columns) is not None):
                return rows, columns
        return corner, ""

    def axis_of_rows(self, corner: str) -> int | None:
        """The axis of the request along which the rows run, if this heading says so."""
        names = [StoredAxis(name) for name in self.names_in(corner)]
        rows, columns = axis_numbers(names, self.request)
        return 1 - columns if rows is None and columns is not None else rows

    def _number_of(self, name: str) -> int | None:
        return axis_numbers([StoredAxis(name)], self.request)[0]

    def is_axis_heading(self, cell: str) -> bool:
        is_corner = bool(self.names_in(cell)[1])
        return is_corner or self.axis_of_rows(cell) is not None or plain_name(cell) in _INDEX_WORDS

    def cells_in(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def headings_of(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.headers if row.cell(column)]

    def place_of(self, position: int) -> str:
        row, column = divmod(position, len(self.columns))
        return self.place_at(row, self.columns[column])

    def place_at(self, row: int, column: int) -> str:
        return f"{self.source}, line {self.rows[row].line}, column {column + 1}"

    def cells(self) -> list[str]:
        return [row.cell(column) for row in self.rows for column in self.columns]

    def numbers(self) -> list[float]:
        is_mask = self.request.kind == "mask"
        return numbers_in(
            self.cells(), self.place_of, separator=self.separator, truth_values=is_mask
        )

    def axis_from(self, name: str, labels: Sequence[str]) -> StoredAxis:
        """A label such as 1.250 is read with the decimal mark of the values."""
        has_marks = any("," in label or "." in label for label in labels)
        mark = decimal_mark(self.cells(), self.place_of, self.separator) if has_marks else "."
        return axis_from_labels(name, labels, mark)


def _is_header(row: Row, last: Row) -> bool:
    is_short_note = is_label(row.cells[0]) and len(row.cells) < len(last.cells)
    return is_short_note or not any(map(is_value, row.cells))
