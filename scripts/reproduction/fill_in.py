"""The sparsity of the Jacobians, and their fill-in under SuperLU with COLAMD ordering."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.discounted import discounted
from mfgpetsc.apps.doublewell import doublewell
from scipy import sparse
from scipy.sparse.linalg import splu

import mfgpetsc as mfg
from mfgpetsc.checks.preparing import prepared
from mfgpetsc.grid.system import System
from mfgpetsc.linear.jacobian import Jacobian
from mfgpetsc.runtime.parallel import MPI
from mfgpetsc.scheme.variables import Regime

from .ledger import Ledger, rounded

# By cells: the published fill-in ratio and seconds.
PUBLISHED = {
    25: (10.9072, 0.001256),
    50: (15.7534, 0.023376),
    100: (23.7258, 0.199882),
    200: (35.9115, 2.74088),
}


def jacobian(model: Any, **options: Any) -> sparse.csc_matrix:
    """The Jacobian at the solution, in the paper's order: U by time step, and then M."""
    solution = mfg.solve(model, options | {"mfg_quiet": True})
    assert solution.game
    problem = prepared(solution.game)
    system = System(problem, problem.mesh, [1] * problem.mesh.dim, MPI.COMM_SELF)
    assembled = Jacobian(system, "aij", star_only=False, dense=True)
    assembled.update(system.state(Regime(problem.nu), solution.u[None, :-1], solution.m[None, 1:]))
    matrix = sparse.csr_matrix(assembled.operator.getValuesCSR()[::-1])
    assembled.destroy()
    matrix.eliminate_zeros()
    order = np.arange(matrix.shape[0]).reshape(2, problem.mesh.steps, -1, order="F").ravel()
    return matrix[order][:, order].tocsc()


def _factorised(matrix: sparse.csc_matrix) -> tuple[float, float]:
    start = time.perf_counter()
    factors = splu(matrix, permc_spec="COLAMD")
    factors.solve(np.ones(matrix.shape[0]))
    return (factors.L.nnz + factors.U.nnz) / matrix.nnz, time.perf_counter() - start


def fill_in(ledger: Ledger) -> None:
    ledger.table("Fill-in ratio and seconds of one factorisation (Table 3)")
    why = "the paper does not give the state behind its matrix, on which SuperLU's pivots depend"
    for n, published in PUBLISHED.items():
        step = jacobian(doublewell, mfg_n=n)[: n * n, : n * n]
        ledger.row(f"One HJB step, {n}x{n}", rounded(_factorised(step)), published, why=why)
        why = "the same"
    n, theirs = (50, (283.36, 312.43)) if ledger.full else (25, None)
    ratio = rounded(_factorised(jacobian(doublewell, mfg_n=n, mfg_nu=0.5)))
    why = "ours has no rows for the given time levels, and no stored zeros" if ledger.full else ""
    ledger.row(f"Newton's matrix, {n}x{n}x10", ratio, theirs, why=why)


def sparsity(ledger: Ledger) -> None:
    cases: dict[str, tuple[Any, dict[str, Any]]] = {
        "discounted, 1D": (discounted, {"mfg_n": 8, "mfg_nu": 1.5}),
        "nonlocal congestion, 1D": (congestion, {"mfg_n": 8}),
        "double well, 2D": (doublewell, {"mfg_n": 5}),
        "nonlocal congestion, 2D": (congestion, {"mfg_dim": 2, "mfg_n": 6}),
    }
    with ledger.figure("figures04-07-15-sparsity", columns=2, rows=2) as panels:
        for axes, (title, (model, options)) in zip(panels, cases.items(), strict=True):
            axes.spy(jacobian(model, **options, mfg_nt=4), markersize=0.6)
            axes.set(title=title, xticks=[], yticks=[])
