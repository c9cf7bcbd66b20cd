"""The attributes by which a file says which game and which grid it belongs to."""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..problem.box import kind_of
from ..problem.game import Game
from ..problem.mesh import Mesh
from ..problem.problem import Problem
from ..scheme.scalars import stationary_keys
from ..scheme.variables import Regime
from .view import ResultView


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


def saved_mesh(view: ResultView, game: Game) -> Mesh:
    times = view.times
    cells = [int(count) for count in view.attributes["cells"]]
    steps = 1 if times is None else len(times) - 1
    mesh = Mesh.of(game.box, cells, steps, game.horizon, view.order)
    if times is None or np.array_equal(times, mesh.times):
        return mesh
    return replace(mesh, time=replace(mesh.time, step_ends=tuple(map(float, times))))


def regime_attributes(regime: Regime, problem: Problem, order: int) -> dict[str, Any]:
    """Where continuation stands, in the words of the file format."""
    attributes = {"nu": regime.nu, "strength": regime.strength}
    attributes["blend"] = regime.correction if order == 2 else 0.0
    if problem.has_stiff_end:
        attributes["slack"] = regime.penalty_divisor
    if problem.first_smoothing_factor > 1:
        attributes["softness"] = regime.smoothing_factor
    return attributes


def saved_regime(view: ResultView) -> Regime:
    saved = view.attributes
    return Regime(
        nu=float(saved["nu"]),
        strength=float(saved.get("strength", 1.0)),
        correction=float(saved["blend"]) if view.order == 2 else 1.0,
        penalty_divisor=float(saved.get("slack", 1.0)),
        smoothing_factor=float(saved.get("softness", 1.0)),
    )


def saved_scalars(view: ResultView, problem: Problem) -> dict[Hashable, Any]:
    """The moments, prices and ergodic constants. What a file lacks is left out."""
    wanted = (*problem.moments, *problem.excess)
    scalars: dict[Hashable, Any] = {k: v for k, v in view.scalars_at_nodes.items() if k in wanted}
    for k, own in enumerate(view.populations):
        if (key := stationary_keys(problem, k)[0]) and "ergodic_constant" in own.attributes:
            scalars[key] = np.array([own.attributes["ergodic_constant"]])
    return scalars
