"""The time levels at which a picture shows the fields."""

from __future__ import annotations

import numpy as np

from .saved_result import SavedResult

# The densities are compared at so many levels, on at most so many points along each axis.
_PROBES, _POINTS = 41, 128
# The story is over once this share of all change has happened.
_NEARLY_ALL = 0.96
# Below this change, as a share of the mass, nothing happens.
_STILL = 0.02
# The weight of time itself beside that of change, which keeps slow phases from being skipped.
_CLOCK = 0.3


def snapshot_levels(result: SavedResult, count: int) -> list[int]:
    """Levels between which the densities change about equally, leaving out an idle end."""
    levels = result.levels(_PROBES)
    if len(levels) <= count:
        return levels
    times = result.times[levels]
    change = _change(result, levels)
    if not change[-1] > _STILL:
        return result.levels(count)
    last = max(int(np.searchsorted(change, _NEARLY_ALL * change[-1])), count - 1)
    if times[last] > 0.8 * times[-1]:
        last = len(levels) - 1
    progress = (1 - _CLOCK) * change / change[last] + _CLOCK * times / times[last]
    chosen = [0]
    for k in range(1, count):
        nearest = int(np.abs(progress - k / (count - 1)).argmin())
        chosen.append(min(max(nearest, chosen[-1] + 1), last - (count - 1 - k)))
    return [levels[index] for index in chosen]


def _change(result: SavedResult, levels: list[int]) -> np.ndarray:
    """The L¹ distance that the densities have covered by each level, over the largest mass."""
    part = tuple(slice(None, None, -(-n // _POINTS)) for n in result.shape)
    before = None
    steps = []
    mass = 0.0
    for level in levels:
        now = np.array([crowd.field("m", level, part).filled(0) for crowd in result.crowds])
        steps.append(0.0 if before is None else np.abs(now - before).sum())
        before = now
        mass = max(mass, np.abs(now).sum())
    return np.cumsum(steps) / (mass or 1.0)
