"""The compiled kernels and multigrid against PETSc and NumPy, on made-up operators."""

from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI

from mfgpetsc.grid.compiled_matrix import SMOOTHER_DAMPING, CompiledMatrix
from mfgpetsc.grid.layout import Layout
from mfgpetsc.grid.matrix import StencilMatrix
from mfgpetsc.grid.partition import Partition, rank_grid
from mfgpetsc.kernels.star import link_entries, time_entries
from mfgpetsc.linear.methods import _multigrid_options
from mfgpetsc.linear.multigrid import CompiledMultigrid, Multigrid
from mfgpetsc.runtime import database
from mfgpetsc.runtime.petsc import PETSc
from mfgpetsc.scheme.stencil import Entry, centre, space_time, star

# Populations, nodes, points, and whether the axes are periodic.
CASES = [
    (1, 5, (37,), False),
    (1, 1, (41, 22), True),
    (1, 9, (19, 21), False),
    (2, 4, (13, 10), True),
    (2, 1, (12, 17), False),
    (3, 3, (6, 5, 7), True),
    (4, 3, (9, 11), False),
    (5, 2, (40,), True),
    (1, 2, (1030,), True),
    (1, 11, (3, 50), False),
]


def made_up_system(populations, nodes, points, periodic):
    comm, dim = MPI.COMM_WORLD, len(points)
    partition = Partition.even(points, rank_grid(points, comm.size, [None] * dim))
    layout = Layout(partition, [periodic] * dim, comm)
    axes = [SimpleNamespace(spacing=1.0)] * dim
    mesh = SimpleNamespace(axes=axes, dim=dim, shape=points, inverse_dt=2.0 * (nodes > 1))
    free = is_free(layout.numbers([0] * dim))
    shape = (2 * populations, nodes, *layout.shape)
    return SimpleNamespace(shape=shape, layout=layout, free=free, comm=comm, mesh=mesh)


def is_free(numbers):
    return (numbers > 3) & (numbers % 11 != 0)


def made_up_stencil(system):
    random = np.random.default_rng(system.comm.rank)
    fields, dim, shape = system.shape[0], system.mesh.dim, system.shape[1:]
    stencil = {}
    for row, column in np.ndindex(fields, fields):
        if row == column or (row + column) % 5:
            size = 0.5 + system.mesh.inverse_dt if row == column else 0.2 / fields
            values = size + 0.1 / fields * random.random(shape)
            stencil[Entry(row, column, centre(dim))] = np.asfortranarray(values * system.free)
    for entry in link_entries(dim, fields // 2):
        diagonal = entry._replace(offset=centre(dim))
        if diagonal in stencil:
            is_open = system.free & is_free(system.layout.numbers(entry.offset[1:]))
            # Some links are the same at all nodes, and come in a smaller shape.
            values = -(1 + random.random(shape if entry.row != 2 else shape[1:])) * is_open
            stencil[entry] = values if entry.row == entry.column else 0.1 * values
            stencil[diagonal] = stencil[diagonal] - stencil[entry]
    for entry in time_entries(dim, fields // 2) if shape[0] > 1 else ():
        stencil[entry] = np.full(shape, -system.mesh.inverse_dt, order="F") * system.free
        stencil[entry][-1 if entry.offset[0] > 0 else 0] = 0.0
    return stencil


def filled_matrix(system, stencil, kind, rates_vary=False):
    fields, nodes = system.shape[:2]
    if kind == "stencil":
        rate = system.mesh.inverse_dt
        matrix = CompiledMatrix(
            system.layout, nodes, system.free, rate, fields // 2, rates_vary=rates_vary
        )
    else:
        offsets = space_time(star(system.mesh.dim))
        matrix = StencilMatrix(system.layout, range(fields), nodes, offsets, kind)
    matrix.begin()
    matrix.add(stencil, system.free, (..., slice(0, system.shape[-1])))
    matrix.end()
    return matrix


def solver(system, stencil, kind, coarsest=6, options=None, strong=False, rates_vary=False):
    matrix = filled_matrix(system, stencil, kind, rates_vary)
    ksp = PETSc.KSP().create(system.comm)
    ksp.setOperators(matrix.mat)
    ksp.setTolerances(rtol=1e-9)
    with database.overriding(options or {}):
        if kind == "stencil":
            multigrid = CompiledMultigrid(system, matrix, coarsest)
        else:
            multigrid = Multigrid(system, kind, coarsest)
        multigrid.attach(ksp.getPC())
        defaults = _multigrid_options(kind, system.comm.size, strong=strong)
        with database.defaults(defaults):
            ksp.setFromOptions()
            multigrid.add(stencil)
            multigrid.update()
            ksp.setUp()
    return ksp, multigrid


@pytest.mark.parametrize("case", CASES)
def test_the_product_is_that_of_petsc(case):
    system = made_up_system(*case)
    compiled, general = (
        filled_matrix(system, made_up_stencil(system), kind).mat for kind in ("stencil", "aij")
    )
    x, y = general.createVecs()
    x.setRandom()
    compiled.mult(x, y)
    assert (y - general * x).norm() < 1e-6 * y.norm()


@pytest.mark.parametrize("case", CASES)
def test_the_packed_product_is_that_of_doubles(case):
    system = made_up_system(*case)
    matrix = filled_matrix(system, made_up_stencil(system), "stencil")
    x, y = matrix.mat.createVecs()
    x.setRandom()
    packed, product = matrix.level.vector(), matrix.level.vector()
    matrix.level.pack(x.array, packed)
    matrix.multiply(packed, product)
    matrix.level.unpack(product, y.array)
    assert (y - matrix.mat * x).norm() < 1e-6 * y.norm()


def incomplete_factors(dense, fields, nodes):
    """(D + L) D⁻¹ (D + U) for the points in their natural order, in dense arithmetic."""
    points = len(dense) // (fields * nodes)
    a = dense.reshape(points, nodes, fields, points, nodes, fields)
    d, pivots = np.zeros_like(a), np.zeros((points, nodes, fields, fields))
    for p, n in np.ndindex(points, nodes):
        to, back = a[p, n, :, :, n].swapaxes(0, 1), a[:, n, :, p, n]
        d[p, n, :, p] = a[p, n, :, p]
        d[p, n, :, p, n] -= SMOOTHER_DAMPING * (to.sum(axis=0) - to[p])
        d[p, n, :, p, n] -= (to[:p] @ pivots[:p, n] @ back[:p]).sum(axis=0)
        in_time = a[p, n, :, p, n - 1] @ pivots[p, n - 1] @ a[p, n - 1, :, p, n] if n else 0
        pivots[p, n] = np.linalg.inv(d[p, n, :, p, n] - in_time)
    d, point = d.reshape(dense.shape), np.arange(len(dense)) // (fields * nodes)
    lower, upper = dense * (point[:, None] > point), dense * (point[:, None] < point)
    return (d + lower) @ np.linalg.solve(d, d + upper)


@pytest.mark.parametrize(
    "case",
    [
        (1, 5, (37,), True),
        (1, 1, (26, 9), True),
        (1, 3, (3, 20), False),
        (2, 2, (11, 6), True),
        (3, 2, (4, 3, 3), True),
        (4, 3, (9, 3), False),
    ],
)
def test_the_wavefront_gives_the_incomplete_lu_of_the_natural_order(case):
    system = made_up_system(*case)
    stencil = made_up_stencil(system)
    general, matrix = (filled_matrix(system, stencil, kind) for kind in ("aij", "stencil"))
    dense = general.mat.getValues(*[range(general.mat.getSize()[0])] * 2)
    right = np.random.default_rng(0).standard_normal(len(dense))
    expected = np.linalg.solve(incomplete_factors(dense, *system.shape[:2]), right)
    level, found = matrix.level, np.empty_like(right)
    b, x = level.vector(), level.vector()
    matrix.factor()
    level.pack(right, b)
    level.smooth(1.0, b, x)
    level.unpack(x, found)
    assert np.abs(found - expected).max() < 1e-5 * np.abs(expected).max()


@pytest.mark.parametrize("case", CASES)
def test_our_cycle_is_that_of_pcmg(case):
    system, results = made_up_system(*case), []
    for options, kind in (({}, "python"), ({"pc_type": "mg"}, "mg")):
        ksp, _ = solver(system, made_up_stencil(system), "stencil", options=options)
        x, b = ksp.getOperators()[0].createVecs()
        b.array[:] = np.random.default_rng(0).standard_normal(b.local_size)
        assert ksp.getPC().getType() == kind
        ksp.getPC().apply(b, x)
        results.append(x)
    assert (results[0] - results[1]).norm() < 1e-5 * results[1].norm()


@pytest.mark.parametrize("size", [0, 1e-60, 1, 1e60])
@pytest.mark.parametrize("is_packed", [True, False])
def test_our_gmres_takes_the_steps_of_petscs(is_packed, size):
    system, histories = made_up_system(2, 4, (13, 10), True), []
    stencil = made_up_stencil(system)
    for options in ({"ksp_type": "fgmres"}, {}):
        ksp, _ = solver(system, stencil, "stencil", options=options)
        if not is_packed:
            ksp.setOperators(filled_matrix(system, stencil, "aij").mat, ksp.getOperators()[1])
        ksp.setTolerances(rtol=1e-4, atol=1e-300)
        ksp.setConvergenceHistory()
        x, b = ksp.getOperators()[0].createVecs()
        b.array[:] = size * np.random.default_rng(0).standard_normal(b.local_size)
        ksp.solve(b, x)
        assert (b - ksp.getOperators()[0] * x).norm() <= 1e-4 * b.norm()
        histories.append(ksp.getConvergenceHistory())
    assert ksp.getType() == "python"
    assert np.allclose(*histories, rtol=0.01, atol=0)


def test_a_matrix_that_is_not_finite_fails_the_solve():
    system = made_up_system(1, 3, (9, 8), False)
    stencil = made_up_stencil(system)
    stencil[Entry(0, 0, centre(2))][1, 4, 4] = np.inf
    ksp, _ = solver(system, stencil, "stencil")
    x, b = ksp.getOperators()[0].createVecs()
    b.set(1.0)
    ksp.solve(b, x)
    assert ksp.getConvergedReason() < 0


def test_strong_smoothing_goes_through_pcmg():
    system = made_up_system(1, 3, (19, 18), False)
    ksp, _ = solver(system, made_up_stencil(system), "stencil", strong=True)
    assert ksp.getPC().getMGSmoother(1).getType() == "gmres"


@pytest.mark.parametrize("case", CASES)
def test_both_multigrids_solve_and_share_their_coarsest_operator(case):
    system = made_up_system(*case)
    stencil, solutions = made_up_stencil(system), []
    for kind in ("stencil", "baij"):
        ksp, multigrid = solver(system, stencil, kind)
        mat = ksp.getOperators()[0]
        x, b = mat.createVecs()
        b.setRandom()
        ksp.solve(b, x)
        assert ksp.getIterationNumber() <= 14
        assert (b - mat * x).norm() < 1e-8 * b.norm()
        numbers = multigrid.coarsest_numbers()
        assert ((numbers >= 0) == system.free).all()
        points = system.comm.allreduce(numbers.max(), MPI.MAX) + 1
        right = np.random.default_rng(0).random((*system.shape[:2], points, 3))
        solutions.append(multigrid.coarsest_factors().solve(right))
    assert np.abs(solutions[0] - solutions[1]).max() < 1e-5 * np.abs(solutions[1]).max()


@pytest.mark.parametrize("kind", ["aij", "baij", "stencil"])
def test_a_grid_with_no_coarse_levels_is_its_own_coarsest(kind):
    system = made_up_system(2, 3, (9, 8), False)
    ksp, multigrid = solver(system, made_up_stencil(system), kind, coarsest=100)
    right = np.random.default_rng(0).random((4, 3, 72, 1))
    x, b = ksp.getOperators()[0].createVecs()
    mine = slice(*b.getOwnershipRange())
    b.array[:] = right.ravel(order="F")[mine]
    ksp.solve(b, x)
    assert np.allclose(multigrid.coarsest_factors().solve(right).ravel(order="F")[mine], x.array)


@pytest.mark.parametrize(
    "entry",
    [
        Entry(0, 0, (0, 1, 1)),
        Entry(0, 0, (0, 2, 0)),
        Entry(0, 0, (0, 1, 0)),  # At the wall it leads out of the box.
        Entry(0, 1, (0, 1, 0)),
        Entry(2, 0, (0, 1, 0)),
        Entry(4, 4, (0, 0, 0)),
        Entry(0, 0, (-1, 0, 0)),
        Entry(0, 1, (1, 0, 0)),
        Entry(0, 0, (1, 0, 0)),
        Entry(3, 3, (-1, 0, 0)),
    ],
)
def test_an_entry_that_cannot_be_held_is_refused(entry):
    system = made_up_system(2, 3, (9, 8), False)
    stencil = made_up_stencil(system) | {entry: np.ones(system.shape[1:])}
    with pytest.raises(ValueError, match="compiled matrix"):
        filled_matrix(system, stencil, "stencil")


def with_varying_rates(system, stencil):
    factors = np.random.default_rng(1).uniform(0.2, 1, (system.shape[0] // 2, *system.shape[1:]))
    return stencil | {
        entry: stencil[entry] * np.roll(factors[entry.row // 2], entry.row % 2, axis=0)
        for entry in time_entries(system.mesh.dim, len(factors))
    }


@pytest.mark.parametrize("case", [(1, 5, (37,), True), (2, 4, (11, 6), False)])
def test_links_in_time_may_vary(case):
    system = made_up_system(*case)
    stencil = with_varying_rates(system, made_up_stencil(system))
    (ksp, ours), (_, general) = (
        solver(system, stencil, kind, rates_vary=True) for kind in ("stencil", "aij")
    )
    matrix = filled_matrix(system, stencil, "aij").mat
    x, y = matrix.createVecs()
    x.setRandom()
    assert (ours.fine.mat * x - matrix * x).norm() < 1e-6 * (matrix * x).norm()
    dense, packed, level = (
        matrix.convert("dense").getDenseArray(),
        ours.fine.level.vector(),
        ours.fine.level,
    )
    smoothed = level.vector()
    level.pack(x.array, packed)
    level.smooth(1.0, packed, smoothed)
    level.unpack(smoothed, y.array)
    assert incomplete_factors(dense, *system.shape[:2]) @ y.array == pytest.approx(
        x.array, abs=1e-5
    )
    right = np.random.default_rng(2).random((*system.shape[:2], ours.levels.last.rates.size, 1))
    assert ours.coarsest_factors().solve(right) == pytest.approx(
        general.coarsest_factors().solve(right), rel=1e-4
    )


def test_links_in_time_that_u_and_m_do_not_share_are_refused():
    system = made_up_system(1, 3, (9, 8), False)
    stencil = with_varying_rates(system, made_up_stencil(system))
    stencil[Entry(1, 1, (-1, 0, 0))] *= 2
    with pytest.raises(ValueError, match="compiled matrix"):
        filled_matrix(system, stencil, "stencil", rates_vary=True)
