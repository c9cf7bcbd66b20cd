"""Cournot competition for an exhaustible resource (Chan and Sircar, 2015).

    L = −q(1 − q − competition·Q),   q = −v ≥ 0,   Q = ∫ q m dx

A firm with the reserves x produces q, and cannot produce once they are gone: a state constraint.
At the horizon it gets a monopolist's value, (1 + W(−exp(−2·rate·x − 1)))²/(4·rate).

    python apps/cournot.py -options_file options/cournot.opts

reports the cost -0.2140551, and a first production of 0.1875, against 0.188915 in the limit.
"""

import numpy as np
from scipy.special import lambertw

import mfgpetsc as mfg


def cournot(competition: float = 0.3, rate: float = 0.2) -> mfg.Game:
    """Firms deplete their reserves, and each one's production lowers the price for all.

    competition: how much the others' production lowers a firm's price
    rate: discount rate
    """
    if rate <= 0:
        raise mfg.InputError(f"-model_rate must be greater than 0, not {rate}.")

    def monopoly(x: np.ndarray) -> np.ndarray:
        # W has its branch point at x = 0, which rounding must not pass.
        return (1 + lambertw(-np.exp(-2 * rate * x[0] - 1 - 1e-15)).real) ** 2 / (4 * rate)

    return mfg.Game(
        mfg.Box((0, 1.5), 400, "constraint", names="reserves"),
        controls=mfg.Control(
            lambda t, x, m, v, production: v * (1 + v - competition * production), upper=0
        ),
        couplings={"production": mfg.Moment(lambda x, v: -v[0])},
        initial=lambda x: 20 * x[0] * np.maximum(1 - x[0], 0) ** 3,
        terminal=lambda x: -monopoly(x),
        discount=rate,
        nu=0,
        horizon=2,
        steps=100,
        name="cournot",
    )


if __name__ == "__main__":
    mfg.run_app(cournot)
