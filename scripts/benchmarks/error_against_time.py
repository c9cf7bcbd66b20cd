"""Draw the error of the headline's cost against the time that it takes."""

from __future__ import annotations

from matplotlib.figure import Figure

from .timing import SCRIPTS, baseline, ours, table

# The cost of the differential equations, from solves at both orders extrapolated to a zero mesh.
CONTINUUM = 1.1726
GRIDS = {
    "sweep baseline, one core": [(16, 5), (32, 10), (64, 10)],
    "order 1": [(32, 10), (64, 10), (128, 20), (256, 40)],
    "order 2": [(32, 6), (64, 8), (96, 10), (128, 10)],
}


def _measured(name: str, cells: int, steps: int) -> tuple[float, float]:
    if name.startswith("sweep"):
        found = baseline("sweep_baseline", f"--dim 2 --n {cells} --nt {steps} --nu 1e-4")
        return found["seconds"], abs(found["cost"] / CONTINUUM - 1)
    run = ours("doublewell", f"-mfg_nu 1e-4 -mfg_n {cells} -mfg_nt {steps} -mfg_order {name[-1]}")
    return run.seconds, abs(run.cost / CONTINUUM - 1)


def accuracy() -> None:
    figure, rows = Figure(figsize=(6.4, 4), layout="constrained"), []
    axes = figure.subplots()
    for name, grids in GRIDS.items():
        points = [_measured(name, *grid) for grid in grids]
        axes.loglog(*zip(*points, strict=True), "o-", label=name)
        for (cells, steps), (seconds, error) in zip(grids, points, strict=True):
            grid = f"{cells}² × {steps}"
            shift = (4, -10) if (cells, steps) == grids[0] else (4, 4)
            axes.annotate(grid, (seconds, error), shift, textcoords="offset points", size=7)
            rows.append((name, grid, f"{seconds:.2f} s", f"{error:.2%}"))
    axes.set(xlabel="time of the whole process (s)", ylabel="relative error of the cost")
    axes.margins(0.12)
    axes.legend(frameon=False)
    figure.savefig(SCRIPTS.parent / "docs/accuracy.png", dpi=110)
    table("Error against time", ("Method", "Grid", "Time", "Error"), rows)
