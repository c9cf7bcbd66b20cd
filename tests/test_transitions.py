"""Economies on their way from one state to another."""

from dataclasses import replace

import numpy as np
import pytest
from games import solve
from launch import run
from mfgpetsc.apps.aiyagari import aiyagari
from mfgpetsc.apps.huggett import huggett
from mfgpetsc.apps.krusell_smith import krusell_smith

import mfgpetsc as mfg


def test_krusell_and_smiths_economy_meets_a_separate_solver():
    before = solve(krusell_smith)
    capital = before.couplings["capital"][0]
    assert capital == pytest.approx(3.147520, abs=2e-6)
    assert before.prices["rate"][0] == pytest.approx(0.0099538, abs=1e-7)
    after = solve(krusell_smith(shock=0.0111572, start=before), mfg_estimate=False)
    assert after.prices["rate"][0] == pytest.approx(0.0103214, abs=1e-7)
    assert after.couplings["capital"].max() - capital == pytest.approx(0.021629, abs=2e-6)
    assert len(after.history) == 1
    assert after.history["iterations"][0] <= 4 and after.history["linear_iterations"][0] <= 10


def test_a_shock_from_the_command_line_on_two_ranks():
    run("krusell_smith", "-mfg_n 60 -mfg_output before.h5")
    shock = "-model_start before.h5 -model_shock 0.05 -mfg_nt 30"
    run("krusell_smith", f"{shock} -mfg_output after.h5", ranks=2)
    alone = solve(krusell_smith(shock=0.05, start="before.h5"), mfg_nt=30)
    assert mfg.load("after.h5").prices["rate"] == pytest.approx(alone.prices["rate"], abs=1e-7)
    with pytest.raises(mfg.InputError, match="needs -model_start"):
        krusell_smith(shock=0.05)


def test_a_shock_at_order_2_is_nearer_the_continuum():
    """There the peak rise of capital is about 0.0210."""
    misses = []
    for order in (1, 2):
        before = solve(krusell_smith, mfg_n=80, mfg_order=order)
        game = krusell_smith(shock=0.0111572, start=before)
        after = solve(game, mfg_order=order, mfg_horizon=80, mfg_nt=20, mfg_estimate=False)
        assert after.history["converged"].all()
        misses.append(after.couplings["capital"].max() - before.couplings["capital"][0] - 0.0210)
    assert abs(misses[1]) < abs(misses[0]) / 3


def job_loss(rate):
    return replace(huggett(), switching={("low", "high"): 0.6, ("high", "low"): rate})


def test_a_rate_keeps_the_stock_of_bonds_at_zero_while_the_groups_change_size():
    before, after = (solve(job_loss(rate), mfg_n=100) for rate in (0.5, 0.8))
    game = mfg.transition(job_loss(0.8), before, after, horizon=40, steps=40)
    path = solve(game)
    assert np.abs(path.mean(lambda x: x[0])).max() < 1e-6
    # The chain of incomes has a closed form.
    low = path.populations["low"].mass
    assert low[[0, -1]] == pytest.approx([0.5 / 1.1, 0.8 / 1.4], abs=1e-6)
    assert path.prices["rate"][-5] == pytest.approx(after.prices["rate"][0], abs=2e-4)
    assert path.history["converged"].all()


def test_without_a_shock_nothing_moves_and_a_path_can_be_continued():
    rest = solve(aiyagari, mfg_n="30,8")
    still = solve(mfg.transition(aiyagari(), rest, horizon=10, steps=5))
    assert still.m == pytest.approx(np.broadcast_to(rest.m, still.m.shape), abs=1e-5)
    richer = aiyagari(technology=1.05)
    end = solve(richer, mfg_n="30,8")
    whole = solve(mfg.transition(richer, rest, end, horizon=20, steps=10))
    later = mfg.transition(richer, whole, end, horizon=5, steps=2)
    assert np.array_equal(later.initial, whole.m[-1])
    earlier = mfg.transition(richer, rest, whole, horizon=5, steps=2)
    assert np.array_equal(earlier.terminal, whole.u[0])


def test_solutions_that_do_not_fit_the_game_are_refused():
    rest = solve(huggett, mfg_n=50)
    for game, start, end, words in [
        (huggett, rest, None, "takes a Game first"),
        (huggett(), rest.m, None, "start of a transition must be a Solution"),
        (aiyagari(), rest, None, "has the populations low, high"),
        (huggett(top=6), rest, None, "start lies on other points"),
        (huggett(), rest, solve(huggett, mfg_n=60), "end lies on other points"),
    ]:
        with pytest.raises(mfg.InputError, match=words):
            mfg.transition(game, start, end, horizon=1, steps=2)


def test_a_smooth_cost_beside_a_side_is_the_same_in_time_and_at_rest():
    """On a coarse grid its steep end must not count as a leap in one game and not in the other."""
    game = mfg.Game(
        mfg.Box((0, 1), 8, "constraint"),
        controls=mfg.Control(lambda t, x, m, v, mean: v**2 / 2 + m + (x[0] - mean) ** 2),
        couplings={"mean": mfg.Moment(lambda x: x[0])},
        initial=0.3,
        source=2,
        death=0.5,
        nu=0.02,
        discount=0.2,
        horizon=None,
    )
    rest = solve(game, mfg_order=2, mfg_tol=1e-10)
    still = solve(mfg.transition(game, rest, horizon=1, steps=4), mfg_order=2)
    assert still.u[0] == pytest.approx(rest.u, abs=1e-6)
    assert still.m[-1] == pytest.approx(rest.m, abs=1e-6)
