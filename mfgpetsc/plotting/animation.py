"""The fields over time, as a GIF."""

from __future__ import annotations

import os
from collections.abc import Callable

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..base.errors import InputError
from ..files.atomic import replacing
from .curves import curve, prepare_curve_axes
from .page import new_page
from .panels import add_colour_bar, row_height
from .planes import Plane, planes_over_time
from .saved_result import SavedResult
from .style import FIELD_LABELS, colour_scale
from .trails import Trails, draw_trails

_MOST_FRAMES = 60
_SECONDS = 5
_DOTS_PER_INCH = 90
# In inches.
_PANEL_WIDTH = 4.4
_CURVES_HEIGHT = 3.4
_CLOCK_HEIGHT = 0.3

ShowLevel = Callable[[int], None]


def write_animation(
    result: SavedResult, picture: str | os.PathLike[str], paths: Trails | None
) -> Figure:
    """Write the GIF and return its figure, which is left at the final time."""
    if result.stationary:
        raise InputError(
            f"{picture}: {result.path} is stationary, so there is nothing to animate. "
            "Ask for a .png instead."
        )
    levels = result.levels(_MOST_FRAMES)
    figure, panels = _lay_out(result, levels, paths)
    clock = figure.supxlabel(result.time_label(0))
    # Lay out once: it is the slow part, and the panels would jitter from frame to frame.
    figure.set_dpi(_DOTS_PER_INCH)
    figure.draw_without_rendering()
    figure.set_layout_engine(None)
    canvas = FigureCanvasAgg(figure)
    frames = []
    for level in levels:
        for show in panels:
            show(level)
        clock.set_text(result.time_label(level))
        frames.append(_snapshot(canvas))
    # Each frame stays in proportion to its step. Viewers slow down frames of under 20 ms.
    steps = np.diff(result.times[levels])
    steps = np.append(steps, steps.mean())
    seconds = min(_SECONDS, len(frames)) * steps / steps.sum()
    milliseconds = [max(round(1000 * length), 20) for length in seconds]
    with replacing(picture) as draft:
        frames[0].save(
            draft, "GIF", save_all=True, append_images=frames[1:], duration=milliseconds, loop=0
        )
    return figure


def _snapshot(canvas: FigureCanvasAgg) -> Image.Image:
    canvas.draw()
    pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    # The default method favours frequent colours, and so breaks the colour bars into bands.
    return pixels.quantize(method=Image.Quantize.MAXCOVERAGE)


def _lay_out(
    result: SavedResult, levels: list[int], paths: Trails | None
) -> tuple[Figure, list[ShowLevel]]:
    if result.dimension == 1:
        if paths is not None:
            raise InputError("In one dimension, paths are drawn over time: ask for a .png.")
        figure = new_page(result, 2 * _PANEL_WIDTH, _CURVES_HEIGHT + _CLOCK_HEIGHT)
        curves = zip(figure.subplots(1, 2), FIELD_LABELS, strict=True)
        return figure, [_moving_curves(axes, result, name, levels) for axes, name in curves]
    planes = planes_over_time(result)
    rows = len(result.crowds)
    width = len(planes) // rows * _PANEL_WIDTH
    figure = new_page(result, width, rows * row_height(planes[::rows], width) + _CLOCK_HEIGHT)
    panels = figure.subplots(rows, len(planes) // rows, squeeze=False).T.flat
    images = zip(panels, planes, strict=True)
    return figure, [_moving_image(axes, plane, levels, paths) for axes, plane in images]


def _moving_curves(axes: Axes, result: SavedResult, name: str, levels: list[int]) -> ShowLevel:
    prepare_curve_axes(axes, result, FIELD_LABELS[name])
    (x,) = result.coordinates
    crowds = result.crowds
    lines = [axes.plot(x, curve(c, name, 0), linewidth=2, label=c.population)[0] for c in crowds]
    scale = colour_scale(name, (curve(c, name, level) for c in crowds for level in levels))
    axes.update_datalim(np.array([(x[0], scale.vmin), (x[0], scale.vmax)]))
    axes.autoscale_view()
    if crowds[0].population:
        axes.legend(loc="upper right")

    def show(level: int) -> None:
        for line, crowd in zip(lines, crowds, strict=True):
            line.set_ydata(curve(crowd, name, level))

    return show


def _moving_image(axes: Axes, plane: Plane, levels: list[int], paths: Trails | None) -> ShowLevel:
    # Each frame is read again to be shown, after it was for the scale, so only one is in memory.
    scale, is_cut = plane.scale(levels)
    image = plane.draw(axes, plane.values(0), scale)
    add_colour_bar(axes, image, is_cut)
    axes.set_title(plane.label)
    drawn: list[Artist] = []

    def show(level: int) -> None:
        image.set_data(plane.values(level).T)
        for artist in drawn:
            artist.remove()
        drawn[:] = draw_trails(axes, plane, paths, plane.result.times[level])

    return show
