"""Make a game's probe from its initial crowd and its guesses of the prices."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..problem.common_mistakes import explained
from ..problem.mesh import stacked_grid
from ..problem.probe import Probe
from ..problem.problem import Agents, Problem
from ..problem.sampling import sampled

POINTS = 4096


def initial_crowd(problem: Problem, agents: Agents) -> Array:
    """m₀ on a lattice. A population that starts empty is given an even crowd of mass 1."""
    volume = _volume(problem)
    crowd = agents.initial(problem.mesh.lattice(POINTS))
    if not crowd.any():
        crowd = np.full(crowd.shape, 1 / volume)
    if agents.mass:
        return crowd * (agents.mass / (crowd.mean() * volume))
    return crowd


def probe_of(problem: Problem) -> Probe:
    mesh = problem.mesh
    volume = _volume(problem)
    crowds = [initial_crowd(problem, agents) for agents in problem.populations]
    peak = float(np.max(crowds))
    peaks = dict.fromkeys(problem.densities, peak)
    for name, convolution in problem.convolutions.items():
        z = stacked_grid([np.linspace(-0.5, 0.5, 17) * a.spacing * a.size for a in mesh.axes])
        kernel = sampled(convolution.kernel, z, f"kernel of {name!r}", "number")
        peaks[name] = peak * (1.0 if convolution.normalize else kernel.mean() * volume)

    moments = dict.fromkeys(problem.moments, 0.0)
    sizes = {}
    for name, weight in problem.fixed_weights.items():
        crowd = sum(crowds[k] for k in problem.members(problem.moments[name].of))
        integrand = crowd * sampled(weight, mesh.lattice(POINTS), f"weight of {name!r}", "number")
        moments[name] = float(integrand.mean() * volume)
        sizes[name] = float(np.abs(integrand).mean() * volume)
    probe = Probe(problem.fields, problem.game.prices, peaks, moments)
    for name, guess in probe.price_guesses(mesh.time.value_times).items():
        sizes[name] = float(np.abs(guess).max())
    return replace(probe, sizes={k: sizes.get(k, 0.0) for k in (*moments, *problem.excess)})


def with_varying_moments(problem: Problem) -> Probe:
    """The probe with sizes for the moments of velocity or of prices. It needs the game's scales."""
    probe = problem.probe
    x = problem.mesh.lattice(64)
    mass = problem.scales.density * _volume(problem)
    prices = {name: probe.sizes[name] for name in problem.excess}
    v = [np.full(x.shape[1:], length / problem.scales.time) for length in problem.scales.lengths]
    sizes = dict(probe.sizes)
    for name, weight in problem.varying_weights.items():
        with explained(f"weight of {name!r}"):
            values = np.nan_to_num(weight({**prices, "x": x, "v": v}), posinf=0, neginf=0)
        sizes[name] = float(np.abs(values).mean() * mass)
    return replace(probe, sizes=sizes)


def _volume(problem: Problem) -> float:
    return problem.mesh.cell_volume * math.prod(problem.mesh.shape)
