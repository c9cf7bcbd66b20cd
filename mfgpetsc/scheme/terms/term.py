"""The interface of a term."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple, TypeAlias

from ...base.arrays import Array
from ...problem.problem import Agents
from ...problem.speed_search import SpeedSearch
from ..patch import Patch
from ..point import Point
from ..space_differences import Differences
from ..variables import Expansion, Need


class Part(Enum):
    """What a term stands for, as far as the diagnostics must know."""

    MOTION = auto()  # its speeds make up the agents' velocity
    TERMINAL = auto()  # it acts at the horizon only
    OTHER = auto()


QuadraticForm: TypeAlias = Callable[[Point, Need, Array], tuple[Any, Expansion]]


class Term(NamedTuple):
    """`expand` is the term. It may also declare a form that the compiled loops add up faster.

    speeds: for jumps to neighbours at speeds that no unknown changes, the first derivatives alone.
    mobility: for the speeds μ max(dₖ, 0), it maps p to μ and to the rest of the expansion.
    """

    expand: Callable[[Point, Need], Expansion]
    part: Part = Part.OTHER
    speeds: Callable[[Point], Expansion] | None = None
    mobility: QuadraticForm | None = None


@dataclass(frozen=True)
class TermContext:
    """Where a term is to act. `target_scale` gives a target density the mass of this grid's m₀."""

    patch: Patch
    population: int
    differences: Differences
    target_scale: float = 1.0
    searcher: type[SpeedSearch] = SpeedSearch

    @property
    def agents(self) -> Agents:
        return self.patch.problem.populations[self.population]
