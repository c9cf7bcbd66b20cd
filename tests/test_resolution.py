"""Features finer than the grid get a warning, which the result keeps; others get none."""

import importlib
import json
import re
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from launch import ROOT, execute
from scipy.interpolate import interp1d

import mfgpetsc as mfg
from mfgpetsc.checks.preparing import prepared
from mfgpetsc.checks.resolution import checks, unresolved
from mfgpetsc.problem.game import target_mesh

SQUARE = [(0, 1), (0, 1)]
LINE = mfg.Box((0, 1), 50)


def game(box=LINE, cost=lambda t, x: 0, **more):
    def hamiltonian(t, x, m, p, **named):
        return p**2 / 2 - cost(t, x) - sum(named.values())

    return mfg.Game(box, hamiltonian=hamiltonian, **{"initial": 1, "nu": 0.1, "steps": 10, **more})


def warnings_of(game):
    return [warning for check in checks(prepared(game)) for warning in check()]


def bell(z):
    return np.exp(-(z**2) / (2 * 0.002**2))


def pulse(t, x):
    return (t > 0.51) & (t < 0.59)


def room(obstacle=None, door=None, cells=20):
    return mfg.Box(SQUARE, cells, {"x+": door or "wall"}, obstacle)


def hall(cells):
    def plan(x):
        return (abs(x[0] - 10) < 0.1) | ((x[0] - 15) ** 2 + (x[1] - 2) ** 2 < 1)

    box = mfg.Box([(0, 20), (0, 10)], cells, {"x+": mfg.Exit()}, plan)
    return game(box, initial=lambda x: x[0] < 4, horizon=30, steps=3, nu=1)


NARROW = {
    r"wall about 0.2 wide along x near x = \(10, .*walk through": hall((40, 10)),
    "obstacle mask has a wall": game(room(lambda x: abs(x[0] - x[1] - 0.22) < 0.005)),
    r"gap about 0.02 wide along y near x = \(0.\d+, 0.3\).*closed": game(
        room(lambda x: (abs(x[0] - 0.5) < 0.1) & (abs(x[1] - 0.3) > 0.01))
    ),
    "door about 0.09 .* 0.53 times": game(
        room(door=mfg.Exit(lambda x: abs(x[1] - 0.5) < 0.045), cells=21)
    ),
    "door about 0.001 ": game(room(door=mfg.Exit(lambda x: abs(x[1] - 0.5) < 5e-4), cells=21)),
    "door about 0.04 .*closed": game(
        room(door=mfg.Exit(lambda x: (abs(x[1] - 0.5) < 0.02) | (x[1] > 0.9)))
    ),
    r"density has a peak about 0.0047 .*\(0.5\).*miss it": game(initial=lambda x: bell(x[0] - 0.5)),
    "density .* 4 times its size": game(initial=lambda x: bell(x[0] - 0.21)),
    r"density .*\(0.3\d*, 0.[67]\d*\)": game(
        room(), initial=lambda x: 1 + 9 * bell(np.hypot(x[0] - 0.3, x[1] - 0.7) / 2)
    ),
    "terminal cost has a dip": game(terminal=lambda x, m: m + x[0] ** 2 - bell(x[0] - 0.4)),
    "field 'a' has a peak": game(fields={"a": lambda x: bell(x[0] - 0.4)}),
    "field 'a' has a pulse": game(
        fields={
            "a": mfg.Data(np.outer([0, 0, 1, 0, 0], np.ones(50)), times=[0, 0.52, 0.55, 0.58, 1])
        }
    ),
    r"kernel of 'c' .* \(0\)": game(couplings={"c": mfg.Convolution(lambda z: bell(z[0]))}),
    "weight of 'c'": game(couplings={"c": mfg.Moment(lambda x: bell(x[0] - 0.4))}),
    "drift along y has a peak": game(room(), drift=lambda t, x: (1, bell(x[0] - 0.4))),
    "drift along x has a pulse": game(drift=pulse),
    r"exit cost on side x\+ has a pulse": game(room(door=mfg.Exit(cost=pulse))),
    r"value m on side x\+ has a peak": game(
        room(door=mfg.Dirichlet(0, lambda t, x: bell(x[1] - 0.4)))
    ),
    "Hamiltonian has a peak": game(cost=lambda t, x: -bell(x[0] - 0.4), horizon=None),
    "Hamiltonian has a pulse about 0.08 long near t = 0.55": game(cost=pulse),
    "Hamiltonian has a pulse about 0.05 long": game(cost=lambda t, x: t > 0.95),
}


@pytest.mark.parametrize("message", NARROW)
def test_a_narrow_feature_is_named_with_a_grid_that_resolves_it(message):
    coarse = NARROW[message]
    (warning,) = warnings_of(coarse)
    assert re.search(message, warning)
    option, value = warning.rstrip(".").split()[-2:]
    counts = [int(count) for count in value.split(",")]
    change = (
        {"steps": counts[0]} if option == "-mfg_nt" else {"box": replace(coarse.box, cells=counts)}
    )
    assert warnings_of(replace(coarse, **change)) == []


@pytest.mark.parametrize("app", sorted(path.stem for path in (ROOT / "apps").glob("[a-z]*.py")))
def test_the_apps_get_no_warning(app):
    model = getattr(importlib.import_module(f"mfgpetsc.apps.{app}"), app)
    assert warnings_of(model()) == []
    if app in ("congestion", "doublewell", "trafficlight"):
        assert [warnings_of(model(dim=dim)) for dim in (1, 2, 3)] == [[], [], []]


@pytest.mark.parametrize("seed", range(8))
def test_wide_shapes_get_no_warning_however_they_lie(seed):
    rng = np.random.default_rng(seed)
    mesh = target_mesh(game(mfg.Box(SQUARE, int(rng.integers(30, 60)))))
    centre, turn = complex(*rng.uniform(0.4, 0.6, 2)), np.exp(2j * np.pi * rng.random())
    for shape, subject in (
        (lambda z: abs(z) < 0.15, "density"),
        (lambda z: abs(z) < 0.06, "obstacle"),
        (lambda z: (abs(z.real) < 0.04) & (abs(z.imag) < 0.2), "obstacle"),
        (lambda z: (abs(z.real) < 0.15) & (abs(z.imag) < 0.15), "number"),
        (lambda z: np.sqrt(abs(z)), "number"),
        (lambda z: np.exp(-((abs(z) / 0.04) ** 2)), "number"),
    ):
        assert not unresolved(
            lambda x, f=shape: f((x[0] + 1j * x[1] - centre) * turn), mesh, "", subject
        )


def test_ordinary_jumps_and_functions_known_only_on_the_grid_get_no_warning():
    points = target_mesh(game()).axes[0].points
    assert warnings_of(game(initial=lambda x: interp1d(points, points)(x[0]))) == []
    assert warnings_of(game(terminal=lambda x: np.log(x[0]) + np.sqrt(x[0] - 0.01))) == []
    for start in (0.1, 0.25, 0.5, 0.8):
        assert warnings_of(game(cost=lambda t, x, start=start: (t > start) * x[0])) == []


def test_the_result_keeps_every_warning_in_order(capsys):
    solution = mfg.solve(hall((40, 10)), {"mfg_output": "r.h5", "misspelt": 1})
    printed = capsys.readouterr().err.splitlines()
    assert printed == [f"warning: {warning}" for warning in solution.warnings]
    assert "walk through" in printed[0] and "misspelt" in printed[1]
    assert mfg.load("r.h5").warnings == solution.warnings
    with h5py.File("r.h5") as file:
        assert json.loads(file.attrs["warnings"]) == solution.warnings
    assert mfg.load(ROOT / "tests/data/format1-result.h5").warnings == []


def several_faults():
    return game(cost=pulse, initial=lambda x: 1 + bell(x[0] - 0.5), drift=pulse)


def test_two_ranks_give_the_warnings_of_one():
    script = "from test_resolution import *; mfg.solve(several_faults()).save('r.h5')"
    script = f"import sys; sys.path.append({str(ROOT / 'tests')!r}); {script}"
    done = execute(["mpiexec", "-n", "2", sys.executable, "-c", script])
    assert mfg.load("r.h5").warnings == warnings_of(several_faults())
    assert done.stderr.count("warning:") == 3
