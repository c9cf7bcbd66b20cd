"""The observed order against closed forms, the error estimate, and accuracy on request."""

import numpy as np
import pytest
from games import solve
from launch import run
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.trafficlight import trafficlight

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


def test_the_headline_keeps_its_mass_and_sign_at_order_two():
    solution = solve(doublewell, mfg_order=2, mfg_n=48, mfg_nt=8, mfg_nu=1e-4)
    assert solution.mass == pytest.approx(1, abs=1e-5)
    assert solution.m.min() > -1e-8
    assert solution.social_cost == pytest.approx(1.1722, abs=0.02)


def test_the_estimate_of_the_headline_covers_its_true_error():
    solution = solve(doublewell, mfg_n=64, mfg_nu=1e-4)
    error = abs(solution.social_cost - 1.1722)
    assert 0.5 * error < solution.estimated_cost_error < 4 * error


def test_a_requested_accuracy_is_truly_met():
    solution = solve(doublewell, mfg_nu=1e-4, mfg_accuracy=1e-2)
    assert solution.social_cost == pytest.approx(1.1722, rel=1e-2)


def test_an_accuracy_beyond_the_memory_keeps_the_best_answer():
    options = "-mfg_n 24 -mfg_accuracy 1e-7 -mfg_memory 0.2 -mfg_output best.h5"
    run("doublewell", options, expect=3)
    assert mfg.load("best.h5").estimated_cost_error > 1e-7


def test_newton_leaves_a_cycle_between_the_sides_of_a_kink():
    grid = {"mfg_n": 217, "mfg_nt": 63, "mfg_nu": 0.0052, "mfg_horizon": 4.69, "mfg_order": 2}
    solution = solve(trafficlight, model_kappa=8.16, model_alpha=1.01, **grid)
    assert solution.history["converged"].all() and solution.residual < 1e-6
