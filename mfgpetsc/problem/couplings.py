"""The nonlocal quantities on which an agent's costs may depend. Each is linear in m."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias


@dataclass(frozen=True)
class Convolution:
    """The field ∫ kernel(x − y) m(y) dy.

    The kernel takes a displacement z, shaped like x: the nearest image along a periodic axis.
    With `normalize`, it is scaled to unit discrete mass.
    """

    kernel: Callable[..., Any]
    normalize: bool = False


@dataclass(frozen=True)
class Moment:
    """The number ∫ weight(x) m(x) dx at each time, such as the mean for weight(x) = x[0]."""

    weight: Callable[..., Any]


Coupling: TypeAlias = Convolution | Moment
