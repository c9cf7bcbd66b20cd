"""Read option files in PETSc's plain format, which is a command line spread over lines."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from ..base.errors import InputError
from ..inputs.text import read_text
from .spelling import Setting, is_numbers
from .words import Word, settings_in_words

# Word processors choose opening and closing marks by language, so any of a family will do.
_DOUBLE_QUOTES = '"“”„«»'
_SINGLE_QUOTES = "'‘’‚"
_QUOTES = _DOUBLE_QUOTES + _SINGLE_QUOTES

# Not shlex: it would eat the backslashes of a Windows path and trip over an apostrophe.
_WORD = re.compile(
    rf"""(?P<comment>\#.*)
    | [{_DOUBLE_QUOTES}](?P<double>[^{_DOUBLE_QUOTES}]*)[{_DOUBLE_QUOTES}]
    | [{_SINGLE_QUOTES}](?P<single>[^{_SINGLE_QUOTES}]*)[{_SINGLE_QUOTES}]
    | (?P<bare>[^\s=]*=(?=[{_QUOTES}])|\S+)""",
    re.VERBOSE,
)


def settings_in_plain_file(path: Path) -> Iterator[Setting]:
    for number, line in enumerate(read_text(path, "options file").split("\n"), start=1):
        if not line.lstrip().startswith(("%", "!")):
            place = f"{path}, line {number}"
            # A command pasted from a job script ends its lines with a backslash.
            words = _words_of(line.rstrip().removesuffix(" \\"), place)
            yield from settings_in_words(words, place, strict=True)


def without_quotes(text: str) -> str:
    quoted = len(text) > 1 and text[0] in _QUOTES and text[-1] in _QUOTES
    return text[1:-1] if quoted else text


def double_quoted(line: str) -> str:
    """The line with "a b" for 'a b': older PETSc knows only double quotes."""
    return _WORD.sub(lambda word: f'"{word["single"]}"' if word["single"] else word[0], line)


def _words_of(line: str, place: str) -> Iterator[Word]:
    for match in _WORD.finditer(line):
        if match["comment"]:
            return
        bare = match["bare"]
        if bare is None:
            yield Word(without_quotes(match[0]), quoted=True)
            continue
        if bare[0] in _QUOTES:
            raise InputError(f"{place}: the quote that opens {bare} is never closed.")
        before, mark, after = bare.partition("#")
        # Inside a word, # may belong to a file name such as run#2.h5.
        if mark and (not after or is_numbers(before.rpartition("=")[2]) or _is_flag(before)):
            yield Word(before)
            return
        yield Word(bare)


def _is_flag(text: str) -> bool:
    return text.startswith("-") and "=" not in text
