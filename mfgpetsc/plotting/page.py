"""The titled figure on which every picture is drawn."""

from __future__ import annotations

import io
import json
import math
import textwrap
from collections.abc import Iterable

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..files.format import PAPER_RULES, axis_names, listed
from .saved_result import SavedResult, plain

ALARM_COLOUR = "#c1121f"
_TITLE_CHARACTERS_PER_INCH = 10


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
    figure.suptitle("\n".join(lines), color=colour, fontsize=12, parse_math=False, usetex=False)
    return figure


def grid_label(sizes: Iterable[int]) -> str:
    return "×".join(str(size) for size in sizes)


def _title_lines(result: SavedResult) -> tuple[str, str]:
    attributes = result.attributes
    model = attributes.get("model", "unnamed model")
    if isinstance(model, bytes):
        model = model.decode(errors="replace")
    steps = len(result.times) - 1
    time = "1 step" if steps == 1 else f"{steps} steps"
    if result.stationary:
        time = "stationary"
    problem = [f"{grid_label(result.shape)} points", time]
    if attributes.get("order") == 2:
        problem.append("order 2")
    problem.append(_viscosity(result))
    if attributes.get("planner"):
        model += ", planner"
    outcome = "converged" if attributes.get("converged") else "NOT converged"
    if attributes.get("converged") and attributes.get("stop_rule") in PAPER_RULES:
        outcome = "stopped by the paper's rule"
    outcome += f", residual {attributes.get('residual', math.nan):.1e}"
    if "ergodic_constant" in attributes:
        outcome += f", λ = {attributes['ergodic_constant']:.6g}"
    if result.stationary:
        for name in listed(attributes, "prices"):
            outcome += f", {name} = {plain(result.scalars[name][0], 4)}"
    return f"{model}: {', '.join(problem)}", outcome + _grid_error(result)


def _viscosity(result: SavedResult) -> str:
    attributes = result.attributes
    each = attributes.get("nu_per_axis", [attributes.get("nu", math.nan)])
    sign = "≤" if attributes.get("nu_varies") else "="
    if len(set(each)) == 1:
        return f"ν {sign} {plain(each[0], 4)}"
    named = zip(each, axis_names(attributes, result.dimension), strict=True)
    return " and ".join(f"ν {sign if nu else '='} {plain(nu, 4)} along {a}" for nu, a in named)


def _grid_error(result: SavedResult) -> str:
    attributes = result.attributes
    if attributes.get("estimate_doubt"):
        return "; grid error unknown"
    if "estimated_cost_error" not in attributes:
        return ""
    error = attributes["estimated_cost_error"]
    cost = abs(attributes["social_cost"])
    in_cost = f"{plain(100 * error / cost, 2)}%" if cost > error else plain(error, 2)
    parts = [f"{in_cost} in the cost"]
    if "estimated_path_error" in attributes:
        share = plain(100 * attributes["estimated_path_error"], 2)
        parts.append(f"{'' if result.stationary else 'up to '}{share}% in the density")
    elif "target_miss" not in attributes:  # Older files have only the final density's.
        share = plain(100 * attributes["estimated_density_error"], 2)
        parts.append(f"{share}% in the {'' if result.stationary else 'final '}density")
    errors = json.loads(attributes.get("estimated_price_errors", "{}"))
    parts += [f"{plain(error, 2)} in {name}" for name, error in (errors or {}).items()]
    parts += ["unknown in the prices"] if errors is None else []
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    return f"; grid error about {listed}"
