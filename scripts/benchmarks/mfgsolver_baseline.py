"""Solve the double well with the mfgsolver package: policy iteration with a damped density."""

import contextlib
import io
from typing import Any

import numpy as np

from .command_line import run
from .double_well import HALF_WIDTH, HORIZON, Array, DoubleWell

try:
    import mfgsolver
except ModuleNotFoundError:
    raise SystemExit("mfgsolver is missing. Install it: pip install --no-deps mfgsolver") from None

DAMPING = 0.5
MAX_ITERATIONS = 500


def make_solver(problem: DoubleWell, nu: float) -> Any:
    """State the problem in mfgsolver's terms: H = |p|²/(2 F1(m)) − F2(m)."""
    base: Any = mfgsolver.MfgBase if problem.dim == 1 else mfgsolver.MfgBase2D

    class Solver(base):
        def M0_func(self, *axes: Array) -> Array:
            return problem.initial_density

        def UT_func(self, *axes: Array) -> Array:
            return problem.potential

        def F1_func(self, m: Array) -> float:
            return 1.0

        def F2_func(self, m: Array) -> Array:
            return problem.potential + m**2

        # Its own diagnostics do not steer the iteration, so it is not charged for them.
        def compute_residual(self, m: Array, u: Array) -> None:
            pass

        def logging_solution(self, m: Array, u: Array) -> None:
            pass

    return Solver(nv=nu, x1=-HALF_WIDTH, x2=HALF_WIDTH, Nx=problem.n, Nt=problem.steps, T=HORIZON)


def iterate(solver: Any, damping: float) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        solver.solve(maxit=1, fp=True, pn=lambda _: (1 - damping, damping))


def solve(problem: DoubleWell, nu: float, tol: float) -> tuple[Array, Array, int]:
    solver = make_solver(problem, nu)
    for iteration in range(1, MAX_ITERATIONS + 1):
        # The first step replaces the initial density, which is a placeholder of ones.
        iterate(solver, 1.0 if iteration == 1 else DAMPING)
        # It keeps a damped and an undamped density: the better one counts.
        m = min(solver.M, solver.M_bar, key=lambda m: problem.residual(solver.U, m, nu))
        residual = problem.residual(solver.U, m, nu)
        if not tol <= residual < np.inf:
            break
    print(f"nu {nu:<7g} {iteration} iterations, residual {residual:.1e}")
    return solver.U, m, iteration


if __name__ == "__main__":
    raise SystemExit(run(solve, __doc__, default_nu=0.1))
