"""The periodic double well with its default parameters, discretised with SciPy alone.

Fields have the shape (steps, points): u holds U⁰…Uᴺ⁻¹ and m holds M¹…Mᴺ.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[np.float64]

HALF_WIDTH = 2.5
HORIZON = 1.0


class DoubleWell:
    """H = |p|²/2 − V − m² and g = V, on n points per axis and `steps` time steps."""

    def __init__(self, dim: int, n: int, steps: int) -> None:
        self.dim, self.n, self.steps = dim, n, steps
        self.h = 2 * HALF_WIDTH / n
        self.dt = HORIZON / steps
        points = -HALF_WIDTH + self.h * np.indices((n,) * dim).reshape(dim, -1)
        self.x = x = points[0]
        self.potential = 2 * (x**2 - 1) ** 2 + 0.3 * x + (points[1:] ** 2).sum(axis=0) / 2
        bump = np.exp(-(points**2).sum(axis=0) / 0.72)
        self.initial_density = bump / self.integral(bump)
        self.differences = [self._difference(a, side) for a in range(dim) for side in (-1, 1)]
        self.minus_laplacian: sparse.csr_matrix = sum(self.differences) / self.h

    def _difference(self, axis: int, side: int) -> sparse.csr_matrix:
        """The matrix of (Uᵢ − Uⱼ)/h, for one neighbour j of each point i."""
        index = np.arange(self.n**self.dim).reshape((self.n,) * self.dim)
        identity = sparse.identity(index.size, format="csr")
        return (identity - identity[np.roll(index, side, axis).ravel()]) / self.h

    def integral(self, values: Array) -> float:
        return float(values.sum() * self.h**self.dim)

    def cost(self, u: Array) -> float:
        return self.integral(u[0] * self.initial_density)

    def equations(self, u: Array, m: Array, nu: float) -> tuple[Array, Array]:
        """The left-hand sides of the HJB and FP equations."""
        hjb = (u - np.vstack([u[1:], self.potential])) / self.dt - self.potential - m**2
        fp = (m - np.vstack([self.initial_density, m[:-1]])) / self.dt
        hjb += nu * (u @ self.minus_laplacian)
        fp += nu * (m @ self.minus_laplacian)
        for difference in self.differences:
            slope = np.maximum(u @ difference.T, 0)
            hjb += slope**2 / 2
            fp += (slope * m) @ difference
        return hjb, fp

    def residual(self, u: Array, m: Array, nu: float) -> float:
        return float(np.abs(self.equations(u, m, nu)).max())
