"""Prices and exploitability in an ergodic game with a closed form.

With the running cost v²/2 + a x²/2 − b x, agents take the velocity −√a (x − b/a). Their density is
a Gaussian with the mean b/a and the variance ν/√a.
"""

import re

import numpy as np
import pytest
from games import solve

import mfgpetsc as mfg

NU = 0.1


def well(**parts):
    return mfg.Game(mfg.Box((-2, 2), 200), nu=NU, horizon=None, **parts)


@pytest.mark.parametrize(("first_a", "first_b"), [(20, -3), (1, 0)])
def test_a_search_finds_two_prices_from_far_away(first_a, first_b, capsys):
    mean, variance = 0.4, 0.05
    game = well(
        hamiltonian=lambda t, x, m, p, a, b: p**2 / 2 - a * x[0] ** 2 / 2 + b * x[0],
        initial=0.25,
        couplings={"first": mfg.Moment(lambda x: x[0]), "second": mfg.Moment(lambda x: x[0] ** 2)},
        prices={
            "a": mfg.Price(lambda first, second: second - first**2 - variance, first_a),
            "b": mfg.Price(lambda first: first - mean, first_b),
        },
    )
    prices = mfg.solve(game, {"mfg_order": 2}).prices
    a = (NU / variance) ** 2
    assert [prices["a"], prices["b"]] == pytest.approx([a, a * mean], rel=1e-2)
    log = capsys.readouterr().out
    assert "falling back" not in log
    # Newton alone would have left the guesses behind in its first solve.
    tried = np.array(re.findall(r", a (\S+), b (\S+)", log), float)
    assert tried[0] == pytest.approx([first_a, first_b])


@pytest.mark.parametrize(("mass", "true_rate"), [(1, 2.0), (3, 0.5), (3, 1.0)])
def test_the_exploitability_of_a_control_that_suits_another_well(mass, true_rate):
    """The control −x costs ν(1 + a)/2 in a unit of time, and the best one costs ν√a."""

    def game(rate):
        return well(
            hamiltonian=lambda t, x, m, p: p**2 / 2 - (rate * x[0]) ** 2 / 2, initial=mass / 4
        )

    solve(game(1.0), mfg_order=2, mfg_tol=1e-9, mfg_output="r.h5")
    gain = mfg.load("r.h5", game(true_rate)).exploitability()
    assert gain == pytest.approx(NU * (true_rate - 1) ** 2 / 2, rel=1e-2, abs=1e-8)
