"""Seeded crowds that jam, and crowds in mazes, for the reach sweep."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import mfgpetsc as mfg

from .seeded_games import Problem, Random

# The speed, as a share of the free one, at a share m of the jam density.
SPEEDS: dict[str, Callable[[Any], Any]] = {
    "greenshields": lambda m: 1 - m,
    "clipped": lambda m: np.maximum(1 - m, 0.01),
    "parabolic": lambda m: 1 - m**2,
    "gaussian": lambda m: np.exp(-3 * m**2),
    "weidmann": lambda m: 1 - np.exp(-0.354 * (1 - m) / (m + 1e-3)),
    "triangular": lambda m: np.minimum(1, (1 - m) / (2 * m + 1e-3)),
}


def jammed_room(
    dim: int = 1,
    speed: str = "greenshields",
    statement: str = "hamiltonian",
    fullness: float = 0.8,
    door: float = 0.2,
    metres: float = 1.0,
    jam: float = 1.0,
    spread: float = 0.01,
) -> mfg.Game:
    """A crowd leaves a room of `metres` by one door. It starts at a share of the `jam` density."""

    def mobility(m: Any) -> Any:
        return SPEEDS[speed](m / jam) ** 2

    motion: dict[str, Any] = {"hamiltonian": lambda t, x, m, p: mobility(m) * p**2 / 2 - 0.5}
    if statement == "controls":
        walking = mfg.Control(lambda t, x, m, v: v**2 / (2 * mobility(m)) + 0.5 / dim)
        motion = {"controls": [walking] * dim}
    way_out = mfg.Exit(lambda x: np.abs(x[-1] / metres - 0.4) < (door / 2 if dim > 1 else 1))
    return mfg.Game(
        mfg.Box([(0, metres)] * dim, 32, {"x+": way_out}),
        initial=lambda x: fullness * jam * (np.abs(x / metres - 0.45) < 0.3).all(axis=0),
        terminal=lambda x: 2 * metres - x[0],
        nu=spread * metres,
        horizon=3 * metres,
        name="jammed_room",
        **motion,
    )


def jams(random: Random, number: int) -> Problem:
    """`jammed_room` in 1D and 2D in turn, with a fifth of them at ν = 0."""
    dim = 1 + number % 2
    cells = random.integers(40, 300, 1) if dim == 1 else random.integers(17, 45, 2)
    return jammed_room, {
        "mfg_dim": dim,
        "mfg_n": ",".join(map(str, cells)),
        "mfg_nt": int(random.integers(10, 80 if dim == 1 else 21)),
        "model_speed": random.choice(list(SPEEDS)).item(),
        "model_statement": random.choice(["hamiltonian", "hamiltonian", "controls"]).item(),
        "model_fullness": round(random.uniform(0.2, 0.95), 2),
        "model_door": round(random.uniform(0.1, 0.4), 2),
        "model_metres": random.choice([1, 30]).item(),
        "model_jam": random.choice([1, 5.4]).item(),
        "model_spread": 0
        if random.random() < 0.2
        else float(f"{10 ** random.uniform(-4, -1):.2g}"),
    }


def carved(chambers: int, width: int, wall: int, seed: int) -> np.ndarray:
    """The walls of a square maze with one way between any two chambers, by depth-first search."""
    random = np.random.default_rng(seed)
    is_wall = np.arange(chambers * width) % width < wall
    is_wall[:wall] = False
    walls = is_wall[:, None] | is_wall
    seen = {(0, 0)}
    path = [(0, 0)]
    while path:
        i, j = path[-1]
        around = [(i + 1, j), (i - 1, j), (i, j + 1), (i, j - 1)]
        unseen = [c for c in around if c not in seen and min(c) >= 0 and max(c) < chambers]
        if not unseen:
            path.pop()
            continue
        a, b = unseen[random.integers(len(unseen))]
        rows = slice(min(i, a) * width + wall, (max(i, a) + 1) * width)
        columns = slice(min(j, b) * width + wall, (max(j, b) + 1) * width)
        walls[rows, columns] = False
        seen.add((a, b))
        path.append((a, b))
    return walls


def maze(
    chambers: int = 5,
    width: int = 9,
    wall: int = 1,
    seed: int = 0,
    aim: str = "corner",
    crowding: float = 0.0,
) -> mfg.Game:
    """A crowd crosses a maze whose chambers and walls are so many cells wide.

    aim: to end near the far "corner", to end there in a "target" density, or to reach an "exit".
    """
    walls = carved(chambers, width, wall, seed)
    near = 0.55 / chambers

    def heap(centre: float) -> Callable[[Any], Any]:
        return lambda x: np.exp(-((x - centre) ** 2).sum(axis=0) * 22 * chambers**2)

    endings: dict[str, dict[str, Any]] = {
        "corner": {"terminal": lambda x: 20 * ((x - 0.9) ** 2).sum(axis=0)},
        "target": {"target": heap(1 - near)},
        "exit": {"terminal": 10},
    }
    sides = {"x+": mfg.Exit(lambda x: x[1] > 1 - near)} if aim == "exit" else {}
    return mfg.Game(
        mfg.Box([(0, 1), (0, 1)], len(walls), sides, obstacle=walls),
        hamiltonian=lambda t, x, m, p: p**2 / 2 - crowding * m,
        initial=heap(near),
        normalize=True,
        nu=0,
        steps=16,
        name="maze",
        **endings[aim],
    )


def mazes(random: Random, number: int) -> Problem:
    """`maze` with each aim in turn, and half of them at ν = 0."""
    return maze, {
        "mfg_nt": int(random.integers(10, 25)),
        "mfg_nu": random.choice([0, 0, 0.001, 0.02]).item(),
        "model_chambers": int(random.integers(3, 8)),
        "model_width": int(random.integers(6, 13)),
        "model_wall": int(random.integers(1, 3)),
        "model_seed": int(random.integers(1000)),
        "model_aim": ("corner", "exit", "target")[number % 3],
        "model_crowding": random.choice([0, 0.01, 0.1]).item(),
    }
