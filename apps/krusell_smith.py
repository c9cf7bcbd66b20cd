"""Krusell and Smith's economy (1998), with seven incomes, and its path after a shock to technology.

    da = (wz + ra − c) dt,   utility log c,   ∫ a m da = K,
    r = αAK^(α−1) − δ,   w = (1 − α)AK^α,   A(t) = technology + shock · persistence^t

Time is in quarters. The skills z follow Rouwenhorst's chain, and each is a population. The
parameters are those of Auclert, Bardóczy, Rognlie and Straub (2021).

    python apps/krusell_smith.py -options_file options/krusell_smith.opts

reports the cost 10.11051 and the capital 3.14752 of the stationary state. From that result,

    python apps/krusell_smith.py -model_start krusell_smith.h5 -model_shock 0.0111572

follows the economy for 300 quarters.
"""

import math
from typing import Any

import numpy as np

import mfgpetsc as mfg

SKILLS = 7
QUARTERS = 300


def krusell_smith(
    alpha: float = 0.11,
    delta: float = 0.025,
    rho: float = 0.018212,
    technology: float = 0.881646,
    inequality: float = 0.5,
    correlation: float = 0.966,
    top: float = 200.0,
    shock: float = 0.0,
    persistence: float = 0.8,
    start: str | mfg.Solution = "",
) -> mfg.Game:
    """Households with seven skills save, and firms rent their savings as capital.

    alpha: capital's share of output
    delta: rate of depreciation
    rho: discount rate
    technology: the firms' productivity
    inequality: standard deviation of the logarithm of skill
    correlation: that of the logarithm of skill from one quarter to the next
    top: where the grid of wealth ends; a run warns if households pile up there
    shock: the rise of productivity at time 0, which needs a start
    persistence: the share of that rise that is left after a quarter
    start: the stationary result from which the economy starts, and to which it returns
    """
    if shock and not start:
        raise mfg.InputError("A shock needs -model_start, the stationary result that it disturbs.")
    if not 0 < correlation < 1:
        raise mfg.InputError(f"-model_correlation must lie between 0 and 1, not {correlation}.")
    last = SKILLS - 1
    shares = np.array([math.comb(last, k) for k in range(SKILLS)]) / 2**last
    levels = np.linspace(-1, 1, SKILLS)
    skills = np.exp(inequality * levels / math.sqrt(shares @ levels**2))
    skills /= shares @ skills
    flip = -math.log(correlation) / 2

    def productivity(t: Any) -> Any:
        return technology + shock * persistence**t

    def demand(t: Any, rate: Any) -> Any:
        return (alpha * productivity(t) / (rate + delta)) ** (1 / (1 - alpha))

    def earning(skill: float, share: float) -> mfg.Population:
        def income(t: Any, x: Any, rate: Any) -> Any:
            return (1 - alpha) * productivity(t) * demand(t, rate) ** alpha * skill + rate * x[0]

        def disutility(t: Any, x: Any, m: Any, v: Any, rate: Any) -> Any:
            return -np.log(income(t, x, rate) - v)

        return mfg.Population(controls=mfg.Control(disutility, upper=income), mass=share)

    names = [f"e{k}" for k in range(SKILLS)]
    rising = {(names[k], names[k + 1]): (last - k) * flip for k in range(last)}
    falling = {(names[k + 1], names[k]): (k + 1) * flip for k in range(last)}
    economy = mfg.Game(
        mfg.Box((0, top), 500, "constraint", names="wealth"),
        populations=dict(zip(names, map(earning, skills, shares), strict=True)),
        switching=rising | falling,
        couplings={"capital": mfg.Moment(lambda x: x[0])},
        prices={"rate": mfg.Price(lambda t, rate, capital: capital - demand(t, rate), 0.55 * rho)},
        initial=1,
        nu=0,
        discount=rho,
        horizon=None,
        name="krusell_smith",
    )
    if not start:
        return economy
    before = start if isinstance(start, mfg.Solution) else mfg.load(start)
    return mfg.transition(economy, before, horizon=QUARTERS, steps=QUARTERS)


if __name__ == "__main__":
    mfg.run_app(krusell_smith)
