"""The scalars' rows and columns around the fields' matrix A, and their elimination.

    [ A  B ] [x]   [r]
    [ C  D ] [z] = [s]        S z = s − C A⁻¹ r,   A x = r − B z,   with S = D − C A⁻¹ B.

The bordered matrix is never factorised. Its preconditioner does this elimination with the fields'
own preconditioner for A⁻¹, and with one of three stand-ins for S:

| Scalars | S |
|---|---|
| a few, as in a stationary game | formed column by column |
| one a node, with little effect on their own equations | D |
| one a node, otherwise | formed by compiled sweeps, or on multigrid's coarsest level |
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..base.arrays import Array, zeros
from ..base.tuning import TUNING
from ..grid.system import Slab, System
from ..runtime.parallel import global_sum
from ..scheme.stencil import Entry

COARSE_BATCH_VALUES = 5_000_000


class Border:
    """B and C by (field, scalar) on this rank's points, and D as [node, row, column]."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.columns: dict[tuple[int, int], Array] = {}
        self.rows: dict[tuple[int, int], Array] = {}
        self.corner = np.zeros((system.shape[1], len(system.scalars), len(system.scalars)))

    def holds(self, entry: Entry) -> bool:
        names = {entry.row, entry.column}
        return not names.isdisjoint(self.system.numbers) and names.isdisjoint(
            self.system.convolutions
        )

    def add(self, slab: Slab, entry: Entry, values: Array) -> None:
        numbers = self.system.numbers
        shape = self.system.shape[1:]
        if entry.row not in numbers:
            key = entry.row, numbers[entry.column]
            self.columns.setdefault(key, zeros(shape))[slab.owned] += values
        elif entry.column not in numbers:
            key = entry.column, numbers[entry.row]
            self.rows.setdefault(key, zeros(shape))[slab.owned] -= values
        else:
            sums = values.reshape(len(values), -1).sum(axis=1)
            self.corner[:, numbers[entry.row], numbers[entry.column]] -= sums

    def finish(self, local_slopes: Array, strength: float) -> None:
        system = self.system
        self.corner = global_sum(system.comm, self.corner) + local_slopes
        for (number, index), weights in system.weights.items():
            is_moment = system.scalars[number].key in system.problem.moments
            self.rows[index, number] = (-strength if is_moment else -1.0) * weights * system.free

    def transposed(self) -> Border:
        other = Border(self.system)
        other.columns = self.rows
        other.rows = self.columns
        other.corner = self.corner.swapaxes(1, 2)
        return other

    def hold(self, numbers: list[int]) -> None:
        """Replace these scalars' equations by δz = 0."""
        self.rows = {key: values for key, values in self.rows.items() if key[1] not in numbers}
        self.corner[:, numbers] = np.eye(self.corner.shape[1])[numbers]

    def add_columns(self, rows: Array, scalars: Array) -> None:
        for (index, number), values in self.columns.items():
            # NumPy would otherwise lay the product out across the grain of both.
            rows[index] += np.multiply(values, self.system.per_node(scalars[number]), order="F")

    def local_rows(self, fields: Array) -> Array:
        """This rank's part of C x."""
        sums = np.zeros(self.corner.shape[1::-1])
        for (index, number), values in self.rows.items():
            if values.ndim == self.system.mesh.dim:
                sums[number] += self.system.local_sum(fields[index], values)
            else:
                sums[number] += (
                    (values * fields[index]).reshape(len(values), -1, order="F").sum(axis=1)
                )
        return sums

    def times_corner(self, scalars: Array) -> Array:
        return np.einsum("nij,jn->in", self.corner, scalars)

    def column_norms(self) -> Array:
        squares = np.zeros(self.corner.shape[1::-1])
        for (_, number), values in self.columns.items():
            squares[number] += (values * values).reshape(len(values), -1, order="F").sum(axis=1)
        return np.sqrt(global_sum(self.system.comm, squares))


# From a border to C A⁻¹ B, with the nodes running fastest along both axes.
Feedback: TypeAlias = Callable[[Border], Array]


def coarse_feedback(multigrid: Any, border: Border) -> Array:
    """C A⁻¹ B, with B and C summed onto multigrid's coarsest points."""
    system = border.system
    nodes, count = border.corner.shape[:2]
    numbers = multigrid.coarsest_numbers().ravel(order="F")
    factors = multigrid.coarsest_factors()
    points = factors.mat.getSize()[0] // (system.shape[0] * nodes)
    members = (numbers[:, None] == np.arange(points)).astype(np.float32)

    def summed(parts: dict[tuple[int, int], Array]) -> Array:
        sums = np.zeros((system.shape[0], count, nodes, points))
        for key, values in parts.items():
            sums[key] = values.reshape(-1, len(numbers), order="F") @ members
        return global_sum(system.comm, sums)

    b = summed(border.columns)
    c = summed(border.rows)
    columns = np.arange(count * nodes)
    batches = 1 + b[:, 0].size * len(columns) // COARSE_BATCH_VALUES
    products = []
    for batch in np.array_split(columns, batches):
        right = np.zeros((system.shape[0], nodes, points, len(batch)))
        number, node = np.divmod(batch, nodes)
        right[:, node, :, np.arange(len(batch))] = b[:, number, node].swapaxes(0, 1)
        products.append(np.einsum("fsnp,fnpk->ksn", c, factors.solve(right), optimize=True))
    return np.concatenate(products).reshape(len(columns), -1).T


def _inverse(matrix: Array) -> Array:
    """The inverse, or the pseudo-inverse where there is none. Rows and columns are scaled first."""
    matrix = np.nan_to_num(matrix, posinf=0, neginf=0)
    rows = np.abs(matrix).max(axis=-1, keepdims=True) + 1e-300
    columns = np.abs(matrix / rows).max(axis=-2, keepdims=True) + 1e-300
    scaled = matrix / rows / columns
    try:
        inverse = np.linalg.inv(scaled)
    except np.linalg.LinAlgError:
        inverse = np.linalg.pinv(scaled)
    with np.errstate(over="ignore"):
        return inverse / columns.swapaxes(-1, -2) / rows.swapaxes(-1, -2)


class Elimination:
    """The preconditioner of the bordered system. `solve` applies that of the fields.

    Without `feedback`, S takes a solve for each column. With `is_wanted`, it is formed even
    if the scalars seem to have little effect on their own equations.
    """

    def __init__(
        self,
        border: Border,
        solve: Callable[[Array], Array],
        feedback: Feedback | None,
        *,
        is_wanted: bool,
    ) -> None:
        self.border = border
        self.solve = solve
        self.system = border.system
        nodes, count = border.corner.shape[:2]
        self.shape = (count, nodes)
        units = np.eye(count * nodes)
        self.responses: list[Array] = []
        self.inverse: Array | None = None
        self.corner_inverse = _inverse(border.corner)
        if count * nodes <= TUNING.few_scalars:
            self.responses = [self._response(unit) for unit in units]
            self._invert(np.transpose([self._rows(response) for response in self.responses]))
        elif is_wanted or self._gain() > TUNING.weak_feedback:
            if feedback:
                self._invert(feedback(border))
            else:
                self._invert(np.transpose([self._rows(self._response(unit)) for unit in units]))

    def _response(self, scalars: Array) -> Array:
        right = zeros(self.system.shape)
        self.border.add_columns(right, scalars.reshape(self.shape))
        return self.solve(right)

    def _rows(self, fields: Array) -> Array:
        return global_sum(self.system.comm, self.border.local_rows(fields)).ravel()

    def _by_corner(self, scalars: Array) -> Array:
        return np.einsum("nij,jn->in", self.corner_inverse, scalars.reshape(self.shape))

    def _gain(self) -> float:
        """The size of D⁻¹ C A⁻¹ B on scalars that are constant in time."""
        corner = self.border.corner
        if np.abs(self.corner_inverse @ corner - np.eye(self.shape[0])).max() > 1e-6:
            return np.inf
        gains = np.zeros((self.shape[0], self.shape[0]))
        for number in np.flatnonzero(self.border.column_norms().any(axis=1)):
            probe = np.zeros(self.shape)
            probe[number] = 1.0
            gains[number] = np.abs(self._by_corner(self._rows(self._response(probe)))).max(axis=1)
        return float(np.abs(np.linalg.eigvals(np.nan_to_num(gains, posinf=1e30))).max())

    def _invert(self, feedback: Array) -> None:
        count, nodes = self.shape
        corner = np.einsum("nij,nk->injk", self.border.corner, np.eye(nodes))
        self.inverse = _inverse(corner.reshape(count * nodes, -1) - feedback)

    def row_weights(self) -> Array:
        """What an error in each closing equation does to the fields' rows, in the 2-norm."""
        norms = self.border.column_norms()
        if self.inverse is None:
            weights = np.linalg.norm(norms.T[:, :, None] * self.corner_inverse, axis=1).T
        else:
            weights = np.linalg.norm(norms.reshape(-1, 1) * self.inverse, axis=0).reshape(
                self.shape
            )
        is_usable = np.isfinite(weights) & (weights > 0)
        floor = 1e-3 * np.where(is_usable, weights, 0.0).max(axis=1, keepdims=True)
        return np.where(is_usable, np.maximum(weights, floor), np.where(floor > 0, floor, 1.0))

    def apply(self, right: Array, closing: Array) -> tuple[Array, Array]:
        fields = self.solve(right)
        left = closing.ravel() - self._rows(fields)
        if self.inverse is None:
            return fields, self._by_corner(left)
        scalars = self.inverse @ left
        if not self.responses:
            fields -= self._response(scalars)
        for scalar, response in zip(scalars, self.responses, strict=False):
            fields -= scalar * response
        return fields, scalars.reshape(self.shape)
