"""Read the text of one option as a value."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Container
from enum import StrEnum
from typing import Any, TypeAlias

from ..base import numbers
from ..base.errors import InputError, suggestion
from .spelling import is_numbers

# Takes the text, which is None for a bare flag, and the option's name.
Reader: TypeAlias = Callable[[str | None, str], Any]

TRUTH = {"1": True, "true": True, "yes": True, "on": True}
TRUTH |= {"0": False, "false": False, "no": False, "off": False}


def text(value: str | None, name: str) -> str:
    if not value:
        raise InputError(f"{name} needs a value.")
    return value


def flag(value: str | None, name: str) -> bool:
    if value is not None and value.lower() not in TRUTH:
        raise InputError(f"{name} must be true or false, not {value}.")
    return value is None or TRUTH[value.lower()]


def _comma_error(value: str, name: str) -> InputError:
    return InputError(
        f"{name} {value} seems to have a decimal comma. Write a point, as in 0.5; "
        "if you mean a list, give its values points too, as in 1.0,5.0."
    )


def real(value: str | None, name: str) -> float:
    value = text(value, name)
    if re.fullmatch(r"[-+]?\d*,\d+(e[-+]?\d+)?", value, re.IGNORECASE):
        raise _comma_error(value, name)
    try:
        return numbers.finite(float(value), name)
    except ValueError:
        raise InputError(f"{name} must be a finite number, not {value}.") from None


def positive(value: str | None, name: str) -> float:
    return numbers.positive(real(value, name), name)


def non_negative(value: str | None, name: str) -> float:
    return numbers.non_negative(real(value, name), name)


def fraction(*, up_to_one: bool) -> Reader:
    def read(value: str | None, name: str) -> float:
        number = real(value, name)
        if not (0 < number < 1 or (up_to_one and number == 1)):
            limit = "at most 1" if up_to_one else "below 1"
            raise InputError(f"{name} must be above 0 and {limit}, not {value}.")
        return number

    return read


def whole(least: float = -math.inf, most: float = math.inf) -> Reader:
    def read(value: str | None, name: str) -> int:
        if "," in text(value, name):
            raise InputError(f"{name} must be one whole number, without a comma, not {value}.")
        number = real(value, name)
        if number != int(number):
            raise InputError(f"{name} must be a whole number, not {value}.")
        if not least <= number <= most:
            limits = f"from {least} to {most}" if most < math.inf else f"{least} or more"
            raise InputError(f"{name} must be {limits}, not {value}.")
        return int(number)

    return read


def list_of(read_item: Reader) -> Reader:
    def read(value: str | None, name: str) -> tuple:
        return tuple(read_item(item.strip(), name) for item in text(value, name).split(","))

    return read


def reals(read_item: Reader) -> Reader:
    """A list of reals, in which 0,5 is taken for a slip and never for the two values 0 and 5."""

    def read(value: str | None, name: str) -> tuple:
        value = text(value, name)
        if "." not in value and re.search(
            r"^-?\d+,\d+$|(^|,)(-?0,\d|0\d|\d+,\d+e[-+]?\d+$)", value.lower()
        ):
            raise _comma_error(value, name)
        return list_of(read_item)(value, name)

    return read


def choice(*words: str) -> Reader:
    def read(value: str | None, name: str) -> str:
        word = text(value, name).lower().replace("-", "_")
        if word not in words:
            raise InputError(f"{name} has no value {value}. {suggestion(word, words)}")
        return word

    read.__doc__ = "|".join(words)
    return read


def member_of(kind: type[StrEnum]) -> Reader:
    words = choice(*kind)

    def read(value: str | None, name: str) -> StrEnum:
        return kind(words(value, name))

    read.__doc__ = words.__doc__
    return read


def anything(value: str | None, name: str) -> Any:
    """A number if the text looks like one, else the text: for a parameter of unknown type."""
    value = text(value, name)
    if not is_numbers(value):
        return value
    number = real(value, name)
    return int(number) if value.lstrip("+-").isdigit() else number


def is_meant_for(name: str, prefix: str, known: Container[str]) -> bool:
    """Whether an option has this prefix, or is a known one with a slip in the prefix."""
    head, _, tail = name.partition("_")
    is_slip = f"{prefix}_{tail}" in known and difflib.get_close_matches(head, [prefix], cutoff=0.65)
    return name.startswith(prefix) or bool(is_slip)
