"""The wide Jacobian in single precision, against the one that PETSc assembles."""

import numpy as np
import pytest
from games import prepared, random_state, small_game, solve, two_crowds

import mfgpetsc as mfg
from mfgpetsc.base.tuning import TUNING
from mfgpetsc.grid import system as system_module
from mfgpetsc.linear.jacobian import Jacobian

GAMES = {
    "a line": lambda: small_game("mixed", "quadratic", "local", (41,)),
    "a room in slabs": lambda: small_game("room", "cubic", "local", (7, 33)),
    "a torus in 3D": lambda: small_game("periodic", "relativistic", "local", (5, 4, 6), steps=1),
    "two crowds": lambda: two_crowds(
        "wall",
        couplings={},
        populations={
            name: mfg.Population(hamiltonian=lambda t, x, m, p, riders: p**2 / (2 + riders) - m)
            for name in ("walkers", "riders")
        },
    ),
}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", GAMES)
def test_products_in_both_precisions(name, order, monkeypatch):
    monkeypatch.setattr(system_module, "SLAB_VALUES", 1)
    with prepared(GAMES[name](), mfg_order=order) as run:
        state = random_state(run)
        # It also moves the points that hold data, whose rows are those of the identity.
        direction = np.random.default_rng(1).standard_normal(state.values.size)
        products = []
        for kind in ("aij", "stencil"):
            jacobian = Jacobian(state.system, kind, star_only=kind == "stencil", dense=False)
            jacobian.update(state)
            x, y = jacobian.vector(), jacobian.vector()
            x.array[:] = direction
            jacobian.operator.mult(x, y)
            products.append(y.array.copy())
            if kind == "stencil":
                level = jacobian.assembled.level
                given, found = level.vector(), level.vector()
                level.pack(direction, given)
                jacobian.packed_product()(given, found)
                level.unpack(found, y.array)
                products.append(y.array.copy())
            jacobian.destroy()
    for product in products[1:]:
        assert np.abs(product - products[0]).max() < 1e-6 * np.abs(products[0]).max()


def test_a_stiffer_star_saves_iterations_and_keeps_the_answer(monkeypatch):
    game = small_game("periodic", "quadratic", "local", (32, 32), nu=0.01)
    stiff = solve(game, mfg_order=2)
    monkeypatch.setitem(vars(TUNING), "star_gains", (1.0, 1.0))
    plain = solve(game, mfg_order=2)
    assert stiff.history[-1]["linear_iterations"] < plain.history[-1]["linear_iterations"]
    assert stiff.cost == pytest.approx(plain.cost, abs=1e-8)
