"""The compiled loops against the statement of the scheme in NumPy, at seeded states."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from games import (
    BOUNDARIES,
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
from mfgpetsc.grid.compiled_equations import CompiledEquations
from mfgpetsc.scheme.equations import Equations
from mfgpetsc.scheme.stencil import M, U

FEATURES = {
    "quadratic": partial(small_game, hamiltonian="quadratic", coupling="local"),
    "congested": partial(small_game, hamiltonian="congested", coupling="moment"),
    "cubic": partial(small_game, hamiltonian="cubic", coupling="convolution"),
    "controls": crowded_controls,
    "populations": two_crowds,
    "market": market,
}


def assert_same(found, expected):
    """Either may hold an array of zeros that the other leaves out."""
    for key in found.keys() | expected.keys():
        own, other = found.get(key, 0.0), expected.get(key, 0.0)
        assert np.abs(own - other).max() <= 1e-11 * (1 + np.abs(other).max()), key


def assert_follows_the_statement(state, nodes=slice(None)):
    system = state.system
    compared = []

    def compare(slab, compiled):
        assert type(compiled) is CompiledEquations
        at = compiled.points[0]
        plain = Equations(slab.scheme, at.regime, at.fields, at.mean_field, compiled.need, nodes)
        ends = system.time_boundary(slab)
        for own, other in zip(compiled.hamiltonians, plain.hamiltonians, strict=True):
            assert set(own.variables) == set(other.variables)
            for axis in range(system.mesh.dim):
                assert_same(own.velocity(axis), other.velocity(axis))
        if compiled.need.curvature:
            calls = [("linearised", {"simplified": simple}) for simple in (False, True)]
        else:
            calls = [("rows", {}), ("rows", {"which": [U]})]
            calls += [("linearised", {"which": [which]}) for which in (U, M)]
        for name, how in calls:
            assert_same(*(getattr(each, name)(ends, **how) for each in (compiled, plain)))
        compared.append(slab)

    for need in (None, replace(system.jacobian_need, secant=0.1)):
        system.each_slab(state, compare, need, nodes=nodes)
    assert len(compared) == 2 * len(system.slabs)


def check(game, **options):
    with prepared(game, **options) as run:
        assert_follows_the_statement(random_state(run))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("feature", FEATURES)
def test_every_term_beside_every_side(feature, boundary, order):
    # Each feature and each kind of side meets each dimension.
    turn = list(FEATURES).index(feature) + list(BOUNDARIES).index(boundary) + order
    cells = [(9,), (7, 6), (5, 4, 5)][turn % 3]
    check(FEATURES[feature](boundary=boundary, cells=cells, steps=3), mfg_order=order)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("feature", ["congested", "controls", "populations"])
def test_planners_and_stationary_games(feature, order):
    check(FEATURES[feature](boundary="room"), mfg_order=order, mfg_planner=True)
    check(FEATURES[feature](boundary="wall", horizon=None), mfg_order=order)


@pytest.mark.parametrize("order", [1, 2])
def test_a_jam_and_a_drift_that_look_ahead(order):
    game = FEATURES["quadratic"](boundary="room", drift=lambda t, x, m: (1 - m, 0.5 * m))
    check(game, mfg_order=order)
    jam = replace(game, hamiltonian=lambda t, x, m, p: (2 - m) ** 2 * p**2 / 2 - 0.5)
    with prepared(jam, mfg_order=order) as run:
        assert run.problem.populations[0].traits.jamming_mobilities
        assert_follows_the_statement(random_state(run))


def test_lax_friedrichs():
    game = FEATURES["congested"](boundary="mixed")
    check(game, mfg_hamiltonian="lax_friedrichs", mfg_lax_friedrichs_speed=2)


@pytest.mark.parametrize("order", [1, 2])
def test_half_cells_without_noise(order):
    game = mfg.Game(
        mfg.Box([(0, 1), (0, 1)], (7, 6), "constraint"),
        controls=[mfg.Control(lambda t, x, m, v: (v - 0.1) ** 2 * (1 + m), -1, 1), None],
        initial=1,
        nu=0,
        steps=3,
    )
    check(game, mfg_order=order)


@pytest.mark.parametrize("order", [1, 2])
def test_stages_of_continuation_a_single_step_and_a_flat_value(order):
    with prepared(FEATURES["congested"](boundary="room"), mfg_order=order) as run:
        state = random_state(run)
        assert_follows_the_statement(state.changed(nu=0.5, strength=0.4, correction=0.3))
        assert_follows_the_statement(state.changed(correction=0.0))
        assert_follows_the_statement(state, slice(order, 2 * order))
        state.u[...] = 1.0
        state.m[:, :, :3] = 0.0
        assert_follows_the_statement(state)


@pytest.mark.parametrize("order", [1, 2])
def test_long_lines_in_several_slabs(order, monkeypatch):
    monkeypatch.setattr(system_module, "SLAB_VALUES", 1)
    game = FEATURES["quadratic"](boundary="room", cells=(5, 33), steps=290 // order)
    with prepared(game, mfg_order=order) as run:
        assert len(run.target.slabs) > 1
        assert_follows_the_statement(random_state(run))


@pytest.mark.parametrize("boundary", ["periodic", "room"])
def test_an_install_without_kernels_has_the_same_residual(boundary, monkeypatch):
    def residual():
        with prepared(two_crowds(boundary), mfg_order=2) as run:
            return run.target.residual(random_state(run))._asdict()

    compiled = residual()
    monkeypatch.setattr(kernels, "library", lambda: None)
    assert_same(compiled, residual())


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_without_the_limiters_of_the_fluxes(boundary):
    with prepared(FEATURES["congested"](boundary), mfg_order=2) as run:
        assert_follows_the_statement(random_state(run).changed(limits_fluxes=False))
