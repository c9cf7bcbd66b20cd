"""The Jacobian against differences, in each of its forms."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from games import BOUNDARIES, COUPLINGS, HAMILTONIANS, prepared, random_state, small_game

from mfgpetsc import kernels
from mfgpetsc.grid import system as system_module
from mfgpetsc.linear.jacobian import Jacobian
from mfgpetsc.scheme.upwind import Regime

LAX_FRIEDRICHS = {"mfg_hamiltonian": "lax_friedrichs", "mfg_lax_friedrichs_speed": 2}


def product(state, direction, kind="aij", dense=False):
    jacobian = Jacobian(state.system, kind, star_only=kind == "stencil", dense=dense)
    jacobian.update(state)
    x, y = jacobian.vector(), jacobian.vector()
    x.array[:] = direction
    jacobian.operator.mult(x, y)
    result = y.array.copy()
    jacobian.destroy()
    return result


def differences(state, direction, step=1e-7):
    from mfgpetsc.linear.constraints import Constraints

    def residual(sign):
        size = state.values.size
        values = state.values + sign * step * direction[:size].reshape(
            state.values.shape, order="F"
        )
        moved = replace(state, values=values)
        if not state.system.mesh.stationary:
            return state.system.residual(moved).ravel("F")
        moved = replace(moved, constant=state.constant + sign * step * direction[size])
        extra = Constraints(state.system).residual(moved)
        return np.append(state.system.residual(moved).ravel("F"), extra)

    return (residual(1) - residual(-1)) / (2 * step)


def mismatch(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


def random_direction(state):
    direction = np.random.default_rng(1).standard_normal(state.values.size)
    if not state.system.mesh.stationary:
        return direction
    # Only an ergodic game has a λ, and the multiplier μ is never a true unknown.
    return np.append(direction, [0.7 * (not state.system.problem.game.discount), 0])


@pytest.mark.parametrize("scheme", [{}, LAX_FRIEDRICHS], ids=["godunov", "lax_friedrichs"])
@pytest.mark.parametrize(
    "parts", list(itertools.product(BOUNDARIES, HAMILTONIANS, COUPLINGS)), ids="-".join
)
def test_every_combination(parts, scheme):
    for cells in [(9,), (7, 6), (4, 3, 5)]:
        with prepared(small_game(*parts, cells), **scheme) as run:
            state = random_state(run)
            direction = random_direction(state)
            assert mismatch(product(state, direction), differences(state, direction)) < 1e-7


@pytest.mark.parametrize(
    "parts",
    list(itertools.product(BOUNDARIES, HAMILTONIANS, ["convolution", "moment"])),
    ids="-".join,
)
def test_matrix_free_product_equals_the_assembled_one(parts):
    with prepared(small_game(*parts)) as run:
        state = random_state(run)
        direction = random_direction(state)
        assert mismatch(product(state, direction), product(state, direction, dense=True)) < 1e-13


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("cells", [(9,), (7, 6), (4, 3, 5)])
def test_the_matrix_formats_agree(boundary, cells):
    assert kernels.library(), "scripts/setup should have compiled the kernels"
    with prepared(small_game(boundary, "congested", "local", cells)) as run:
        state = random_state(run)
        direction = random_direction(state)
        expected = product(state, direction)
        assert mismatch(product(state, direction, "baij"), expected) < 1e-14
        assert mismatch(product(state, direction, "stencil"), expected) < 3e-7


@pytest.mark.parametrize("boundary", ["periodic", "wall", "dirichlet", "mixed"])
@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("discount", [0, 0.2])
def test_stationary(boundary, coupling, discount):
    with prepared(small_game(boundary, "cubic", coupling, horizon=None, discount=discount)) as run:
        state = replace(random_state(run), constant=0.3 * (not discount))
        direction = random_direction(state)
        direction[:-2] *= np.repeat(run.target.free.ravel("F"), 2)
        assert mismatch(product(state, direction), differences(state, direction)) < 1e-7


def test_weakened_coupling():
    with prepared(small_game("room", "congested", "convolution")) as run:
        state = random_state(run).at(Regime(0.3, strength=0.4))
        direction = random_direction(state)
        assert mismatch(product(state, direction), differences(state, direction)) < 1e-7


def test_slabs_do_not_change_the_system(monkeypatch):
    results = []
    for values in (10**9, 1):
        monkeypatch.setattr(system_module, "SLAB_VALUES", values)
        with prepared(small_game("room", "cubic", "convolution", (7, 29))) as run:
            state = random_state(run)
            slabs = len(run.target.slabs)
            results.append(
                (slabs, run.target.residual(state), product(state, random_direction(state)))
            )
    assert (results[0][0], results[1][0]) == (1, 4)
    for whole, cut in zip(results[0][1:], results[1][1:], strict=True):
        assert mismatch(cut, whole) < 1e-14
