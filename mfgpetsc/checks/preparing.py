"""Bind a game, and learn what the solver must know of it: its probe, scales and traits.

The samples do not depend on the ranks, so all ranks learn the same.
"""

from __future__ import annotations

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..problem.common_mistakes import explained
from ..problem.expressions import Expression
from ..problem.game import Game
from ..problem.game_binding import bound
from ..problem.problem import Agents, Problem
from .examine import require_pointwise
from .own_scales import scales_of
from .probing import initial_crowd, probe_of, with_varying_moments
from .traits import differentiating, with_traits


def prepared(game: Game, order: int = 1, **more: Any) -> Problem:
    """The problem of a game. `more` sets further fields of it."""
    problem = bound(game, order, **more)
    with np.errstate(all="ignore"):
        marked = [_with_zero_rates_marked(problem, agents) for agents in problem.populations]
        problem = replace(problem, populations=tuple(marked), probe=probe_of(problem))
        known = [_examined(problem, agents) for agents in problem.populations]
        problem = replace(problem, populations=tuple(known))
        return replace(problem, probe=with_varying_moments(problem))


def _examined(problem: Problem, agents: Agents) -> Agents:
    require_pointwise(problem, agents)
    density = float(initial_crowd(problem, agents).mean())
    if agents.hamiltonian:
        context = differentiating(agents.label("Hamiltonian"), agents.hamiltonian)
    else:
        context = differentiating(agents.label("running cost"))
    with context:
        scales = scales_of(problem, agents, density)
    choices = [
        replace(choice, typical_speed=length / scales.time) if choice else None
        for choice, length in zip(agents.choices, scales.lengths, strict=False)
    ]
    return with_traits(problem, replace(agents, scales=scales, choices=tuple(choices)))


def _with_zero_rates_marked(problem: Problem, agents: Agents) -> Agents:
    """Which masses are conserved must follow from the rates' values, and not from their names."""
    mesh = problem.mesh

    def vanishes(rate: Expression, what: str, x: Array) -> bool:
        for t in mesh.time.value_times.reshape(-1, 1, 1):
            fields = {name: data(x, t) for name, data in problem.fields.items() if rate.takes(name)}
            with explained(agents.label(what)):
                if np.any(rate({**fields, "t": t, "x": x})):
                    return False
        return True

    def marked(rate: Any, what: str) -> Any:
        if (
            rate is None
            or rate.constant is not None
            or rate.arguments - {"t", "x", *problem.fields}
        ):
            return rate
        # A few points are enough to clear most rates.
        is_zero = all(vanishes(rate, what, mesh.lattice(most)) for most in (64, sys.maxsize))
        return replace(rate, constant=0.0) if is_zero else rate

    if not (mesh.stationary or agents.target):
        return agents
    transitions = [replace(own, rate=marked(own.rate, own.rate_name)) for own in agents.transitions]
    return replace(agents, source=marked(agents.source, "source"), transitions=tuple(transitions))
