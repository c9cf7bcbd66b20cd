"""A strip with the residual over all attempts of a run, and the viscosity and grid of each."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from .page import ALARM_COLOUR, grid_label
from .saved_result import SavedResult, plain

_METHOD_STYLES: dict[str, dict[str, Any]] = {
    "picard": {"color": "#e08214", "marker": "s"},
    "newton": {"color": "#2166ac", "marker": "o"},
}
# A diverging attempt may rise this far above the first residuals before it leaves the scale.
_HEADROOM = 1e6
_CHARACTERS_PER_INCH = 15


@dataclass(frozen=True)
class DrawnAttempt:
    method: str
    converged: bool
    nu: float
    grid: tuple[int, ...]
    positions: np.ndarray
    residuals: np.ndarray


def draw_convergence(axes: Axes, result: SavedResult, width: float) -> None:
    """`width` is about that of the axes, in inches."""
    attempts = _attempts(result)
    if not attempts:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "no iterations are recorded", ha="center", color="0.4")
        return
    _draw_residuals(axes, attempts)
    _shade_failures(axes, attempts)
    _name_stages(axes, attempts, width)
    _add_legend(axes)
    axes.set_xlim(-0.5, attempts[-1].positions[-1] + 0.5)
    axes.set_xlabel("iteration, counted over all attempts", fontsize=8, labelpad=1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_locator(LogLocator(numticks=4))
    axes.yaxis.label.set_fontsize(8)
    axes.minorticks_off()
    axes.tick_params(labelsize=8)
    axes.grid(axis="y", alpha=0.25)


def _attempts(result: SavedResult) -> list[DrawnAttempt]:
    attempts = []
    start = 0
    iterates: Any = result.iterates
    grid_columns = ["nx", "ny", "nz"][: result.dimension] + ["nt"]
    rows: list[Any] = list(result.history)
    for index, row in enumerate(rows):
        residuals = iterates["residual"][iterates["attempt"] == index] if len(iterates) else []
        if len(residuals) == 0:
            residuals = [row["residual"]]
        attempts.append(
            DrawnAttempt(
                method=row["method"].decode(),
                converged=bool(row["converged"]),
                nu=float(row["nu"]),
                grid=tuple(int(row[column]) for column in grid_columns),
                positions=start + np.arange(len(residuals)),
                residuals=np.asarray(residuals, float),
            )
        )
        start += len(residuals)
    return attempts


def _describe_grid(grid: tuple[int, ...]) -> str:
    *sizes, steps = grid
    return f"n {grid_label(sizes)}" + (f", nt {steps}" if steps > 0 else "")


def _residual_range(attempts: list[DrawnAttempt]) -> tuple[float, float]:
    usable = [a.residuals[np.isfinite(a.residuals) & (a.residuals > 0)] for a in attempts]
    firsts = [float(residuals[0]) for residuals in usable if len(residuals)]
    if not firsts:
        return 1e-16, 1.0
    everything = np.concatenate(usable)
    high = min(float(everything.max()), _HEADROOM * max(float(np.median(firsts)), 1.0))
    low, high = np.clip([everything.min() / 4, high * 4], [1e-30, 1e-29], [1e29, 1e30])
    return low, high


def _draw_residuals(axes: Axes, attempts: list[DrawnAttempt]) -> None:
    low, high = _residual_range(attempts)
    axes.set(yscale="log", ylim=(low / 3, high * 3), ylabel="residual")
    size = 3 if attempts[-1].positions[-1] < 120 else 1.5
    for attempt in attempts:
        shown = np.clip(attempt.residuals, low, high)
        style = _METHOD_STYLES.get(attempt.method, {"color": "0.3", "marker": "D"})
        axes.plot(
            attempt.positions, shown, markersize=size, label=attempt.method.capitalize(), **style
        )
        # A log axis has no place for 0, infinity or NaN, so these are pinned to its edges.
        for outside, edge, marker, label in (
            (~(attempt.residuals <= high), high, "^", "off the scale, or NaN"),
            (attempt.residuals < low, low, "v", "zero"),
        ):
            if outside.any():
                where = attempt.positions[outside]
                pinned = np.full(len(where), edge)
                axes.plot(where, pinned, marker, color="0.2", label=label, clip_on=False)


def _shade_failures(axes: Axes, attempts: list[DrawnAttempt]) -> None:
    for attempt in attempts:
        if not attempt.converged:
            left, right = attempt.positions[[0, -1]] + (-0.5, 0.5)
            axes.axvspan(left, right, color=ALARM_COLOUR, alpha=0.14, lw=0, label="failed attempt")


def _name_stages(axes: Axes, attempts: list[DrawnAttempt], width: float) -> None:
    """The viscosity and the grid, above the first attempt that has them, where there is room."""
    total = attempts[-1].positions[-1] + 1
    has_several = len({attempt.nu for attempt in attempts}) > 1

    def lines_of(attempt: DrawnAttempt) -> list[str]:
        return [f"ν = {plain(attempt.nu, 2)}"] * has_several + [_describe_grid(attempt.grid)]

    stages = [(lines, next(same).positions[0]) for lines, same in groupby(attempts, lines_of)]
    # From the right, so that the stage of the result is always named.
    taken_from = np.inf
    for lines, start in reversed(stages):
        axes.axvline(start - 0.5, color="0.75", linewidth=0.6)
        if start + total * max(map(len, lines)) / (_CHARACTERS_PER_INCH * width) <= taken_from:
            place = axes.get_xaxis_transform()
            axes.text(start - 0.5, 1.03, "\n".join(lines), transform=place, fontsize=7, va="bottom")
            taken_from = start


def _add_legend(axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    distinct = dict(zip(labels, handles, strict=True))
    axes.legend(
        distinct.values(),
        distinct.keys(),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=8,
        borderaxespad=0.2,
        handlelength=1.2,
    )
