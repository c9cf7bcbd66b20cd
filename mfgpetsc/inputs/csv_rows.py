"""Split CSV, TSV and space-separated text into rows of cells."""

from __future__ import annotations

import csv
import re
from typing import NamedTuple

from ..base.errors import InputError
from .csv_cells import is_failed_value, is_label, is_number, is_value
from .text import plain_characters

_SEPARATORS = ";\t,| "  # in order of preference, where several fit
_SINGLE_COLUMN = "\0"  # a separator that text never holds
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def split_rows(text: str, source: str, *, one_dimensional: bool) -> tuple[list[Row], str]:
    """The rows that hold anything, and the separator between their cells."""
    lines = ["" if _is_comment(line) else line for line in plain_characters(text).split("\n")]
    first = next((index for index, line in enumerate(lines) if line.strip()), 0)
    if declared := _DECLARATION.fullmatch(lines[first]):
        lines[first] = ""
        return _rows_of(lines, declared[1], source), declared[1]
    separator = _likeliest_separator(lines)
    rows = _rows_of(lines, separator, source)
    if one_dimensional and separator == ",":
        column = _rows_of(lines, _SINGLE_COLUMN, source)
        if len(column) == len(rows) and _commas_are_decimal(rows, column, source):
            return column, _SINGLE_COLUMN
    return rows, separator


def _is_comment(line: str) -> bool:
    start = line.lstrip()
    return start.startswith("#") and not is_failed_value(re.split(r"[,;|\s]", start)[0])


def _rows_of(lines: list[str], separator: str, source: str) -> list[Row]:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows = []
    line = 1
    try:
        for typed in reader:
            cells = [cell.strip() for cell in typed]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: this is not valid CSV ({error}).") from error
    return rows


def _likeliest_separator(lines: list[str]) -> str:
    """Judge by the last line with values, since titles and headers stand at the top."""
    for line in reversed(lines):
        sample = line[:2000].strip(" ")
        labels = {}
        for separator in _SEPARATORS:
            cells = [cell.strip(' \t"') for cell in sample.split(separator)]
            if separator in sample and any(map(is_value, cells)):
                labels[separator] = sum(map(is_label, cells))
        if labels:
            # A comma between quoted cells is a separator even if their own commas are not.
            return "," if '","' in sample else min(labels, key=labels.__getitem__)
        if is_value(sample.strip('"')):
            break
    return _SINGLE_COLUMN


def _commas_are_decimal(rows: list[Row], column: list[Row], source: str) -> bool:
    """Tell one column with decimal commas from two columns of whole numbers."""
    start = next((i for i, row in enumerate(rows) if any(map(is_value, row.cells))), len(rows))
    body = rows[start:]
    if len(body) < 2 or (start > 0 and len(rows[start - 1].cells) > 1):
        return False
    values = [row.cells[0] for row in column[start:]]
    if not all(is_number(value, ",") or is_failed_value(value) for value in values):
        return False
    if start == 0 and all(len(row.cells) == 2 for row in body):
        counts_rows = [row.cells[0] for row in body] in (
            [str(first + index) for index in range(len(body))] for first in (0, 1)
        )
        if counts_rows or all(row.cells[1] in ("0", "1") for row in body):
            raise InputError(
                f"{source}, line {body[0].line}: '{values[0]}' may be two columns or one number "
                "with a decimal comma. Keep one column of values, and if its commas are decimal "
                "add the first line sep=;"
            )
    return True
