"""The arguments and the closing line of JSON that all baselines share."""

import argparse
import json
import math
import time
from collections.abc import Callable

from .double_well import Array, DoubleWell

# (problem, viscosity, tolerance) -> (u, m, number of updates)
Solver = Callable[[DoubleWell, float, float], tuple[Array, Array, int]]

NOT_CONVERGED = 3


def parse_arguments(description: str | None, default_nu: float) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--dim", type=int, choices=(1, 2), default=2, help="dimension")
    parser.add_argument("--n", type=int, default=32, help="cells per axis")
    parser.add_argument("--nt", type=int, default=10, help="time steps")
    parser.add_argument("--nu", type=float, default=default_nu, help="viscosity")
    parser.add_argument("--tol", type=float, default=1e-6, help="bound on the residual")
    args = parser.parse_args()
    if not (args.n >= 3 and args.nt >= 1 and args.nu >= 0 and args.tol > 0):
        parser.error("expected --n >= 3, --nt >= 1, --nu >= 0 and --tol > 0")
    return args


def run(solve: Solver, description: str | None, default_nu: float) -> int:
    """Solve the problem on the command line, print the record and return the exit code."""
    args = parse_arguments(description, default_nu)
    start = time.perf_counter()
    problem = DoubleWell(args.dim, args.n, args.nt)
    u, m, updates = solve(problem, args.nu, args.tol)
    seconds = time.perf_counter() - start
    residual = problem.residual(u, m, args.nu)
    converged = residual < args.tol
    figures = {
        "cost": problem.cost(u),
        "max_density": float(m[-1].max()),
        "mean_x": problem.integral(problem.x * m[-1]),
        "residual": residual,
        "updates": updates,
        "seconds": seconds,
    }
    # JSON has no NaN.
    record = {name: value if math.isfinite(value) else None for name, value in figures.items()}
    print(json.dumps({**record, "converged": converged}))
    return 0 if converged else NOT_CONVERGED
