"""Whether our own limit on the agents' speed, or our smoothing of it, shapes a solution."""

from __future__ import annotations

import numpy as np

from ..checks.linear_costs import SMOOTHING
from ..files.record import Record
from ..files.view import ResultView
from ..grid.system import State
from ..problem.legendre import FASTEST
from ..problem.problem import Agents
from ..results.measures import motion
from ..runtime.parallel import global_largest
from ..solvers.costs import node_weights
from ..strategies.journal import Journal

# A share of the agents' time, or of their cost, that is worth a word.
NOTABLE = 1e-3


def runaway(state: State, record: Record) -> str:
    """A sentence if only our own limit stops agents for whom faster is always better.

    It does no harm if a few agents are that fast for an instant, as those who spend all at the end.
    """
    system = state.system
    owns = ResultView(record).populations
    for k, (own, agents) in enumerate(zip(owns, system.problem.populations, strict=True)):
        limit = _speed_near_limit(agents)
        # A step's mean speed is at least a quarter of that at any of its nodes.
        if global_largest(system.comm, own.fields["drift"]) > limit / 4:
            speed = np.abs(motion(state).velocity[k]).max(axis=1)
            racing = system.integral(state.m[k] * (speed > limit)).sum()
            if racing > NOTABLE * system.integral(state.m[k]).sum():
                return "Some agents gain by moving ever faster. Give their Control a bound."
    return ""


def _speed_near_limit(agents: Agents) -> float:
    limits = [np.inf]
    for choice, smoothing in zip(agents.choices, agents.traits.smoothing, strict=False):
        if choice:
            limits.append(0.2 * FASTEST * choice.typical_speed)
        if choice and smoothing and not choice.is_bounded:
            limits.append(0.1 / SMOOTHING * choice.typical_speed)
    return min(limits)


def warn_of_smoothing(state: State, cost: float, journal: Journal) -> None:
    system = state.system
    if not system.problem.has_linear_costs:
        return
    weights = [agents.traits.smoothing for agents in system.problem.populations]
    effort = np.einsum("ka,kna...->kn...", weights, motion(state).velocity ** 2 / 2)
    added = (node_weights(state) * system.integral(state.m * effort)).sum()
    if added > NOTABLE * abs(cost):
        journal.warn(
            f"A running cost is linear in v, so it is smoothed, and that adds about {added:.2g} to "
            f"the cost {cost:.2g}. The smoothing is in proportion to the range of the costs, so "
            "cap a very large penalty."
        )
