"""The error estimates and accuracy on request, against closed forms."""

import re
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from benchmarks import known_costs
from games import solve
from launch import run
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.huggett import huggett

import mfgpetsc as mfg

# Huggett's economy in the continuum.
HUGGETT_COST, HUGGETT_RATE = 134.87175, 0.0360995


def ratio(solution, cost):
    return solution.estimated_cost_error / abs(solution.social_cost - cost)


@pytest.mark.parametrize("number", range(10))
def test_the_estimate_is_near_the_error_of_a_known_cost(number):
    game, truth = known_costs.known(1, number)
    assert 0.5 < ratio(solve(game), truth.cost) < 4


@pytest.mark.parametrize("kind", known_costs.KINDS)
def test_a_request_is_met(kind):
    game, truth = kind(Random(5))
    solution = solve(game, mfg_accuracy=2e-3)
    assert solution.residual < 1e-6
    assert solution.social_cost == pytest.approx(truth.cost, rel=2e-3)
    assert solution.estimated_cost_error <= 2e-3 * abs(solution.social_cost)


def block(half):
    box = mfg.Box([(0, 1), (0, 1)], 32, obstacle=lambda x: (abs(x - 0.5) < half).all(axis=0))
    return mfg.Game(
        box,
        hamiltonian=lambda t, x, m, p: p**2 / 2 - m,
        initial=lambda x: x[0] < 0.125,
        normalize=True,
        nu=0.1,
        horizon=None,
    )


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("half", [0.24, 0.245, 0.265])
def test_a_staircase_that_twice_the_cells_would_share(half, order):
    assert 0.8 < ratio(solve(block(half), mfg_order=order), 1 / (1 - 4 * half**2)) < 4


@pytest.mark.parametrize(
    ("cost", "parts"),
    [
        (0.5, {"hamiltonian": lambda t, x, m, p: p**2 / 2 - 1, "initial": 0, "source": 1}),
        (0.67, {"hamiltonian": lambda t, x, m, p: p**2 / 2 - 1.0 * (t > 0.33)}),
        (0.3, {"box": mfg.Box((0, 1), 20, "constraint"), "normalize": True}),
    ],
    ids=["entrants", "a toll within a step", "half cells"],
)
def test_errors_that_leave_the_solution_flat(cost, parts):
    game = mfg.Game(
        mfg.Box((0, 1), 20), hamiltonian=lambda t, x, m, p: p**2 / 2 - 0.3 * m, initial=1, nu=0.1
    )
    assert 1 < ratio(solve(replace(game, **parts)), cost) < 2


def test_the_path_of_a_transport_has_its_own_error():
    def bump(centre):
        return lambda x: np.exp(-((x[0] - centre) ** 2) / (2 * 0.02**2))

    game = mfg.Game(
        mfg.Box((0, 1), 256),
        hamiltonian=lambda t, x, m, p: p**2 / 2,
        initial=bump(0.15),
        target=bump(0.85),
        normalize=True,
        nu=0,
        steps=64,
    )
    solution = solve(game)
    exact = bump(0.5)(solution.x)
    error = np.abs(solution.m[32] * solution.cell_volume - exact / exact.sum()).sum()
    assert 0.5 < solution.estimated_path_error / error < 4
    assert solution.estimated_density_error < 0.01
    assert "on the way to its prescribed end" in solution.warnings[0]


@pytest.mark.parametrize("order", [1, 2])
def test_a_price_has_its_own_error(order, capsys):
    solution = mfg.solve(huggett, {"mfg_order": order, "mfg_output": "r.h5"})
    error = abs(solution.prices["rate"][0] - HUGGETT_RATE)
    assert 1 < solution.estimated_price_errors["rate"] / error < 4
    assert 1 < ratio(solution, HUGGETT_COST) < 4
    assert re.search(r"%\) in the price rate", capsys.readouterr().out)
    assert mfg.load("r.h5").estimated_price_errors == solution.estimated_price_errors


def test_a_price_on_a_grid_that_misses_the_crowd_is_unknown(capsys):
    game = huggett()
    solution = mfg.solve(replace(game, box=mfg.Box((-0.15, 200), 500, "constraint")))
    assert solution.estimated_price_errors is None
    assert "unknown amount" in capsys.readouterr().out
    assert 0.5 < ratio(solution, HUGGETT_COST) < 4


def test_the_cost_of_a_point_mass_can_be_known():
    """Ramsey's growth model."""

    def net(k):
        return 0.5 * k**0.3 - 0.05 * k

    star = 1.5 ** (1 / 0.7)
    game = mfg.Game(
        mfg.Box((0.1 * star, 5 * star), 200, "constraint"),
        controls=mfg.Control(lambda t, x, m, v: 1 / (net(x[0]) - v), upper=lambda t, x: net(x[0])),
        discount=0.05,
        initial=1,
        normalize=True,
        nu=0,
        horizon=None,
    )
    solution = solve(game, mfg_accuracy=1e-3)
    assert solution.social_cost == pytest.approx(39.55245, rel=1e-3)
    assert solution.attributes["cells"][0] <= 200


def test_a_request_for_the_double_well_on_a_line(capsys):
    """The value is that of a particle method."""
    options = {"mfg_dim": 1, "mfg_nu": 1e-4, "mfg_n": 100, "mfg_nt": 10, "mfg_accuracy": 5e-4}
    solution = mfg.solve(doublewell, options)
    assert solution.social_cost == pytest.approx(1.276539, rel=5e-4)
    correction = solution.attributes["cost_correction"]
    assert solution.social_cost - correction == pytest.approx(solution.cost[0])
    assert re.search(r"refining to \d+ x \d+, which should take [\d.]+ s", capsys.readouterr().out)


def test_only_the_axis_that_needs_it_is_refined():
    game = mfg.Game(
        mfg.Box([(0, 1), (0, 1)], 12, "periodic"),
        hamiltonian=lambda t, x, m, p: p**2 / 2 - m - 2 * np.cos(2 * np.pi * x[1]),
        initial=1,
        nu=0.05,
        horizon=None,
    )
    cells = solve(game, mfg_accuracy=1e-4).attributes["cells"]
    assert cells[0] == 12 and cells[1] > 24


def test_the_corrected_costs_of_populations_add_up():
    def crowd(lean):
        return mfg.Population(hamiltonian=lambda t, x, m, p: p**2 / 2 - m - lean * x[0], initial=1)

    game = mfg.Game(mfg.Box((0, 1), 10), populations={"a": crowd(1), "b": crowd(3)}, nu=0.05)
    solution = solve(game, mfg_accuracy=1e-3)
    costs = [own.social_cost for own in solution.populations.values()]
    assert sum(costs) == pytest.approx(solution.social_cost)
    assert solution.social_cost != pytest.approx(solution.cost[0], abs=1e-6)


def test_a_request_at_order_1_keeps_the_cost_of_the_scheme():
    game, truth = known_costs.leaving_by_a_door(Random(2))
    solution = solve(game, mfg_order=1, mfg_accuracy=2e-3)
    assert solution.social_cost == pytest.approx(truth.cost, rel=2e-3)
    assert "cost_correction" not in solution.attributes


def test_a_request_out_of_reach_ends_at_once():
    options = "-mfg_n 24 -mfg_accuracy 1e-7 -mfg_memory 4 -mfg_output best.h5"
    assert "would not fit in the memory" in run("doublewell", options, expect=3).stderr
    assert mfg.load("best.h5").attributes["cells"].tolist() == [24, 24]


@pytest.mark.alone
def test_ranks_agree_on_a_request():
    options = {"mfg_n": "16,12", "mfg_nt": 4, "mfg_accuracy": 1e-2}
    words = " ".join(f"-{name} {value}" for name, value in options.items())
    run("evacuation", words, "-mfg_output three.h5", ranks=3)
    run("evacuation", words, "-mfg_output one.h5")
    one, three = mfg.load("one.h5"), mfg.load("three.h5")
    assert three.social_cost == pytest.approx(one.social_cost, abs=one.estimated_cost_error)
