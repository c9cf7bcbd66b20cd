"""The numbers in a spreadsheet's cells, written with a decimal point or a decimal comma."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from ..base.errors import InputError

_TRUTH_VALUES = {
    **dict.fromkeys(["true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"], 1.0),
    **dict.fromkeys(["false", "falsch", "faux", "falso", "onwaar"], 0.0),
}
_FAILED_VALUE = re.compile(
    r"[-+]?(nan|inf|infinity|∞)|n/?a|null|none|#n/?[avd]|#[\w/¡¿]+[!?]|err:\d+", re.IGNORECASE
)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+(?:[{decimal}]\d+)?"
    ordinary = rf"(?:\d+(?:[{decimal}]\d+|\.)?|[{decimal}]\d+)(?:[ed][-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{ordinary}|{grouped})", re.IGNORECASE | re.ASCII)


_NUMBER_WITH = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("dD", "ee", ", '’"),
    ",": str.maketrans("dD,", "ee.", ". '’"),
}


def is_number(cell: str, decimal_marks: str = ".,") -> bool:
    return any(_NUMBER_WITH[mark].fullmatch(cell) for mark in decimal_marks)


def is_failed_value(cell: str) -> bool:
    """Whether the cell is what programs write for want of a number, such as NaN or #DIV/0!."""
    return _FAILED_VALUE.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether the cell is meant as data, sound or not, rather than as a label."""
    return is_number(cell) or cell.lower() in _TRUTH_VALUES or is_failed_value(cell)


def is_label(cell: str) -> bool:
    return bool(cell) and not is_value(cell)


def as_numbers(cells: Sequence[str], likelier_mark: str = ".") -> list[float] | None:
    """The value of every cell, if all are numbers with the same decimal mark."""
    for mark in ".," if likelier_mark == "." else ",.":
        if all(is_number(cell, mark) for cell in cells):
            return [_to_float(cell, mark) for cell in cells]
    return None


def are_in_order(cells: Sequence[str]) -> bool:
    """Whether the cells rise or fall, as the coordinates or the indices along an axis do."""
    values = as_numbers(cells)
    return values is not None and sorted(set(values)) in (values, values[::-1])


def numbers_in(
    cells: Sequence[str], place_of: Callable[[int], str], *, separator: str, truth_values: bool
) -> list[float]:
    """The value of every cell. `place_of` names the cell at a position, for messages."""
    words = _TRUTH_VALUES if truth_values else {}
    mark = decimal_mark(cells, place_of, separator)
    values = []
    for position, cell in enumerate(cells):
        if _NUMBER_WITH[mark].fullmatch(cell):
            values.append(_to_float(cell, mark))
        elif cell.lower() in words:
            values.append(words[cell.lower()])
        else:
            problem = f"'{cell[:40]}' is not a finite number" if cell else "the cell is empty"
            wanted = "0, 1, TRUE or FALSE" if truth_values else "a plain number, such as 0 or -1.5"
            raise InputError(f"{place_of(position)}: {problem}. Write {wanted}.")
    return values


def _to_float(cell: str, mark: str) -> float:
    return float(cell.translate(_TO_PYTHON[mark]))


def decimal_mark(cells: Sequence[str], place_of: Callable[[int], str], separator: str) -> str:
    """The one mark that fits all cells. Alone, 1,234 may be a little over one or a thousand."""
    proof: dict[str, int] = {}
    doubtful: dict[str, int] = {}
    for position, cell in enumerate(cells):
        if "," in cell or ("." in cell and "." not in proof):
            fitting = [mark for mark in ".," if _NUMBER_WITH[mark].fullmatch(cell)]
            if len(fitting) == 1:
                proof.setdefault(fitting[0], position)
            elif fitting and not cell.endswith("."):
                doubtful.setdefault("," if "," in cell else ".", position)
    if len(proof) == 2:
        first, second = sorted(proof.values())
        raise InputError(
            f"{place_of(second)}: '{cells[second]}' and the earlier '{cells[first]}' mix the "
            "decimal comma with the decimal point. Use one of them throughout."
        )
    if proof:
        return next(iter(proof))
    # Spreadsheets separate by semicolons where the comma is the decimal mark.
    usual, unusual = ",." if separator == ";" else ".,"
    if unusual in doubtful:
        cell = cells[doubtful[unusual]]
        raise InputError(
            f"{place_of(doubtful[unusual])}: in '{cell}' the '{unusual}' may mark decimals or "
            f"thousands. Write {cell}0 for decimals, or save without thousands separators."
        )
    return usual
