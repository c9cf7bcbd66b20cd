"""A discounted game with a closed form (Guéant, 2009): agents like to be where others are.

    H = |p|²/2 + ln m,   m = N(0, s²),   u = η|x|² + d(2νη + ½ ln 2πs²)/ρ,
    η = 1/(2ν) − ρ/2,    s² = ν/(2η)

on the window [−2, 2]ᵈ. The closed form gives m₀, g and the Dirichlet data. The game has other
equilibria too, so, as in the paper, Newton starts from U = g and M = m₀.

    python apps/discounted.py -options_file options/discounted.opts

takes about a second and reports the errors 0.05649 in u and 0.01735 in m.
"""

from typing import Any

import numpy as np

import mfgpetsc as mfg


def discounted(
    dim: int = 1, nu: float = 0.5, rho: float = 0.5, level: float | None = None
) -> mfg.Game:
    """A discounted game with a closed form: agents like to be where others are.

    rho: discount rate
    level: rho times u at the origin, in the data; if unset, that of the closed form
    """
    if np.ndim(nu) or not (rho > 0 and 0 < rho * nu < 1):
        raise mfg.InputError(
            f"The closed form needs -model_rho > 0, one -mfg_nu > 0 and their product below 1, "
            f"not {rho} and {nu}."
        )
    eta = 1 / (2 * nu) - rho / 2
    variance = nu / (2 * eta)
    log_peak = -dim * np.log(2 * np.pi * variance) / 2
    offset = (2 * dim * nu * eta - log_peak if level is None else level) / rho

    def u(t: Any, x: np.ndarray) -> np.ndarray:
        return eta * (x**2).sum(axis=0) + offset

    def m(t: Any, x: np.ndarray) -> np.ndarray:
        return np.exp(log_peak - (x**2).sum(axis=0) / (2 * variance))

    cells, steps = {1: (200, 200), 2: (64, 20), 3: (24, 10)}[dim]
    return mfg.Game(
        mfg.Box([(-2, 2)] * dim, cells, mfg.Dirichlet(u, m)),
        hamiltonian=lambda t, x, m, p: p**2 / 2 + np.log(m),
        derivatives=lambda t, x, m, p: {"p": p, "pp": 1, "m": 1 / m},
        initial=lambda x: m(0, x),
        terminal=lambda x: u(0, x),
        guess=lambda t, x: {"u": u(t, x), "m": m(t, x)},
        exact=lambda t, x: {"u": u(t, x), "m": m(t, x)},
        discount=rho,
        nu=nu,
        horizon=10,
        steps=steps,
        name="discounted",
    )


if __name__ == "__main__":
    mfg.run_app(discounted)
