"""The grid errors of a solution, by their origin, and what they add up to."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..base.arrays import Array
from ..base.tuning import TUNING

# The axes whose cells cause an error, or one of the two words.
Origin: TypeAlias = tuple[int, ...] | str
TIME, LIMITERS = "time", "limiters"
# Two densities of the same mass differ by twice that mass at most.
LARGEST_GAP = 2.0


@dataclass(frozen=True)
class Share:
    """What the solution would change by, to first order, if one origin caused no error.

    costs: the change of each population's cost.
    densities: at each time level after the first, the relative 1-norm of that of M.
    prices: that of each price during each step.
    spread: the change of the cost if the parts that make it up did not cancel.
    by_step: for the share of time at order 2, a rough measure of how much each step adds to it.
    """

    origin: Origin
    costs: Array
    densities: Array
    prices: Mapping[str, Array]
    spread: float
    by_step: Array | None = None

    @property
    def cost(self) -> float:
        return float(self.costs.sum())


@dataclass(frozen=True)
class Estimate:
    """`doubt` says why the figures cannot be trusted, if they cannot.

    least_cost_error: one that no defect shows.
    is_rough: g leaps, so that the error falls slowly however fast the shares do.
    knows_prices: their figures can be trusted.
    corrected_error: if the costs are to take the shares as a correction, the error that is left.
    """

    shares: Sequence[Share] = ()
    doubt: str = ""
    least_cost_error: float = 0.0
    is_rough: bool = False
    knows_prices: bool = True
    corrected_error: float | None = None

    @property
    def correction(self) -> Array:
        """For each population, the change of its cost by all shares."""
        return np.sum([share.costs for share in self.shares], axis=0)

    @property
    def cost_error(self) -> float:
        if not self.shares:
            return math.nan
        if self.corrected_error is not None:
            return self.corrected_error
        sizes = sum(abs(share.cost) for share in self.shares)
        spread = sum(share.spread for share in self.shares)
        error = TUNING.margin_of_sum * abs(self.correction.sum())
        error += TUNING.margin_of_sizes * max(sizes, spread)
        return float(max(error, self.least_cost_error))

    @property
    def density_errors(self) -> Array:
        """At each time level after the first."""
        return _density_errors(self.shares)

    @property
    def price_errors(self) -> dict[str, float]:
        """For each price, that in its worst step."""
        errors = {}
        for name in self.shares[0].prices if self.shares else ():
            changes = np.array([share.prices[name] for share in self.shares])
            by_step = TUNING.margin_of_sum * np.abs(changes.sum(axis=0))
            by_step += TUNING.margin_of_sizes * np.abs(changes).sum(axis=0)
            errors[name] = float(by_step.max())
        return errors

    @property
    def by_cells_and_steps(self) -> Array:
        """The errors of the cost and of the final density in its rows, by those two origins.

        The limiters' share goes with the larger one, since refining that lowers it.
        """
        groups: list[list[Share]] = [[], []]
        for share in self.shares:
            if share.origin != LIMITERS:
                groups[share.origin == TIME].append(share)
        larger = max(groups, key=lambda group: sum(abs(share.cost) for share in group))
        larger += [share for share in self.shares if share.origin == LIMITERS]
        costs = [-_margin() * sum(share.cost for share in group) for group in groups]
        return np.array([costs, [_density_errors(group)[-1] if group else 0.0 for group in groups]])


def _margin() -> float:
    return TUNING.margin_of_sum + TUNING.margin_of_sizes


def _density_errors(shares: Sequence[Share]) -> Array:
    if not shares:
        return np.array([math.nan])
    return np.minimum(
        _margin() * np.linalg.norm([own.densities for own in shares], axis=0), LARGEST_GAP
    )
