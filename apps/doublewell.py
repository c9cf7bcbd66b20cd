"""The double well: agents leave a hilltop for two wells of unequal depth, and dislike crowds.

    H = |p|²/2 − V − κ mᵅ,   V = depth·(x² − 1)² + tilt·x + (y² + z²)/2,   g = V

on the periodic box (−2.5, 2.5)ᵈ, from a Gaussian at the origin.

    mpiexec -n 2 python apps/doublewell.py -options_file options/doublewell.opts

takes a few seconds and reports the cost 1.211848.
"""

import numpy as np

import mfgpetsc as mfg


def doublewell(
    dim: int = 2, depth: float = 2.0, tilt: float = 0.3, kappa: float = 1.0, alpha: float = 2.0
) -> mfg.Game:
    """Agents leave a hilltop for two wells of unequal depth, and dislike crowds.

    depth: height of the hill between the wells
    tilt: slope that makes the left well the deeper
    kappa: weight of the crowding cost
    alpha: power of the density in the crowding cost
    """
    if alpha <= 0:
        raise mfg.InputError(f"-model_alpha must be greater than 0, not {alpha}.")

    def potential(x: np.ndarray) -> np.ndarray:
        return depth * (x[0] ** 2 - 1) ** 2 + tilt * x[0] + (x[1:] ** 2).sum(axis=0) / 2

    cells, steps = {1: (500, 100), 2: (128, 10), 3: (24, 10)}[dim]
    return mfg.Game(
        mfg.Box([(-2.5, 2.5)] * dim, cells, "periodic"),
        hamiltonian=lambda t, x, m, p: p**2 / 2 - potential(x) - kappa * m**alpha,
        derivatives=lambda t, x, m, p: {"p": p, "pp": 1, "m": -kappa * alpha * m ** (alpha - 1)},
        initial=lambda x: np.exp(-(x**2).sum(axis=0) / 0.72),
        normalize=True,
        terminal=potential,
        nu=0.1,
        steps=steps,
        name="doublewell",
    )


if __name__ == "__main__":
    mfg.run_app(doublewell)
