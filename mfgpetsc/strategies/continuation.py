"""The one continuation loop, which follows a route of legs.

A *leg* changes one coordinate of the problem, such as the grid or the viscosity, until that has
reached a goal. For each step its predictor makes a guess and its corrector solves from there. If
even short steps fail, its remedies are tried in turn, and each of them is a short route itself.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple, TypeAlias

from ..base.tuning import TUNING
from ..grid.system import State
from ..problem.mesh import Mesh
from ..solvers.outcome import Outcome
from .fallbacks import Remedy
from .journal import Journal
from .step_rules import OneStep, StepRule


class Coordinate(StrEnum):
    """What a leg changes. The first five are the names of fields of a `Regime`."""

    VISCOSITY = "nu"
    COUPLING = "strength"
    ORDER = "correction"
    PENALTY = "penalty_divisor"
    SMOOTHING = "smoothing_factor"
    GRID = "grid"
    TOLERANCE = "tolerance"
    PARAMETER = "parameter"


class Waypoint(NamedTuple):
    """A solution, and the value of a leg's coordinate there."""

    value: Any
    state: State


@dataclass(frozen=True)
class Position:
    """How far a route has come.

    state: the last solution or, unless it `is_solved`, a guess. None if there is neither.
    value, previous: the coordinate of the present leg, and the waypoint before this one.
    place_steps: gives a mesh the time steps that the solutions so far suggest.
    is_lost: the last leg did not arrive. `cause` says why, if that is known.
    """

    state: State | None = None
    is_solved: bool = False
    value: Any = None
    previous: Waypoint | None = None
    place_steps: Callable[[Mesh], Mesh] = lambda mesh: mesh
    is_lost: bool = False
    cause: str = ""

    @property
    def solution(self) -> State:
        assert self.state
        return self.state


Route: TypeAlias = Sequence["Leg"]


@dataclass(frozen=True)
class Leg:
    """`predictor` and `corrector` also get the value of the coordinate that a step aims for.

    origin: the coordinate at a position, if the state's regime does not hold it.
    remedies: each gives the route to try from where the leg has stopped, or none if it cannot help.
    is_enough: whether the leg may end at this solution, short of its goal.
    may_stop_short: the route goes on from wherever the leg has stopped.
    afterwards: what is learnt from where it ends.
    phase: the name under which its time is logged.
    """

    coordinate: Coordinate
    goal: Any
    predictor: Callable[[Position, Any], Any]
    corrector: Callable[[Any, Any], Outcome]
    steps: StepRule = OneStep()
    origin: Callable[[Position], Any] | None = None
    remedies: Mapping[Remedy, Callable[[Leg, Position], Route]] = field(default_factory=dict)
    is_enough: Callable[[State], bool] = lambda _: False
    may_stop_short: bool = False
    afterwards: Callable[[Position], Position] = lambda position: position
    phase: str = ""


def follow(route: Route, position: Position, journal: Journal) -> Position:
    """Take the legs in turn. After one has failed, the route starts afresh on its next grid."""
    for leg in route:
        if position.is_lost:
            if leg.coordinate != Coordinate.GRID:
                continue
            position = replace(position, state=None, is_solved=False, is_lost=False, cause="")
        with journal.phase(leg.phase):
            position = _with_remedies(leg, _walked(leg, position), journal)
            if leg.may_stop_short:
                position = replace(position, is_lost=False)
            if not position.is_lost:
                position = leg.afterwards(position)
    return position


def _walked(leg: Leg, position: Position) -> Position:
    """Step towards the goal, until it is reached or the steps have become too short."""
    if leg.origin:
        value = leg.origin(position)
    else:
        value = getattr(position.solution.regime, leg.coordinate)
    position = replace(position, value=value, previous=None)
    steps: StepRule | None = leg.steps
    for _ in range(TUNING.attempts_on_a_leg):
        if position.value == leg.goal or (position.is_solved and leg.is_enough(position.solution)):
            return replace(position, previous=None)
        if steps is None:
            break
        value = steps.propose(position.value, leg.goal)
        outcome = leg.corrector(leg.predictor(position, value), value)
        if outcome.converged:
            previous = Waypoint(position.value, position.solution) if position.is_solved else None
            position = replace(
                position, state=outcome.state, is_solved=True, value=value, previous=previous
            )
            steps = steps.after_success(outcome.iterations)
        else:
            position = replace(position, cause=outcome.cause)
            steps = steps.after_failure(position.value, value)
    return replace(position, previous=None, is_lost=True)


def _with_remedies(leg: Leg, position: Position, journal: Journal) -> Position:
    """A failure whose cause is known lies in the game, and no remedy is tried on it."""
    plain = replace(leg, remedies={}, afterwards=lambda position: position)
    for remedy, detour_for in leg.remedies.items():
        if position.cause or not position.is_lost:
            break
        if detour := detour_for(plain, position):
            journal.say(f"  falling back to {remedy}")
            position = follow(detour, replace(position, is_lost=False), journal)
    return position
