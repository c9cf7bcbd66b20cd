"""Pictures of one-dimensional fields."""

from __future__ import annotations

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from .point_masses import describe_point_masses, point_masses, without_point_masses
from .saved_result import Level, SavedResult, cell_bounds, spacing
from .snapshots import snapshot_levels
from .style import DOOR_COLOUR, FIELD_LABELS, WALL_COLOUR, colour_scale, draw_image
from .trails import TRAIL_STYLE, Trails, polyline

_SNAPSHOTS = 5
_MAP_LEVELS = 800
# In inches.
_HEIGHT = 3.6
_HEIGHT_OF_SEVERAL = 2.8
# A stationary density is cut to where it exceeds this share of its peak, if that part is narrow.
_THIN, _NARROW = 1e-4, 0.3


def curves_height(result: SavedResult) -> float:
    rows = 1 if result.stationary else len(result.crowds)
    return max(_HEIGHT, rows * _HEIGHT_OF_SEVERAL)


def draw_curves(area: SubFigure, result: SavedResult, paths: Trails | None) -> None:
    """For each population a space-time map of m, and snapshots of m and u."""
    if result.stationary:
        _draw_stationary(area, result, paths)
        return
    levels = snapshot_levels(result, _SNAPSHOTS)
    rows = area.subplots(len(result.crowds), 3, squeeze=False)
    for (overview, *panels), crowd in zip(rows, result.crowds, strict=True):
        _draw_space_time_map(overview, crowd, paths)
        for axes, name in zip(panels, FIELD_LABELS, strict=True):
            title = crowd.titled(FIELD_LABELS[name])
            if name == "m" and point_masses(crowd):
                title += ", without the point mass"
            prepare_curve_axes(axes, crowd, title)
            _draw_snapshots(axes, crowd, name, levels)
    rows[0, -1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def curve(crowd: SavedResult, name: str, level: Level) -> np.ma.MaskedArray:
    values = crowd.field(name, level)
    return without_point_masses(crowd, values, [0]) if name == "m" else values


def prepare_curve_axes(axes: Axes, result: SavedResult, title: str) -> None:
    """Label the axes for a field along x, shade the walls and mark the doors."""
    (x,) = result.coordinates
    axes.set(xlabel=result.axes[0], xlim=cell_bounds(x))
    axes.set_title(title, fontsize=10)
    axes.grid(alpha=0.25)
    switches = np.flatnonzero(np.diff(result.walls, prepend=False, append=False))
    for left, right in (cell_bounds(x)[0] + spacing(x) * switches).reshape(-1, 2):
        axes.axvspan(left, right, color=WALL_COLOUR, linewidth=0)
    _mark_doors(axes, result)


def _mark_doors(axes: Axes, result: SavedResult) -> None:
    for name, _, _ in result.doors():
        axes.spines["right" if "+" in name else "left"].set(color=DOOR_COLOUR, linewidth=4)


def _draw_stationary(area: SubFigure, result: SavedResult, paths: Trails | None) -> None:
    """The populations share each panel: m, u, the drift and any paths."""
    (x,) = result.coordinates
    titles = list(FIELD_LABELS.values())
    titles += ["drift"] * (result.crowds[0].drift(None, ()) is not None)
    titles += ["paths"] * (paths is not None)
    panels = dict(zip(titles, area.subplots(1, len(titles)), strict=True))
    for title, axes in panels.items():
        prepare_curve_axes(axes, result, title)
    density, value = (panels[label] for label in FIELD_LABELS.values())
    for number, crowd in enumerate(result.crowds):
        label = "\n".join(filter(None, [crowd.population, *describe_point_masses(crowd)]))
        label = label.replace(" at ", "\nat ")
        density.plot(x, curve(crowd, "m", None), label=label)
        for point in point_masses(crowd):
            density.axvline(x[point.index], color=f"C{number}", linewidth=3, alpha=0.5)
        value.plot(x, curve(crowd, "u", None))
        if (drift := crowd.drift(None, ())) is not None:
            panels["drift"].plot(x, np.ma.masked_where(_has_no_drift(crowd), drift[0]))
        if paths is not None:
            t, position = polyline(paths, crowd, np.inf)
            panels["paths"].plot(position, t, **TRAIL_STYLE | {"color": f"C{number}"})
            panels["paths"].set(ylabel="t", ylim=paths.t[[0, -1]])
    if density.get_legend_handles_labels()[1]:
        density.legend(fontsize=8, loc="upper right")
    density.update_datalim([(x[0], 0.0)])
    density.autoscale_view(scalex=False)
    m = curve(result, "m", None).filled(0)
    crowded = x[m >= _THIN * m.max()]
    if 0 < np.ptp(crowded) < _NARROW * np.ptp(x):
        density.set_title(f"{FIELD_LABELS['m']}, where it is not negligible", fontsize=10)
        for axes in filter(None, [density, panels.get("paths")]):
            axes.set_xlim(crowded[0] - 2 * spacing(x), crowded[-1] + 2 * spacing(x))


def _has_no_drift(crowd: SavedResult) -> np.ndarray:
    """Obstacles, and the points of Dirichlet sides."""
    given = crowd.walls.copy()
    given[[0, -1]] |= [kind == "dirichlet" for kind in crowd.sides]
    return given


def _draw_snapshots(axes: Axes, crowd: SavedResult, name: str, levels: list[int]) -> None:
    colours = matplotlib.colormaps["plasma"](np.linspace(0, 0.85, len(levels)))
    for level, colour in zip(levels, colours, strict=True):
        values = curve(crowd, name, level)
        axes.plot(crowd.coordinates[0], values, color=colour, label=crowd.time_label(level))


def _draw_space_time_map(axes: Axes, crowd: SavedResult, paths: Trails | None) -> None:
    levels = crowd.levels(_MAP_LEVELS)
    frames = [crowd.field("m", level) for level in levels]
    times = crowd.times[levels]
    scale = colour_scale("m", (without_point_masses(crowd, frame, [0]) for frame in frames))
    values = np.ma.stack(frames, axis=1)
    steps = np.diff(times)
    if not np.allclose(steps, steps[0]):
        # The rows of an image are evenly spaced, so each takes the level that is nearest in time.
        middles = times[:-1] + steps / 2
        times = np.linspace(times[0], times[-1], _MAP_LEVELS)
        values = values[:, np.searchsorted(middles, times)]
    extent = (*cell_bounds(crowd.coordinates[0]), *cell_bounds(times))
    image = draw_image(axes, "m", values, extent, scale)
    axes.set(xlabel=crowd.axes[0], ylabel="t", xlim=extent[:2], ylim=times[[0, -1]])
    axes.set_title(f"{crowd.titled(FIELD_LABELS['m'])} over time", fontsize=10)
    extend = "max" if point_masses(crowd) else "neither"
    axes.figure.colorbar(image, ax=axes, pad=0.02, extend=extend)
    _mark_doors(axes, crowd)
    if paths is not None:
        axes.plot(*polyline(paths, crowd, np.inf)[::-1], **TRAIL_STYLE)
