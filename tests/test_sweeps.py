"""The compiled sweeps and the iterations around them, against plain sparse and dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from games import prepared, random_state, small_game
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import splu

import mfgpetsc as mfg
from mfgpetsc import kernels
from mfgpetsc.grid.system import Residual
from mfgpetsc.linear.induced_dimension import solved
from mfgpetsc.linear.jacobian import Jacobian
from mfgpetsc.linear.linearisation import Linearisation
from mfgpetsc.linear.methods import Linear

pytestmark = pytest.mark.skipif(not kernels.library(), reason="there was no C compiler")


def traders(boundary, cells, nu, **changes):
    """Two kinds who switch, and feel a price and a moment but no local density."""

    def kind(lean):
        return mfg.Population(
            hamiltonian=lambda t, x, m, p, price, spread: (1 + spread) * p**2 - price * lean * x[0],
            initial=lambda x: 1 + lean * x[0],
        )

    game = mfg.Game(
        mfg.Box([(0, 1)] * len(cells), cells, boundary),
        populations={"keen": kind(1), "cool": kind(0.3)},
        switching={("keen", "cool"): 0.7, ("cool", "keen"): lambda t, x: 1 + x[0]},
        couplings={"mean": mfg.Moment(lambda x: x[0]), "spread": mfg.Moment(lambda x: x[0] ** 2)},
        prices={"price": mfg.Price(lambda t, mean: mean - 1 - t / 10, guess=0)},
        nu=nu,
        steps=11,
    )
    return replace(game, **changes)


def with_obstacle(game):
    return replace(game, box=replace(game.box, obstacle=lambda x: abs(x - 0.5).max(axis=0) < 0.15))


EXACT = {
    "a line": traders("wall", (23,), 0.1),
    "a ring with a discount": traders("periodic", (17,), 0.3, discount=0.4),
    "data on the sides": traders(mfg.Dirichlet(0.2, 1), (12,), 0.05),
    "a plane without noise": traders("periodic", (13, 12), 0, switching={}),
    "a room without noise": with_obstacle(traders("wall", (12, 11), 0, switching={})),
    "a cubic Hamiltonian": replace(
        small_game("wall", "cubic", "local", (9, 8)),
        hamiltonian=lambda t, x, m, p: p**3,
        nu=0,
        terminal=0,
        drift=None,
    ),
    "a cube without noise": traders("wall", (6, 5, 7), 0, switching={}),
}


def sweeps_and_matrix(run, seed=0, is_steady=False):
    """A linearisation by sweeps, and the fields' matrix as PETSc assembles it."""
    state = random_state(run, seed)
    if is_steady:
        state.values[:] = state.values[:, :1]
        state.scalars[:] = state.scalars[:, :1]
    run.linear.name = Linear.SWEEP
    linearisation = run.linearised_at(state)
    assembled = Jacobian(run.target, "aij", star_only=False, dense=False)
    assembled.update(state)
    matrix = sparse.csr_matrix(assembled.assembled.mat.getValuesCSR()[::-1])
    assembled.destroy()
    return linearisation, matrix


def flat(fields):
    return fields.ravel(order="F")


@pytest.mark.parametrize(
    ("name", "order"), [*((name, 1) for name in EXACT), *((name, 2) for name in [*EXACT][:3])]
)
def test_sweeps_invert_the_fields_matrix(name, order):
    with prepared(EXACT[name], mfg_order=order) as run:
        linearisation, matrix = sweeps_and_matrix(run)
        right = np.random.default_rng(1).standard_normal(run.target.shape)
        expected = splu(matrix.tocsc()).solve(flat(right))
        found = flat(linearisation.solve_fields(right))
        assert np.abs(found - expected).max() < 1e-6 * np.abs(expected).max()


def feedback_by_lu(system, border, matrix):
    factors = splu(matrix.tocsc())
    columns = []
    for unit in np.eye(len(system.scalars) * system.shape[1]):
        right = np.zeros(system.shape, order="F")
        border.add_columns(right, unit.reshape(len(system.scalars), -1))
        response = factors.solve(flat(right)).reshape(right.shape, order="F")
        columns.append(border.local_rows(response).ravel())
    return np.transpose(columns)


@pytest.mark.parametrize(
    ("name", "order"),
    [("a line", 1), ("a line", 2), ("data on the sides", 1), ("a room without noise", 1)],
)
def test_batches_of_columns_give_the_schur_complement(name, order):
    with prepared(EXACT[name], mfg_order=order) as run:
        linearisation, matrix = sweeps_and_matrix(run)
        border = linearisation.jacobian.border
        expected = feedback_by_lu(run.target, border, matrix)
        found = linearisation.preconditioner.feedback(border)
        assert np.abs(found - expected).max() < 1e-6 * np.abs(expected).max()


@pytest.mark.parametrize("name", ["a line", "a ring with a discount", "data on the sides"])
def test_at_a_steady_state_two_sweeps_for_each_scalar_give_it(name, monkeypatch):
    monkeypatch.delattr("mfgpetsc.kernels.whole_sweeps.WholeSweeps.feedback")
    couplings = EXACT[name].couplings | {"mean": mfg.Moment(lambda x, v: x[0] + v[0])}
    with prepared(replace(EXACT[name], couplings=couplings)) as run:
        linearisation, matrix = sweeps_and_matrix(run, is_steady=True)
        border = linearisation.jacobian.border
        expected = feedback_by_lu(run.target, border, matrix)
        found = linearisation.preconditioner.feedback(border)
        assert np.abs(found - expected).max() < 1e-6 * np.abs(expected).max()


def test_factors_that_do_not_fit_still_conserve_mass():
    with prepared(traders("periodic", (30, 31), 1.0, steps=3)) as run:
        linearisation, matrix = sweeps_and_matrix(run)
        right = np.zeros(run.target.shape)
        right[1::2, 0] = np.random.default_rng(2).random(right[1::2, 0].shape)
        found = linearisation.solve_fields(right)
        assert np.abs(matrix @ flat(found) - flat(right)).max() > 1e-4
        assert found[1::2].sum(axis=(0, 2, 3)) * 3 == pytest.approx([right.sum()] * 3, rel=1e-9)


@pytest.mark.parametrize("width", [0.1, None])
@pytest.mark.parametrize("local", [0, 0.3])
def test_one_inner_solve_takes_in_kernels_and_local_costs(width, local):
    """Without a width the kernel is a box, whose Fourier coefficients change sign."""

    def kernel(z):
        return np.exp(-((z[0] / width) ** 2)) if width else abs(z[0]) < 0.2

    game = replace(
        small_game("wall", "quadratic", "local", (40,)),
        hamiltonian=lambda t, x, m, p, near: p**2 / (2 + near) - 2 * near - local * m,
        couplings={"near": mfg.Convolution(kernel, normalize=True)},
    )
    with prepared(game, mfg_preconditioner="sweep") as run:
        linearisation: Linearisation = run.linearised_at(random_state(run))
        right = np.random.default_rng(3).standard_normal(run.target.shape)
        found = linearisation.solve(Residual(right, np.zeros((0, right.shape[1]))), 1e-5, 2)
        assert linearisation.inner_iterations > 5
        assert np.abs(linearisation.apply(found).rows - right).max() < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_induced_dimension_reduction_solves_and_reports_its_residual(seed):
    random = np.random.default_rng(seed)
    matrix = np.diag(np.geomspace(1, 300, 80)) + 0.1 * random.standard_normal((80, 80))
    right = random.standard_normal(80)
    found = solved(matrix.__matmul__, right, 1e-8, 200, MPI.COMM_SELF)
    assert found.solution == pytest.approx(np.linalg.solve(matrix, right), abs=1e-7)
    early = solved(matrix.__matmul__, right, 1e-8, 30, MPI.COMM_SELF)
    assert early.iterations == 30
    assert early.left == pytest.approx(np.linalg.norm(right - matrix @ early.solution))
