"""Checks on the numbers in a game."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .errors import InputError

T = TypeVar("T")

MIN_CELLS = 3


def finite(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def non_negative(value: Any, name: str) -> float:
    if finite(value, name) < 0:
        raise InputError(f"{name} must be 0 or more, not {value}.")
    return float(value)


def positive(value: Any, name: str) -> float:
    if finite(value, name) <= 0:
        raise InputError(f"{name} must be greater than 0, not {value}.")
    return float(value)


def count(value: Any, name: str, least: int = 1) -> int:
    if finite(value, name) != int(value) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value}.")
    return int(value)


def per_axis(value: Any, dim: int, name: str, check: Callable[[Any, str], T]) -> tuple[T, ...]:
    """One checked value for each axis, from one value or from `dim` of them."""
    values = list(value) if np.ndim(value) == 1 else [value]
    if len(values) not in (1, dim):
        raise InputError(f"{name} has {len(values)} values, but the dimension is {dim}.")
    return tuple(check(item, name) for item in values * (dim // len(values)))
