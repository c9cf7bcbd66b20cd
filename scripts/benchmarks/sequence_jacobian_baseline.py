"""Krusell and Smith's economy after a shock, solved by the package sequence-jacobian.

It has the parameters of apps/krusell_smith.py, but it is another model of them: time passes in
whole quarters, capital earns its return a quarter after it is saved, and the 500 points of wealth
crowd towards zero. The times are CPU seconds of a second run, after Numba has compiled the first.
"""

import json
import math
import time
from typing import Any

import numpy as np
import sequence_jacobian as sj

QUARTERS = 300
PARAMETERS = {
    "alpha": 0.11,
    "delta": 0.025,
    "beta": math.exp(-0.018212),
    "eis": 1.0,
    "technology": 0.881646,
    "rho_e": 0.966,
    "sd_e": 0.5,
    "n_e": 7,
    "min_a": 0.0,
    "max_a": 200.0,
    "n_a": 500,
}


# The package reads the names of a block's results from its last line.
# ruff: noqa: RET504
@sj.simple
def firms(K: Any, technology: Any, alpha: Any, delta: Any) -> tuple[Any, Any]:
    r = alpha * technology * K(-1) ** (alpha - 1) - delta
    w = (1 - alpha) * technology * K(-1) ** alpha
    return r, w


@sj.simple
def market(A: Any, K: Any) -> Any:
    excess = A - K
    return excess


def solved() -> dict[str, float]:
    economy = sj.create_model([sj.hetblocks.hh_sim.hh_extended, firms, market])
    start = time.process_time()
    rest = economy.solve_steady_state(PARAMETERS, {"K": (3.0, 3.6)}, ["excess"], solver="brentq")
    middle = time.process_time()
    shock = {"technology": 0.0111572 * 0.8 ** np.arange(QUARTERS)}
    path = economy.solve_impulse_nonlinear(rest, ["K"], ["excess"], shock, tol=1e-6, verbose=False)
    return {
        "stationary": middle - start,
        "transition": time.process_time() - middle,
        "capital": float(rest["K"]),
        "peak": float(path["K"].max()),
    }


if __name__ == "__main__":
    solved()
    print(json.dumps(solved()))
