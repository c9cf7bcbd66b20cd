"""Seeded transitions and nearly linear costs, for the reach sweep."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from mfgpetsc.apps.aiyagari import aiyagari
from mfgpetsc.apps.huggett import huggett
from mfgpetsc.apps.krusell_smith import krusell_smith

import mfgpetsc as mfg

from .seeded_games import Problem, Random, between, log_uniform


def _with_job_loss(change: float) -> mfg.Game:
    switching = {("low", "high"): 0.6, ("high", "low"): 0.5 * (1 + 3 * change)}
    return replace(huggett(), switching=switching)


ECONOMIES: dict[str, Callable[[float], mfg.Game]] = {
    "aiyagari": lambda change: aiyagari(technology=1 + change),
    "huggett": _with_job_loss,
    "krusell_smith": lambda change: krusell_smith(technology=0.88 * (1 + change)),
}


def shocked(
    economy: str = "huggett", cells: str = "100", change: float = 0.1, years: float = 40.0
) -> mfg.Game:
    """An economy after a lasting change. Its two stationary states are solved here."""
    options = {"mfg_n": cells, "mfg_quiet": True, "mfg_estimate": False}
    old, new = (ECONOMIES[economy](own) for own in (0.0, change))
    before, after = (mfg.solve(game, options) for game in (old, new))
    return mfg.transition(new, before, after, horizon=years, steps=20)


def transitions(random: Random, number: int) -> Problem:
    """The three economies with stationary prices, after changes of up to a fifth."""
    economy = list(ECONOMIES)[number % len(ECONOMIES)]
    cells = str(random.integers(50, 200))
    if economy == "aiyagari":
        cells = f"{random.integers(40, 100)},{random.integers(8, 16)}"
    options = between(random, change=(-0.2, 0.2), years=(20, 150))
    options |= {"model_economy": economy, "model_cells": cells}
    return shocked, options | {"mfg_nt": int(random.integers(20, 80))}


def charging(
    wear: float = 0.05,
    swing: float = 0.8,
    feedback: float = 1.0,
    fastest: float = 1.2,
    slowest: float = 0.0,
) -> mfg.Game:
    """Cars charge, or sell back, at a price that follows the day and their own load."""

    def cost(t: Any, x: Any, m: Any, v: Any, load: Any) -> Any:
        return (1 + swing * np.cos(2 * np.pi * t) + feedback * load) * v + wear * v**2 / 2

    return mfg.Game(
        mfg.Box((0, 1), 100, "constraint"),
        couplings={"load": mfg.Moment(lambda x, v: v[0])},
        controls=mfg.Control(cost, lower=slowest, upper=fastest),
        initial=lambda x: np.exp(-((x[0] - 0.3) ** 2) / 0.01),
        normalize=True,
        terminal=lambda x: 5 * (1 - x[0]) ** 2,
        nu=0,
        name="charging",
    )


def nearly_linear(random: Random, number: int) -> Problem:
    """`charging` with a wear from 0.001 to 0.3. Every other fleet may sell."""
    options = between(random, swing=(0.2, 1), feedback=(0.2, 2), fastest=(0.7, 2))
    options |= between(random, slowest=(-1, -0.2)) if number % 2 else {}
    return charging, options | {
        "model_wear": log_uniform(random, 1e-3, 0.3),
        "mfg_nu": random.choice([0, 0, 1e-3, 0.01]).item(),
        "mfg_n": int(random.integers(40, 200)),
        "mfg_nt": int(random.integers(20, 100)),
    }
