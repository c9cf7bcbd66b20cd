"""Small games that between them use every feature, and access to their discrete systems."""

import contextlib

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
    u, m = random.uniform(-0.2, 0.2, system.shape[1:]), random.uniform(0.3, 1.5, system.shape[1:])
    return system.state(run.regime, u, m, constant=0.3 * system.mesh.stationary)
