"""Turn a formula of the recipe into a function as a user would write it in the recipe's frame."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from inspect import Parameter, Signature
from typing import Any

from .coordinates import Coordinates
from .formulas import Arguments
from .parts import Part, parts_of
from .recipe import Recipe

# What each argument measures. All others are densities.
QUANTITIES = {
    "t": "time",
    "p": "slope",
    "v": "speed",
    "centre": "stock",
    "flow": "flow",
    "everyone": "mass",
    "rent": "running cost",
    "toll": "slope",
    "terrain": "running cost",
}


def with_signature(
    body: Callable[[dict[str, Any]], Any],
    leading: Sequence[str],
    named: Sequence[str] = (),
    default: Any = Parameter.empty,
) -> Callable[..., Any]:
    """A function with these arguments, which hands them to `body` as a dict."""
    kind = Parameter.POSITIONAL_OR_KEYWORD
    parameters = [Parameter(name, kind) for name in leading]
    parameters += [Parameter(name, kind, default=default) for name in named]
    names = [*leading, *named]

    def function(*values: Any, **keywords: Any) -> Any:
        given = dict.fromkeys(named, default)
        given.update(zip(names, values, strict=False))
        return body(given | keywords)

    function.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return function


def stated(
    recipe: Recipe,
    formula: Callable[[Arguments], Any],
    unit: float,
    leading: Sequence[str],
    named: Sequence[str] = (),
    part: Part | None = None,
    axis: int = 0,
) -> Callable[..., Any]:
    """The formula, with its arguments and its result in the frame's coordinates and units.

    unit: that of the result.
    named: the further arguments. "m" among them stands for the densities of all populations.
    part: the population to which the function belongs.
    axis: the one along which an argument v points.
    """
    coordinates = Coordinates(recipe)
    others = [other for other in parts_of(recipe) if other != part]
    sees_crowd = "m" in named
    names = [name for name in named if name not in leading]
    if sees_crowd:
        names += [other.name for other in others]
    units = {name: coordinates.unit(QUANTITIES.get(name, "density")) for name in [*leading, *names]}
    if "v" in units:
        units["v"] *= coordinates.sign(axis)

    def body(given: dict[str, Any]) -> Any:
        values = {name: value / units[name] for name, value in given.items() if name != "x"}
        at = Arguments(**values)
        if "x" in given:
            at.x = coordinates.point(given["x"])
        if sees_crowd and part is not None:
            at.own = at.m
            for other in others:
                at.m = at.m + values[other.name]
                if other.population == part.population:
                    at.own = at.own + values[other.name]
        result = formula(at)
        if isinstance(result, list):
            return [unit * component for component in result]
        return unit * result

    default = 0.0 if recipe.frame.defaults else Parameter.empty
    return with_signature(body, leading, names, default)
