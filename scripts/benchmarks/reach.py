"""Solve a seeded sweep of hard problems on the default options, and list any that fail.

cd scripts && python -m benchmarks.reach [--seed S] [--count N]
"""

from __future__ import annotations

import argparse
import contextlib
import io
import sys
import time
from collections.abc import Iterator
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


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=200)
    arguments = parser.parse_args()
    seconds, failures, rescued = [], 0, 0
    for model, options in problems(arguments.seed, arguments.count):
        log, start, verdict = io.StringIO(), time.perf_counter(), ""
        try:
            with contextlib.redirect_stdout(log):
                mfg.solve(model, options)
        except mfg.ConvergenceError:
            verdict = "FAILED"
        seconds.append(time.perf_counter() - start)
        failures += bool(verdict)
        if verdict or "falling back" in log.getvalue():
            rescued += not verdict
            typed = " ".join(f"-{name} {value}" for name, value in options.items())
            print(
                f"{verdict or 'fell back':9} {seconds[-1]:5.1f} s  {model.__name__} {typed}",
                flush=True,
            )
    print(
        f"{len(seconds) - failures} of {len(seconds)} converged, {rescued} after a fallback; "
        f"median {np.median(seconds):.2f} s, longest {max(seconds):.1f} s, "
        f"total {sum(seconds):.0f} s"
    )
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
