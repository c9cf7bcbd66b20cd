"""A small game as plain values. Its repr is Python, and leaves out the defaults."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

OPEN_SIDES = {"exit", "door", "dirichlet"}
# The motions that can be stated both by a Hamiltonian and by controls.
DUAL_MOTIONS = {"quadratic", "congested", "jamming"}
CROWDED_MOTIONS = {"congested", "jamming"}
LINEAR_MOTIONS = {"linear", "absolute"}
SPEED_LIMITED_MOTIONS = {"relativistic", "bounded", *LINEAR_MOTIONS}
CROWD_DRIFTS = {"falling", "rising", "humped"}
TIMED_FIELDS = {"trend", "curfew"}
BIRTHS = {"heirs", "newborns"}


def _literal(record: Any) -> str:
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    changed = [field.name for field in fields(record) if values[field.name] != field.default]
    arguments = ", ".join(f"{name}={values[name]!r}" for name in changed)
    return f"{type(record).__name__}({arguments})"


@dataclass(frozen=True, repr=False)
class Frame:
    """How a game is stated. No field may change the answer.

    time, length, cost, mass: the number that stands for the recipe's unit of each.
    shift: the lower end of every axis.
    mirrored: the recipe's axes that run backwards.
    rotation: by how many places the axes are rotated.
    idle_axis: the kind of sides of a further axis, on which nothing depends.
    split: each population is stated as two.
    zeros: absent terms that are stated as zero, from source, death, drift and switching.
    zero_functions: those zeros are functions, not numbers.
    defaults: the arguments that are passed by name have default values.
    gauge: a moment that affects no one measures the flow along the first axis.
    """

    time: float = 1.0
    length: float = 1.0
    cost: float = 1.0
    mass: float = 1.0
    shift: float = 0.0
    mirrored: tuple[int, ...] = ()
    rotation: int = 0
    idle_axis: str = ""
    split: bool = False
    zeros: tuple[str, ...] = ()
    zero_functions: bool = False
    defaults: bool = False
    gauge: bool = False

    def __repr__(self) -> str:
        return _literal(self)


@dataclass(frozen=True, repr=False)
class Recipe:
    """A game on the unit box. `formulas` gives each word its meaning; an empty word means none.

    sides: the lower and the upper side of each axis. A "door" is an exit in a part of a side.
    edge_density: m on the Dirichlet sides.
    by_controls: the motion is stated by controls, not by a Hamiltonian.
    last_axis: "controlled", "uncontrolled", or "type", along which no one ever moves.
    start, goal: where the crowd starts, and where it wants to be.
    attraction, terminal_weight: what it costs to be away from the goal, on the way and at the end.
    switching: the rates from the first population to the second, and back.
    """

    cells: tuple[int, ...]
    sides: tuple[tuple[str, str], ...]
    nu: tuple[float, ...]
    start: tuple[float, ...]
    goal: tuple[float, ...]
    horizon: float | None = 1.0
    steps: int = 4
    discount: float = 0.0
    order: int = 1
    edge_density: float = 0.0
    obstacle: str = ""
    motion: str = "quadratic"
    by_controls: bool = False
    last_axis: str = "controlled"
    drift: str = ""
    noise_varies: bool = False
    attraction: float = 1.0
    crowding: str = ""
    crowding_weight: float = 0.5
    kernel: str = ""
    moment: str = ""
    price: str = ""
    field: str = ""
    source: str = ""
    death: float = 0.0
    death_cost: float = 0.0
    populations: int = 1
    switching: tuple[float, ...] = ()
    terminal: str = ""
    terminal_weight: float = 1.0
    planner: bool = False
    frame: Frame = Frame()

    def __repr__(self) -> str:
        return _literal(self)

    @property
    def dim(self) -> int:
        return len(self.cells)

    @property
    def is_stationary(self) -> bool:
        return self.horizon is None

    @property
    def is_open(self) -> bool:
        return self.has_side(*OPEN_SIDES)

    def has_side(self, *kinds: str) -> bool:
        return any(side in kinds for pair in self.sides for side in pair)

    def is_periodic(self, axis: int) -> bool:
        return self.sides[axis][0] == "periodic"

    def is_controlled(self, axis: int) -> bool:
        return axis < self.dim - 1 or self.last_axis == "controlled"

    def is_type(self, axis: int) -> bool:
        return axis == self.dim - 1 and self.last_axis == "type"

    def framed(self, **changes: Any) -> Recipe:
        return replace(self, frame=replace(self.frame, **changes))

    def refined(self, factor: int) -> Recipe:
        cells = tuple(factor * count for count in self.cells)
        return replace(self, cells=cells, steps=factor * self.steps)
