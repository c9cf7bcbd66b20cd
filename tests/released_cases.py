"""Programs written against a release. Run under that release, this file records their answers."""

import inspect
import json
import sys

import numpy as np
from games import small_game, solve
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.discounted import discounted
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.ergodic import ergodic
from mfgpetsc.apps.evacuation import evacuation
from mfgpetsc.apps.lq import lq
from mfgpetsc.apps.trafficlight import trafficlight

import mfgpetsc as mfg

MODELS = [congestion, discounted, doublewell, ergodic, evacuation, lq, trafficlight]
CALLABLES = [
    "Box",
    "Convolution",
    "Dirichlet",
    "Exit",
    "Game",
    "Moment",
    "continue_in",
    "load",
    "run_app",
    "solve",
]
# Later features have uses for most of these words.
NAMES = ["u", "v", "price", "rate", "nu", "self", "m0", "mm", "lambda", "a/b", ".", "größe", "0"]


def named(name, kind):
    """A game whose coupling or field has this name."""
    parts = {
        "moment": {"couplings": {name: mfg.Moment(lambda x: x[0])}},
        "kernel": {"couplings": {name: mfg.Convolution(lambda z: np.exp(-(z[0] ** 2) / 0.1))}},
        "field": {"fields": {name: lambda x: x[0] ** 2}},
    }
    return mfg.Game(
        mfg.Box((0, 1), 12),
        hamiltonian=lambda t, x, m, p, /, **seen: p**2 / 2 - m - x[0] * seen[name],
        terminal=lambda x, /, **seen: (x[0] - seen[name]) ** 2,
        initial=lambda x: 2 * x[0],
        nu=0.1,
        steps=4,
        **parts[kind],
    )


SMALL = {"mfg_n": 33, "mfg_nt": 9}
CASES = {
    **{model.__name__: (model, SMALL) for model in MODELS if model is not ergodic},
    "ergodic": (ergodic, {"mfg_n": 41}),
    "stationary": (doublewell, {"mfg_n": 21, "mfg_stationary": True, "mfg_nu": 0.3}),
    "lax_friedrichs": (trafficlight, SMALL | {"mfg_hamiltonian": "lax_friedrichs"}),
    **{
        method: (small_game("mixed", "congested", "convolution"), {"mfg_method": method})
        for method in ("picard", "newton", "hybrid")
    },
    "room": (small_game("room", "cubic", "moment", (6, 9, 5)), {}),
    "window": (small_game("dirichlet", "relativistic", "local", horizon=None), {}),
    **{
        f"{kind} {name}": (named(name, kind), {})
        for name in NAMES
        for kind in ("moment", "kernel", "field")
    },
}


def answers(name):
    model, options = CASES[name]
    solution = solve(model, **options, mfg_tol=1e-9, mfg_output="result.h5")
    last = solution.history[-1]
    fields = {key: getattr(mfg.load("result.h5"), key) for key in ("u", "m", "drift")}
    numbers = {
        key: [np.mean(values * np.cos(np.arange(values.size)).reshape(values.shape)), values.max()]
        for key, values in fields.items()
    }
    numbers |= {key: getattr(solution, key)[[0, -1]] for key in ("cost", "mass", "outflow")}
    numbers |= {"errors": list(solution.errors.values()), "lambda": solution.ergodic_constant or 0}
    return {
        "numbers": {key: np.asarray(values).tolist() for key, values in numbers.items()},
        "shapes": [list(values.shape) for values in fields.values()],
        "last attempt": [last[key].item() for key in ("nx", "ny", "nz", "nt", "nu", "converged")],
        "attributes": sorted(solution.attributes),
        "columns": list(solution.history.dtype.names),
    }


def signatures():
    return {
        function.__name__: [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(function).parameters.values()
        ]
        for function in [*MODELS, *(getattr(mfg, name) for name in CALLABLES)]
    }


if __name__ == "__main__":
    release = {
        "names": mfg.__all__,
        "solution": [name for name in dir(mfg.Solution) if not name.startswith("_")],
        "signatures": signatures(),
        "options": json.loads(solve(named("u", "field")).attributes["options"]),
        "answers": {name: answers(name) for name in CASES},
    }
    with open(sys.argv[1], "w") as file:
        json.dump(release, file)
