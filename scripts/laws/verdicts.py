"""The ways in which trying a law can end, other than that it holds."""

from __future__ import annotations


class Wrong(Exception):
    """An answer that is given as converged breaks a law, or the solver crashed."""


class Failed(Exception):
    """The solver gave no answer to a well-posed game."""


class NotApplicable(Exception):
    """The law says nothing about this game, or the solver warned of what would break it."""


def require_below(gap: float, allowance: float, what: str) -> None:
    # A gap that is NaN must not pass.
    if not gap <= allowance:
        raise Wrong(f"{what} by {gap:.2e}, where {allowance:.1e} is allowed")
