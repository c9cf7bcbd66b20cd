"""The still picture: the fields, then what changes over time, then a strip of convergence."""

from __future__ import annotations

import math

from matplotlib.figure import Figure

from .convergence import draw_convergence
from .curves import curves_height, draw_curves
from .page import new_page
from .panels import draw_panels, panels_height
from .saved_result import SavedResult
from .series import charts_of, draw_chart
from .trails import Trails

# In inches.
_WIDTH = 12.0
_CHART_HEIGHT = 1.9
_STRIP_HEIGHT = 1.15
_STRIP_MARGIN = 1.8
_CHARTS_IN_A_ROW = 3


def draw_overview(result: SavedResult, paths: Trails | None) -> Figure:
    charts = charts_of(result)
    chart_rows = math.ceil(len(charts) / _CHARTS_IN_A_ROW)
    heights = [curves_height(result) if result.dimension == 1 else panels_height(result, _WIDTH)]
    heights += [_CHART_HEIGHT] * chart_rows + [_STRIP_HEIGHT]
    figure = new_page(result, _WIDTH, sum(heights))
    grid = figure.add_gridspec(len(heights), height_ratios=heights)
    fields, *rows, strip = (figure.add_subfigure(grid[index]) for index in range(len(heights)))
    if result.dimension == 1:
        draw_curves(fields, result, paths)
    else:
        draw_panels(fields, result, _WIDTH, paths)
    for index, row in enumerate(rows):
        own = charts[index * _CHARTS_IN_A_ROW :][:_CHARTS_IN_A_ROW]
        for axes, chart in zip(row.subplots(1, len(own), squeeze=False)[0], own, strict=True):
            draw_chart(axes, chart, result.times)
    draw_convergence(strip.subplots(), result, _WIDTH - _STRIP_MARGIN)
    return figure
