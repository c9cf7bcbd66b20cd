"""The ergodic limit of the discounted game: find u, m and the long-run mean cost λ.

    λ − νΔu + |∇u|²/2 + ln m = 0,   m = N(0, ν²),   u = |x|²/(2ν),   λ = d(1 + ½ ln 2πν²)

on the window [−2, 2]ᵈ. The closed form gives the Dirichlet data and the mass in the window.

    python apps/ergodic.py -options_file options/ergodic.opts

takes under a second and reports λ = 2.616867, against 2.612086 on the whole line.

-model_turnpike states the finite-horizon game instead: λ stands in H, and a flat density should
settle to the Gaussian by mid-horizon. It does so only with options/paper-turnpike.opts, which
rescales M after every step; otherwise the mass drains through the edges.
"""

from typing import Any

import numpy as np

import mfgpetsc as mfg


def ergodic(dim: int = 1, nu: float = 0.5, turnpike: bool = False) -> mfg.Game:
    """The ergodic limit of the discounted game, with its long-run mean cost as an unknown.

    turnpike: solve the game over a long horizon instead, from a flat density
    """
    if np.ndim(nu) or nu <= 0:
        raise mfg.InputError(f"The closed form needs one -mfg_nu above 0, not {nu}.")
    constant = dim * (1 + np.log(2 * np.pi * nu**2) / 2)

    def u(t: Any, x: np.ndarray) -> np.ndarray:
        # The paper's turnpike run takes u with zero mean over the window.
        return ((x**2).sum(axis=0) - turnpike * dim * 4 / 3) / (2 * nu)

    def m(t: Any, x: np.ndarray) -> np.ndarray:
        return np.exp(-(x**2).sum(axis=0) / (2 * nu**2)) / (2 * np.pi * nu**2) ** (dim / 2)

    return mfg.Game(
        mfg.Box([(-2, 2)] * dim, {1: 200, 2: 64, 3: 24}[dim], mfg.Dirichlet(u, m)),
        hamiltonian=lambda t, x, m, p: p**2 / 2 + np.log(m) + constant * turnpike,
        derivatives=lambda t, x, m, p: {"p": p, "pp": 1, "m": 1 / m},
        initial=1.0 if turnpike else lambda x: m(0, x),
        normalize=turnpike,
        terminal=lambda x: u(0, x),
        guess=None if turnpike else lambda t, x: {"u": u(t, x), "m": m(t, x)},
        exact=lambda t, x: {"u": u(t, x), "m": m(t, x), "ergodic_constant": constant},
        nu=nu,
        horizon=10 if turnpike else None,
        steps=200,
        name="ergodic",
    )


if __name__ == "__main__":
    mfg.run_app(ergodic)
