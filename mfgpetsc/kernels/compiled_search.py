"""The search for the best speed, with each iteration in one pass over memory."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..problem.speed_search import (
    LAST_SHRINKAGE,
    SLOW_SHRINKAGE,
    TOLERANCE,
    Cost,
    Progress,
    SpeedSearch,
)
from . import call
from .fields import Fields, block

SEARCHES, CREEPS = 1, 2


class CompiledSpeedSearch(SpeedSearch):
    def _begin(self, start: Array | None) -> None:
        super()._begin(start)
        shape = self.slope.shape
        self.step = np.empty(shape, order="F")
        self._next = np.empty(shape, order="F")
        speeds = self.slowest, self.typical_speed
        shares = self.last_step, LAST_SHRINKAGE, SLOW_SHRINKAGE
        self._problem = (
            block(shape, 0),
            np.array([self.sign, TOLERANCE, *speeds, *shares]),
            Fields(len(shape) - 1, [self.slope, self.first, self.last]),
        )

    def _advance(self, cost: Cost) -> Progress:
        derivatives = (cost.get(key, 0.0) for key in [(), ("v",), ("v", "v")])
        fields = Fields(self.slope.ndim - 1, derivatives)
        state = self.too_slow, self.too_fast, self.move, self.step
        flags = call("advance_search", *self._problem, fields, self.speed, *state, self._next)
        if flags & SEARCHES:
            self.speed, self._next = self._next, self.speed
        return Progress(bool(flags & SEARCHES), bool(flags & CREEPS))
