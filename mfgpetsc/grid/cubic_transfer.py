"""Carry a state to other points in space by cubics, and a residual back by their transpose.

The time steps stay as they are. No polynomial reaches across an obstacle or a side: where points
are missing its degree falls, and beyond the last one it is a straight line.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..problem.mesh import Axis
from ..scheme.stencil import ALL_M, ALL_U
from .pole_guard import before_poles
from .system import Residual, State, System
from .transfer import extended

# The four points of a cubic, counted from the last one below the place that it serves.
WINDOW = (-1, 0, 1, 2)
# A cubic may undershoot beside a peak. A density keeps this share of that at the nearest point.
LEAST_SHARE = 0.1


def _lagrange_weights(share: Array, present: tuple[bool, ...]) -> Array:
    """By point of the window, for the places at this share of the way between its middle two."""
    before, low, high, after = present
    is_used = (before and low, low, high, high and after)
    used = list(itertools.compress(WINDOW, is_used))
    weights = np.zeros((len(WINDOW), len(share)))
    for k in used:
        weights[WINDOW.index(k)] = np.prod([(share - j) / (k - j) for j in used if j != k], axis=0)
    return weights


@dataclass(frozen=True)
class _Pass:
    """Interpolation along one axis. Fields are transposed, so that this axis is number `along`.

    windows, weights: by point of the window, its index and its weight for each new point.
    nearest: the index of the nearest point.
    """

    along: int
    size: int
    windows: Array
    weights: Array
    nearest: Array

    @classmethod
    def at(cls, places: Array, along: int, is_open: Array, is_known: Array) -> _Pass:
        """Points that are only known, and not open, serve where no open one is near."""
        below = np.floor(places).astype(int)
        windows = np.add.outer(WINDOW, below)
        cases = list(itertools.product((False, True), repeat=len(WINDOW)))
        table = np.array([_lagrange_weights(places - below, case) for case in cases])
        bits = np.array([8, 4, 2, 1], np.uint8)
        strict, loose = (
            sum(mask.take(index, along) * bit for index, bit in zip(windows, bits, strict=True))
            for mask in (is_open, is_known)
        )
        case = np.where(strict & 0b0110, strict, loose)
        for axis in set(range(case.ndim)) - {along}:
            # Without obstacles all lines are alike, and one set of weights serves them.
            if (case == (first := case.take([0], axis))).all():
                case = first
        points = np.arange(len(places)).reshape(-1, *[1] * (is_open.ndim - along - 1))
        weights = np.array([table[case, k, points] for k in range(len(WINDOW))])
        return cls(along, is_open.shape[along], windows, weights, np.rint(places).astype(int))

    def apply(self, values: Array) -> Array:
        total: Any = None
        for index, weight in zip(self.windows, self.weights, strict=True):
            part = values.take(index, self.along)
            part *= _for_all_values(weight, part)
            total = part if total is None else np.add(total, part, out=total)
        return total

    def apply_transposed(self, values: Array) -> Array:
        """The new points below which the same old one lies share their window."""
        shape = list(values.shape)
        shape[self.along] = self.size
        total = np.zeros(shape)
        before = (slice(None),) * self.along
        ranks = np.arange(len(self.nearest)) - np.searchsorted(self.windows[0], self.windows[0])
        for rank in range(ranks.max() + 1):
            some = np.flatnonzero(ranks == rank)
            gathered = np.zeros(self.size - len(WINDOW) + 1, int)
            gathered[self.windows[0, some]] = some
            has_one = np.isin(np.arange(len(gathered)), self.windows[0, some])
            taken = values.take(gathered, self.along)
            for k, weight in enumerate(self.weights):
                own = weight.take(gathered, self.along)
                own[*before, ~has_one] = 0.0
                total[*before, k : k + len(gathered)] += taken * _for_all_values(own, taken)
        return total


def _for_all_values(weights: Array, values: Array) -> Array:
    """NumPy is slow to broadcast along a short last axis."""
    count = values.shape[-1]
    return np.repeat(weights[..., None], count, -1) if count < 8 else weights[..., None]


class CubicTransfer:
    """Between two systems with the same time nodes. All methods are collective."""

    def __init__(self, own: System, other: System) -> None:
        self.own = own
        self.other = other
        dim = own.mesh.dim
        self.needed = list(own.indices)
        places = {}
        for k, (old, new) in enumerate(zip(own.mesh.axes, other.mesh.axes, strict=True)):
            if old != new:
                self.needed[k], places[k] = _covering(old, new.position(other.indices[k]))
        self.passes: list[_Pass] = []
        self.is_known = ~own.obstacle
        if not places:
            return
        is_open = self._fetched(1.0 * ~own.obstacle) > 0
        for k, axis in enumerate(own.mesh.axes):
            if not axis.periodic:
                is_open.swapaxes(0, k)[axis.inside(self.needed[k]) != self.needed[k]] = False
        is_open = is_known = is_open.T
        for k, own_places in places.items():
            step = _Pass.at(own_places, dim - 1 - k, is_open, is_known)
            is_open = is_open.take(step.nearest, step.along)
            is_known = np.broadcast_to(step.weights.any(axis=0), is_open.shape)
            self.passes.append(step)
        self.is_known = is_known.T

    @property
    def _inside(self) -> list[Array]:
        return [axis.inside(n) for axis, n in zip(self.own.mesh.axes, self.needed, strict=True)]

    def _fetched(self, field: Array) -> Array:
        return self.own.layout.fetch(field, self._inside)

    def _cubics_and_nearest(self, values: Array) -> tuple[Array, Array]:
        leading = values.shape[:2]
        fetched = self._fetched(values)
        cubics = _by_points(fetched)
        nearest = fetched[ALL_M]
        for step in self.passes:
            cubics = step.apply(cubics)
            nearest = nearest.T.take(step.nearest, step.along).T
        return _as_fields(cubics, leading), nearest

    def carried(self, state: State) -> State:
        """The same u, densities and scalars on the other system."""
        own = self.own
        other = self.other
        values = state.values.copy("F")
        values[ALL_M] /= _cell_shares(own)
        nearest = values[ALL_M]
        if self.passes:
            values, nearest = self._cubics_and_nearest(values)
            np.maximum(values[ALL_M], LEAST_SHARE * nearest, out=values[ALL_M])
            if own.problem.obstacle:
                values = extended(other, values, self.is_known)
        values[ALL_M] *= _cell_shares(other)
        other.put_data(values)
        result = replace(state, system=other, values=values)
        if own.problem.has_poles and self.passes:
            safe = result.copy()
            safe.m[...] = nearest * _cell_shares(other)
            result = before_poles(safe, result)
        return result

    def carried_back(self, residual: Residual) -> Residual:
        """The residual here that has the same weighted sums, for weights that are smooth."""
        own = self.own
        other = self.other
        rows = residual.rows
        # HJB is weighted by masses. At order 1 a point on a constraint has a whole cell's.
        has_half_cells = own.mesh.order == 2 and np.ndim(_cell_shares(own))
        if has_half_cells:
            rows[ALL_U] *= _cell_shares(other)
        rows *= other.free
        rows = self.summed_back(rows)
        if has_half_cells:
            rows[ALL_U] /= _cell_shares(own)
        return Residual(rows, residual.closing)

    def summed_back(self, masses: Array) -> Array:
        """Fields in which each point of the other system has shared its mass among those here."""
        if not self.passes:
            return masses
        sums = _by_points(masses)
        for step in reversed(self.passes):
            sums = step.apply_transposed(sums)
        fields = self.own.layout.deposited(_as_fields(sums, masses.shape[:2]), self._inside)
        fields *= self.other.mesh.cell_volume / self.own.mesh.cell_volume
        return fields


def _cell_shares(system: System) -> Any:
    return system.patch.trim(system.patch.cell_shares, system.mesh.halo)


def _covering(axis: Axis, positions: Array) -> tuple[Array, Array]:
    """The indices that the windows at these positions need, and the places among those."""
    places = axis.locate(positions)
    places = np.where(np.abs(places - np.rint(places)) < 1e-9, np.rint(places), places)
    first = int(np.floor(places[0])) + WINDOW[0]
    return np.arange(first, int(np.floor(places[-1])) + WINDOW[-1] + 1), places - first


def _by_points(fields: Array) -> Array:
    """A view in C order, with the axes reversed, and all values of a point along the last."""
    return fields.T.reshape(*fields.T.shape[:-2], -1)


def _as_fields(values: Array, leading: tuple[int, ...]) -> Array:
    return values.reshape(*values.shape[:-1], *leading[::-1]).T
