"""Values from a separate NumPy implementation of the scheme, and the runs that should give them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.discounted import discounted
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.ergodic import ergodic
from mfgpetsc.apps.trafficlight import trafficlight

import mfgpetsc as mfg

OPTIONS = Path(__file__).parents[2] / "options"


@dataclass(frozen=True)
class Row:
    """`figures` are the cost, the largest final density and the final mean of x."""

    model: Callable[..., mfg.Game]
    grid: tuple[int, int, int]
    nu: float
    figures: tuple[float, float, float]
    radius: float | None = None

    @property
    def options(self) -> dict[str, Any]:
        options = dict(
            zip(("mfg_dim", "mfg_n", "mfg_nt", "mfg_nu"), (*self.grid, self.nu), strict=True)
        )
        return options if self.radius is None else {**options, "model_radius": self.radius}

    def __str__(self) -> str:
        dim, n, steps = self.grid
        kind = {None: "", 0: " local"}.get(self.radius, " nonlocal")  # type: ignore[arg-type]
        return f"{self.model.__name__}{kind} {'x'.join([str(n)] * dim)}x{steps} nu {self.nu:g}"


SOLUTIONS = [
    Row(doublewell, (1, 500, 100), 0.1, (1.440111, 1.849769, -0.2651362)),
    Row(doublewell, (2, 32, 10), 0.1, (1.648906, 1.159209, -0.2774753)),
    Row(doublewell, (2, 32, 10), 1e-4, (1.274201, 1.354626, -0.2572347)),
    Row(doublewell, (2, 128, 10), 1e-4, (1.211848, 1.577551, -0.2750887)),
    Row(doublewell, (3, 24, 10), 0.01, (1.434054, 1.369114, -0.2751365)),
    Row(trafficlight, (1, 200, 100), 0.02, (3.020447, 2.907417, 0.8085557)),
    Row(trafficlight, (1, 200, 100), 0.001, (2.995807, 2.939410, 0.8121490)),
    Row(congestion, (1, 200, 100), 0.01, (1.940824, 1.704545, 0.5), radius=0),
    Row(congestion, (1, 200, 100), 0.01, (1.571844, 2.213382, 0.4999997), radius=0.2),
    Row(congestion, (2, 64, 20), 0.01, (4.332815, 3.484620, 0.4999243), radius=0),
    Row(congestion, (2, 64, 20), 0.01, (2.621065, 5.700297, 0.4999479), radius=0.2),
    Row(discounted, (1, 200, 200), 0.5, (2.517204, 0.664971, 0.0)),
]

# By the number of cells: the largest errors of u and m at mid-horizon.
DISCOUNTED_ERRORS = {100: (0.11586, 0.03476), 200: (0.05649, 0.01735), 400: (0.02786, 0.00867)}
# By viscosity: the Picard map's dominant eigenvalue on the 1D double well, 100 x 30.
EIGENVALUES = {0.3: -0.2891, 0.15: -0.7574, 0.12: -1.0964, 0.1: -1.4646, 0.08: -2.0514}


def figures(solution: mfg.Solution) -> tuple[float, float, float]:
    cell = math.prod(points[1] - points[0] for points in solution.x)
    final = solution.m[-1]
    mean = np.tensordot(solution.x[0], final, 1).sum() * cell
    return float(solution.cost[0]), float(final.max()), float(mean)


def paper_run(model: Callable[..., mfg.Game], rules: str, **options: Any) -> mfg.Solution:
    """A quiet run under the option file `rules`. One that fails gives its last good state."""
    try:
        return mfg.solve(
            model, {"options_file": OPTIONS / f"{rules}.opts", "mfg_quiet": True, **options}
        )
    except mfg.ConvergenceError as error:
        assert error.solution
        return error.solution


def vanishing_discount() -> tuple[float, dict[float, mfg.Solution]]:
    """The ergodic constant on the study's grid, and the discounted solutions by ρ."""
    level = paper_run(ergodic, "ergodic").ergodic_constant
    assert level is not None
    rates = [1e-1, 1e-2, 1e-3, 1e-4]
    options = {
        "options_file": OPTIONS / "vanishing-discount.opts",
        "model_level": level,
        "mfg_quiet": True,
    }
    return level, dict(zip(rates, mfg.continue_in(discounted, "rho", rates, options), strict=True))
