"""Solve the double well in SciPy by Newton's method, down a schedule of viscosities.

Each update eliminates U by a backward sweep and solves for M by BiCGStab, preconditioned by
the forward sweep (Achdou and Perez, 2012).
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, bicgstab, splu

from .command_line import run
from .double_well import Array, DoubleWell

VISCOSITIES = (1, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4)
MAX_UPDATES = 20
MAX_KRYLOV_ITERATIONS = 1000
KRYLOV_TOLERANCE = 1e-3


def factor(block: sparse.spmatrix) -> SuperLU:
    # A diagonally dominant block with a symmetric pattern needs no pivoting, and this
    # ordering with small supernodes halves the fill and the time of the defaults.
    return splu(
        block.tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=2,
        options={"SymmetricMode": True},
    )


class Linearisation:
    """The Jacobian at (u, m), with the diagonal block of each time step factored."""

    def __init__(self, problem: DoubleWell, u: Array, m: Array, nu: float) -> None:
        self.dt = problem.dt
        self.hjb_by_m = -2 * m
        self.hjb_factors, self.fp_factors, fp_by_u = [], [], []
        heat = sparse.identity(u.shape[1]) / problem.dt + nu * problem.minus_laplacian
        for value, density in zip(u, m, strict=True):
            slopes = [(d, np.maximum(d @ value, 0)) for d in problem.differences]
            block = heat + sum(sparse.diags(p) @ d for d, p in slopes)
            self.hjb_factors.append(factor(block))
            self.fp_factors.append(factor(block.T))
            fp_by_u.append(sum(d.T @ sparse.diags(density * (p > 0)) @ d for d, p in slopes))
        self.fp_by_u = sparse.block_diag(fp_by_u, format="csr")

    def sweep(self, factors: list[SuperLU], rhs: Array) -> Array:
        result = np.empty_like(rhs)
        previous = np.zeros_like(rhs[0])
        for step, lu in enumerate(factors):
            previous = result[step] = lu.solve(rhs[step] + previous / self.dt)
        return result

    def backward(self, rhs: Array) -> Array:
        return self.sweep(self.hjb_factors[::-1], rhs[::-1])[::-1]

    def forward(self, rhs: Array) -> Array:
        return self.sweep(self.fp_factors, rhs)

    def fp_change(self, du: Array) -> Array:
        return (self.fp_by_u @ du.ravel()).reshape(du.shape)

    def preconditioned_schur(self, flat: Array) -> Array:
        dm = flat.reshape(self.hjb_by_m.shape)
        return (dm - self.forward(self.fp_change(self.backward(self.hjb_by_m * dm)))).ravel()

    def solve(self, hjb: Array, fp: Array) -> tuple[Array, Array]:
        """The changes of u and m that change the equations by `hjb` and `fp`."""
        rhs = self.forward(fp - self.fp_change(self.backward(hjb))).ravel()
        schur = LinearOperator((rhs.size,) * 2, self.preconditioned_schur, dtype=float)
        # An absolute tolerance on a unit vector: SciPy renamed the relative one in 1.12.
        size = np.linalg.norm(rhs) or 1.0
        flat, _ = bicgstab(schur, rhs / size, atol=KRYLOV_TOLERANCE, maxiter=MAX_KRYLOV_ITERATIONS)
        dm = size * flat.reshape(fp.shape)
        return self.backward(hjb - self.hjb_by_m * dm), dm


def newton(problem: DoubleWell, u: Array, m: Array, nu: float, tol: float) -> int:
    """Take full Newton steps on u and m in place, and return their number."""
    updates = 0
    while updates < MAX_UPDATES and tol <= problem.residual(u, m, nu) < np.inf:
        du, dm = Linearisation(problem, u, m, nu).solve(*problem.equations(u, m, nu))
        u -= du
        m -= dm
        updates += 1
    return updates


def solve(problem: DoubleWell, target: float, tol: float) -> tuple[Array, Array, int]:
    u = np.tile(problem.potential, (problem.steps, 1))
    m = np.tile(problem.initial_density, (problem.steps, 1))
    total = 0
    for nu in [*(nu for nu in VISCOSITIES if nu > target), target]:
        updates = newton(problem, u, m, nu, tol)
        total += updates
        residual = problem.residual(u, m, nu)
        print(f"nu {nu:<7g} {updates:2d} updates, residual {residual:.1e}", flush=True)
        if not residual < tol:
            break
    return u, m, total


if __name__ == "__main__":
    raise SystemExit(run(solve, __doc__, default_nu=VISCOSITIES[-1]))
