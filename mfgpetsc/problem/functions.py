"""The user's H and g, called by argument name and differentiated on request."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..base.errors import InputError, suggestion
from . import autodiff
from .common_mistakes import require_order
from .differences import density_slope
from .expressions import Expression

# A derivative is named by its variables, in either order: ("p", "m") is ∂²H/∂m∂p, and () is H.
Derivative = tuple[Any, ...]


class NamedCall:
    """Calls a function with its leading arguments by position and the rest by name."""

    def __init__(
        self, function: Callable[..., Any], label: str, leading: str, optional: Sequence[str]
    ) -> None:
        self.function = function
        parameters = list(inspect.signature(function).parameters.values())
        kinds = {parameter.kind for parameter in parameters}
        named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        self.keywords = [p.name for p in named if p.name in optional]
        if inspect.Parameter.VAR_KEYWORD in kinds:
            self.keywords = list(optional)
        others = [p for p in named if p.name not in optional]
        required = [p.name for p in others if p.default is p.empty]
        if len(required) > len(leading):
            unknown = required[len(leading)]
            hint = suggestion(unknown, optional) if optional else "Declare it in the Game."
            if unknown == "u":
                hint = "No function sees the value u; a term in it is a `discount` or `death`."
            raise InputError(
                f"The {label} takes {unknown!r}, which is no coupling or field. {hint}"
            )
        # m is the one leading argument that a terminal cost may leave out.
        self.leading = leading[:-1] if leading == "xm" and len(required) < 2 else leading
        require_order([p.name for p in others], self.leading, label)
        if len(others) < len(self.leading) and inspect.Parameter.VAR_POSITIONAL not in kinds:
            raise InputError(f"The {label} must take the arguments ({', '.join(self.leading)}).")

    def takes(self, name: Any) -> bool:
        return name in self.keywords or name in list(self.leading)

    def __call__(self, variables: Mapping[Any, Any]) -> Any:
        keywords = {name: variables[name] for name in self.keywords}
        return self.function(*(variables[name] for name in self.leading), **keywords)


class Differentiable:
    """A pointwise function with its derivatives: the user's own if given, else automatic ones."""

    def __init__(self, value: NamedCall | Expression, by_hand: NamedCall | None = None) -> None:
        self.value = value
        self.by_hand = by_hand

    def derivatives(
        self, variables: Mapping[Any, Any], wanted: Sequence[Derivative]
    ) -> dict[Derivative, Any]:
        """Those of the wanted derivatives that are not known to be zero. Do not change them."""
        wanted = [names for names in wanted if all(map(self.value.takes, names))]
        if self.by_hand is None:
            return autodiff.derivatives(self.value, variables, wanted)
        given = self.by_hand(variables) if any(wanted) else {}
        found = {}
        for names in wanted:
            if not names:
                found[names] = self.value(variables)
            elif len(names) == 1 or "p" in names:
                key = "".join(names if names[0] == "p" else reversed(names))
                if key in given:
                    found[names] = given[key]
            elif all(name in given for name in names):
                found[names] = _by_differences(self.by_hand, variables, *names)
        return found


def _by_differences(by_hand: NamedCall, variables: Mapping[Any, Any], a: str, b: str) -> Any:
    """A second derivative in two densities, which users are not asked for."""
    return density_slope(lambda density: by_hand({**variables, b: density})[a], variables[b])
