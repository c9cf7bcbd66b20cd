"""Plausible arguments, with which the user's functions are tried before there is any state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..base.arrays import Array, filled
from ..base.errors import InputError
from .common_mistakes import explained
from .couplings import Price
from .sampling import Sampler, broadcast

# Crowds that most games reach, as multiples of the initial peak. None is a round number, at which
# a user's function might have a kink or a pole.
USUAL_CROWDS = np.array([0.07, 0.21, 0.43, 0.83])


@dataclass(frozen=True)
class Probe:
    """What a game's functions may name, with a value for each.

    peaks: each local density and convolution, where the initial crowd is thickest.
    moments: their values for the initial crowd; zero if they need a velocity or a price.
    sizes: for each moment and price, the magnitude that it may have; zero if that is unknown.
    offset: what is added to the moments and prices, as a share of those sizes.
    """

    fields: Mapping[str, Sampler] = field(default_factory=dict)
    prices: Mapping[str, Price] = field(default_factory=dict)
    peaks: Mapping[str, float] = field(default_factory=dict)
    moments: Mapping[str, float] = field(default_factory=dict)
    sizes: Mapping[str, float] = field(default_factory=dict)
    offset: float = 0.0

    def at(self, times: Array, x: Array, crowd: Any = USUAL_CROWDS[0], **own: Any) -> dict:
        """The variables, with a row for each time and the points of x in each row.

        `crowd` multiplies the peaks. It and `own`, such as p or v, are numbers or one for each row.
        """
        column = (-1, *[1] * (x.ndim - 1))
        shape = (len(times), *x.shape[1:])
        variables = {"t": times.reshape(column), "x": x}
        variables |= {name: data(x, times) for name, data in self.fields.items()}
        pointwise = {name: peak * crowd for name, peak in self.peaks.items()} | own
        for name, values in pointwise.items():
            variables[name] = filled(np.reshape(values, column), shape)
        scalars: dict[str, Any] = {**self.moments, **self.price_guesses(times)}
        for name, values in scalars.items():
            values = values + self.offset * (self.sizes[name] or 1.0)
            variables[name] = filled(values, times.shape).reshape(column)
        return variables

    def varied(self) -> Probe:
        """A probe in which every density, coupling and price has another value."""
        peaks = {name: 1.5 * peak for name, peak in self.peaks.items()}
        return replace(self, peaks=peaks, offset=0.01)

    def price_guesses(self, times: Array) -> dict[str, Array]:
        guesses = {}
        for name, price in self.prices.items():
            what = f"guess of the price {name!r}"
            with explained(what):
                guess = price.guess(times) if callable(price.guess) else price.guess
            guesses[name] = broadcast(guess, times.shape, what)
            if not np.isfinite(guesses[name]).all():
                raise InputError(f"The {what} must be finite.")
        return guesses
