"""The populations that a Game states for those of a recipe."""

from __future__ import annotations

from typing import NamedTuple

from .recipe import Recipe

SHARES = {1: {"crowd": 1.0}, 2: {"locals": 0.6, "visitors": 0.4}}
SPLIT_SHARES = {"_few": 0.3, "_many": 0.7}


class Part(NamedTuple):
    """A stated population: the whole of one of the recipe's, or one of its two parts.

    share: of the initial density, the source and the density on Dirichlet sides.
    """

    name: str
    population: int
    suffix: str
    share: float


def parts_of(recipe: Recipe) -> list[Part]:
    splits = SPLIT_SHARES if recipe.frame.split else {"": 1.0}
    return [
        Part(name + suffix, population, suffix, share * split)
        for population, (name, share) in enumerate(SHARES[recipe.populations].items())
        for suffix, split in splits.items()
    ]
