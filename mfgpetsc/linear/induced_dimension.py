"""IDR(s) of Sonneveld and van Gijzen (2008), a Krylov method whose work does not grow as it goes.

It keeps s directions U with their images G = A U, and drives the residual to be orthogonal to s
fixed random vectors P. One step of minimal residual then moves on to a smaller subspace.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..runtime.parallel import Comm, global_sum

SHADOWS = 6
# A step of minimal residual is lengthened until this cosine would give it, or rounding would grow.
LEAST_COSINE = 0.7


class Solved(NamedTuple):
    """`left` is the norm of the residual."""

    solution: Array
    left: float
    iterations: int


def solved(
    multiply: Callable[[Array], Array], right: Array, bound: float, limit: int, comm: Comm
) -> Solved:
    """The first iterate whose residual is within the bound, or else the best of `limit`."""
    x = np.zeros_like(right)
    residual = right.copy()
    best = Solved(x.copy(), math.inf, 0)
    for count, _ in enumerate(_steps(multiply, x, residual, comm), start=1):
        left = math.sqrt(global_sum(comm, residual @ residual))
        if left < best.left:
            best = Solved(x.copy(), left, count)
        if not left > bound or count == limit:
            break
    return best._replace(iterations=count)


def _steps(
    multiply: Callable[[Array], Array], x: Array, residual: Array, comm: Comm
) -> Iterator[None]:
    """Improve x and its residual in place, with one product a step. PᵀG stays lower triangular."""
    shadows = np.random.default_rng(comm.rank).random((SHADOWS, x.size)) - 0.5
    directions = np.zeros_like(shadows)
    images = np.zeros_like(shadows)
    products = np.eye(SHADOWS)
    length = 1.0
    while True:
        along = global_sum(comm, shadows @ residual)
        for k in range(SHADOWS):
            weights = _by_substitution(products[k:, k:], along[k:])
            direction = length * (residual - weights @ images[k:]) + weights @ directions[k:]
            image = multiply(direction)
            column = global_sum(comm, shadows @ image)
            weights = _by_substitution(products[:k, :k], column[:k])
            np.subtract(direction, weights @ directions[:k], out=directions[k])
            np.subtract(image, weights @ images[:k], out=images[k])
            products[k:, k] = column[k:] - products[k:, :k] @ weights
            step = along[k] / products[k, k]
            along[k:] -= step * products[k:, k]
            x += step * directions[k]
            residual -= step * images[k]
            yield
        image = multiply(residual)
        sums = np.array([image @ residual, image @ image, residual @ residual])
        mixed, of_image, of_residual = global_sum(comm, sums)
        least = LEAST_COSINE * np.sqrt(of_image * of_residual)
        length = np.copysign(max(abs(mixed), least), mixed) / of_image
        x += length * residual
        residual -= length * image
        yield


def _by_substitution(lower: Array, right: Array) -> Array:
    """A breakdown gives no number, where a library would raise."""
    solution = right.copy()
    for k, row in enumerate(lower):
        solution[k] = (solution[k] - row[:k] @ solution[:k]) / row[k]
    return solution
