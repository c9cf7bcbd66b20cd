"""Updates for a game in which crowds attract their own kind, or repel others more than that.

Newton's method wanders among the many equilibria of such a game. Without the attraction in the
Jacobian, an update solves a monotone game, and lowers the potential if there is one. Such updates
are short, so they take Nesterov's momentum. Once they are small, exact updates try to finish the
solve. If those stop shrinking, the descent goes on from where it was.
"""

from __future__ import annotations

from ..base.arrays import Array
from ..base.tuning import TUNING
from ..runtime.parallel import Comm, global_sum
from .outcome import since_best


class Descent:
    """Its vectors hold all unknowns of a rank, and `densities` picks M from them."""

    def __init__(self, comm: Comm, densities: slice) -> None:
        self.comm = comm
        self.densities = densities
        self.last_size = 0.0
        # Where the last update led before its momentum, and how many in a row have had some.
        self.last_image: Array | None = None
        self.run = 0
        # While updates are exact: where the descent stands, and their sizes.
        self.interrupted_at: Array | None = None
        self.exact_sizes: list[float] = []
        self.pause, self.longest_pause = TUNING.descent_pauses
        self.until_exact = 0

    @property
    def is_exact(self) -> bool:
        """Whether the next update is to be."""
        return self.interrupted_at is not None

    def adjust(self, x: Array, update: Array, size: float) -> None:
        """Change in place the update that is to be taken from x, given its relative size."""
        if self.is_exact:
            self._judge_exact(x, update, size)
            return
        self._add_momentum(x, update)
        self.until_exact -= 1
        if self.until_exact <= 0 and size < min(TUNING.small_descent, self.last_size):
            self.interrupted_at = x - update
            self.exact_sizes = []
        self.last_size = size

    def _add_momentum(self, x: Array, update: Array) -> None:
        """It is dropped whenever the update of the densities opposes it."""
        image = x - update
        momentum = image - (image if self.last_image is None else self.last_image)
        self.last_image = image
        along = global_sum(self.comm, update[self.densities] @ momentum[self.densities])
        self.run = self.run + 1 if along < 0 else 0
        update -= self.run / (self.run + 3) * momentum

    def _judge_exact(self, x: Array, update: Array, size: float) -> None:
        self.exact_sizes.append(size)
        has_stalled = since_best(self.exact_sizes) >= TUNING.exact_patience
        if has_stalled or not size < TUNING.largest_exact_update:
            update[:] = x - self.interrupted_at
            self.interrupted_at = None
            self.until_exact = self.pause
            self.pause = min(2 * self.pause, self.longest_pause)
