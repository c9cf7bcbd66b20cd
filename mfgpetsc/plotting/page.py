"""The titled figure on which every picture is drawn."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Iterable

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..files.format import PAPER_RULES
from .saved_result import SavedResult

ALARM_COLOUR = "#c1121f"
_TITLE_CHARACTERS_PER_INCH = 9


class NotebookFigure(Figure):
    """Notebooks show a plain Figure only after pyplot has set up their backend."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_page(result: SavedResult, width: float, height: float) -> Figure:
    """A figure with `width` by `height` inches of room below its title."""
    lines = [
        line
        for text in _title_lines(result)
        for line in textwrap.wrap(text, int(width * _TITLE_CHARACTERS_PER_INCH))
    ]
    figure = NotebookFigure(figsize=(width, height + 0.25 * len(lines)), layout="constrained")
    FigureCanvasAgg(figure)
    colour = "black" if result.attributes.get("converged") else ALARM_COLOUR
    # A $ in a model's name must not start a formula.
    figure.suptitle("\n".join(lines), color=colour, fontsize=13, parse_math=False, usetex=False)
    return figure


def grid_label(sizes: Iterable[int]) -> str:
    return "×".join(str(size) for size in sizes)


def _title_lines(result: SavedResult) -> tuple[str, str]:
    attributes = result.attributes
    model = attributes.get("model", "unnamed model")
    if isinstance(model, bytes):
        model = model.decode(errors="replace")
    steps = len(result.times) - 1
    time = "stationary" if result.stationary else f"{steps} step{'s' * (steps != 1)}"
    problem = f"{model}: {grid_label(result.shape)} points, {time}"
    problem += f", ν = {attributes.get('nu', math.nan):.4g}"
    outcome = "converged" if attributes.get("converged") else "NOT converged"
    if attributes.get("converged") and attributes.get("stop_rule") in PAPER_RULES:
        outcome = "stopped by the paper's rule"
    outcome += f", residual {attributes.get('residual', math.nan):.1e}"
    if "ergodic_constant" in attributes:
        outcome += f", λ = {attributes['ergodic_constant']:.6g}"
    return problem, outcome
