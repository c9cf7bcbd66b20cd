"""The best speed towards one neighbour, for an agent with a running cost L and bounds on v.

With σ = ±1 the direction and d the slope of −u along it,

    h(d, s) = max over the admissible w = σv ≥ 0 of  w d − L(σw, s),

where s stands for all else that L and the bounds see. A safeguarded Newton iteration finds w at
every point at once. The envelope theorem then gives the derivatives, with μ = σd − L_v, which is
zero unless a bound B holds:

    h_d = w      h_s = −L_s + μ B_s      v_s = −L_vs / L_vv, or B_s at a bound
    h_dd = 1 / L_vv, or 0 at a bound     h_ds = σ v_s
    h_sr = −L_sr − L_vs v_r − L_vr v_s − L_vv v_s v_r + μ B_sr
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..base.arrays import Array, filled
from .functions import Differentiable

SLOPE = "slope"
# In units of a speed that is typical of the game. Costs are read this far off zero, on the right
# side of a kink such as that of |v|; and no one moves faster than FASTEST, even where u is flat
# and the cost has no minimum, as with a utility of consumption.
SLOWEST, FASTEST = 1e-14, 1e6
TOLERANCE, MAX_ITERATIONS = 1e-12, 100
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
) -> BestSpeed:
    """h, its derivatives up to `order` in the slope, and those in the variables `responses`.

    Order 3 stands for all second derivatives, those in two of those variables included.
    `blocked` marks the points from which this direction is closed, unless the bounds force it.
    `smoothing` is the ε of an εv²/2 that is added to L. With the `previous` tangent of Newton's
    method, the second derivatives are those of `_chord`.
    """
    responses = [name for name in responses if choice.takes(name)]
    pairs = list(combinations_with_replacement(responses, 2)) if order > 2 else []
    of_responses: list[Any] = [*((name,) for name in responses), *pairs]
    bounds = [
        bound.derivatives(variables, [(), *of_responses]) for bound in (choice.lower, choice.upper)
    ]
    near, far = bounds if sign > 0 else bounds[::-1]
    slowest = SLOWEST * choice.typical_speed
    low = np.maximum(sign * near[()], slowest)
    is_open = (sign * far[()] > 0) & ~(blocked & np.asarray(sign * near[()] <= 0))
    high = np.where(np.isinf(far[()]), FASTEST * choice.typical_speed, sign * far[()])
    high = np.where(is_open, np.maximum(high, low), low)
    mixed = [("v", name) for name in responses] if order > 1 else []
    wanted = [(), ("v",), ("v", "v"), *of_responses, *mixed]

    def cost_at(speed: Any) -> dict[tuple, Any]:
        v = sign * speed
        cost = choice.cost.derivatives({**variables, "v": v}, wanted)
        if smoothing:
            added = {(): v * v / 2, ("v",): v, ("v", "v"): 1.0}
            cost |= {key: cost.get(key, 0.0) + smoothing * added[key] for key in added}
        return cost

    speed, step, cost = _solve(cost_at, sign, slope, (low, high), slowest, start)
    excess = slope - sign * cost.get(("v",), 0.0)
    curvature = np.asarray(cost.get(("v", "v"), 0.0))
    result = {(): speed * slope - cost[()], (SLOPE,): np.where(speed > slowest, speed + step, 0.0)}
    tangent = None
    if order > 1 or responses:
        at_far = (speed >= high) & (excess > 0)
        at_near = (speed <= low) & ~at_far
        # A kink of the cost holds the speed as a bound does.
        at_kink = np.abs(excess) > KINK * (np.abs(slope) + curvature * choice.typical_speed)
        compliance = np.where(at_far | at_near | at_kink | ~(curvature > 0), 0.0, 1 / curvature)
        # At a tie each direction counts half, so that a flat u still lets prices move agents.
        is_tie = at_near & (np.abs(excess) <= 2 * slowest * curvature)
        compliance = np.where(is_tie, 0.5 / curvature, compliance)
        if previous:
            chord = _chord(previous, speed, lambda w: slope - sign * cost_at(w)["v",], (low, high))
            compliance = np.maximum(compliance, chord)
        tangent = Tangent(speed, excess, compliance)
        at_near &= low > slowest

        def of_bound(key: tuple) -> Any:
            parts = (
                np.where(at, b[key], 0.0) for at, b in ((at_near, near), (at_far, far)) if key in b
            )
            return sum(parts)

        result |= _responses(cost, of_bound, sign, excess, compliance, responses, pairs, order)
    if not np.all(is_open):
        result = {key: np.where(is_open, values, 0.0) for key, values in result.items()}
    return BestSpeed(result, is_open, speed, tangent)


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
        return -cost.get(key, 0.0) + (
            np.where(bound, sign * excess * bound, 0.0) if np.any(bound) else 0.0
        )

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


def _solve(
    cost_at: Any, sign: int, slope: Array, limits: tuple, slowest: float, start: Array | None
) -> tuple[Array, Array, dict[tuple, Any]]:
    """The speed at which σL_v = d, or the nearer limit; the last Newton step; and L there."""
    first, last = limits
    speed = filled(first if start is None else np.clip(start, first, last), slope.shape)
    # The answer lies between these, and each is known to be wrong once it has been tried.
    low = first
    high = last
    low_tried = np.False_
    high_tried = np.False_
    for iteration in range(MAX_ITERATIONS):
        cost = cost_at(speed)
        surplus = sign * cost.get(("v",), 0.0) - slope
        if not np.isfinite(surplus.sum() + np.sum(cost[()])):
            # The cost is infinite at a bound, or undefined beyond some speed.
            is_finite = np.isfinite(surplus + cost[()])
            surplus = np.where(is_finite, surplus, np.where(speed > first, np.inf, -np.inf))
        trial = speed - np.where(surplus == 0, 0.0, surplus / cost.get(("v", "v"), 0.0))
        step = np.clip(trial, low, high) - speed
        moves = ~(np.abs(step) <= TOLERANCE * speed + slowest) & (high > low) & np.isfinite(slope)
        if not moves.any():
            break
        too_fast = surplus > 0
        low = np.where(too_fast, low, speed)
        low_tried = low_tried | ~too_fast
        high = np.where(too_fast, speed, high)
        high_tried = high_tried | too_fast
        if iteration == 2:
            # Newton would take long to get to a limit that holds, if the cost flattens out.
            at_last = sign * cost_at(filled(last, slope.shape)).get(("v",), 0.0) - slope
            trial = np.where(~high_tried & (at_last <= 0) & np.isfinite(at_last), last, trial)
        middle = low + np.minimum((high - low) / 2, np.maximum(low, slowest / SLOWEST))
        is_lost = np.isnan(trial) | (trial >= high) & high_tried | (trial <= low) & low_tried
        trial = np.where(is_lost, middle, np.clip(trial, low, high))
        moves &= high - low > 1e-15 * high
        if not moves.any():
            break
        speed = np.where(moves, trial, speed)
    return speed, np.where(np.abs(step) <= TOLERANCE * speed + slowest, step, 0.0), cost
