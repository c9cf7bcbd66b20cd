"""Judge a gap that is due to the grid: it must shrink when the grid is refined."""

from __future__ import annotations

from collections.abc import Callable

from .recipe import Recipe
from .verdicts import Wrong

# Halving the grid halves an error of first order. At a shock or a corner the order is about 1/2.
SHRINKAGE = 0.75


def require_vanishing(recipe: Recipe, gap_at: Callable[[int], float], what: str) -> None:
    """gap_at: what the gap exceeds its allowance by, on a grid that is finer by a factor.

    Errors of opposite signs can cancel on one grid, so a gap has more than one chance to shrink.
    """
    factors = {1: (1, 2, 4, 8), 2: (1, 2, 4, 8), 3: (1, 2)}[recipe.dim]
    gaps: list[float] = []
    for factor in factors:
        gap = gap_at(factor)
        if gap <= 0 or (gaps and gap <= SHRINKAGE * gaps[-1]):
            return
        gaps.append(gap)
    listed = ", ".join(f"{gap:.2e}" for gap in gaps)
    raise Wrong(f"{what} by {listed} on ever finer grids")
