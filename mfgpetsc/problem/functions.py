"""The user's H and g, differentiated on request."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..derivatives import autodiff
from ..derivatives.differences import density_slope
from .expressions import Expression

# A derivative is named by its variables, in either order: ("p", "m") is ∂²H/∂m∂p, and () is H.
Derivative = tuple[Any, ...]


class Differentiable:
    """A pointwise function with its derivatives: the user's own if given, else automatic ones."""

    def __init__(self, value: Expression, by_hand: Expression | None = None) -> None:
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


def _by_differences(by_hand: Expression, variables: Mapping[Any, Any], a: str, b: str) -> Any:
    """A second derivative in two densities, which users are not asked for."""
    return density_slope(lambda density: by_hand({**variables, b: density})[a], variables[b])
