"""Seeded games whose costs are known in closed form, or up to a quadrature.

They share no code with the scheme, and each has a feature that a finer grid need not show.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from random import Random
from typing import Any

import numpy as np
from scipy.special import erf

import mfgpetsc as mfg

from .true_costs import Truth

Known = tuple[mfg.Game, Truth]


def _crowded(weight: float, cost: Callable[[Any], Any] = lambda t: 0.0) -> Callable[..., Any]:
    return lambda t, x, m, p: p**2 / 2 - weight * m - cost(t)


def fine_at_the_end(random: Random) -> Known:
    """Agents pay a fine unless they end beyond a line. By Hopf and Cole, with images for walls."""
    edge = random.uniform(0.5, 0.8)
    nu = random.choice([0.05, 0.1, 0.2])
    fine = random.uniform(0.1, 1.0)

    def crowd(x: Any) -> Any:
        return np.sin(np.pi * np.clip((x[0] - 0.1) / 0.3, 0, 1)) ** 2

    x = np.linspace(0.1, 0.4, 3001)
    ends = [(2 - edge + 2 * k - x, edge + 2 * k - x) for k in range(-4, 5)]
    safe = sum(erf(b / np.sqrt(4 * nu)) - erf(a / np.sqrt(4 * nu)) for b, a in ends) / 2
    u = -2 * nu * np.log(safe + (1 - safe) * np.exp(-fine / (2 * nu)))
    game = mfg.Game(
        mfg.Box((0, 1), random.randint(30, 100)),
        hamiltonian=_crowded(0),
        initial=crowd,
        normalize=True,
        terminal=lambda x: fine * (x[0] < edge),
        nu=nu,
        steps=random.randint(10, 40),
    )
    return game, Truth(float(np.average(u, weights=crowd([x]))), 0.0, {})


def around_an_obstacle(random: Random) -> Known:
    """A crowd spreads evenly around a block or a disc, so its cost is one over the free area."""
    a, b = random.uniform(0.12, 0.3), random.uniform(0.12, 0.3)
    is_disc = random.random() < 0.5

    def obstacle(x: Any) -> Any:
        if is_disc:
            return ((x[0] - 0.5) / a) ** 2 + ((x[1] - 0.5) / b) ** 2 < 1
        return (abs(x[0] - 0.5) < a) & (abs(x[1] - 0.5) < b)

    game = mfg.Game(
        mfg.Box([(0, 1), (0, 1)], random.randint(16, 40), obstacle=obstacle),
        hamiltonian=_crowded(1),
        initial=lambda x: 1.0 * ~obstacle(x),
        normalize=True,
        nu=0.1,
        horizon=random.choice([None, 1.0]),
        steps=4,
    )
    return game, Truth(1 / (1 - a * b * (np.pi if is_disc else 4)), 0.0, {})


def entrants_and_a_toll(random: Random) -> Known:
    """An even crowd grows at a fixed rate, and pays for its density and, later on, a toll."""
    rate, weight, toll = (random.choice([0.0, random.uniform(0.2, 2)]) for _ in range(3))
    start = random.uniform(0.1, 0.9)
    weight = weight if rate or toll else 1.0
    game = mfg.Game(
        mfg.Box((0, 1), random.randint(10, 40), "wall" if rate or toll else "constraint"),
        hamiltonian=_crowded(weight, lambda t: 0.1 + toll * (t > start)),
        initial=1,
        source=rate or None,
        nu=0.1,
        steps=random.randint(8, 40),
    )
    cost = weight * (1 + rate + rate**2 / 3) + 0.1 * (1 + rate / 2)
    return game, Truth(cost + toll * (1 - start + rate * (1 - start**2) / 2), 0.0, {})


def leaving_by_a_door(random: Random) -> Known:
    """Waiting costs c, and leaving nothing. By Hopf and Cole, exp(−u/2ν) is a cosh."""
    nu = random.choice([0.05, 0.1, 0.2])
    waiting = random.uniform(0.1, 1.0)
    game = mfg.Game(
        mfg.Box((0, 1), random.randint(20, 100), {"x+": mfg.Exit()}),
        hamiltonian=_crowded(0, lambda t: waiting),
        initial=1,
        source=1,
        nu=nu,
        horizon=None,
    )
    k = np.sqrt(waiting / 2) / nu
    x = (np.arange(100_000) + 0.5) / 100_000
    return game, Truth(float(np.mean(2 * nu * np.log(np.cosh(k) / np.cosh(k * x)))), 0.0, {})


def market_for_speed(random: Random) -> Known:
    """A price makes the mean velocity on a ring meet a supply, so it is minus that supply."""
    mean, swing = random.uniform(0.2, 1.0), random.uniform(0.0, 1.0)
    game = mfg.Game(
        mfg.Box((0, 1), random.randint(20, 80), "periodic"),
        controls=mfg.Control(lambda t, x, m, v, price: v**2 / 2 + price * v),
        couplings={"flow": mfg.Moment(lambda x, v: v[0])},
        prices={"price": mfg.Price(lambda t, flow: flow - mean - swing * t, guess=-mean)},
        initial=lambda x: 1 + 0.5 * np.sin(2 * np.pi * x[0]),
        nu=0.05,
    )
    cost = -(mean**2 + mean * swing + swing**2 / 3) / 2
    return replace(game, steps=random.randint(8, 40)), Truth(
        cost, 0.0, {"price": -mean - swing / 2}
    )


KINDS = (
    fine_at_the_end,
    around_an_obstacle,
    entrants_and_a_toll,
    leaving_by_a_door,
    market_for_speed,
)


def known(seed: int, number: int) -> Known:
    return KINDS[number % len(KINDS)](Random(f"known {seed} {number}"))
