"""The best speed towards one neighbour, for an agent with a running cost L and bounds on v.

With σ = ±1 the direction and d the slope of −u along it,

    h(d, s) = max over the admissible w = σv ≥ 0 of  w d − L(σw, s),

where s stands for all else that L and the bounds see. speed_search.py finds w at every point at
once. The envelope theorem then gives the derivatives, with μ = σd − L_v, which is zero
unless a bound B holds:

    h_d = w      h_s = −L_s + μ B_s      v_s = −L_vs / L_vv, or B_s at a bound
    h_dd = 1 / L_vv, or 0 at a bound     h_ds = σ v_s
    h_sr = −L_sr − L_vs v_r − L_vr v_s − L_vv v_s v_r + μ B_sr
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..base.arrays import Array, filled, in_fortran_order
from .functions import Differentiable
from .speed_search import SLOWEST, SpeedSearch

SLOPE = "slope"
# In units of a speed that is typical of the game. No one moves faster, even where u is flat and the
# cost has no minimum, as with a utility of consumption.
FASTEST = 1e6
# If the search ends with the marginal cost this far, relatively, from the slope, it has a kink.
KINK = 1e-6


@dataclass(frozen=True)
class Choice:
    """A `Control`, bound to its game. `typical_speed` crosses its axis in the game's own time."""

    cost: Differentiable
    lower: Differentiable
    upper: Differentiable
    typical_speed: float = 1.0

    def takes(self, name: Hashable) -> bool:
        return any(part.value.takes(name) for part in (self.cost, self.lower, self.upper))

    @property
    def is_bounded(self) -> bool:
        constants = [bound.value.constant for bound in (self.lower, self.upper)]
        return not any(constant is not None and np.isinf(constant) for constant in constants)

    def bounds(self, variables: Mapping[Any, Any], keys: Sequence[tuple]) -> list[dict[tuple, Any]]:
        """The lower and the upper one, each with these derivatives."""
        found = (bound.derivatives(variables, [(), *keys]) for bound in (self.lower, self.upper))
        return [{key: in_fortran_order(v) for key, v in bound.items()} for bound in found]

    def allowed(self, v: Any, variables: Mapping[Any, Any]) -> Any:
        """The velocity within the bounds that is nearest to v."""
        return np.clip(v, self.lower.value(variables), self.upper.value(variables))

    def ordinary_velocity(self, variables: Mapping[Any, Any]) -> Any:
        """A modest one, well inside the bounds, at which the cost may be infinite."""
        lower = self.lower.value(variables)
        upper = self.upper.value(variables)
        margin = np.minimum((upper - lower) / 4, self.typical_speed)
        return np.minimum(np.maximum(self.typical_speed / 8, lower + margin), upper - margin)


@dataclass(frozen=True)
class Tangent:
    """How Newton's method expects the speed to follow the slope's excess over the marginal cost."""

    speed: Array
    excess: Array
    compliance: Array


@dataclass(frozen=True)
class BestSpeed:
    """`expansion` has h and its derivatives, which are zero where `is_open` is false."""

    expansion: dict[tuple, Any]
    is_open: Any
    speed: Array
    tangent: Tangent | None = None


def response_keys(choice: Choice, responses: Sequence[Hashable], order: int) -> list[tuple]:
    """The derivatives in these variables alone that `best_speed` gives."""
    names = [name for name in responses if choice.takes(name)]
    pairs = combinations_with_replacement(names, 2) if order > 2 else []
    return [*((name,) for name in names), *pairs]


def best_speed(
    choice: Choice,
    sign: int,
    slope: Array,
    variables: Mapping[Any, Any],
    *,
    responses: Sequence[Hashable] = (),
    order: int = 1,
    blocked: Any = False,
    start: Array | None = None,
    smoothing: float = 0.0,
    previous: Tangent | None = None,
    bounds: Sequence[Mapping[tuple, Any]] | None = None,
    searcher: type[SpeedSearch] = SpeedSearch,
) -> BestSpeed:
    """h, its derivatives up to `order` in the slope, and those in the variables `responses`.

    Order 3 stands for all second derivatives, those in two of those variables included.
    `blocked` marks the points from which this direction is closed, unless the bounds force it.
    `smoothing` is the ε of an εv²/2 that is added to L. With the `previous` tangent of Newton's
    method, the second derivatives are those of `_chord`.
    `bounds` spares evaluating them, with their derivatives in the `response_keys`.
    """
    responses = [name for name in responses if choice.takes(name)]
    of_responses = response_keys(choice, responses, order)
    pairs = [key for key in of_responses if len(key) == 2]
    bounds = bounds or choice.bounds(variables, of_responses)
    near, far = bounds if sign > 0 else bounds[::-1]
    slowest = SLOWEST * choice.typical_speed
    low, high, is_open = _limits(sign * near[()], sign * far[()], blocked, choice.typical_speed)
    mixed = [("v", name) for name in responses] if order > 1 else []
    wanted = [(), ("v",), ("v", "v"), *of_responses, *mixed]

    def cost_at(speed: Any, keys: Sequence[tuple] = wanted) -> dict[tuple, Any]:
        v = sign * speed
        cost = choice.cost.derivatives({**variables, "v": v}, keys)
        if smoothing:
            added = {(): v * v / 2, ("v",): v, ("v", "v"): 1.0}
            cost |= {key: cost.get(key, 0.0) + smoothing * added[key] for key in added}
        return cost

    def excess_at(speed: Any) -> Array:
        return slope - sign * cost_at(speed, [("v",)]).get(("v",), 0.0)

    has_derivatives = order > 1 or bool(responses)
    search = searcher(
        sign, slope, (low, high), choice.typical_speed, extrapolates=not has_derivatives
    )
    cost = search.run(cost_at, start)
    speed = search.speed
    found = speed + search.step
    result = {(): speed * slope - cost[()], (SLOPE,): found * (speed > slowest)}
    tangent = None
    if has_derivatives:
        excess = slope - sign * cost.get(("v",), 0.0)
        curvature = np.asarray(cost.get(("v", "v"), 0.0))
        at_far = (speed >= high) & (excess > 0)
        at_near = (speed <= low) & ~at_far
        # A kink of the cost holds the speed as a bound does.
        at_kink = np.abs(excess) > KINK * (np.abs(slope) + curvature * choice.typical_speed)
        is_held = at_far | at_near | at_kink | ~(curvature > 0)
        compliance = _cleared(1 / curvature, is_held, slope.shape)
        # At a tie each direction counts half, so that a flat u still lets prices move agents.
        is_tie = at_near & (np.abs(excess) <= 2 * slowest * curvature)
        np.divide(0.5, curvature, out=compliance, where=is_tie)
        if previous:
            chord = _chord(previous, speed, excess_at, (low, high))
            compliance = np.maximum(compliance, chord)
        tangent = Tangent(speed, excess, compliance)
        at_near &= low > slowest

        active = [(at, bound) for at, bound in ((at_near, near), (at_far, far)) if at.any()]

        @cache
        def of_bound(key: tuple) -> Any:
            return sum(np.where(at, bound[key], 0.0) for at, bound in active if key in bound)

        result |= _responses(cost, of_bound, sign, excess, compliance, responses, pairs, order)
    if not np.all(is_open):
        is_closed = ~is_open
        result = {key: _cleared(values, is_closed, slope.shape) for key, values in result.items()}
    return BestSpeed(result, is_open, found, tangent)


def _limits(near: Any, far: Any, blocked: Any, typical_speed: float) -> tuple[Any, Array, Any]:
    """The least and the greatest speed, and where the direction is open. Elsewhere they agree."""
    low = np.maximum(near, SLOWEST * typical_speed)
    is_blocked = np.logical_and(blocked, near <= 0, order="F")
    is_open = np.logical_and(far > 0, ~is_blocked, order="F")
    is_unbounded = np.isinf(far)
    if is_unbounded.any():
        far = np.where(is_unbounded, FASTEST * typical_speed, far)
    high = np.maximum(far, low, out=np.empty(is_open.shape, order="F"))
    np.copyto(high, low, where=~is_open)
    return low, high, is_open


def _cleared(values: Any, where: Array, shape: tuple[int, ...]) -> Array:
    """Set these points to zero, in place if the values fill the shape."""
    values = values if np.shape(values) == shape else filled(values, shape)
    np.copyto(values, 0.0, where=where)
    return values


def _chord(previous: Tangent, speed: Array, excess_at: Any, limits: tuple) -> Array:
    """The slope of the speed's graph between the speed that Newton expected and the one found.

    With a nearly linear cost, the speed leaps from bound to bound over a narrow range of slopes.
    Tangents are flat on both sides, so Newton would hop across for ever. The chord leads back into
    that range, and vanishes as expectations come true. This is a primal-dual method, like that of
    Chan, Golub and Mulet (1999) for total variation, with the speed as the dual variable.
    """
    change = excess_at(np.clip(previous.speed, *limits)) - previous.excess
    expected = np.clip(previous.speed + previous.compliance * change, *limits)
    chord = (speed - expected) / excess_at(expected)
    is_surprise = np.abs(speed - expected) > KINK * limits[1]
    return np.where(is_surprise & np.isfinite(chord), chord, 0.0)


def _responses(
    cost: Mapping[tuple, Any],
    of_bound: Any,
    sign: int,
    excess: Array,
    compliance: Array,
    responses: Sequence[Hashable],
    pairs: Sequence[tuple],
    order: int,
) -> dict[tuple, Any]:
    def held(key: tuple) -> Any:
        """−L's derivative, plus μ times the bound's."""
        bound = of_bound(key)
        if not np.any(bound):
            return -cost.get(key, 0.0)
        return np.where(bound, sign * excess * bound, 0.0) - cost.get(key, 0.0)

    result: dict[tuple, Any] = {(name,): held((name,)) for name in responses}
    if order == 1:
        return result
    result[SLOPE, SLOPE] = compliance
    mixed = {name: cost.get(("v", name), 0.0) for name in responses}
    shift = {name: of_bound((name,)) - mixed[name] * compliance for name in responses}
    result |= {(SLOPE, name): sign * shift[name] for name in responses if np.any(shift[name])}
    for s, r in pairs:
        bending = cost.get(("v", "v"), 0.0) * shift[s] * shift[r]
        result[s, r] = held((s, r)) - mixed[s] * shift[r] - mixed[r] * shift[s] - bending
    return result
