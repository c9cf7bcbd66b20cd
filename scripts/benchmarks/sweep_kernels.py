"""The loops of the sweeps for `kernels.py`, with the bytes that each must move.

They take the Jacobian of `congestion` where U is the terminal cost and the crowd is uniform.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
from mfgpetsc.apps.congestion import congestion

from mfgpetsc.base.arrays import zeros
from mfgpetsc.grid.system import State, System
from mfgpetsc.kernels.steps import Steps
from mfgpetsc.kernels.whole_sweeps import BATCH, WholeSweeps
from mfgpetsc.linear.compiled_sweeps import CompiledSweeps
from mfgpetsc.linear.jacobian import Jacobian
from mfgpetsc.options.parsing import parse_mapping
from mfgpetsc.runner.model import Model
from mfgpetsc.runner.pipeline import Pipeline
from mfgpetsc.runtime.parallel import MPI
from mfgpetsc.scheme.stencil import M, U
from mfgpetsc.scheme.variables import Regime

# The order, the time steps, and the cells.
CASES = [(1, 128, (4000,)), (1, 64, (128, 128)), (2, 32, (96, 96))]
NU = 1e-4
DOUBLE = 8


def loops(order: int, steps: int, cells: tuple[int, ...]) -> Iterator[tuple]:
    """Each loop's name, the bytes that it must move, and a call of it."""
    sizes = ",".join(map(str, cells))
    options = {"mfg_quiet": True, "mfg_order": order, "mfg_nt": steps, "mfg_n": sizes}
    game = congestion(len(cells), beta=0, radius=0)
    pipeline = Pipeline(Model(game), parse_mapping(options), MPI.COMM_SELF)
    try:
        yield from _sweeps(*_factorised(pipeline.run_at(None).target, game.terminal))
    finally:
        pipeline.destroy()


def _factorised(system: System, terminal: Any) -> tuple[WholeSweeps, Steps]:
    """The sweeps, and the matrices of HJB's steps."""
    values = zeros(system.shape)
    lines = [np.arange(n) / n for n in system.mesh.shape]
    values[U] = terminal(np.array(np.meshgrid(*lines, indexing="ij")))
    values[M] = 1.0
    state = State(system, Regime(NU), values, np.zeros((0, system.shape[1])))
    compiled = CompiledSweeps(system)
    factors = compiled.sweeps.hjb
    jacobian = Jacobian(system, "unassembled", star_only=False, dense=False)
    with mock.patch.object(factors, "factorise", wraps=factors.factorise) as factorise:
        jacobian.update(state, compiled)
    jacobian.destroy()
    return compiled.sweeps, factorise.call_args.args[0]


def _sweeps(sweeps: WholeSweeps, hjb: Steps) -> Iterator[tuple]:
    grid = sweeps.grid
    one = DOUBLE * grid.steps * grid.points * grid.parts
    yield "factorise HJB", hjb.nbytes + sweeps.hjb.nbytes, lambda: sweeps.hjb.factorise(hjb)

    crossing, later, earlier = (steps.nbytes for steps in sweeps.links)
    backward = sweeps.hjb.nbytes + later
    forward = sweeps.fokker_planck.nbytes + earlier
    # A right side of zeros stays one, however often it is solved for in place.
    fields = np.full(2 * one // DOUBLE, 0.0)
    yield "a sweep", backward + crossing + forward + 6 * one, lambda: sweeps.solve(fields)

    # The last batch reaches every step. It reads one tie, and writes U and reads it again.
    tie = np.ones((grid.order, grid.steps, grid.points))
    last = slice(-1, None)
    yield (
        f"a batch of {BATCH}",
        backward + crossing + forward + (1 + 2 * BATCH) * one,
        lambda: sweeps.feedback({(U, 0): tie}, {(M, 0): tie}, 1, last),
    )
