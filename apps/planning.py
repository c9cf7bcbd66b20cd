"""Planning (Achdou, Camilli and Capuzzo-Dolcetta, 2012): steer a crowd to a prescribed density.

    H = |p|²/2 − crowding·m,   m(0) and m(T) Gaussians of unit mass

between walls on [−3, 3]ᵈ. With no crowding this is a Schrödinger bridge, and at ν = 0 it is optimal
transport. In 2D and 3D the two Gaussians lie apart along x.

    python apps/planning.py -options_file options/planning.opts

reports the cost 2.042727, against 2.007985 in the continuum.
"""

from collections.abc import Callable

import numpy as np

import mfgpetsc as mfg


def planning(
    dim: int = 1,
    crowding: float = 0.0,
    start: float = -1.0,
    end: float = 1.0,
    start_variance: float = 0.1,
    end_variance: float = 0.2,
) -> mfg.Game:
    """A crowd must move from one Gaussian to another, as cheaply as it can.

    crowding: weight of the crowding cost
    start: mean of the initial density
    end: mean of the final density
    start_variance: variance of the initial density
    end_variance: variance of the final density
    """
    if min(start_variance, end_variance) <= 0:
        raise mfg.InputError("-model_start_variance and -model_end_variance must be above 0.")

    def gaussian(mean: float, variance: float) -> Callable[[np.ndarray], np.ndarray]:
        return lambda x: np.exp(-((x[0] - mean) ** 2 + (x[1:] ** 2).sum(axis=0)) / (2 * variance))

    cells, steps = {1: (200, 50), 2: (64, 16), 3: (24, 10)}[dim]
    return mfg.Game(
        mfg.Box([(-3, 3)] * dim, cells),
        hamiltonian=lambda t, x, m, p: p**2 / 2 - crowding * m,
        initial=gaussian(start, start_variance),
        target=gaussian(end, end_variance),
        normalize=True,
        nu=0.1,
        steps=steps,
        name="planning",
    )


if __name__ == "__main__":
    mfg.run_app(planning)
