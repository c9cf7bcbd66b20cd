"""Traffic on a ring road (Huang, Di, Du and Chen, 2020): each car picks a speed 0 ≤ v ≤ 1.

    lwr: L = (1 − m − v)²/2     separable: L = v²/2 − v + m     nonseparable: L = v²/2 − v + vm

with no noise and no terminal cost, from a jam around x = ½. Under `lwr` no driver gains by looking
ahead, so u = 0 and m is the entropy solution of mₜ + (m(1 − m))ₓ = 0.

    python apps/traffic.py -options_file options/traffic.opts

reports the cost -0.204256, against -0.20303 in the continuum.
"""

import numpy as np

import mfgpetsc as mfg

COSTS = {
    "lwr": lambda t, x, m, v: (1 - m - v) ** 2 / 2,
    "separable": lambda t, x, m, v: v**2 / 2 - v + m,
    "nonseparable": lambda t, x, m, v: v**2 / 2 - v + v * m,
}


def traffic(cost: str = "nonseparable", low: float = 0.05, peak: float = 0.95) -> mfg.Game:
    """Cars on a ring road choose their speed, and dissolve a jam.

    cost: the running cost: lwr, separable or nonseparable
    low: density far from the jam
    peak: density in the middle of the jam
    """
    if cost not in COSTS:
        raise mfg.InputError(f"-model_cost must be one of {', '.join(COSTS)}, not {cost}.")
    return mfg.Game(
        mfg.Box((0, 1), 240, "periodic", names="road"),
        controls=mfg.Control(COSTS[cost], lower=0, upper=1),
        initial=lambda x: low + (peak - low) * np.exp(-((x[0] - 0.5) ** 2) / 0.02),
        nu=0,
        horizon=3,
        steps=240,
        name="traffic",
    )


if __name__ == "__main__":
    mfg.run_app(traffic)
