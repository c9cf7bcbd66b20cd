"""Which density a jump sees: that at its origin, or that at its destination.

Where a crowd slows agents down, as in traffic, a jump must see the crowd that it runs into, or the
scheme misses the entropy solution. Where a crowd speeds them up, it must see the one that it
leaves. Each jump decides for itself, by comparing its speed at the two densities. The two choices
give the same speed where the decision changes.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .point import Point
from .variables import Role, Variable

# Densities that differ by less than this share of the mean one are compared that far apart.
SMALLEST_GAP = 1e-5
# A change of speed below this share of the speeds themselves is rounding.
ROUNDING = 1e-12


class Measure(NamedTuple):
    """Something that grows with the agents' speed, and the size of the numbers that make it up."""

    value: Any
    size: Any


def densities_ahead(
    at: Point, j: int, names: Sequence[str], measures: Callable[[Mapping], Sequence[Measure]]
) -> dict[Hashable, Hashable]:
    """For each density that slows some jump in direction j, the variable that stands for it.

    A density slows a jump if one of the `measures` falls when that density makes up the whole
    difference between the emptier and the fuller end. So it does not matter into how many
    populations a crowd is split.
    """
    if not names:
        return {}
    there = {name: at.density_at_destination(name, j) for name in names}
    rise = sum({at.columns[name]: there[name] - at[name] for name in names}.values())
    emptier = {**at, **{name: np.where(rise < 0, there[name], at[name]) for name in names}}
    gap = np.maximum(np.abs(rise), SMALLEST_GAP * at.agents.scales.density)
    before = measures(emptier)
    found: dict[Hashable, Hashable] = {}
    for name in names:
        after = measures({**emptier, name: emptier[name] + gap})
        is_slowed = np.zeros(gap.shape, bool, order="F")
        for old, new in zip(before, after, strict=True):
            is_slowed |= new.value < old.value - ROUNDING * old.size
        if is_slowed.any():
            at.looks_ahead[name, j] = is_slowed
            found[name] = Variable(Role.AHEAD, (name, j))
    return found
