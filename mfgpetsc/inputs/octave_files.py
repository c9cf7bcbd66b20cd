"""Read one array from the text that Octave's `save` writes by default."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from .matlab_files import as_vector, sparse_matrix
from .request import Request
from .stored import Stored
from .text import plain_characters
from .variable_choice import chosen, dotted

_START = re.compile(r"^ *[#%] *name: *(\S+)\s*\n *[#%] *type: *(?:global )?(.*\S)", re.MULTILINE)
_COMMENT = re.compile(r"^ *[#%](?: *(\w+): *(.*\S))?.*$", re.MULTILINE)
_FULL = re.compile(r"((float|bool|u?int\d+) )?matrix")


@dataclass(frozen=True)
class _Variable:
    """`header` has the lines such as "# rows: 8", and `words` all that is not a comment."""

    name: str
    type: str
    header: dict[str, str]
    words: list[str]

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.header:
            return tuple(map(int, self.words[: int(self.header["ndims"])]))
        return int(self.header["rows"]), int(self.header["columns"])

    def numbers(self) -> Array:
        words = self.words[int(self.header.get("ndims", 0)) :]
        return np.array(["nan" if word == "NA" else word for word in words], dtype=float)


def is_octave_text(text: str) -> bool:
    start = _START.search(text)
    if start is None:
        return False
    # A table may have comments that give its name and its type, too.
    is_signed = "Created by Octave" in text[: start.start()]
    size = re.compile(r"\s*[#%] *(rows|ndims|nnz):").match(text, start.end())
    return is_signed or size is not None


def read_octave(text: str, path: Path, name: str, request: Request) -> Stored:
    """The variable or field `name`, or the file's only one if `name` is empty."""
    try:
        sections = _sections(plain_characters(text))
        variables: dict[str, _Variable] = {}
        for variable in sections:
            variables |= _with_fields(variable, sections, "")
        name = chosen(list(variables), dotted(name), path, request.source)
        return _stored(variables[name], request)
    except InputError:
        raise
    except (ValueError, KeyError, StopIteration, OverflowError, ZeroDivisionError) as error:
        raise InputError(
            f"{request.source}: this text file of Octave is damaged ({error}). Save it again."
        ) from error


def _sections(text: str) -> Iterator[_Variable]:
    _, *parts = _START.split(text)
    for name, kind, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        yield _Variable(name, kind, dict(_COMMENT.findall(body)), _COMMENT.sub("", body).split())


def _with_fields(
    variable: _Variable, following: Iterator[_Variable], prefix: str
) -> dict[str, _Variable]:
    """The variable by name, or the fields of one struct. Its contents follow it in the file."""
    name = prefix + variable.name
    count = 0
    if variable.type in ("scalar struct", "struct", "class"):
        count = int(variable.header["length"])
    elif variable.type == "cell":
        count = math.prod(variable.shape)
    fields: dict[str, _Variable] = {}
    for _ in range(count):
        fields |= _with_fields(next(following), following, f"{name}.")
    return fields if variable.type == "scalar struct" else {name: variable}


def _stored(variable: _Variable, request: Request) -> Stored:
    if _FULL.fullmatch(variable.type):
        order = "F" if "ndims" in variable.header else "C"
        values = variable.numbers().reshape(variable.shape, order=order)  # type: ignore[call-overload]
        return as_vector(Stored.of(values), request)
    if variable.type in ("range", "double_range"):
        first, last, step = map(float, variable.numbers()[:3])
        count = math.floor((last - first) / step * (1 + 1e-14)) + 1
        return as_vector(Stored((1, count), lambda: first + step * np.arange(count)[None]), request)
    if variable.type in ("sparse matrix", "sparse bool matrix"):
        rows, columns, entries = variable.numbers().reshape(int(variable.header["nnz"]), 3).T
        return _from_entries(entries, rows - 1, columns - 1, variable.shape, request)
    if variable.type in ("diagonal matrix", "float diagonal matrix"):
        diagonal = np.arange(min(variable.shape))
        return _from_entries(variable.numbers(), diagonal, diagonal, variable.shape, request)
    raise InputError(
        f"{request.source}: {variable.name} has Octave's type '{variable.type}'. "
        "Save a plain array of real numbers."
    )


def _from_entries(
    entries: Array, rows: Array, columns: Array, shape: tuple[int, ...], request: Request
) -> Stored:
    from scipy import sparse

    indices = (list(map(int, rows)), list(map(int, columns)))
    return sparse_matrix(sparse.coo_matrix((entries, indices), shape), request)
