"""The search for the best speed, in NumPy and compiled, against answers in closed form."""

import numpy as np
import pytest

from mfgpetsc.kernels.compiled_search import CompiledSpeedSearch
from mfgpetsc.problem.expressions import Expression
from mfgpetsc.problem.functions import Differentiable
from mfgpetsc.problem.legendre import SLOPE, Choice, best_speed
from mfgpetsc.problem.speed_search import SpeedSearch

SLOPES = np.asfortranarray(np.random.default_rng(0).uniform(-1, 4, (3, 150)))
POSITIVE = np.maximum(SLOPES, 1e-9)

# The cost, the upper bound, and the best speed without that bound.
COSTS = {
    "smooth": (np.cosh, 1.5, np.arcsinh(SLOPES)),
    "pole": (lambda v: -np.log(2 - v), 2.0, 2 - 1 / POSITIVE),
    "flattening": (
        lambda v: np.sqrt(1 + v**2),
        50.0,
        POSITIVE / np.sqrt(np.maximum(1 - POSITIVE**2, 1e-30)) * (SLOPES > 0),
    ),
    "linear": (lambda v: 2 * v, 0.7, 1.0 * (SLOPES > 2)),
    "kink": (
        lambda v: v**2 / 2 + np.maximum(v - 1, 0),
        np.inf,
        np.minimum(SLOPES, np.maximum(SLOPES - 1, 1)),
    ),
}


def search(name, searcher, slopes=SLOPES, **how):
    """The result, and how often the cost was evaluated."""
    cost, upper, _ = COSTS[name]
    calls = []

    def counted(at):
        calls.append(1)
        return cost(at["v"])

    bounds = (Differentiable(Expression(lambda _, b=b: b, constant=b)) for b in (-1.0, upper))
    choice = Choice(Differentiable(Expression(counted, frozenset("v"))), *bounds)
    with np.errstate(all="ignore"):
        return best_speed(choice, 1, slopes, {}, searcher=searcher, **how), len(calls)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", COSTS)
def test_both_searches_find_the_best_speed_in_as_many_evaluations(name, order):
    cost, upper, unbounded = COSTS[name]
    speed = np.clip(unbounded, 0, upper)
    counts = []
    for searcher in (SpeedSearch, CompiledSpeedSearch):
        best, count = search(name, searcher, order=order)
        assert np.abs(best.expansion[SLOPE,] - speed).max() < 1e-11
        assert np.abs(best.expansion[()] - (speed * SLOPES - cost(speed))).max() < 1e-11
        counts.append(count)
    # Bisection to the last digit may round either way.
    assert abs(counts[0] - counts[1]) <= (name == "kink")


@pytest.mark.parametrize("searcher", [SpeedSearch, CompiledSpeedSearch])
def test_a_start_that_nearly_fits_needs_few_evaluations(searcher):
    start = search("smooth", searcher)[0].speed
    assert search("smooth", searcher, start=start, order=2)[1] == 1
    best, count = search("smooth", searcher, SLOPES * (1 + 1e-5), start=start)
    assert count == 2
    expected = np.arcsinh(SLOPES * (1 + 1e-5)).clip(0, 1.5)
    assert np.abs(best.expansion[SLOPE,] - expected).max() < 1e-14


@pytest.mark.parametrize("searcher", [SpeedSearch, CompiledSpeedSearch])
def test_a_start_or_a_slope_that_is_no_number_spoils_no_other_point(searcher):
    slopes = SLOPES.copy("F")
    slopes[0, 0] = np.nan
    best, count = search("smooth", searcher, slopes, start=np.full_like(slopes, np.nan))
    assert count < 10
    assert np.isnan(best.expansion[()][0, 0])
    assert np.allclose(best.expansion[SLOPE,][1:], np.arcsinh(SLOPES[1:]).clip(0, 1.5), atol=1e-12)
