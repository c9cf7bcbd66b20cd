"""A game's own scales. They change with its units, so a multiple of them means the same in any."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Scales:
    """Those of one population, or of a whole game. `checks/own_scales.py` measures them.

    lengths: the width of the box along each axis.
    time: the shortest of the horizon, the time over which agents discount, and the times in which
        their own motion, the drift or the noise take them across the box.
    value: what it costs an agent to cross the box in that time.
    density: the mean of m₀.
    """

    lengths: tuple[float, ...] = (1.0,)
    time: float = 1.0
    value: float = 1.0
    density: float = 1.0

    @classmethod
    def of_all(cls, several: Sequence[Scales]) -> Scales:
        """Those of several populations together."""
        return cls(
            lengths=several[0].lengths,
            time=min(own.time for own in several),
            value=max(own.value for own in several),
            density=sum(own.density for own in several),
        )

    @property
    def length(self) -> float:
        """The narrowest width of the box."""
        return min(self.lengths)

    @property
    def rate(self) -> float:
        return 1 / self.time

    @property
    def speed(self) -> float:
        return self.length / self.time

    @property
    def slope(self) -> float:
        """That of u."""
        return self.value / self.length

    @property
    def running_cost(self) -> float:
        return self.value / self.time

    @property
    def viscosity(self) -> float:
        """That which spreads a crowd over the whole box in the game's own time."""
        return max(self.lengths) ** 2 / self.time
