"""The residual over all attempts of a run, above the viscosity and the grid of each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from .page import ALARM_COLOUR, grid_label
from .saved_result import SavedResult

_METHOD_STYLES: dict[str, dict[str, Any]] = {
    "picard": {"color": "#e08214", "marker": "s"},
    "newton": {"color": "#2166ac", "marker": "o"},
}
# A diverging attempt may rise this far above the first residuals before it leaves the scale.
_HEADROOM = 1e6
_STAIRCASE_TICKS = 4


@dataclass(frozen=True)
class Attempt:
    method: str
    converged: bool
    nu: float
    grid: tuple[int, ...]
    positions: np.ndarray
    residuals: np.ndarray


def draw_convergence(area: SubFigure, result: SavedResult) -> None:
    attempts = _attempts(result)
    settings: list[tuple[str, list[Any], Callable[[Any], str]]] = [
        ("ν", [attempt.nu for attempt in attempts], "{:.3g}".format),
        ("grid", [attempt.grid for attempt in attempts], _describe_grid),
    ]
    varied = [setting for setting in settings if len(set(setting[1])) > 1]
    heights = [2.6] + [1.0] * len(varied)
    panels = area.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    panels[0].set_title("convergence")
    if not attempts:
        panels[0].set_axis_off()
        panels[0].text(0.5, 0.5, "no iterations are recorded", ha="center", color="0.4")
        return
    _draw_residuals(panels[0], attempts)
    for axes, (label, values, describe) in zip(panels[1:], varied, strict=True):
        _draw_staircase(axes, attempts, values, describe)
        axes.set_ylabel(label)
    for axes in panels:
        _shade_failures(axes, attempts)
        axes.grid(alpha=0.25)
    _add_legend(panels[0])
    panels[-1].set(
        xlabel="iteration, counted over all attempts", xlim=(-0.5, attempts[-1].positions[-1] + 0.5)
    )
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    area.align_ylabels(panels)


def _attempts(result: SavedResult) -> list[Attempt]:
    attempts, start = [], 0
    iterates: Any = result.iterates
    grid_columns = ["nx", "ny", "nz"][: result.dimension] + ["nt"]
    rows: list[Any] = list(result.history)
    for index, row in enumerate(rows):
        residuals = iterates["residual"][iterates["attempt"] == index] if len(iterates) else []
        if len(residuals) == 0:
            residuals = [row["residual"]]
        attempts.append(
            Attempt(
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
    return grid_label(sizes) + (f", nt {steps}" if steps > 0 else "")


def _residual_range(attempts: list[Attempt]) -> tuple[float, float]:
    usable = [a.residuals[np.isfinite(a.residuals) & (a.residuals > 0)] for a in attempts]
    firsts = [float(residuals[0]) for residuals in usable if len(residuals)]
    if not firsts:
        return 1e-16, 1.0
    everything = np.concatenate(usable)
    high = min(float(everything.max()), _HEADROOM * max(float(np.median(firsts)), 1.0))
    low, high = np.clip([everything.min() / 4, high * 4], [1e-30, 1e-29], [1e29, 1e30])
    return low, high


def _draw_residuals(axes: Axes, attempts: list[Attempt]) -> None:
    low, high = _residual_range(attempts)
    axes.set(yscale="log", ylim=(low / 3, high * 3), ylabel="residual")
    size = 4 if attempts[-1].positions[-1] < 120 else 2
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


def _shade_failures(axes: Axes, attempts: list[Attempt]) -> None:
    for attempt in attempts:
        if not attempt.converged:
            left, right = attempt.positions[[0, -1]] + (-0.5, 0.5)
            axes.axvspan(left, right, color=ALARM_COLOUR, alpha=0.14, lw=0, label="failed attempt")


def _draw_staircase(
    axes: Axes, attempts: list[Attempt], values: list[Any], describe: Callable[[Any], str]
) -> None:
    """One stair per distinct value: unlike a log scale, this has room for ν = 0 and for grids."""
    stairs = sorted(set(values))
    edges = [attempt.positions[0] - 0.5 for attempt in attempts] + [
        attempts[-1].positions[-1] + 0.5
    ]
    axes.stairs([stairs.index(value) for value in values], edges, baseline=None, color="0.2")
    ticks = np.unique(np.linspace(0, len(stairs) - 1, _STAIRCASE_TICKS).round().astype(int))
    axes.set_yticks(ticks, [describe(stairs[tick]) for tick in ticks], fontsize=8)
    axes.margins(y=0.15)


def _add_legend(axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    distinct = dict(zip(labels, handles, strict=True))
    axes.legend(
        distinct.values(),
        distinct.keys(),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=9,
    )
