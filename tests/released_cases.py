"""Programs written against a release.

Run under a release, with the folder of the tests' data as its argument, this file records that
release's names, options, answers and files.
"""

import contextlib
import inspect
import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from games import crowded_controls, market, small_game, solve, two_crowds
from mfgpetsc.apps.aiyagari import aiyagari
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.cournot import cournot
from mfgpetsc.apps.discounted import discounted
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.ergodic import ergodic
from mfgpetsc.apps.evacuation import evacuation
from mfgpetsc.apps.huggett import huggett
from mfgpetsc.apps.lq import lq
from mfgpetsc.apps.planning import planning
from mfgpetsc.apps.price import price
from mfgpetsc.apps.segregation import segregation
from mfgpetsc.apps.traffic import traffic
from mfgpetsc.apps.trafficlight import trafficlight

import mfgpetsc as mfg

MODELS = [congestion, discounted, doublewell, ergodic, evacuation, lq, trafficlight]
LATER_MODELS = [aiyagari, cournot, huggett, planning, price, segregation, traffic]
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
FIRST_CASES = {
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
ORDER_2 = {"mfg_order": 2}
PLANNER = {"mfg_planner": True}
SECOND_CASES = {
    **{m.__name__: (m, SMALL) for m in (cournot, planning, price, traffic)},
    "aiyagari": (aiyagari, {"mfg_n": "33,9"}),
    "huggett": (huggett, {"mfg_n": 101}),
    "segregation": (segregation, {"mfg_n": "11,9", "mfg_nt": 5}),
    **{cost: (traffic, SMALL | {"model_cost": cost}) for cost in ("lwr", "separable")},
    "controls": (crowded_controls("wall", (9,)), {}),
    "populations": (two_crowds("room"), {}),
    "stationary populations": (two_crowds("wall", (11,), horizon=None), {}),
    "market": (market("periodic"), {}),
    "planner": (small_game("wall", "congested", "convolution", discount=0), PLANNER),
    "planner with a moment": (small_game("room", "quadratic", "moment", discount=0), PLANNER),
    "second order": (small_game("room", "congested", "convolution", (9, 8)), ORDER_2),
    "second order with a window": (small_game("mixed", "cubic", "moment", (15,)), ORDER_2),
    "stationary second order": (small_game("wall", "cubic", "local", horizon=None), ORDER_2),
    "a source": (replace(small_game("room", "quadratic", "local"), source=1, horizon=None), {}),
}
CASES = {"0.1": FIRST_CASES, "0.2": SECOND_CASES}
# Those of which a release's result and checkpoint are kept.
SAVED = {"0.2": ["aiyagari", "populations", "second order"]}


def summary(values):
    waves = np.cos(np.arange(values.size)).reshape(values.shape)
    return [np.mean(values * waves), values.max()]


def numbers_of(solution):
    """All that a program reads from a solution, in a few numbers for each."""
    numbers = {}
    for name, own in (getattr(solution, "populations", {}) or {"": solution}).items():
        fields = {key: summary(getattr(own, key)) for key in ("u", "m", "drift")}
        series = {key: getattr(own, key)[[0, -1]] for key in ("cost", "mass", "outflow")}
        numbers |= {f"{name} {key}".strip(): values for key, values in (fields | series).items()}
    numbers["errors"] = sorted(solution.errors.values())
    numbers["lambda"] = solution.ergodic_constant or 0
    for kind in ("prices", "couplings", "doors"):
        named = getattr(solution, kind, {})
        numbers |= {f"{kind} {name}": summary(values) for name, values in named.items()}
    return {key: np.asarray(values).tolist() for key, values in numbers.items()}


def answers(model, options):
    solution = solve(model, **options, mfg_tol=1e-9, mfg_output="result.h5")
    last, loaded = solution.history[-1], mfg.load("result.h5")
    own = next(iter(getattr(loaded, "populations", {}).values()), loaded)
    return {
        "numbers": numbers_of(loaded),
        "shapes": [list(getattr(own, key).shape) for key in ("u", "m", "drift")],
        "last attempt": [last[key].item() for key in ("nx", "ny", "nz", "nt", "nu", "converged")],
        "attributes": sorted(solution.attributes),
        "columns": list(solution.history.dtype.names),
    }


def signatures():
    public = [getattr(mfg, name) for name in mfg.__all__]
    errors = [item for item in public if isinstance(item, type) and issubclass(item, Exception)]
    methods = [
        f for name, f in vars(mfg.Solution).items() if inspect.isfunction(f) and name[0] != "_"
    ]
    return {
        function.__name__: [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(function).parameters.values()
        ]
        for function in [*MODELS, *LATER_MODELS, *public, *methods]
        if function not in (mfg.Solution, *errors)
    }


def saved_files(folder, version, name):
    """The paths of a case's result and of its checkpoint."""
    stem = f"release-{version}-{name.replace(' ', '-')}"
    return Path(folder, f"{stem}.h5"), Path(folder, f"{stem}-checkpoint.h5")


def save_files(folder, version, name):
    model, options = CASES[version][name]
    result, checkpoint = saved_files(folder, version, name)
    solve(model, **options, mfg_tol=1e-9, mfg_output="result.h5")
    shutil.copy("result.h5", result)
    # This tolerance cannot be met, so the checkpoint is of an earlier stage or the rounding floor.
    with contextlib.suppress(mfg.ConvergenceError):
        cut_short = {"mfg_tol": 1e-30, "snes_max_it": 4, "mfg_fallbacks": False}
        solve(model, **options, **cut_short, mfg_checkpoint="checkpoint.h5")
    shutil.move("checkpoint.h5", checkpoint)


if __name__ == "__main__":
    folder, version = sys.argv.pop(1), mfg.__version__.rpartition(".")[0]
    release = {
        "names": mfg.__all__,
        "solution": [name for name in dir(mfg.Solution) if not name.startswith("_")],
        "signatures": signatures(),
        "options": json.loads(solve(named("u", "field")).attributes["options"]),
        "answers": {name: answers(*case) for name, case in CASES[version].items()},
    }
    Path(folder, f"release-{version}.json").write_text(json.dumps(release))
    for name in SAVED[version]:
        save_files(folder, version, name)
