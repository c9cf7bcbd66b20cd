"""Ways to choose Picard's next density from the last one and its image."""

from __future__ import annotations

from collections import deque

import numpy as np

from ..base.arrays import Array
from ..base.tuning import TUNING
from ..runtime.parallel import Comm, global_sum


def _dot(first: Array, second: Array) -> float:
    return float(first.ravel(order="F") @ second.ravel(order="F"))


class AdaptiveDamping:
    """Aitken's rule: the θ that would have cancelled the last change in the defect."""

    def __init__(self, theta: float, comm: Comm) -> None:
        self.theta = theta
        self.comm = comm
        self.defect: Array | None = None

    def __call__(self, m: Array, image: Array) -> Array:
        defect = image - m
        if self.defect is not None:
            change = defect - self.defect
            sums = np.array([_dot(self.defect, change), _dot(change, change)])
            along, length = global_sum(self.comm, sums)
            if length > 0:
                self.theta = float(np.clip(-self.theta * along / length, TUNING.least_theta, 1.0))
        self.defect = defect
        return m + self.theta * defect


class Anderson:
    """Anderson mixing: the damped step from the combination of iterates with least defect."""

    def __init__(self, theta: float, comm: Comm) -> None:
        self.theta = theta
        self.comm = comm
        self.last: tuple[Array, Array] | None = None
        self.changes: deque[tuple[Array, Array]] = deque(maxlen=TUNING.anderson_depth)

    def __call__(self, m: Array, image: Array) -> Array:
        defect = image - m
        damped = m + self.theta * defect
        if self.last is not None:
            self.changes.append((damped - self.last[0], defect - self.last[1]))
        self.last = damped, defect
        if not self.changes:
            return damped
        basis = [change for _, change in self.changes]
        products = np.array([[_dot(a, b) for b in [*basis, defect]] for a in basis])
        products = global_sum(self.comm, products)
        scale = np.sqrt(np.diag(products)) + np.finfo(float).tiny
        gram = products[:, :-1] / scale / scale[:, None]
        right = products[:, -1] / scale
        weights = np.linalg.lstsq(gram, right, rcond=1e-12)[0] / scale
        mixed = damped - sum(w * step for w, (step, _) in zip(weights, self.changes, strict=True))
        # Extrapolation must not make the density negative.
        return np.maximum(mixed, damped / 10)
