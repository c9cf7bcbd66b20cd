"""A linear-quadratic game: agents head for a target and keep near the crowd. An example to copy.

    H = p²/2 − (pull/2)(x − z)²,   z = ∫ x m dx,   g = (weight/2)(x − target)²

On the whole line u is quadratic, with the curvature P of the Riccati equation P′ = P² − pull, and
m stays Gaussian. That solution gives the data at the edges of [−2, 2], and the run prints its
error against it. The derivatives of H are automatic.

    python apps/lq.py -options_file options/lq.opts

takes about a second and reports the errors 0.004419 in u and 0.05022 in m. Doubling -mfg_n and
-mfg_nt halves them.
"""

from typing import Any

import numpy as np

import mfgpetsc as mfg

START, START_VARIANCE = -0.5, 0.3**2


def lq(
    nu: float = 0.05,
    horizon: float = 1.0,
    pull: float = 2.0,
    weight: float = 1.0,
    target: float = 1.0,
) -> mfg.Game:
    """Agents head for a target and keep near the population's mean.

    pull: weight of the distance from the mean
    weight: weight of the final distance from the target
    target: where agents want to end
    """
    if pull <= 0 or weight < 0:
        raise mfg.InputError("-model_pull must be above 0, and -model_weight 0 or more.")
    k = np.sqrt(pull)

    def w(t: Any) -> Any:
        """The solution of w″ = pull·w for which P = −w′/w ends at `weight`."""
        return np.cosh(k * (horizon - t)) + weight / k * np.sinh(k * (horizon - t))

    def riccati(t: Any, x: np.ndarray) -> dict[str, Any]:
        left = horizon - t
        curvature = (k * np.sinh(k * left) + weight * np.cosh(k * left)) / w(t)
        # The pull on the mean itself cancels, so the mean moves at a constant speed.
        speed = weight * (target - START) / (1 + weight * horizon)
        gap, miss = x[0] - (START + speed * t), START + speed * horizon - target
        of_the_mean = speed**2 * left / 2 + weight * miss**2 / 2
        variance = START_VARIANCE * (w(t) / w(0)) ** 2 + 2 * nu * w(t) * np.sinh(k * t) / (k * w(0))
        return {
            "u": curvature * gap**2 / 2 - speed * gap + of_the_mean + nu * np.log(w(t)),
            "m": np.exp(-(gap**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance),
        }

    edges = mfg.Dirichlet(u=lambda t, x: riccati(t, x)["u"], m=lambda t, x: riccati(t, x)["m"])
    return mfg.Game(
        mfg.Box((-2, 2), cells=200, boundary=edges),
        hamiltonian=lambda t, x, m, p, mean: p**2 / 2 - pull / 2 * (x[0] - mean) ** 2,
        couplings={"mean": mfg.Moment(lambda x: x[0])},
        initial=lambda x: riccati(0, x)["m"],
        terminal=lambda x: weight / 2 * (x[0] - target) ** 2,
        exact=riccati,
        nu=nu,
        horizon=horizon,
        steps=100,
        name="lq",
    )


if __name__ == "__main__":
    mfg.run_app(lq)
