"""Which density a jump sees: that at its origin, or that at its destination.

Where a crowd slows agents down, as in traffic, a jump must see the crowd that it runs into, or the
scheme misses the entropy solution. Where a crowd speeds them up, it must see the one that it
leaves. Each jump decides for itself, by comparing its speed at the two densities. The two choices
give the same speed where the decision changes.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from .point import Point
from .variables import Role, Variable

# Densities that differ by less than this share of the mean one are compared that far apart.
SMALLEST_GAP = 1e-5
# A change of speed below this share of the speeds themselves is rounding.
ROUNDING = 1e-12


def densities_ahead(
    at: Point, j: int, names: Sequence[str], speed_change: Callable[[Mapping], Sequence[Any]]
) -> dict[Hashable, Hashable]:
    """For each density that slows some jump in direction j, the variable that stands for it.

    `speed_change` takes the variables with one density changed. It returns measures of how much
    faster agents would then go. A density slows them if any of those falls as it rises.
    """
    gap = SMALLEST_GAP * at.agents.traits.density_scale
    found: dict[Hashable, Hashable] = {}
    for name in names:
        there = at.density_at_destination(name, j)
        other = np.where(np.abs(there - at[name]) > gap, there, at[name] + gap)
        rise = np.sign(other - at[name])
        is_slowed = np.zeros(other.shape, bool, order="F")
        for change in speed_change({**at, name: other}):
            is_slowed |= change * rise < 0
        if is_slowed.any():
            at.looks_ahead[name, j] = is_slowed
            found[name] = Variable(Role.AHEAD, (name, j))
    return found


def beyond_rounding(change: Any, size: Any) -> Any:
    """The change, or zero where it is only rounding in numbers of this size."""
    return np.where(np.abs(change) > ROUNDING * size, change, 0.0)
