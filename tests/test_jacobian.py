"""The Jacobian against differences, in each of its forms."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from games import (
    BOUNDARIES,
    COUPLINGS,
    HAMILTONIANS,
    crowded_controls,
    market,
    prepared,
    random_state,
    small_game,
    two_crowds,
)

import mfgpetsc as mfg
from mfgpetsc import kernels
from mfgpetsc.grid import system as system_module
from mfgpetsc.linear.jacobian import Jacobian
from mfgpetsc.scheme.variables import Regime

LAX_FRIEDRICHS = {"mfg_hamiltonian": "lax_friedrichs", "mfg_lax_friedrichs_speed": 2}


def product(state, direction, kind="aij", dense=False):
    jacobian = Jacobian(state.system, kind, star_only=kind == "stencil", dense=dense)
    jacobian.update(state)
    x, y = jacobian.vector(), jacobian.vector()
    x.array[:] = direction
    jacobian.operator.mult(x, y)
    jacobian.weigh(y.array, -1)
    result = y.array.copy()
    jacobian.destroy()
    return result


def differences(state, direction, step=1e-7):
    def residual(sign):
        of_fields, of_scalars = np.split(sign * step * direction, [state.values.size])
        values = state.values + of_fields.reshape(state.values.shape, order="F")
        scalars = state.scalars + of_scalars.reshape(state.scalars.shape)
        rows, closing = state.system.residual(replace(state, values=values, scalars=scalars))
        return np.append(rows.ravel("F"), closing)

    return (residual(1) - residual(-1)) / (2 * step)


def mismatch(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


def random_direction(state):
    """Points that hold data never move."""
    random = np.random.default_rng(1)
    fields = random.standard_normal(state.values.shape) * state.system.free
    return np.append(fields.ravel("F"), random.standard_normal(state.scalars.size))


def assert_exact(game, kinds=("aij",), limits_fluxes=True, **options):
    with prepared(game, **options) as run:
        state = random_state(run).changed(limits_fluxes=limits_fluxes)
        direction = random_direction(state)
        expected = differences(state, direction)
        for kind in kinds:
            found = product(state, direction, kind)
            assert mismatch(found, expected) < (1e-6 if kind == "stencil" else 1e-7)
            if state.scalars.size:
                assert mismatch(found[state.values.size :], expected[state.values.size :]) < 1e-6


FEATURES = {
    "cubic": partial(small_game, hamiltonian="cubic", coupling="convolution"),
    "congested": partial(small_game, hamiltonian="congested", coupling="moment"),
    "controls": crowded_controls,
    "populations": two_crowds,
    "market": market,
}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("feature", FEATURES)
def test_every_feature_at_both_orders(feature, boundary, order):
    for cells, planner in itertools.product([(9,), (7, 6)], [False, True]):
        if not (planner and feature == "market"):
            game = FEATURES[feature](boundary=boundary, cells=cells)
            assert_exact(game, ("aij", "stencil"), mfg_order=order, mfg_planner=planner)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("feature", FEATURES)
def test_every_feature_when_stationary_and_in_3d(feature, order):
    make = partial(FEATURES[feature], boundary="wall")
    assert_exact(make(cells=(7, 6), horizon=None, discount=0), mfg_order=order)
    assert_exact(make(cells=(5, 4, 5), steps=2), mfg_order=order)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("planner", [False, True])
def test_half_cells_and_speeds_that_rise_and_fall_with_the_crowd(planner, order):
    def cost(t, x, m, v, near, pace):
        return (v - np.sin(3 * m)) ** 2 * (1 + near) + m**2 + pace * x[0]

    game = mfg.Game(
        mfg.Box([(0, 1), (0, 1)], (7, 6), {"x": "constraint", "y-": "constraint"}),
        controls=[mfg.Control(cost, lambda t, x, m: -1 / (1 + m**2)), None],
        drift=lambda t, x, m: (0, x[1] * m * (2 - m)),
        couplings={"near": COUPLINGS["convolution"], "pace": mfg.Moment(lambda x, v: v[0] ** 3)},
        death=lambda t, x, m: m,
        initial=1,
        nu=0.05,
        steps=3,
    )
    assert_exact(game, ("aij", "stencil"), mfg_order=order, mfg_planner=planner)


def test_a_moment_that_names_a_price():
    takings = mfg.Moment(lambda x, v, rent: rent**2 * (x[0] + v[0]))
    assert_exact(market("wall", couplings={"demand": takings}), ("aij", "stencil"))


@pytest.mark.parametrize("scheme", [{}, LAX_FRIEDRICHS], ids=["godunov", "lax_friedrichs"])
@pytest.mark.parametrize(
    "parts", list(itertools.product(BOUNDARIES, HAMILTONIANS, COUPLINGS)), ids="-".join
)
def test_every_combination(parts, scheme):
    for cells in [(9,), (7, 6), (4, 3, 5)]:
        assert_exact(small_game(*parts, cells), **scheme)


@pytest.mark.parametrize(
    "parts",
    list(itertools.product(BOUNDARIES, HAMILTONIANS, ["convolution"])),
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
    assert_exact(small_game(boundary, "cubic", coupling, horizon=None, discount=discount))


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
                (slabs, run.target.residual(state).rows, product(state, random_direction(state)))
            )
    assert (results[0][0], results[1][0]) == (1, 4)
    for whole, cut in zip(results[0][1:], results[1][1:], strict=True):
        assert mismatch(cut, whole) < 1e-14


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_without_the_limiters_of_the_fluxes(boundary):
    assert_exact(small_game(boundary, "congested", "moment"), limits_fluxes=False, mfg_order=2)
