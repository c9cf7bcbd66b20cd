"""What the grids so far say of the error of a corrected cost, and which grid should come next.

The correction takes away what twice the cells or steps would. If a share falls with the order p,
that leaves 1/(2^p − 1) times the share, and p is read from the grids so far.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from ..base.tuning import TUNING
from ..problem.mesh import Mesh
from .estimate import LIMITERS, TIME, Estimate, Origin, Share

# By order of the scheme, that with which the error of the cost falls at best: in space, in time.
BEST_ORDERS = {1: (1.0, 1.0), 2: (2.0, 3.0)}
LOWEST_ORDER = 0.5
# Over a smaller factor of refinement, an order may be no more than the luck of edges on the grids.
CONVINCING = 6
# The factor by which the search for the next grid refines an origin at a time.
SEARCH_STEP = 1.02
LARGEST_FACTOR = 1e4


@dataclass(frozen=True)
class Round:
    """A solve on one grid. `plain_cost` is the scheme's own."""

    mesh: Mesh
    plain_cost: float
    estimate: Estimate

    @property
    def cost(self) -> float:
        return self.plain_cost + float(self.estimate.correction.sum())

    @property
    def shares(self) -> dict[Origin, Share]:
        """Those that a finer grid lowers."""
        return {own.origin: own for own in self.estimate.shares if own.origin != LIMITERS}

    @property
    def total_size(self) -> float:
        return sum(map(self.size, self.shares))

    def count(self, origin: Origin) -> int:
        return self.mesh.steps if isinstance(origin, str) else self.mesh.cells[origin[0]]

    def size(self, origin: Origin) -> float:
        """That of a share, with what is uncertain in it.

        The limiters' share goes with the last one, which is that of time if there is any. They act
        where a front crosses several cells in a step.
        """
        share = self.shares[origin]
        size = max(abs(share.cost), TUNING.left_by_cancelling * share.spread)
        if origin == [*self.shares][-1]:
            limiters = [own.cost for own in self.estimate.shares if own.origin == LIMITERS]
            size += TUNING.left_by_limiters * abs(sum(limiters))
        return size


@dataclass(frozen=True)
class Trend:
    """The error that an origin leaves, and the order with which that falls.

    refined_error: the same as it will count once the origin is refined, if all goes on so.
    """

    error: float
    refined_error: float
    order: float


def trends(rounds: Sequence[Round]) -> dict[Origin, Trend]:
    """By origin, for the last of these rounds, all of which have shares."""
    found = {origin: _trend(rounds, origin) for origin in rounds[-1].shares}
    errors = sum(trend.error for trend in found.values())
    seen = _seen_factor(*rounds[-2:]) * rounds[-1].total_size if len(rounds) > 1 else 0.0
    factor = max(seen / errors, 1.0) if errors else 1.0
    return {
        origin: Trend(own.error * factor, own.refined_error * factor, own.order)
        for origin, own in found.items()
    }


def hopes(rounds: Sequence[Round]) -> dict[Origin, Trend]:
    """The trends at their best. An order counts as low only if three grids far apart show it."""
    last = rounds[-1]
    found = {}
    for origin in last.shares:
        orders = _orders(rounds, origin)
        is_shown = len(orders) > 1 and last.count(origin) >= CONVINCING * rounds[0].count(origin)
        order = max(orders) if is_shown else _best_order(last, origin)
        error = _left(rounds, order) * last.size(origin)
        found[origin] = Trend(error, error, order)
    return found


def _best_order(last: Round, origin: Origin) -> float:
    return BEST_ORDERS[last.mesh.order][origin == TIME]


def _coarser(rounds: Sequence[Round], origin: Origin) -> list[Round]:
    """The last round on each smaller count of this origin's cells or steps."""
    by_count = {own.count(origin): own for own in rounds}
    return list(by_count.values())[:-1]


def _orders(rounds: Sequence[Round], origin: Origin) -> list[float]:
    """Those with which a share has fallen since each of the coarser rounds."""
    last = rounds[-1]
    orders = []
    for before in _coarser(rounds, origin):
        fall = before.size(origin) / (last.size(origin) or math.inf)
        order = math.log(max(fall, 1.0), last.count(origin) / before.count(origin))
        orders.append(min(max(order, LOWEST_ORDER), _best_order(last, origin)))
    return orders


def _left(rounds: Sequence[Round], order: float, pairs: int = 2) -> float:
    """The error as a multiple of the share. At order 1 the cost is not corrected, and keeps it.

    If the corrected costs of so many last pairs of grids agree, that outweighs any order.
    """
    least, assumed, unknown = TUNING.left_by_correction
    if rounds[-1].estimate.is_rough:
        return unknown
    if rounds[-1].mesh.order == 1:
        return 1 + assumed
    if len(rounds) > pairs:
        seen = max(map(_seen_factor, rounds[-pairs - 1 : -1], rounds[-pairs:]))
        if seen < assumed:
            return max(seen, least)
    return max(1 / (2**order - 1), assumed)


def _trend(rounds: Sequence[Round], origin: Origin) -> Trend:
    last = rounds[-1]
    best = _best_order(last, origin)
    size = last.size(origin)
    if not (coarser := _coarser(rounds, origin)):
        error = _left(rounds, best) * size
        return Trend(max(TUNING.left_by_correction[-1] * size, error), error, best)
    # A share may be small by luck.
    ratio = last.count(origin) / coarser[-1].count(origin)
    size = max(size, coarser[-1].size(origin) / ratio ** (best + 1))
    order = float(np.mean(_orders(rounds, origin)[-2:]))
    return Trend(_left(rounds, order) * size, _left(rounds, order, pairs=1) * size, order)


def _seen_factor(before: Round, last: Round) -> float:
    """What a correction leaves, as a multiple of its size, if the two have fallen in step."""
    fall = max(before.total_size - last.total_size, before.total_size / 4)
    return TUNING.margin_of_sum * abs(last.cost - before.cost) / fall if fall else 0.0


def error_left(rounds: Sequence[Round]) -> float:
    return sum(trend.error for trend in trends(rounds).values())


def needed_factors(found: Mapping[Origin, Trend], allowed: float) -> dict[Origin, float]:
    """By how much to refine each origin, so that the error falls to this with the fewest points."""
    errors, refined_errors, orders = np.array([astuple(own) for own in found.values()]).T
    axes = np.array([1 if isinstance(origin, str) else len(origin) for origin in found])
    factors = np.ones(len(found))
    while factors.max() < LARGEST_FACTOR:
        left = np.where(factors > 1, refined_errors, errors) / factors**orders
        if left.sum() <= TUNING.refinement_aim * allowed and factors.max() > 1:
            break
        k = np.argmax(left * orders / axes)
        factors[k] = max(factors[k] * SEARCH_STEP, TUNING.refinements[0])
    return dict(zip(found, map(float, factors), strict=True))


def first_stage(factors: dict[Origin, float]) -> dict[Origin, float]:
    """The first of as few rounds as lead to these factors. The later ones refine all they may."""
    smallest, largest = TUNING.refinements
    count = max(math.ceil(math.log(max(factors.values()), largest)), 1)
    power = 1 - (count - 1) / math.log(max(factors.values()), largest)
    return {k: max(f**power, smallest) if f > 1 else 1.0 for k, f in factors.items()}
