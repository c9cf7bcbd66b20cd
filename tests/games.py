"""Small games that between them use every feature, and access to their discrete systems."""

import contextlib
from dataclasses import replace

import numpy as np

import mfgpetsc as mfg


def solve(game, **options):
    return mfg.solve(game, {"mfg_quiet": True, **options})


def bump(x):
    return np.exp(-((x - 0.4) ** 2).sum(axis=0) / 0.1)


DATA = mfg.Dirichlet(u=lambda t, x: 0.3 * t + np.sin(x).sum(axis=0), m=lambda t, x: 0.2 + 0.1 * t)
DOOR = mfg.Exit(where=lambda x: x[-1] > 0.45, cost=lambda t, x: 0.1 * t - 0.2 * x[-1])

BOUNDARIES = {
    "periodic": {"boundary": "periodic"},
    "wall": {"boundary": "wall"},
    "dirichlet": {"boundary": DATA},
    "mixed": {"boundary": {"x-": DATA, "x+": DOOR}},
    "room": {"boundary": {"x+": DOOR}, "obstacle": lambda x: (np.abs(x - 0.7) < 0.11).all(axis=0)},
}

# Each takes the density that agents feel: m, or a coupling.
HAMILTONIANS = {
    "quadratic": lambda t, x, felt, p: p**2 / 2 - np.cos(3 * x[0] + t) - felt**2,
    "congested": lambda t, x, felt, p: p**2 / (2 * (1 + felt) ** 1.2) - felt,
    "cubic": lambda t, x, felt, p: p**3 / (3 + felt) + 0.1 * p**2 - np.log(1 + felt),
    "relativistic": lambda t, x, felt, p: np.sqrt(1 + p**2) - (1 + t) * felt,
}

COUPLINGS = {
    "local": None,
    # Not symmetric, so that a transposed kernel shows.
    "convolution": mfg.Convolution(lambda z: np.exp(-((z - 0.05) ** 2).sum(axis=0) / 0.05)),
    "moment": mfg.Moment(lambda x: 1 + x[0] ** 2),
}


def small_game(boundary, hamiltonian, coupling, cells=(7, 6), **changes):
    dim, form = len(cells), HAMILTONIANS[hamiltonian]
    box = mfg.Box([(0, 1 + axis / 5) for axis in range(dim)], cells, **BOUNDARIES[boundary])
    outside = BOUNDARIES[boundary].get("obstacle", lambda x: 0)
    parts = {
        "hamiltonian": form,
        "terminal": lambda x, m: np.sin(2 * np.pi * x[0]) / 4 + 0.3 * m**2,
        "initial": lambda x: (0.1 + bump(x)) * (1 - outside(x)),
        "drift": lambda t, x: [0.4 * np.sin(2 * np.pi * x[k] + t + k) for k in range(dim)],
        "nu": [0.05 + 0.02 * axis for axis in range(dim)],
        "discount": 0.2,
        "steps": 4,
        "horizon": 0.6,
        "normalize": True,
    }
    if COUPLINGS[coupling]:
        parts["couplings"] = {"felt": COUPLINGS[coupling]}
        parts["hamiltonian"] = lambda t, x, m, p, felt: form(t, x, felt + m / 10, p)
        parts["terminal"] = lambda x, m, felt: np.sin(2 * np.pi * x[0]) / 4 + 0.3 * felt**2 + m / 9
    return mfg.Game(box, **(parts | changes))


@contextlib.contextmanager
def prepared(game, **options):
    """The run for a game, checked and ready, on all ranks."""
    from mfgpetsc.options.parsing import parse_mapping
    from mfgpetsc.runner.model import Model
    from mfgpetsc.runner.pipeline import Pipeline
    from mfgpetsc.runtime.parallel import MPI

    pipeline = Pipeline(Model(game), parse_mapping({"mfg_quiet": True, **options}), MPI.COMM_WORLD)
    try:
        yield pipeline.run_at(None)
    finally:
        pipeline.destroy()


def random_state(run, seed=0):
    random, system = np.random.default_rng(seed), run.target
    shape = (system.shape[0] // 2, *system.shape[1:])
    u, m = random.uniform(-0.2, 0.2, shape), random.uniform(0.3, 1.5, shape)
    state = system.state(run.regime, u, m)
    state.scalars[...] += random.uniform(0.05, 0.1, state.scalars.shape)
    return state


def crowded_controls(boundary, cells=(7, 6), **changes):
    """Bounds and costs that see the density, a moment of velocity, and noise that varies."""

    def cost(t, x, m, v, pace):
        return np.cosh(v) * (1 + m / 5) + v * (m + pace / 3 - 1) + m**2

    first = mfg.Control(
        cost, lower=lambda t, x, pace: -0.7 - pace / 9, upper=lambda t, x, m: 2 / (1 + m)
    )
    parts = {
        "hamiltonian": None,
        "controls": [first, *[None] * (len(cells) - 1)],
        "drift": lambda t, x, m: [0, *[np.sin(np.pi * x[-1] / 1.2) / (1 + m)] * (len(cells) - 1)],
        "couplings": {"pace": mfg.Moment(lambda x, v: x[0] * v[0] + v[-1] ** 2 / 4)},
        "nu": lambda t, x: 0.03 + 0.02 * np.cos(2 * np.pi * x[0] + t),
    }
    return replace(small_game(boundary, "quadratic", "local", cells), **(parts | changes))


def two_crowds(boundary, cells=(7, 6), **changes):
    """Populations that see each other, switch, enter and die."""
    parts = {
        "populations": {
            "walkers": mfg.Population(
                hamiltonian=lambda t, x, m, p, riders, near: p**2 / (2 + riders) - m * near,
                source=lambda t, x: 0.2 + x[0],
                death=lambda t, x, riders: 0.3 + riders**2,
                death_cost=lambda t, x, mean: mean * x[0],
            ),
            "riders": mfg.Population(
                controls=[mfg.Control(lambda t, x, m, v, walkers: v**2 / 2 + m * walkers, -1, 1)]
                * len(cells),
                drift=lambda t, x: [0] * len(cells),
                terminal=lambda x, m, walkers, near: x[0] + walkers * m + near**2,
                mass=0.5,
            ),
        },
        "couplings": {
            "near": replace(COUPLINGS["convolution"], of="riders"),
            "mean": mfg.Moment(lambda x: x[0], of="walkers"),
        },
        "switching": {("walkers", "riders"): lambda t, x, m: 0.5 * m, ("riders", "walkers"): 0.4},
    }
    return replace(small_game(boundary, "quadratic", "local", cells), **(parts | changes))


def market(boundary, cells=(7, 6), **changes):
    parts = {
        "hamiltonian": lambda t, x, m, p, rent: p**2 / (2 + rent**2) - rent * x[0] - m,
        "couplings": {"demand": mfg.Moment(lambda x: x[0])},
        "prices": {"rent": mfg.Price(lambda t, demand, rent: demand - 0.3 - rent - t / 9, 0.1)},
    }
    return replace(small_game(boundary, "quadratic", "local", cells), **(parts | changes))
