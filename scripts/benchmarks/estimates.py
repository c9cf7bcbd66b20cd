"""Compare the estimated error of the cost with the true one, on seeded games in 1D.

The truth is a second-order solve on four times the cells. It counts only if its own estimate is
below a third of the error that it measures.
"""

from __future__ import annotations

import contextlib
import io
import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import mfgpetsc as mfg

from .reach import problems
from .seeded_games import Problem

# The estimate's constants were chosen on the seed 0.
SEED, COUNT = 1, 70


def _ratio(problem: Problem) -> tuple[float, bool] | None:
    """The estimate over the true error, and whether the run flagged it as doubtful."""
    model, options = problem
    finer = {"mfg_order": 2, "mfg_n": 4 * int(options["mfg_n"]), "mfg_nt": 32}
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        try:
            solution, truth = mfg.solve(model, options), mfg.solve(model, options | finer)
        except mfg.ConvergenceError:
            return None
    error = abs(solution.social_cost - truth.social_cost)
    if not 3 * truth.attributes["estimated_cost_error"] < error:
        return None
    found = solution.attributes
    return found["estimated_cost_error"] / error, bool(found["estimate_doubt"])


def estimates() -> None:
    drawn = problems(SEED, 10 * COUNT, "handwritten")
    in_1d = (problem for problem in drawn if problem[1]["mfg_dim"] == 1)
    with ProcessPoolExecutor(2) as pool:
        found = list(filter(None, pool.map(_ratio, itertools.islice(in_1d, COUNT))))
    ratios, flagged = map(np.array, zip(*found, strict=True))
    low, high = ratios < 0.5, ratios > 4
    print(
        f"{len(found)} of {COUNT} games have a converged reference. The estimate is 0.5 to 4 times "
        f"the error in {((ratios >= 0.5) & ~high).sum()}, higher in {high.sum()}, and lower in "
        f"{low.sum()}, of which {(low & flagged).sum()} are flagged. Its median is "
        f"{np.nanmedian(ratios):.1f} times the error, and its least {np.nanmin(ratios):.2f}."
    )


if __name__ == "__main__":
    estimates()
