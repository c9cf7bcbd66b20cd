"""The loops of the scheme for `kernels.py`, on the double well, with the bytes that each must move.

A solve calls them on slabs, which stay in cache. Here they take a whole grid, which does not.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from mfgpetsc.apps.doublewell import doublewell

from mfgpetsc.base.arrays import Array, filled
from mfgpetsc.grid.system import System
from mfgpetsc.kernels.compiled_differences import CompiledDifferences, Given, Jump
from mfgpetsc.kernels.compiled_search import CompiledSpeedSearch
from mfgpetsc.kernels.star import LINK
from mfgpetsc.kernels.wide import TILE, WideRows
from mfgpetsc.options.parsing import parse_mapping
from mfgpetsc.runner.model import Model
from mfgpetsc.runner.pipeline import Pipeline
from mfgpetsc.runtime.parallel import MPI
from mfgpetsc.scheme.stencil import M, U

# The order, the time steps, and the cells along each axis.
CASES = [(1, 100, 200), (2, 10, 320)]
SIDES = 4
EVERY_POINT = (...,)


def loops(order: int, steps: int, cells: int) -> Iterator[tuple]:
    """Each loop's name, the bytes that it must move, and a call of it."""
    options = {"mfg_quiet": True, "mfg_order": order, "mfg_nt": steps, "mfg_n": cells}
    pipeline = Pipeline(Model(doublewell()), parse_mapping(options), MPI.COMM_SELF)
    try:
        system = pipeline.run_at(None).target
        fields = np.asfortranarray(np.random.default_rng(0).uniform(0.5, 1.5, system.shape))
        yield from _assembly(system, fields)
        yield _search(np.asfortranarray(fields[U]))
    finally:
        pipeline.destroy()


def _assembly(system: System, fields: Array) -> Iterator[tuple]:
    one = fields[U].nbytes
    correction = float(system.mesh.order == 2)
    differences = CompiledDifferences(system.patch, 0)
    yield "split the fields", 4 * one, lambda: system.halo.padded(fields, None, EVERY_POINT)
    u, m = map(system.patch.trim, system.halo.padded(fields, None, EVERY_POINT))
    yield "norm of the slopes", 2 * one, lambda: differences.norm(u, correction, 0.0)

    p = differences.norm(u, correction, 0.0)
    given = [Given(compact=0.1) if correction else Given(fixed=0.1)] * SIDES

    def sum_terms() -> tuple[Array, Array]:
        return differences.sum_terms(u, correction, p, given, 0.0, curvature=True)

    yield "sum the terms", (2 + 2 * SIDES) * one, sum_terms
    speeds, curvatures = sum_terms()
    jumps = [Jump(speeds[..., j], given[j].compact, curvatures[..., j]) for j in range(SIDES)]
    yield "balance", (2 + SIDES) * one, lambda: differences.flux_balance(m, jumps, correction, True)
    rows = differences.flux_balance(m, jumps, correction, True)
    owned = system.patch.trim(m)
    yield (
        "time differences",
        3 * one,
        lambda: differences.add_in_time(M, owned, 1.0, correction, rows),
    )

    stencil = differences.entries((u, m, 1.0), jumps, correction, True, LINK)
    size = (1 + correction + 2 * SIDES + len(stencil)) * one
    yield "entries", size, lambda: differences.entries((u, m, 1.0), jumps, correction, True, LINK)
    if not correction:
        return
    yield "bands in time", 5 * one, lambda: differences.forward_bands(owned, 1.0, correction)
    wide = WideRows(system.shape, system.mesh.halo)
    yield "take wide rows", 1.5 * len(stencil) * one, lambda: wide.set(stencil)
    y = fields.astype(np.float32, order="F")
    x = system.halo.split(y, None, EVERY_POINT, TILE)
    yield "multiply wide rows", (len(stencil) / 2 + 2) * one, lambda: wide.multiply(x, y)


def _search(slope: Array) -> tuple:
    """One iteration for the cost v²/2, from the answer."""
    search = CompiledSpeedSearch(1, slope, (0.0, 10.0), 1.0, extrapolates=False)
    cost: dict[tuple, Array] = {(): slope**2 / 2, ("v",): slope.copy("F")}
    cost["v", "v"] = filled(1.0, slope.shape)
    search.run(lambda _: cost, slope)
    return "search for a speed", 13 * slope.nbytes, lambda: search._advance(cost)
