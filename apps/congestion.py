"""Congestion: a crowd splits towards two targets, and moves more slowly where it is dense.

    H = |p|²/(2(1 + 4m̄)^β) − ζ m̄,   g = 15(min((x − 0.3)², (x − 0.7)²) + (y − ½)²)

on the periodic box [0, 1)ᵈ, from a square in its middle. m̄ is m averaged by a Gaussian whose
standard deviation is `radius`, or m itself if that is 0.

    python apps/congestion.py -options_file options/congestion.opts

takes about a second and reports the cost 1.571844.
"""

from typing import Any

import numpy as np

import mfgpetsc as mfg


def congestion(dim: int = 1, beta: float = 1.5, zeta: float = 1.0, radius: float = 0.2) -> mfg.Game:
    """A crowd splits towards two targets, and moves more slowly where it is dense.

    beta: how strongly density slows agents down
    zeta: weight of the crowding cost
    radius: distance over which agents sense the density; 0 is the local model
    """
    if radius < 0:
        raise mfg.InputError(f"-model_radius must be 0 or more, not {radius}.")
    sensed = "felt" if radius else "m"

    def hamiltonian(t: Any, x: Any, m: Any, p: Any, felt: Any = None) -> Any:
        felt = m if felt is None else felt
        return p**2 / (2 * (1 + 4 * felt) ** beta) - zeta * felt

    def derivatives(t: Any, x: Any, m: Any, p: Any, felt: Any = None) -> dict[str, Any]:
        crowding = 1 + 4 * (m if felt is None else felt)
        ease = crowding**-beta
        mixed = -4 * beta * p * ease / crowding
        return {"p": p * ease, "pp": ease, sensed: p * mixed / 2 - zeta, "p" + sensed: mixed}

    def terminal(x: np.ndarray) -> np.ndarray:
        return 15 * ((np.abs(x[0] - 0.5) - 0.2) ** 2 + ((x[1:] - 0.5) ** 2).sum(axis=0))

    average = mfg.Convolution(lambda z: np.exp(-(z**2).sum(0) / (2 * radius**2)), normalize=True)
    cells, steps = {1: (200, 100), 2: (64, 20), 3: (24, 10)}[dim]
    return mfg.Game(
        mfg.Box([(0, 1)] * dim, cells, "periodic"),
        hamiltonian=hamiltonian,
        derivatives=derivatives,
        couplings={"felt": average} if radius else {},
        initial=lambda x: (np.abs(x - 0.5) <= 0.125 + 1e-12).all(axis=0),
        normalize=True,
        terminal=terminal,
        nu=0.01,
        steps=steps,
        name="congestion",
    )


if __name__ == "__main__":
    mfg.run_app(congestion)
