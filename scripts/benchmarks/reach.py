"""Solve a seeded sweep of hard problems on the default options, and list the difficult ones.

cd scripts && python -m benchmarks.reach [--seed S] [--count N]
"""

from __future__ import annotations

import argparse
import contextlib
import io
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.trafficlight import trafficlight

import mfgpetsc as mfg

MODELS = (doublewell, trafficlight, congestion)


def problems(seed: int, count: int) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Each model in 1D and 2D in turn, on odd grids, with a fifth of them at ν = 0."""
    random = np.random.default_rng(seed)
    for number in range(count):
        model, dim = MODELS[number % 3], 1 + number // 3 % 2
        halves = random.integers(15, 200, 1) if dim == 1 else random.integers(8, 40, 2)
        options: dict[str, Any] = {
            "mfg_dim": dim,
            "mfg_n": ",".join(str(2 * half + 1) for half in halves),
            "mfg_nt": int(random.integers(5, 101 if dim == 1 else 31)),
            "mfg_nu": 0 if random.random() < 0.2 else float(f"{10 ** random.uniform(-5, 0):.2g}"),
            "mfg_horizon": round(random.uniform(0.3, 5), 2),
        }
        weight, power = round(random.uniform(0, 10), 2), round(random.uniform(1, 3), 2)
        if model is congestion:
            radius = 0 if random.random() < 0.5 else round(random.uniform(0.01, 0.3), 2)
            options |= {"model_zeta": weight, "model_radius": radius}
            options["model_beta"] = round(power - 1, 2)
        else:
            options |= {"model_kappa": weight, "model_alpha": power}
        yield model, options


def attempt(problem: tuple[Any, dict[str, Any]]) -> tuple[str, float]:
    """Whether the problem "converged", "fell back" and converged, or "FAILED"; and the seconds."""
    log, start = io.StringIO(), time.perf_counter()
    try:
        with contextlib.redirect_stdout(log):
            mfg.solve(*problem)
        verdict = "fell back" if "falling back" in log.getvalue() else "converged"
    except mfg.ConvergenceError:
        verdict = "FAILED"
    return verdict, time.perf_counter() - start


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=2, help="problems at a time, on one rank each")
    arguments = parser.parse_args()
    chosen, verdicts, seconds = list(problems(arguments.seed, arguments.count)), [], []
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for (model, options), (verdict, time_taken) in zip(
            chosen, pool.map(attempt, chosen), strict=True
        ):
            verdicts.append(verdict)
            seconds.append(time_taken)
            if verdict != "converged" or time_taken > 10:
                typed = " ".join(f"-{name} {value}" for name, value in options.items())
                print(f"{verdict:9} {time_taken:5.1f} s  {model.__name__} {typed}", flush=True)
    print(
        f"{len(chosen) - verdicts.count('FAILED')} of {len(chosen)} converged, "
        f"{verdicts.count('fell back')} after a fallback; median {np.median(seconds):.2f} s, "
        f"{sum(s > 10 for s in seconds)} over 10 s, longest {max(seconds):.0f} s"
    )
    return int("FAILED" in verdicts)


if __name__ == "__main__":
    sys.exit(main())
