"""Seeded apps and written games, for the reach sweep. A family maps a generator to a problem."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from mfgpetsc.apps.aiyagari import aiyagari
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.cournot import cournot
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.huggett import huggett
from mfgpetsc.apps.planning import planning
from mfgpetsc.apps.price import price
from mfgpetsc.apps.segregation import segregation
from mfgpetsc.apps.traffic import traffic
from mfgpetsc.apps.trafficlight import trafficlight

import mfgpetsc as mfg

Random: TypeAlias = np.random.Generator
Problem: TypeAlias = tuple[Any, dict[str, Any]]


def between(random: Random, **ranges: tuple[float, float]) -> dict[str, Any]:
    return {f"model_{k}": float(f"{random.uniform(*ends):.3g}") for k, ends in ranges.items()}


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.2g}")


def _grid(random: Random, dim: int) -> dict[str, Any]:
    cells = random.integers(40, 300, 1) if dim == 1 else random.integers(17, 50, 2)
    steps = int(random.integers(10, 80 if dim == 1 else 21))
    return {"mfg_n": ",".join(map(str, cells)), "mfg_nt": steps}


def paper(random: Random, number: int) -> Problem:
    """The paper's models in 1D and 2D in turn, on odd grids, with a fifth of them at ν = 0."""
    model: Any = (doublewell, trafficlight, congestion)[number % 3]
    dim = 1 + number // 3 % 2
    halves = random.integers(15, 200, 1) if dim == 1 else random.integers(8, 40, 2)
    options: dict[str, Any] = {
        "mfg_dim": dim,
        "mfg_n": ",".join(str(2 * half + 1) for half in halves),
        "mfg_nt": int(random.integers(5, 101 if dim == 1 else 31)),
        "mfg_nu": 0 if random.random() < 0.2 else float(f"{10 ** random.uniform(-5, 0):.2g}"),
        "mfg_horizon": round(random.uniform(0.3, 5), 2),
    }
    weight, power = round(random.uniform(0, 10), 2), round(random.uniform(1, 3), 2)
    if model is congestion:
        radius = 0 if random.random() < 0.5 else round(random.uniform(0.01, 0.3), 2)
        options |= {"model_zeta": weight, "model_radius": radius}
        options["model_beta"] = round(power - 1, 2)
    else:
        options |= {"model_kappa": weight, "model_alpha": power}
    return model, options


def economy(random: Random, number: int) -> Problem:
    """The four models with controls and prices."""
    if number % 4 == 0:
        cost = {"model_cost": random.choice(["lwr", "separable", "nonseparable"]).item()}
        own = between(random, low=(0.01, 0.4), peak=(0.45, 1)) | cost
        return traffic, _grid(random, 1) | own | {"mfg_horizon": round(random.uniform(0.5, 4), 2)}
    if number % 4 == 1:
        own = between(random, weight=(0.5, 8), frequency=(4, 15))
        return price, _grid(random, 1) | own | {"mfg_nu": random.choice([0, 1e-3, 0.02]).item()}
    if number % 4 == 2:
        own = between(random, competition=(0, 1), rate=(0.05, 0.5))
        return cournot, _grid(random, 1) | own | {"mfg_horizon": round(random.uniform(0.5, 6), 2)}
    own = between(random, rho=(0.03, 0.08), gamma=(1.2, 4), reversion=(0.1, 1), sigma=(0.1, 0.4))
    own |= between(random, alpha=(0.28, 0.4), delta=(0.06, 0.12))
    return aiyagari, own | {"mfg_n": f"{random.integers(50, 200)},{random.integers(10, 41)}"}


def populations(random: Random, number: int) -> Problem:
    """Several crowds, with strong aversion too; a planner; and a prescribed final density."""
    dim = 1 + number // 4 % 2
    grid = {"mfg_dim": dim, **_grid(random, dim)}
    if number % 4 == 0:
        own = between(random, own=(0.1, 1), cross=(0, 2))
        return segregation, grid | own | {"mfg_nu": log_uniform(random, 5e-3, 0.2)}
    if number % 4 == 1:
        own = between(random, rho=(0.03, 0.08), gamma=(1.2, 4), low=(0.08, 0.13))
        own |= between(random, high=(0.16, 0.3), switching=(0.3, 2), limit=(-0.4, -0.1))
        return huggett, own | {"mfg_n": int(random.integers(300, 3000))}
    if number % 4 == 2:
        own = between(random, zeta=(0, 3), beta=(0, 2))
        own["model_radius"] = random.choice([0, round(random.uniform(0.05, 0.3), 2)]).item()
        nu = log_uniform(random, 5e-3, 0.2)
        return congestion, grid | own | {"mfg_planner": True, "mfg_nu": nu}
    own = between(random, crowding=(0, 1), start=(-1.3, 0), end=(0, 1.3))
    own |= between(random, start_variance=(0.08, 0.4), end_variance=(0.08, 0.4))
    return planning, grid | own | {"mfg_nu": random.choice([0, 0.01, 0.1, 0.3]).item()}


CROWDING: dict[str, Callable[[Any], Any]] = {
    "linear": lambda m: m,
    "square": lambda m: m**2,
    "root": np.sqrt,
    "entropy": np.log,
    "saturating": lambda m: m / (1 + m),
}
MOTION: dict[str, Callable[[Any, Any], Any]] = {
    "quadratic": lambda m, p: p**2 / 2,
    "congested": lambda m, p: p**2 / (2 * (1 + m) ** 0.7),
    "cubic": lambda m, p: p**3 / 3 + p**2 / 10,
    "bounded": lambda m, p: 2 * np.sqrt(1 + p**2),
}


def written(
    dim: int = 1,
    sides: str = "wall",
    motion: str = "quadratic",
    crowding: str = "linear",
    felt: str = "local",
    weight: float = 1.0,
    hills: float = 1.0,
    wind: float = 0.0,
    discount: float = 0.0,
    metres: float = 1.0,
    seconds: float = 1.0,
    spread: float = 0.05,
) -> mfg.Game:
    """A game as a user might write it, on a box of `metres` and over `seconds`."""
    door = mfg.Exit(lambda x: np.abs(x[-1] / metres - 0.5) < (0.25 if dim > 1 else 1))
    boundary = {"room": {"x+": door}, "window": mfg.Dirichlet(0, 0.5)}.get(sides, sides)
    kernel = mfg.Convolution(lambda z: np.exp(-((z / metres) ** 2).sum(0) / 0.02), normalize=True)
    mean = mfg.Moment(lambda x: x[0] / metres ** (dim + 1))

    def hamiltonian(t: Any, x: Any, m: Any, p: Any, near: Any = 0, centre: Any = None) -> Any:
        y = x / metres
        cost = hills * np.sin(2 * np.pi * y).sum(axis=0) + weight * (CROWDING[crowding](m) + near)
        cost = cost if centre is None else cost + (y[0] - centre) ** 2
        return (MOTION[motion](m, metres * p) - cost) / seconds

    return mfg.Game(
        mfg.Box([(0, metres)] * dim, 32, boundary),  # type: ignore[arg-type]
        hamiltonian=hamiltonian,
        couplings={"kernel": {"near": kernel}, "mean": {"centre": mean}}.get(felt, {}),  # type: ignore[arg-type]
        drift=(lambda t, x: [wind * metres / seconds, *[0] * (dim - 1)]) if wind else None,
        initial=lambda x: 0.05 + 3 * np.exp(-((x / metres - 0.35) ** 2).sum(axis=0) / 0.05),
        terminal=lambda x: np.cos(2 * np.pi * x[0] / metres) / 2,
        nu=spread * metres**2 / seconds,
        discount=discount / seconds,
        horizon=seconds,
        name="written",
    )


def handwritten(random: Random, number: int) -> Problem:
    """`written`, with every part drawn at random. One in three is stationary."""
    dim, is_stationary = 1 + number % 2, number % 3 == 0
    sides = ["wall", "periodic", *([] if is_stationary else ["room", "window"])]
    options = {"mfg_dim": dim, **_grid(random, dim), **between(random, weight=(0.1, 2))}
    for name, choices in {
        "sides": sides,
        "motion": list(MOTION),
        "crowding": list(CROWDING),
        "felt": ["local", "local", "kernel", "mean"],
        "wind": [0, 0, 0.5],
        "discount": [0, 0.5],
        "metres": [1, 1, 30],
        "seconds": [1, 1, 600],
    }.items():
        options[f"model_{name}"] = choices[random.integers(len(choices))]  # type: ignore[index, arg-type]
    options |= between(random, hills=(0, 2)) | {"model_spread": log_uniform(random, 3e-3, 0.3)}
    if is_stationary:
        del options["mfg_nt"]
    return written, options | ({"mfg_stationary": True} if is_stationary else {})
