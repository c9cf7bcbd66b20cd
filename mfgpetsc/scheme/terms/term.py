"""The interface of a term."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from ...problem.problem import Agents
from ..patch import Patch
from ..point import Point
from ..space_differences import Differences
from ..variables import Expansion, Need


class Part(Enum):
    """What a term stands for, as far as the diagnostics must know."""

    MOTION = auto()  # its speeds make up the agents' velocity
    TERMINAL = auto()  # it acts at the horizon only
    OTHER = auto()


class Term(NamedTuple):
    expand: Callable[[Point, Need], Expansion]
    part: Part = Part.OTHER


@dataclass(frozen=True)
class TermContext:
    """Where a term is to act. `target_scale` gives a target density the mass of this grid's m₀."""

    patch: Patch
    population: int
    differences: Differences
    target_scale: float = 1.0

    @property
    def agents(self) -> Agents:
        return self.patch.problem.populations[self.population]
