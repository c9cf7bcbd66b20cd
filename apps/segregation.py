"""Two crowds swap places, and dislike each other (after Achdou, Bardi and Cirant, 2017).

    H = |p|²/2 − own·m − cross·(the other's m),   g = 2|x − the other's start|²

between walls on the unit box. With a large `cross` there are several equilibria: the crowds block
each other, or pass through.

    python apps/segregation.py -options_file options/segregation.opts

reports the cost 2.67808, half of it for each population.
"""

import numpy as np

import mfgpetsc as mfg

STARTS = {"left": (0.25, 0.45, 0.5), "right": (0.75, 0.55, 0.5)}


def segregation(dim: int = 2, own: float = 0.5, cross: float = 0.3) -> mfg.Game:
    """Two crowds swap places, and each dislikes its own density and the other's.

    own: weight of the cost of one's own crowd
    cross: weight of the cost of the other crowd
    """

    def squared_distance(x: np.ndarray, name: str) -> np.ndarray:
        return np.sum([(x[axis] - STARTS[name][axis]) ** 2 for axis in range(dim)], axis=0)

    def crowd(name: str, other: str) -> mfg.Population:
        return mfg.Population(
            hamiltonian=lambda t, x, m, p, **seen: p**2 / 2 - own * m - cross * seen[other],
            initial=lambda x: np.exp(-squared_distance(x, name) / 0.02),
            terminal=lambda x: 2 * squared_distance(x, other),
        )

    cells, steps = {1: (200, 50), 2: (32, 10), 3: (16, 10)}[dim]
    return mfg.Game(
        mfg.Box([(0, 1)] * dim, cells),
        populations={"left": crowd("left", "right"), "right": crowd("right", "left")},
        normalize=True,
        nu=0.02,
        steps=steps,
        name="segregation",
    )


if __name__ == "__main__":
    mfg.run_app(segregation)
