"""Price formation (Gomes and Saúde, 2021): a price clears the market for a stored good.

    L = v²/2 + price(t)·v,   g = weight·x²,   ∫ v m dx = sin(frequency·t)

between walls on [−0.5, 1.5], from a uniform density on [0, 1] and with no noise. With f the
frequency, the continuum's price is −sin ft − 2·weight·(½ + (1 − cos f)/f).

    python apps/price.py -options_file options/price.opts

reports the cost 0.8764003.
"""

import numpy as np

import mfgpetsc as mfg


def price(weight: float = 5.0, frequency: float = 10.0) -> mfg.Game:
    """Agents buy and sell a stored good, at the price that matches their demand to the supply.

    weight: weight of the cost of the final stock
    frequency: angular frequency of the supply
    """
    clearing = mfg.Price(lambda t, demand: demand - np.sin(frequency * t), guess=0)
    return mfg.Game(
        mfg.Box((-0.5, 1.5), 400, names="stock"),
        controls=mfg.Control(lambda t, x, m, v, price: v**2 / 2 + price * v),
        couplings={"demand": mfg.Moment(lambda x, v: v[0])},
        prices={"price": clearing},
        initial=lambda x: np.abs(x[0] - 0.5) < 0.5,
        normalize=True,
        terminal=lambda x: weight * x[0] ** 2,
        nu=0,
        steps=200,
        name="price",
    )


if __name__ == "__main__":
    mfg.run_app(price)
