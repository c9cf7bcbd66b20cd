"""Huggett's economy (Achdou, Han, Lasry, Lions and Moll, 2022): borrowing and lending.

    da = (z + ra − c) dt,   utility c^(1−γ)/(1−γ),   ∫ a m da = 0

An agent's income z switches between `low` and `high`, each a population. Wealth a lies between
the borrowing limit and `top`, with state constraints, and the rate r makes the mean wealth zero.

    python apps/huggett.py -options_file options/huggett.opts

reports the cost 135.3139 and the rate 0.03192, against 0.0360995 in the continuum.
"""

from typing import Any

import numpy as np

import mfgpetsc as mfg


def huggett(
    rho: float = 0.05,
    gamma: float = 2.0,
    low: float = 0.1,
    high: float = 0.2,
    switching: float = 1.2,
    limit: float = -0.15,
    top: float = 5.0,
) -> mfg.Game:
    """Households with two income states lend to each other, up to a borrowing limit.

    rho: discount rate
    gamma: relative risk aversion
    low: the lower income
    high: the higher income
    switching: rate at which an income changes, either way
    limit: the lowest wealth allowed
    top: where the grid of wealth ends; a run warns if households pile up there
    """

    def earning(wage: float) -> mfg.Population:
        def income(t: Any, x: Any, rate: Any) -> Any:
            return wage + rate * x[0]

        def disutility(t: Any, x: Any, m: Any, v: Any, rate: Any) -> Any:
            consumption = income(t, x, rate) - v
            return -np.log(consumption) if gamma == 1 else consumption ** (1 - gamma) / (gamma - 1)

        return mfg.Population(controls=mfg.Control(disutility, upper=income), mass=0.5)

    return mfg.Game(
        mfg.Box((limit, top), 500, "constraint", names="wealth"),
        populations={"low": earning(low), "high": earning(high)},
        switching={("low", "high"): switching, ("high", "low"): switching},
        couplings={"wealth": mfg.Moment(lambda x: x[0])},
        prices={"rate": mfg.Price(lambda wealth: wealth, guess=0.6 * rho)},
        initial=1,
        nu=0,
        discount=rho,
        horizon=None,
        name="huggett",
    )


if __name__ == "__main__":
    mfg.run_app(huggett)
