"""Charts of what changes over time: the remaining mass, point masses, prices and moments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from ..files.format import listed
from .point_masses import point_masses
from .saved_result import SavedResult, literal

# A mass that changes by less than this share of its largest value is not worth a chart.
_VISIBLE_CHANGE = 1e-3
_MOST_STAIRS = 40


@dataclass(frozen=True)
class Chart:
    """Each line has a value for each time level, or for each step."""

    title: str
    lines: dict[str, np.ndarray]
    from_zero: bool = False


def charts_of(result: SavedResult) -> list[Chart]:
    if result.stationary:
        return []
    charts = []
    prices = listed(result.attributes, "prices")
    masses = {crowd.population or "remaining": crowd.table("mass") for crowd in result.crowds}
    if any(len(m) and np.ptp(m) > _VISIBLE_CHANGE * m.max() for m in masses.values()):
        left = {f"out through door {name}": outflow for name, _, outflow in result.doors()}
        charts.append(Chart("mass", masses | left, from_zero=True))
    held = {
        crowd.titled("mass") + f" at {point.place}": point.masses
        for crowd in result.crowds
        for point in point_masses(crowd)
    }
    if held:
        charts.append(Chart("mass held at a state constraint", held))
    for name in sorted(result.scalars, key=lambda name: name not in prices):
        kind = "price" if name in prices else "moment"
        title = kind if name == kind else f"{kind}: {literal(name)}"
        charts.append(Chart(title, {"": result.scalars[name]}))
    return charts


def draw_chart(axes: Axes, chart: Chart, times: np.ndarray) -> None:
    for label, values in chart.lines.items():
        if len(values) == len(times):
            axes.plot(times, values, label=label)
        elif len(values) > _MOST_STAIRS:
            axes.plot((times[1:] + times[:-1]) / 2, values, label=label)
        else:
            axes.stairs(values, times, baseline=None, linewidth=1.5, label=label)
    if chart.from_zero:
        axes.update_datalim([(times[0], 0.0)])
    # A moment that a price holds at zero would otherwise show its rounding errors.
    low, high = axes.get_ylim()
    least = max(1e-6, 1e-4 * abs(high))
    if high - low < least:
        axes.set_ylim(low - least, high + least)
    axes.set_title(chart.title, fontsize=10)
    axes.set(xlabel="t", xlim=times[[0, -1]])
    axes.ticklabel_format(useOffset=False)
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.25)
    if any(chart.lines):
        axes.legend(fontsize=8)
