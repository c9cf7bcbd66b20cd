"""Laws that every answer must obey, tried on seeded games that mix every feature.

A `Recipe` describes a game by plain values. Its `Frame` says how the game is put to the solver,
and must not change the answer. To add a feature, give the recipe a field, draw it in `drawing`,
and state it in `formulas` and `building`. Every law then applies to it.
"""

from .recipe import Frame, Recipe
from .trial import repeat

__all__ = ["Frame", "Recipe", "repeat"]
