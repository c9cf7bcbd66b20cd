"""Bring the name and the value of one option into the spelling that PETSc expects."""

from __future__ import annotations

import re
from typing import NamedTuple

from ..base.errors import InputError
from ..inputs.text import UNKNOWN_LETTER, plain_characters

OWN_PREFIXES = ("mfg_", "model_")

_NAME = re.compile(r"[a-z][a-z0-9_]*")
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity|nan)"
_NUMBERS = re.compile(rf"{_NUMBER}(?: *, *{_NUMBER})*,?", re.IGNORECASE)
_TRUTH_WORDS = {"true", "false", "yes", "no", "on", "off"}
_TAKES_KEYWORD = re.compile(r".*_(type|side|method|algorithm|via|mode|ordering|package)")
_TAKES_FILE = re.compile(r".*_(file|filename|yaml|output|plot|checkpoint|restart|dir|path)")
_LOOKS_LIKE_FILE = re.compile(r"[/\\]|\.[^\W\d]\w*(:|$)")

# PETSc's manual has no list of the options that take one real, but their names end alike.
# The thresholds of GAMG are the exception: one per level.
_TAKES_ONE_REAL = re.compile(
    r".*(tol|tolerance|damping|omega|scale|amount|fill|alpha2?|gamma|lambda|step|zeropivot|shift"
    r"|factor|ratio|weight|(?<!gamg_)threshold|_err|_umin|_rtol0|_rtolmax|_cntl_\d+|_delta\w*)"
)
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,(\d+)(e[-+]?\d+)?", re.IGNORECASE)


class Setting(NamedTuple):
    """One option as the user gave it, and where, for messages."""

    name: str
    value: str | None
    place: str


def plain_name(typed: str) -> str:
    """The name in lower case, without leading dashes."""
    return plain_characters(typed).strip().lower().lstrip("-").replace("-", "_")


def is_name(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def is_numbers(word: str) -> bool:
    """Whether the word is a number or a list of them."""
    return _NUMBERS.fullmatch(plain_characters(word)) is not None


def plain_value(setting: Setting) -> str | None:
    """The value without typesetting, keywords in lower case. File names stay as typed."""
    name, value, place = setting
    if value is None:
        return None
    if UNKNOWN_LETTER in value:
        raise InputError(
            f"{place}: -{name} {value} has letters in a legacy code page, and nothing tells "
            "which one. Save the file as UTF-8."
        )
    if _TAKES_FILE.fullmatch(name) or (_LOOKS_LIKE_FILE.search(value) and not is_numbers(value)):
        return value
    value = re.sub(r"\s*,\s*", ",", plain_characters(value).strip())
    _refuse_decimal_comma(name, value, place)
    if _TAKES_KEYWORD.fullmatch(name) or value.lower() in _TRUTH_WORDS:
        return value.lower()
    return value


def _refuse_decimal_comma(name: str, value: str, place: str) -> None:
    number = _DECIMAL_COMMA.fullmatch(value)
    if number is None or name.startswith(OWN_PREFIXES):
        return
    cannot_be_a_list = len(number[1]) > 1 and number[1].startswith("0")
    if cannot_be_a_list or _TAKES_ONE_REAL.fullmatch(name):
        raise InputError(
            f"{place}: -{name} {value} has a decimal comma. "
            f"Write it with a point: {value.replace(',', '.')}."
        )
