"""The traffic light: agents cross a corridor whose middle is barred for part of the time.

    H = |p|²/2 − penalty·1[0.3T ≤ t ≤ 0.7T]·exp(−(x − ½)²/(2·0.025²)) − κ mᵅ,   g = 5(x − 1)²

between walls on [0, 1]ᵈ, from a Gaussian at x = 0.1. In 2D and 3D the light spans the corridor,
and the crowd starts in its middle.

    python apps/trafficlight.py -options_file options/trafficlight.opts

takes about a second and reports the cost 3.020447.
"""

import numpy as np

import mfgpetsc as mfg


def trafficlight(
    dim: int = 1,
    horizon: float = 1.0,
    penalty: float = 150.0,
    kappa: float = 1.0,
    alpha: float = 2.0,
) -> mfg.Game:
    """Agents cross a corridor whose middle is barred for part of the time.

    penalty: cost of standing at the red light
    kappa: weight of the crowding cost
    alpha: power of the density in the crowding cost
    """
    if alpha <= 0:
        raise mfg.InputError(f"-model_alpha must be greater than 0, not {alpha}.")

    def light(t: np.ndarray, x: np.ndarray) -> np.ndarray:
        # The margin keeps the light red at both ends, however t is rounded.
        is_red = np.abs(t / horizon - 0.5) <= 0.2 + 1e-12
        return is_red * (penalty * np.exp(-((x[0] - 0.5) ** 2) / (2 * 0.025**2)))

    cells, steps = {1: (200, 100), 2: (64, 20), 3: (24, 10)}[dim]
    return mfg.Game(
        mfg.Box([(0, 1)] * dim, cells, "wall"),
        hamiltonian=lambda t, x, m, p: p**2 / 2 - light(t, x) - kappa * m**alpha,
        derivatives=lambda t, x, m, p: {"p": p, "pp": 1, "m": -kappa * alpha * m ** (alpha - 1)},
        initial=lambda x: np.exp(-((x[0] - 0.1) ** 2) / 0.01 - ((x[1:] - 0.5) ** 2).sum(0) / 0.1),
        normalize=True,
        terminal=lambda x: 5 * (x[0] - 1) ** 2,
        nu=0.02,
        horizon=horizon,
        steps=steps,
        name="trafficlight",
    )


if __name__ == "__main__":
    mfg.run_app(trafficlight)
