"""Aiyagari's economy (Achdou, Han, Lasry, Lions and Moll, 2022): saving against income risk.

    da = (wz + ra − c) dt,   dz = reversion·(1 − z) dt + sigma·z dW,   utility c^(1−γ)/(1−γ)

Wealth a lies in [−1, top], with state constraints. With K and L the means of a and z, firms pay
the rate r = αA(K/L)^(α−1) − δ and the wage w = (1 − α)A(K/L)^α. The game is stationary.

    python apps/aiyagari.py -options_file options/aiyagari.opts

reports the cost 17.58153 and the rate 0.04661, against 0.0473347 in the continuum.
"""

from typing import Any

import numpy as np

import mfgpetsc as mfg


def aiyagari(
    rho: float = 0.05,
    gamma: float = 2.0,
    reversion: float = 0.3,
    sigma: float = 0.2,
    alpha: float = 0.35,
    delta: float = 0.1,
    technology: float = 1.0,
    top: float = 30.0,
) -> mfg.Game:
    """Households save against the risk of a low income, and firms rent their savings.

    rho: discount rate
    gamma: relative risk aversion
    reversion: rate at which productivity returns to its mean
    sigma: volatility of productivity
    alpha: capital's share of output
    delta: rate of depreciation
    technology: the firms' productivity A
    top: where the grid of wealth ends; a run warns if households pile up there
    """

    def capital_per_worker(rate: Any) -> Any:
        return (alpha * technology / (rate + delta)) ** (1 / (1 - alpha))

    def income(t: Any, x: Any, rate: Any) -> Any:
        return (1 - alpha) * technology * capital_per_worker(rate) ** alpha * x[1] + rate * x[0]

    def disutility(t: Any, x: Any, m: Any, v: Any, rate: Any) -> Any:
        consumption = income(t, x, rate) - v
        return -np.log(consumption) if gamma == 1 else consumption ** (1 - gamma) / (gamma - 1)

    def excess(rate: Any, capital: Any, labour: Any) -> Any:
        return capital - labour * capital_per_worker(rate)

    sides = {"x": "constraint", "y": "wall"}
    return mfg.Game(
        mfg.Box([(-1, top), (0.5, 1.5)], (100, 40), sides, names=("wealth", "productivity")),
        controls=[mfg.Control(disutility, upper=income), None],
        drift=lambda t, x: (0, reversion * (1 - x[1])),
        nu=(0, lambda t, x: (sigma * x[1]) ** 2 / 2),
        couplings={"capital": mfg.Moment(lambda x: x[0]), "labour": mfg.Moment(lambda x: x[1])},
        prices={"rate": mfg.Price(excess, guess=0.8 * rho)},
        initial=1,
        normalize=True,
        discount=rho,
        horizon=None,
        name="aiyagari",
    )


if __name__ == "__main__":
    mfg.run_app(aiyagari)
