"""The attributes by which a file says which game it belongs to."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..problem.game import Game


def identity(game: Game) -> dict[str, Any]:
    sides = [side for pair in game.box.sides for side in pair]
    kinds = [side if isinstance(side, str) else type(side).__name__.lower() for side in sides]
    attributes = {
        "model": game.name,
        "bounds": np.array(game.box.intervals),
        "boundary": " ".join(kinds),
        "discount": float(game.discount),
    }
    return attributes if game.horizon is None else {**attributes, "horizon": float(game.horizon)}


def require_fit(label: str, saved: Mapping[str, Any], game: Game) -> None:
    """Refuse saved fields that live in another space than the game's. The grids may differ."""
    found = {**saved, "dimension": len(saved["cells"])}
    wanted = {**identity(game), "dimension": game.box.dim}
    for name in ("model", "dimension", "bounds", "boundary", "horizon"):
        old, new = (
            np.asarray(side.get(name, "none (stationary)")).tolist() for side in (found, wanted)
        )
        if old != new:
            raise InputError(
                f"{label} does not fit: its {name} is {old}, and this game's is {new}."
            )
