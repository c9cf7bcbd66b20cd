"""A mean field game, as the user states it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.numbers import count, non_negative, per_axis, positive
from .box import Box, Dirichlet, Exit, SpatialData
from .couplings import Convolution, Coupling, Moment
from .mesh import Mesh

RESERVED_NAMES = {"t", "x", "m", "p", "pp"}


@dataclass(frozen=True, eq=False)
class Game:
    """A mean field game on a box.

        −∂u/∂t − νΔu + ρu + H(t, x, m, |∇u|) − b·∇u = 0,     u(T) = g(x, m(T))
         ∂m/∂t − νΔm + div(m (b − ∂H/∂p ∇u/|∇u|))    = 0,     m(0) = m₀

    hamiltonian: H(t, x, m, p) with p = |∇u|, convex and nondecreasing in p, written with NumPy.
        x[0], x[1] and x[2] are the coordinates.
    initial: m₀, as a function of x, a number, an array or a file. A stationary game takes its
        mass and its first guess from it.
    terminal: g, as g(x), g(x, m), a number, an array or a file. A stationary game takes it as
        its first guess of u.
    nu: the viscosity, one for all axes or one for each.
    horizon, steps: T and the number of time steps. With `horizon=None` the game is stationary:
        discounted if `discount` is positive, else ergodic.
    discount: ρ.
    normalize: scale m₀ to unit mass.
    drift: b(t, x), one component for each axis: the velocity of an agent who does nothing.
    couplings: named `Convolution`s and `Moment`s of m. H and g receive those that they name.
    fields: named data, such as a cost read from a file, received in the same way. A function of
        (t, x), or `Data` with times, varies in time; g sees it at T.
    derivatives: a function with the arguments of H that returns a dict of its derivatives, under
        the keys "p", "pp", "m", "pm", and NAME and "p" + NAME for each coupling. A missing key
        means zero. Without it, H is differentiated automatically.
    terminal_derivatives: the same for g, with the keys "m" and NAME.
    guess: a function of (t, x) that returns a dict with "u" and "m" near the wanted equilibrium.
        Newton tries it first, with no continuation. It chooses among several equilibria.
    exact: a known solution, exact(t, x), as a dict with any of the keys "u", "m" and
        "ergodic_constant". The run then reports its error.
    name: labels the results.
    """

    box: Box
    _: KW_ONLY
    hamiltonian: Callable[..., Any]
    initial: SpatialData
    nu: float | Sequence[float]
    terminal: SpatialData = 0.0
    horizon: float | None = 1.0
    steps: int = 20
    discount: float = 0.0
    normalize: bool = False
    drift: Callable[..., Any] | None = None
    couplings: Mapping[str, Coupling] = field(default_factory=dict)
    fields: Mapping[str, SpatialData] = field(default_factory=dict)
    derivatives: Callable[..., Mapping[str, Any]] | None = None
    terminal_derivatives: Callable[..., Mapping[str, Any]] | None = None
    guess: Callable[..., Mapping[str, Any]] | None = None
    exact: Callable[..., Mapping[str, Any]] | None = None
    name: str = "game"

    def __post_init__(self) -> None:
        if not isinstance(self.box, Box):
            raise InputError(f"The first argument of Game must be a Box, not {self.box!r}.")
        viscosities(self)
        count(self.steps, "steps (-mfg_nt)")
        non_negative(self.discount, "discount")
        if self.horizon is not None:
            positive(self.horizon, "horizon (-mfg_horizon)")
        elif has_side(self, Exit) and not has_side(self, Dirichlet):
            raise InputError("A stationary game with exits has no inflow, so no agent is left.")
        for name in (
            "hamiltonian",
            "drift",
            "derivatives",
            "terminal_derivatives",
            "guess",
            "exact",
        ):
            value = getattr(self, name)
            if not callable(value) and (value is not None or name == "hamiltonian"):
                raise InputError(f"{name} must be a function, not {value!r}.")
        self._check_names()

    def _check_names(self) -> None:
        for name, coupling in self.couplings.items():
            if not isinstance(coupling, Convolution | Moment):
                raise InputError(f"The coupling {name!r} must be a Convolution or a Moment.")
        taken = RESERVED_NAMES | {"pm"} | {"p" + name for name in self.couplings}
        for name in [*self.couplings, *self.fields]:
            if name in taken:
                raise InputError(f"A coupling or field cannot be called {name!r}: it is taken.")
            taken.add(name)


def viscosities(game: Game) -> tuple[float, ...]:
    return per_axis(game.nu, game.box.dim, "nu (-mfg_nu)", non_negative)


def target_mesh(game: Game) -> Mesh:
    return Mesh.of(game.box, game.box.shape, int(game.steps), game.horizon)


def without_horizon(game: Game) -> Game:
    """The stationary game of its data at t = 0. A known solution stays only if it ignores t."""
    exact = game.exact
    if exact and game.horizon:
        mesh = target_mesh(game)
        x = mesh.coordinates([np.arange(0, n, 1 + n // 8) for n in mesh.shape])
        first, last = (exact(t, x) for t in mesh.times[[0, -1]])
        exact = exact if all(np.array_equal(first[k], last[k]) for k in first) else None
    return replace(game, horizon=None, exact=exact)


def has_side(game: Game, kind: type) -> bool:
    return any(isinstance(side, kind) for pair in game.box.sides for side in pair)
