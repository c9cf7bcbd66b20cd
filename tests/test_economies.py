"""Controls, constraints and prices, against closed forms and published values."""

from dataclasses import replace

import numpy as np
import pytest
from games import crowded_controls, market, prepared, solve
from mfgpetsc.apps.aiyagari import aiyagari
from mfgpetsc.apps.cournot import cournot
from mfgpetsc.apps.huggett import huggett
from mfgpetsc.apps.price import price
from mfgpetsc.apps.traffic import traffic

import mfgpetsc as mfg


def street(**changes):
    parts = {
        "controls": mfg.Control(lambda t, x, m, v: v**2 / 2 + m),
        "initial": lambda x: 1 + np.cos(2 * np.pi * x[0]) / 2,
        "terminal": lambda x: np.sin(2 * np.pi * x[0]) / 4,
        "nu": 0.02,
        "steps": 10,
    }
    return mfg.Game(mfg.Box((0, 1), 40, "periodic"), **(parts | changes))


def test_a_quadratic_cost_gives_the_answer_of_its_hamiltonian():
    by_hamiltonian = street(controls=None, hamiltonian=lambda t, x, m, p: p**2 / 2 - m)
    ours, expected = solve(street(), mfg_tol=1e-10), solve(by_hamiltonian, mfg_tol=1e-10)
    assert ours.m == pytest.approx(expected.m, abs=1e-8)
    assert ours.u == pytest.approx(expected.u, abs=1e-8)


def entropy_solution(cells, horizon=3.0):
    """Godunov's explicit scheme for mₜ + (m(1 − m))ₓ = 0, far finer than the game's grid."""
    x = np.arange(cells) / cells
    m = 0.05 + 0.9 * np.exp(-((x - 0.5) ** 2) / 0.02)
    for _ in range(round(horizon * cells)):
        demand, supply = np.minimum(m, 0.5), np.maximum(np.roll(m, -1), 0.5)
        flux = np.minimum(demand * (1 - demand), supply * (1 - supply))
        m = m - (flux - np.roll(flux, 1))
    return m


def test_lwr_traffic_approaches_the_entropy_solution():
    exact, errors = entropy_solution(2400), []
    for n in (120, 240):
        solution = solve(traffic, model_cost="lwr", mfg_n=n, mfg_nt=n)
        assert np.abs(solution.u).max() < 1e-6
        errors.append(np.abs(solution.m[-1] - exact[:: 2400 // n]).mean())
    assert errors[1] < 0.007 and errors[1] < 0.6 * errors[0]


@pytest.mark.parametrize(("cost", "limit"), [("separable", -0.155455), ("nonseparable", -0.20303)])
def test_the_cost_of_traffic_approaches_the_continuum(cost, limit):
    coarse, fine = (
        abs(solve(traffic, model_cost=cost, mfg_n=n, mfg_nt=n).cost[0] - limit) for n in (60, 120)
    )
    assert fine < 0.01 and fine < 0.7 * coarse


def test_the_price_meets_its_closed_form():
    solution = solve(price)
    exact = -np.sin(10 * solution.t[:-1]) - 10 * (0.5 + (1 - np.cos(10)) / 10)
    assert solution.prices["price"] == pytest.approx(exact, abs=0.06)


def test_cournot_production_has_its_first_order_values():
    production = solve(cournot).couplings["production"]
    assert production[[0, 50]] == pytest.approx([0.18747, 0.13263], abs=2e-5)


@pytest.mark.parametrize(
    ("model", "grids", "limit"),
    [(aiyagari, ("100,40", "400,40"), 0.0473347), (huggett, (500, 2000), 0.0360995)],
)
def test_interest_rates_approach_the_continuum(model, grids, limit):
    coarse, fine = (abs(solve(model, mfg_n=n).prices["rate"] - limit) for n in grids)
    assert fine < 0.4 * coarse and fine < 0.04 * limit


def test_cournot_production_approaches_the_continuum():
    solution = solve(cournot, mfg_n=1600, mfg_nt=100)
    assert solution.couplings["production"][[0, 50]] == pytest.approx([0.188915, 0.13473], abs=2e-3)


@pytest.mark.parametrize("side", ["x-", "x+"])
def test_the_share_of_monopolists_with_reserves_left(side):
    """Their revenue per unit sold is a potential, which the door must not pay twice."""
    firms, sign = cournot(competition=0), 1 if side == "x-" else -1
    game = mfg.Game(
        mfg.Box(sorted((0, 1.5 * sign)), 400, {side: mfg.Exit()}),
        controls=mfg.Control(lambda t, x, m, v: sign * v + v**2),
        initial=lambda x: firms.initial(sign * x),
        terminal=lambda x: firms.terminal(np.maximum(sign * x, 0)),
        discount=0.2,
        nu=0,
        horizon=2,
        steps=50,
    )
    assert solve(game).mass[-1] == pytest.approx(0.785952, abs=0.02)


def test_a_quadratic_cost_gives_the_answer_of_its_hamiltonian_at_a_door():
    room = mfg.Box((0, 1), 40, {"x+": mfg.Exit(cost=0.1)})
    by_hamiltonian = street(controls=None, hamiltonian=lambda t, x, m, p: p**2 / 2 - m)
    ours, expected = (solve(replace(game, box=room)) for game in (street(), by_hamiltonian))
    assert ours.m == pytest.approx(expected.m, abs=1e-6)


def test_aiyagari_at_second_order_has_the_continuum_values():
    solution = solve(aiyagari, mfg_n="200,80", mfg_order=2, mfg_estimate=False)
    assert solution.prices["rate"] == pytest.approx(0.0473347, abs=1e-5)
    assert solution.couplings["capital"] == pytest.approx(3.650931, abs=3e-4)


def test_huggett_has_the_published_rate_and_share_near_the_limit():
    solution = solve(huggett, mfg_n=10000)
    assert solution.prices["rate"] == pytest.approx(0.0358740, abs=2e-6)
    share = solution.m[solution.x[0] <= -0.13].sum() / solution.m.sum()
    assert share == pytest.approx(0.05806, abs=2e-4)


def test_a_velocity_that_opposes_the_wind_is_upwinded_whole():
    # Agents cancel a wind exactly, so nothing moves. Upwinding the two apart would smear them.
    game = street(
        controls=mfg.Control(lambda t, x, m, v: (v - 1) ** 2 / 2 + v), terminal=0, nu=0, steps=5
    )
    solution = solve(game)
    assert solution.m[-1] == pytest.approx(solution.m[0], abs=1e-8)


def test_noise_that_varies_has_itos_form():
    def nu(t, x):
        return 1 + np.sin(2 * np.pi * x[0]) / 2

    game = street(
        controls=mfg.Control(lambda t, x, m, v: v**2 / 2), terminal=0, nu=nu, horizon=None
    )
    solution = solve(game)
    product = solution.m * nu(0, solution.x)
    assert product == pytest.approx(product.mean(), rel=1e-5)


@pytest.mark.parametrize("build", [crowded_controls, market])
def test_an_equilibrium_cannot_be_exploited_and_restarts_at_once(build):
    game = build("wall", (9, 8))
    solution = solve(game, mfg_tol=1e-9, mfg_output="r.h5")
    assert abs(solution.exploitability()) < 1e-7
    again = solve(game, mfg_tol=1e-8, mfg_restart="r.h5")
    assert len(again.history) == 1 and again.m == pytest.approx(solution.m, abs=1e-9)


def priced(excess, cost=lambda t, x, m, v, toll: v**2 / 2 + toll * v):
    return street(
        controls=mfg.Control(cost, -1, 1),
        couplings={"pace": mfg.Moment(lambda x, v: v[0])},
        prices={"toll": mfg.Price(excess, 0)},
    )


@pytest.mark.parametrize(
    ("game", "cause"),
    [
        (street(controls=mfg.Control(lambda t, x, m, v: -(v**2), -1, 1)), "convex"),
        (street(controls=mfg.Control(lambda t, x, m, v: v**2, 1, lambda t, x: x[0])), "bound"),
        (
            street(controls=mfg.Control(lambda t, x, m, v: v[0] ** 2 + x[0])),
            r"write v and not v\[0",
        ),
        (priced(lambda pace: pace, lambda t, x, m, v: v**2 / 2), "toll"),
        (street(controls=None, hamiltonian=lambda t, x, m, p: p[0] ** 2), "controls"),
        (street(controls=None, hamiltonian=lambda t, x, m, p: (p**2).sum(axis=0)), "controls"),
    ],
)
def test_a_slip_is_named(game, cause):
    with pytest.raises(mfg.InputError, match=cause):
        solve(game)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("horizon", [1, None])
def test_a_market_that_cannot_clear_is_named(horizon):
    game = replace(priced(lambda pace: pace - 2), steps=4, horizon=horizon)
    with pytest.raises(mfg.ConvergenceError, match="market for 'toll' does not clear") as caught:
        solve(game, mfg_n=16)
    assert horizon is None or len(caught.value.solution.history) <= 3


def test_a_market_that_cannot_clear_for_a_while_is_named_with_the_time():
    game = priced(lambda t, pace: pace - np.where(t > 0.45, 2, 0.2))
    with pytest.raises(
        mfg.ConvergenceError, match="no price moves its excess to zero. At t = 0.5 "
    ):
        solve(game)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("weight", [lambda x, v, toll: toll * v[0], lambda x, toll, v: toll * v[0]])
def test_a_moment_may_name_a_price(weight, order):
    """All move at the speed 1 − toll, so the takings are toll·(1 − toll)."""
    game = street(
        controls=mfg.Control(lambda t, x, m, v, toll: (v - 1) ** 2 / 2 + toll * v),
        couplings={"takings": mfg.Moment(weight), "rent": mfg.Moment(lambda x, toll: toll + x[0])},
        prices={"toll": mfg.Price(lambda takings, rent: takings - 0.16 + 0 * rent, 0.1)},
        initial=1,
        terminal=0,
    )
    solution = solve(game, mfg_order=order)
    assert solution.prices["toll"] == pytest.approx(0.2, abs=1e-5)
    assert solution.couplings["rent"] == pytest.approx(0.7, abs=0.02)


def test_agents_who_spend_all_in_the_last_instant_are_an_equilibrium():
    """With no interest and no discount, they spread their wealth evenly over their lives."""
    game = mfg.Game(
        mfg.Box((0, 4), 40, "constraint"),
        controls=mfg.Control(lambda t, x, m, v: 1 / (1 - v), upper=1),
        initial=lambda x: np.exp(-((x[0] - 2) ** 2) / 0.2),
        normalize=True,
        nu=0,
        horizon=4,
        steps=8,
    )
    solution = solve(game, mfg_order=2, mfg_estimate=False)
    exact = solution.mean(lambda x: 4 / (1 + x[0] / 4))[0]
    assert solution.social_cost == pytest.approx(exact, rel=1e-2)


def test_a_cost_is_searched_for_peaks_only_within_the_bounds():
    def pay(t, x, K):
        return (K / 1.5) ** (1 / 3) / 15 + x[0] * ((K / 1.5) ** (-2 / 3) / 30 - 0.05)

    game = mfg.Game(
        mfg.Box((0, 20), 300, "constraint"),
        controls=mfg.Control(lambda t, x, m, v, K: 1 / (pay(t, x, K) - v), upper=pay),
        couplings={"K": mfg.Moment(lambda x: x[0])},
        initial=1,
        normalize=True,
        discount=0.05,
        nu=0,
        horizon=None,
    )
    with prepared(game) as run:
        assert not run.journal.warnings


def test_an_income_that_passes_zero_leaves_no_noise_in_the_residual():
    """Under a negative rate, the cost of standing still is vast where the income all but ends."""
    game = huggett(rho=0.0513, gamma=3.85, low=0.0901, high=0.261, switching=0.341, limit=-0.234)
    solution = solve(game, mfg_n=754, mfg_tol=1e-8)
    assert solution.prices["rate"][0] < 0 and solution.residual < 1e-8
