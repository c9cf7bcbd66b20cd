"""Solve a seeded sweep of hard problems on the default options, and list the difficult ones.

cd scripts && python -m benchmarks.reach [--family F] [--seed S] [--count N] [--order 2]
"""

from __future__ import annotations

import argparse
import contextlib
import io
import math
import signal
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

import mfgpetsc as mfg

from .seeded_crowds import jams, mazes
from .seeded_economies import nearly_linear, transitions
from .seeded_games import Problem, economy, handwritten, paper, populations

# The share of each family in a sweep over all kinds.
MIXTURE = [
    *[paper, handwritten, economy, handwritten, populations] * 3,
    *[paper, jams, transitions, mazes, nearly_linear],
]
FAMILIES = {family.__name__: family for family in MIXTURE}


class Result(NamedTuple):
    """The verdict is "converged", "fell back" (and converged), "FAILED" or "TOO SLOW".

    work: the Krylov iterations, with four more for each update, times their grids' points.
    """

    verdict: str
    seconds: float
    unknowns: int = 0
    log: str = ""
    work: float = 0.0


def problems(seed: int, count: int, family: str = "paper") -> Iterator[Problem]:
    random, drawn = np.random.default_rng(seed), Counter[object]()
    for number in range(count):
        draw = FAMILIES.get(family) or MIXTURE[number % len(MIXTURE)]
        yield draw(random, drawn[draw])
        drawn[draw] += 1


def _stop_after(deadline: float, *_: object) -> None:
    """The timer counts in ticks, and on a busy machine may run ahead of the processor's clock."""
    if time.process_time() >= deadline:
        raise TimeoutError


def attempt(problem: Problem, order: int = 1, limit: float = 0.0) -> Result:
    """Times are those of the processor, so other work on the machine hardly counts."""
    log, start, (model, options) = io.StringIO(), time.process_time(), problem
    signal.signal(signal.SIGPROF, partial(_stop_after, start + limit))
    signal.setitimer(signal.ITIMER_PROF, limit, 0.2)
    try:
        with contextlib.redirect_stdout(log), contextlib.redirect_stderr(log):
            solution = mfg.solve(model, options | {"mfg_order": order})
    except mfg.ConvergenceError:
        return Result("FAILED", time.process_time() - start, log=log.getvalue())
    except Exception:
        if not 0 < limit <= time.process_time() - start:
            raise
        return Result("TOO SLOW", limit, log=log.getvalue())
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    nodes = order * solution.history["nt"][-1] or 1
    unknowns = 2 * nodes * math.prod(map(len, solution.x)) * max(len(solution.populations), 1)
    verdict = "fell back" if "falling back" in log.getvalue() else "converged"
    rows = solution.history
    points = np.prod([np.maximum(rows[key], 1) for key in ("nx", "ny", "nz", "nt")], axis=0)
    work = points @ (rows["linear_iterations"] + 4 * rows["iterations"])
    return Result(verdict, time.process_time() - start, unknowns, log.getvalue(), float(work))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--family", choices=["all", *FAMILIES], default="all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--order", type=int, default=1)
    parser.add_argument("--limit", type=float, default=120, help="seconds for one problem")
    parser.add_argument("--jobs", type=int, default=2, help="problems at a time, on one rank each")
    given = parser.parse_args()
    chosen, results = list(problems(given.seed, given.count, given.family)), []
    with ProcessPoolExecutor(given.jobs) as pool:
        solved = pool.map(partial(attempt, order=given.order, limit=given.limit), chosen)
        for (model, options), result in zip(chosen, solved, strict=True):
            results.append(result)
            if not result.unknowns or result.seconds > 5:
                typed = " ".join(f"-{name} {value}" for name, value in options.items())
                print(
                    f"{result.verdict:9} {result.seconds:5.1f} s  {model.__name__} {typed}",
                    flush=True,
                )
    good = [result for result in results if result.unknowns]
    seconds, paces = [r.seconds for r in good], [1e6 * r.seconds / r.unknowns for r in good]
    print(
        f"{len(good)} of {len(chosen)} converged, "
        f"{sum(r.verdict == 'fell back' for r in good)} after a fallback; "
        f"median {np.median(seconds):.2f} s, longest {max(seconds):.0f} s; for each unknown, "
        f"median {np.median(paces):.0f} µs, worst {max(paces):.0f} µs"
    )
    return int(len(good) < len(chosen))


if __name__ == "__main__":
    sys.exit(main())
