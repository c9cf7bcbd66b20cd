"""What keeps the linear solves of hard games short, and how they end when cut short."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from games import prepared, random_state, small_game
from launch import execute
from mfgpetsc.apps.trafficlight import trafficlight

import mfgpetsc as mfg
from mfgpetsc import kernels
from mfgpetsc.kernels.steps import Factors, Grid, Steps
from mfgpetsc.scheme.stencil import Entry

needs_kernels = pytest.mark.skipif(not kernels.library(), reason="there was no C compiler")


@needs_kernels
def test_more_damping_keeps_the_compiled_cycle_in_a_fast_flow(capsys):
    game = trafficlight(2, horizon=2.95, kappa=2.65, alpha=1.73)
    options = {"mfg_n": 16, "mfg_nt": 8, "mfg_nu": 0, "mfg_order": 2, "mfg_estimate": False}
    assert mfg.solve(game, options).converged
    assert "falling back" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("boundary", "cells"), [("periodic", (13,)), ("periodic", (14, 11)), ("wall", (4, 3))]
)
@pytest.mark.parametrize("shift", [0, 0.05])
def test_a_convolution_is_its_matrix_whatever_the_transform(boundary, cells, shift):
    near = mfg.Convolution(lambda z: np.exp(-np.sqrt(((z - shift) ** 2).sum(axis=0))))
    game = small_game(boundary, "congested", "convolution", cells)
    game = replace(game, couplings=dict.fromkeys(game.couplings, near))
    with prepared(game) as run:
        (operator,) = run.target.convolutions.values()
        m = random_state(run).m[0]
        matrix = operator.weights([np.arange(n) for n in cells]).reshape(m[0].size, -1)
        flat = m.reshape(len(m), -1)
        assert bool(operator.hartley) == (not shift)
        assert operator.apply(m).reshape(flat.shape) == pytest.approx(flat @ matrix.T, rel=1e-12)
        transposed = operator.apply(m, transposed=True)
        assert transposed.reshape(flat.shape) == pytest.approx(flat @ matrix, rel=1e-12)


@needs_kernels
def test_a_matrix_that_overflowed_leaves_the_next_factors_as_they_were():
    numbers = np.arange(30**2, dtype=np.int32).reshape(30, 30)
    sides = [(0, 1), (0, -1), (1, 0), (-1, 0)]
    neighbours = {(0, *side): np.roll(numbers, side, (0, 1)).ravel() for side in [(0, 0), *sides]}
    grid = Grid(neighbours, steps=1, order=1, populations=1)

    def noise(size):
        values = {own: -size if any(own) else 1 + 4 * size for own in neighbours}
        shape = (1, numbers.size)
        return Steps({Entry(0, 0, own): np.full(shape, v) for own, v in values.items()}, grid)

    factors = Factors(grid, 1.0)
    factors.factorise(noise(0.1))
    before = factors.nbytes
    factors.factorise(noise(1e30))
    factors.factorise(noise(0.1))
    assert factors.nbytes == before


CUT_SHORT = """
import mfgpetsc as mfg
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.linear.krylov import FlexibleGmres

def cut_short(_):
    raise TimeoutError

FlexibleGmres.__init__ = cut_short
try:
    mfg.solve(congestion, {"mfg_n": 20, "mfg_nt": 4, "mfg_preconditioner": "sweep"})
except Exception as error:
    kept = error
    print("cut short")
"""


@needs_kernels
def test_an_error_that_is_kept_does_not_crash_python_at_its_end():
    assert "cut short" in execute([sys.executable, "-c", CUT_SHORT]).stdout
