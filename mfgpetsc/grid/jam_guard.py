"""Keep Newton's updates from driving a crowd deep into a jam at once.

Near the critical density the flow hardly answers to the crowd, so a tangent overfills a place.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.tuning import TUNING
from ..checks.jams import jam_densities
from ..runtime.parallel import collectively, global_largest
from .system import System


class JamGuard:
    """A point's *load* is its crowd as a multiple of the critical density."""

    def __init__(self, system: System) -> None:
        self.comm = system.comm
        problem = system.problem
        times = system.mesh.time.value_times
        # For each mobility, the critical density of each population that counts in its load.
        self.critical: list[dict[int, Array]] = []
        with collectively(system.comm):
            for k, agents in enumerate(problem.populations):
                for mobility in agents.traits.jamming_mobilities:
                    self.critical.append({})
                    for crowd in mobility.jamming_crowds:
                        population = k if "m" in crowd else problem.members(crowd[0])[0]
                        found = jam_densities(problem, mobility, crowd, times, system.x)
                        self.critical[-1][population] = found.critical

    def step_length(self, m: Array, change: Array) -> float:
        """The share of this change of the densities that is safe. Collective."""
        excess = 1.0
        for critical in self.critical:
            load = sum(m[k] / density for k, density in critical.items())
            rise = sum(change[k] / density for k, density in critical.items())
            beyond = load + rise - np.maximum(load, 1.0)
            allowed = TUNING.rise_in_jam * np.maximum(load / 2, 1.0)
            excess = max(excess, np.max(beyond / allowed))
        return 1 / global_largest(self.comm, excess)
