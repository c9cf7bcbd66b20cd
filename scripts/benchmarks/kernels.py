"""How fast each kernel moves memory on one core, beside this machine's streaming rate.

A kernel is charged for each array once for each sweep in which it reads it, and once for each in
which it writes it. So is the stream, which is a += b on arrays much larger than the cache.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from mfgpetsc.grid.compiled_matrix import CompiledMatrix
from mfgpetsc.grid.layout import Layout
from mfgpetsc.grid.partition import Partition
from mfgpetsc.kernels.gram_schmidt import combine, project
from mfgpetsc.kernels.star import block_entries, link_entries
from mfgpetsc.linear.cycle import VCycle
from mfgpetsc.runtime.parallel import MPI

from . import assembly_kernels, sweep_kernels
from .timing import table

# Populations, time nodes and points.
CASES = [
    (1, 100, (200, 96)),
    (1, 20, (64, 64, 32)),
    (1, 1, (2048, 1024)),
    (2, 30, (128, 128)),
    (4, 30, (128, 128)),
]
SLAB = 8


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The least CPU time of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def streaming_rate() -> float:
    a, b = np.ones((2, 20_000_000))
    return 3 * a.nbytes / seconds(lambda: np.add(a, b, out=a))


def _cycle(populations: int, nodes: int, points: tuple[int, ...]) -> VCycle:
    dim = len(points)
    layout = Layout(Partition.even(points, [1] * dim), [True] * dim, MPI.COMM_SELF)
    mesh = SimpleNamespace(axes=[SimpleNamespace(spacing=1.0)] * dim, dim=dim, inverse_dt=0.5)
    shape, free = (2 * populations, nodes, *points), np.ones(points, bool)
    system: Any = SimpleNamespace(
        shape=shape, layout=layout, free=free, comm=layout.comm, mesh=mesh
    )
    return VCycle(system, CompiledMatrix(layout, nodes, free, mesh.inverse_dt, populations), 16)


def _kernels(populations: int, nodes: int, points: tuple[int, ...]) -> Iterator[tuple]:
    """Each kernel's name, the bytes that it must move, and a call of it."""
    cycle, dim = _cycle(populations, nodes, points), len(points)
    matrix, level, merging = cycle.fine, cycle.fine.level, cycle.mergings[0]
    slab = (nodes, *points[:-1], SLAB)
    values = {e: (2 * dim + 1.0) * (e.row == e.column) for e in block_entries(dim, populations)}
    values |= {e: -1.0 * (e.row == e.column) for e in link_entries(dim, populations)}
    stencil = {entry: np.full(slab, value, order="F") for entry, value in values.items()}

    def fill() -> None:
        for start in range(0, points[-1], SLAB):
            level.set_rows(stencil, (..., slice(start, start + SLAB)))
        level.set_identity_where_idle()

    doubles, product = np.ones((2, level.line * math.prod(points)))
    b, x, w = (level.vector() for _ in range(3))
    coarse, (sums, links, one) = (
        cycle.coarse_vectors[0][0],
        (a.nbytes for a in (level.row_sums, level.links, b)),
    )
    rows, merged = sums + links, coarse.nbytes / one
    yield "take rows", 3 * rows, fill
    yield "factorise", rows + sums, matrix.factor
    yield "coarsen", rows * (1 + merged), merging.coarsen
    yield "pack", 3 * one, lambda: level.pack(doubles, b)
    yield "smooth", rows + sums + 4 * one, lambda: level.smooth(0.9, b, x)
    yield (
        "restrict the residual",
        rows + (2 + merged) * one,
        lambda: merging.restrict_residual(b, x, coarse),
    )
    yield "prolong", (2 + merged) * one, lambda: merging.add_prolonged(coarse, x)
    yield (
        "smooth the residual",
        1.5 * links + 3 * sums + 7 * one,
        lambda: level.improve(0.9, b, x, None, w),
    )
    yield "multiply", rows + 2 * one, lambda: matrix.multiply(x, w)
    yield "multiply doubles", rows + 4 * one, lambda: level.multiply_doubles(doubles, None, product)
    yield "project", 3 * one, lambda: project([b, x, w], w)
    yield "combine", 4 * one, lambda: combine([b, x, w], np.full(3, 0.3), w)
    yield "unpack", 3 * one, lambda: level.unpack(x, product)
    cycle.update()
    on_a_level = 3.5 * links + 6 * sums + (15 + 2 * merged) * one
    yield "a whole V-cycle", on_a_level / (1 - merged), lambda: cycle.apply(b, x)
    cycle.destroy()


def _rows(kernels: Iterable[tuple], unknowns: int, stream: float) -> Iterator[tuple[object, ...]]:
    for name, size, work in kernels:
        taken = seconds(work)
        rate = size / taken
        cost = f"{size / unknowns:.0f}", f"{1e9 * taken / unknowns:.2f}"
        yield name, *cost, f"{rate / 1e9:.1f}", f"{rate / stream:.0%}"


def main() -> None:
    stream = streaming_rate()
    header = ("Kernel", "Bytes an unknown", "ns an unknown", "GB/s", f"Of {stream / 1e9:.1f} GB/s")
    for case in CASES:
        populations, nodes, points = case
        title = f"Kernels on {'x'.join(map(str, points))} x {nodes}, K = {populations}"
        unknowns = 2 * populations * nodes * math.prod(points)
        table(title, header, _rows(_kernels(*case), unknowns, stream))
    for order, steps, cells in assembly_kernels.CASES:
        title = f"Loops of the scheme on {cells}x{cells} x {steps} steps, order {order}"
        unknowns = 2 * order * steps * cells**2
        table(title, header, _rows(assembly_kernels.loops(order, steps, cells), unknowns, stream))
    for order, steps, points in sweep_kernels.CASES:
        title = f"Sweeps on {'x'.join(map(str, points))} x {steps} steps, order {order}"
        unknowns = 2 * order * steps * math.prod(points)
        table(title, header, _rows(sweep_kernels.loops(order, steps, points), unknowns, stream))


if __name__ == "__main__":
    main()
