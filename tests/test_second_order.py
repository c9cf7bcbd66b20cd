"""The observed order against closed forms, the error estimate, and accuracy on request."""

import numpy as np
import pytest
from games import solve
from launch import run
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.trafficlight import trafficlight
from scipy.optimize import brentq

import mfgpetsc as mfg

NU, K = 0.1, 2 * np.pi


def hopf_cole(t, x):
    """With H = p²/2, u = −2ν ln φ and m = φψ, where φ and ψ solve heat equations."""
    phi = 1 + 0.4 * np.cos(K * x[0]) * np.exp(-NU * K**2 * (0.5 - t))
    psi = 1 + 0.5 * np.cos(2 * K * x[0]) * np.exp(-4 * NU * K**2 * t)
    return {"u": -2 * NU * np.log(phi), "m": phi * psi}


def bridge(boundary, **changes):
    parts = {
        "hamiltonian": lambda t, x, m, p: p**2 / 2,
        "initial": lambda x: hopf_cole(0, x)["m"],
        "terminal": lambda x: hopf_cole(0.5, x)["u"],
    }
    return mfg.Game(mfg.Box((0, 1), 16, boundary), nu=NU, horizon=0.5, **(parts | changes))


def order_of(errors):
    return np.log2(errors[0] / errors[1])


def error_of(game, cells, steps):
    solution = solve(game, mfg_order=2, mfg_n=cells, mfg_nt=steps, mfg_tol=1e-9)
    first, last = hopf_cole(0, solution.x), hopf_cole(0.5, solution.x)
    return np.abs([solution.u[0] - first["u"], solution.m[-1] - last["m"]]).mean(axis=1)


DIRICHLET = mfg.Dirichlet(u=lambda t, x: hopf_cole(t, x)["u"], m=lambda t, x: hopf_cole(t, x)["m"])
GAMES = {
    "periodic": bridge("periodic"),
    "wall": bridge("wall"),
    "dirichlet": bridge(DIRICHLET),
    # The costs vanish on the exact solution, whose moment of cos Kx is known.
    "coupled": bridge(
        "periodic",
        couplings={"wave": mfg.Moment(lambda x: np.cos(K * x[0]))},
        hamiltonian=lambda t, x, m, p, wave: (
            p**2 / 2
            - (m - hopf_cole(t, x)["m"])
            - wave
            + 0.2 * np.exp(-NU * K**2 * (0.5 - t)) * (1 + np.exp(-4 * NU * K**2 * t) / 4)
        ),
    ),
}


@pytest.mark.parametrize("name", GAMES)
def test_the_order_in_space_is_two(name):
    assert order_of([error_of(GAMES[name], n, 48) for n in (48, 96)]).min() > 1.8


def test_the_order_in_time_is_two_at_least():
    assert order_of([error_of(GAMES["periodic"], 1500, n) for n in (4, 8)]).min() > 1.8


def test_the_order_of_a_stationary_game_is_two():
    def hamiltonian(t, x, m, p):
        wave = np.cos(K * x[0])
        return p**2 / 2 - (NU * K) ** 2 * ((1 - wave**2) / 2 + wave) - np.log(m) - wave

    # u = ν cos Kx, and m is proportional to exp(−u/ν).
    game = mfg.Game(
        mfg.Box((0, 1), 16, "periodic"), hamiltonian=hamiltonian, initial=1, nu=NU, horizon=None
    )
    errors = []
    for n in (64, 128):
        solution = solve(game, mfg_order=2, mfg_n=n, mfg_tol=1e-9)
        exact = np.exp(-np.cos(K * solution.x[0]))
        errors.append(np.abs(solution.m - exact / exact.mean()).mean())
    assert order_of(errors) > 1.8


def through_a_door(t, x):
    """As `hopf_cole`, with a wall at 0 and a free exit at 1, where φ = 1 and ψ = 0."""
    wave, rate = np.cos(np.pi * x[0] / 2), NU * np.pi**2 / 4
    phi = 1 - 0.5 * wave * np.exp(-rate * (1 - t))
    return {"u": -2 * NU * np.log(phi), "m": phi * wave * np.exp(-rate * t)}


def emptied_room(cells):
    game = mfg.Game(
        mfg.Box((0, 1), cells, {"x+": mfg.Exit()}),
        hamiltonian=lambda t, x, m, p: p**2 / 2,
        initial=lambda x: through_a_door(0, x)["m"],
        terminal=lambda x: through_a_door(1, x)["u"],
        nu=NU,
        steps=8,
    )
    return solve(game, mfg_order=2, mfg_tol=1e-9)


def test_the_order_at_an_exit_is_two():
    errors = []
    for solution in map(emptied_room, (32, 64)):
        error_of_u = solution.u[0] - through_a_door(0, solution.x)["u"]
        error_of_m = solution.m[-1] - through_a_door(1, solution.x)["m"]
        errors.append(np.abs([error_of_u, error_of_m]).mean(axis=1))
    assert order_of(errors).min() > 1.8
    assert errors[-1].max() < 1e-4


def test_the_outflow_is_the_exact_loss_of_mass_at_every_level():
    solution = emptied_room(64)
    # ∫φψ is (2/π) exp(−νπ²t/4), less a constant.
    lost = 2 / np.pi * (1 - np.exp(-NU * np.pi**2 / 4 * solution.t))
    assert solution.outflow == pytest.approx(lost, abs=1e-4)
    assert solution.mass + solution.outflow == pytest.approx(solution.mass[0], abs=1e-8)


@pytest.mark.parametrize("statement", ["hamiltonian", "controls"])
@pytest.mark.parametrize("edge", [0.405, 0.42])
def test_a_toll_counts_by_its_share_of_a_cell(statement, edge):
    """With u = −2ν ln φ, the ergodic constant is the lowest eigenvalue of −2ν²φ″ + toll·φ."""
    nu, height = 0.3, 0.5

    def toll(x):
        return height * (x[0] > edge)

    def kink_at_the_edge(eigenvalue):
        left, right = np.sqrt([eigenvalue, height - eigenvalue]) / (np.sqrt(2) * nu)
        return left * np.tan(left * edge) - right * np.tanh(right * (1 - edge))

    costs = {
        "hamiltonian": lambda t, x, m, p: p**2 / 2 - toll(x),
        "controls": [mfg.Control(lambda t, x, m, v: v**2 / 2 + toll(x))],
    }
    stated = {statement: costs[statement]}
    game = mfg.Game(mfg.Box((0, 1), 40), initial=1, nu=nu, horizon=None, **stated)
    exact = brentq(kink_at_the_edge, 0, height)
    assert solve(game, mfg_order=2).ergodic_constant == pytest.approx(exact, rel=1e-3)


def test_a_step_ends_where_a_toll_begins():
    start = 0.37
    game = mfg.Game(
        mfg.Box((0, 1), 16),
        hamiltonian=lambda t, x, m, p: p**2 / 2 - 2.0 * (t > start),
        initial=1,
        nu=NU,
        steps=6,
    )
    solution = solve(game, mfg_order=2)
    assert solution.cost == pytest.approx(2 * (1 - np.maximum(solution.t, start)), abs=1e-6)
    assert np.abs(solution.t - start).min() < 1e-9


@pytest.mark.parametrize(("initial", "mass"), [(1.5, 3), (lambda x: 1 + x[0], 4)])
def test_the_mass_between_state_constraints_is_the_exact_integral(initial, mass):
    game = mfg.Game(
        mfg.Box((0, 2), 16, "constraint"),
        controls=[mfg.Control(lambda t, x, m, v: v**2 / 2 + x[0] / 4)],
        initial=initial,
        nu=0,
        steps=4,
    )
    assert solve(game, mfg_order=2).mass == pytest.approx(mass, abs=1e-6)


@pytest.mark.parametrize(("order", "cells", "steps"), [(1, 64, 200), (1, 400, 8), (2, 48, 12)])
def test_the_estimates_are_near_the_true_errors(order, cells, steps):
    solution = solve(GAMES["periodic"], mfg_order=order, mfg_n=cells, mfg_nt=steps)
    first = hopf_cole(0, [np.arange(1000) / 1000])
    cost_error = abs(solution.social_cost - np.mean(first["u"] * first["m"]))
    last = hopf_cole(0.5, solution.x)["m"]
    density_error = np.abs(solution.m[-1] - last).sum() / last.sum()
    assert 1 < solution.estimated_cost_error / cost_error < 4
    assert 1 < solution.estimated_density_error / density_error < 4


def test_the_headline_keeps_its_mass_and_sign_at_order_two():
    solution = solve(doublewell, mfg_order=2, mfg_n=48, mfg_nt=8, mfg_nu=1e-4)
    assert solution.mass == pytest.approx(1, abs=1e-5)
    assert solution.m.min() > -1e-8
    assert solution.social_cost == pytest.approx(1.1726, abs=0.02)


def test_the_estimate_of_the_headline_covers_its_true_error():
    solution = solve(doublewell, mfg_n=64, mfg_nu=1e-4)
    error = abs(solution.social_cost - 1.1726)
    assert 0.5 * error < solution.estimated_cost_error < 4 * error


def test_a_requested_accuracy_is_truly_met():
    solution = solve(doublewell, mfg_nu=1e-4, mfg_accuracy=1e-2)
    assert solution.social_cost == pytest.approx(1.1726, rel=1e-2)


def test_an_accuracy_beyond_the_memory_keeps_the_best_answer():
    options = "-mfg_n 24 -mfg_accuracy 1e-7 -mfg_memory 0.2 -mfg_output best.h5"
    run("doublewell", options, expect=3)
    assert mfg.load("best.h5").estimated_cost_error > 1e-7


def test_newton_leaves_a_cycle_between_the_sides_of_a_kink():
    grid = {"mfg_n": 217, "mfg_nt": 63, "mfg_nu": 0.0052, "mfg_horizon": 4.69, "mfg_order": 2}
    solution = solve(trafficlight, model_kappa=8.16, model_alpha=1.01, **grid)
    assert solution.history["converged"].all() and solution.residual < 1e-6
