"""The game in time that leads from one solution towards another."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..problem.game import Game, target_mesh
from .solution import Solution


def transition(
    game: Game, start: Solution, end: Solution | None = None, *, horizon: float, steps: int
) -> Game:
    """The game over this horizon, from the crowd of `start` to the values of `end`.

    Both are usually stationary. Of a solution in time, `start` gives its last density and `end` its
    first value. Without an `end`, the game returns to `start`, as after a passing shock.
    The new game has their grid, and takes the prices of `end` as its guesses.
    """
    if not isinstance(game, Game):
        raise InputError(f"transition() takes a Game first, not {game!r}.")
    end = start if end is None else end
    for name, solution in (("start", start), ("end", end)):
        _require_populations_of(game, solution, name)
    game = _with_cells_of(game, start)
    _require_points_of(game, start, "start")
    _require_points_of(game, end, "end")

    def ends(first: Solution, last: Solution) -> dict[str, Array | None]:
        # A stationary field has no axis of time.
        initial = first.m.reshape(-1, *map(len, first.x))[-1]
        terminal = last.u.reshape(-1, *map(len, last.x))[0]
        return {"initial": initial, "terminal": terminal, "target": None}

    populations = {
        name: replace(own, mass=None, **ends(start.populations[name], end.populations[name]))  # type: ignore[arg-type]
        for name, own in game.populations.items()
    }
    prices = {
        name: replace(price, guess=float(end.prices[name][0])) if name in end.prices else price
        for name, price in game.prices.items()
    }
    return replace(
        game,
        populations=populations,
        prices=prices,
        horizon=horizon,
        steps=steps,
        normalize=False,
        guess=None,
        exact=None,
        **({} if populations else ends(start, end)),  # type: ignore[arg-type]
    )


def _require_populations_of(game: Game, solution: Solution, name: str) -> None:
    if not isinstance(solution, Solution):
        raise InputError(f"The {name} of a transition must be a Solution, not {solution!r}.")
    if set(solution.populations) != set(game.populations):
        theirs, own = (", ".join(x.populations) or "none by name" for x in (solution, game))
        raise InputError(
            f"The transition's {name} has the populations {theirs}; the game has {own}."
        )


def _points(game: Game) -> list[Array]:
    return [axis.points for axis in target_mesh(game).axes]


def _with_cells_of(game: Game, solution: Solution) -> Game:
    if len(solution.x) != game.box.dim:
        return game
    mesh = target_mesh(game)
    cells = np.add(mesh.cells, list(map(len, solution.x))) - mesh.shape
    return replace(game, box=replace(game.box, cells=cells.tolist()))


def _require_points_of(game: Game, solution: Solution, name: str) -> None:
    points = _points(game)
    is_same = list(map(len, points)) == list(map(len, solution.x)) and all(
        np.abs(own - theirs).max() <= 1e-9 * np.ptp(own)
        for own, theirs in zip(points, solution.x, strict=True)
    )
    if not is_same:
        raise InputError(
            f"The transition's {name} lies on other points than the game: "
            f"{_described(solution.x)}, against {_described(points)}."
        )


def _described(points: tuple[Array, ...] | list[Array]) -> str:
    return " and ".join(f"{len(x)} from {x[0]:.4g} to {x[-1]:.4g}" for x in points)
