"""Pickle an object whose game may not pickle, as one with a lambda does not."""

from __future__ import annotations

import copy
import pickle
from typing import Any, Self

from ..base.errors import InputError
from ..problem.game import Game


class HoldsGame:
    """The game goes along if it can. If not, the rest still arrives, and `game` says why."""

    _game: Game | None = None
    _left_behind = ""

    @property
    def game(self) -> Game | None:
        if self._left_behind:
            raise InputError(
                f"The game was left behind when this solution was pickled ({self._left_behind}). "
                "Give it back with `solution.game = game`, or build it from functions that are "
                "defined at the top of a module."
            )
        return self._game

    @game.setter
    def game(self, game: Game | None) -> None:
        self._game = game
        self._left_behind = ""
        self._is_other_game = game is not None

    def __getstate__(self) -> dict[str, Any]:
        # Packed apart, since the process that reads it may lack the module of its functions.
        try:
            return vars(self) | {"_game": pickle.dumps(self._game)}
        except Exception as error:
            return vars(self) | {"_game": pickle.dumps(None), "_left_behind": str(error)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        try:
            self._game = pickle.loads(state["_game"])
        except Exception as error:
            self._game = None
            self._left_behind = str(error)

    # Copies would otherwise go through pickling, and lose the game for no reason.
    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo | {id(self._game): self._game}))
        return twin
