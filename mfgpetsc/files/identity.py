"""The attributes by which a file says which game and which grid it belongs to."""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..problem.box import kind_of
from ..problem.game import Game
from ..problem.mesh import Mesh
from ..problem.problem import Problem
from ..scheme.scalars import stationary_keys
from .format import escaped


def identity(game: Game) -> dict[str, Any]:
    kinds = [kind_of(side) for pair in game.box.sides for side in pair]
    attributes = {
        "model": game.name,
        "bounds": np.array(game.box.intervals),
        "boundary": " ".join(kinds),
        "discount": float(game.discount),
    }
    if game.populations:
        attributes["populations"] = json.dumps(list(game.populations))
    return attributes if game.horizon is None else {**attributes, "horizon": float(game.horizon)}


def require_fit(label: str, saved: Mapping[str, Any], game: Game) -> None:
    """Refuse saved fields that live in another space than the game's. The grids may differ."""
    found = {**saved, "dimension": len(saved["cells"])}
    wanted = {**identity(game), "dimension": game.box.dim}
    for name in ("model", "dimension", "bounds", "boundary", "horizon", "populations"):
        absent = "none (stationary)" if name == "horizon" else "none"
        old, new = (np.asarray(side.get(name, absent)).tolist() for side in (found, wanted))
        if old != new:
            raise InputError(
                f"{label} does not fit: its {name} is {old}, and this game's is {new}."
            )


def saved_mesh(saved: Mapping[str, Any], times: Any, game: Game) -> Mesh:
    """`times` is /t, or None if the game is stationary."""
    order, steps = int(saved.get("order", 1)), 1 if times is None else len(times) - 1
    mesh = Mesh.of(game.box, [int(n) for n in saved["cells"]], steps, game.horizon, order)
    if times is None or np.array_equal(times, mesh.times):
        return mesh
    return replace(mesh, time=replace(mesh.time, ends=tuple(map(float, times))))


def saved_scalars(
    problem: Problem, tables: Mapping[str, Any], attributes: Sequence[Mapping[str, Any]]
) -> dict[Hashable, Any]:
    """From /scalars and each population's attributes. What a file lacks is left out."""
    names = [name for name in (*problem.moments, *problem.excess) if escaped(name) in tables]
    scalars: dict[Hashable, Any] = {name: tables[escaped(name)][()] for name in names}
    for k, own in enumerate(attributes):
        if (key := stationary_keys(problem, k)[0]) and "ergodic_constant" in own:
            scalars[key] = np.array([own["ergodic_constant"]])
    return scalars
