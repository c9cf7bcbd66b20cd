"""A mean field game, as the user states it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from ..base.errors import InputError, suggestion
from ..base.numbers import count, non_negative, per_axis, positive
from .agents import Control, Controls, Given, Population, Viscosity
from .box import Box, Sides, SpatialData, changed_sides, kind_of
from .couplings import Convolution, Coupling, Moment, Price
from .mesh import Mesh

T = TypeVar("T")

RESERVED_NAMES = {"t", "x", "m", "p", "pp"}


@dataclass(frozen=True, eq=False)
class Game:
    """A mean field game on a box.

        −∂u/∂t − νΔu + ρu + H(t, x, m, |∇u|) − b·∇u = 0,     u(T) = g(x, m(T))
         ∂m/∂t − Δ(νm) + div(m (b − ∂H/∂p ∇u/|∇u|))  = 0,     m(0) = m₀

    hamiltonian: H(t, x, m, p) with p = |∇u|, convex and nondecreasing in p, written with NumPy.
        x[0], x[1] and x[2] are the coordinates.
    controls: in place of H, a `Control` for each axis, or None for an axis along which agents
        only follow the drift. The solver then finds the best velocity itself.
    initial: m₀, as a function of x, a number, an array or a file. A stationary game takes its
        mass and its first guess from it.
    terminal: g, as g(x), g(x, m), a number, an array or a file. A stationary game takes it as
        its first guess of u.
    target: in place of g, the density that must be reached at the horizon.
    nu: the viscosity, one for all axes or one for each: a number or a function of (t, x).
    horizon, steps: T and the number of time steps. With `horizon=None` the game is stationary:
        discounted if `discount` is positive, else ergodic.
    discount: ρ.
    normalize: scale m₀, and the target, to unit mass.
    drift: b(t, x), one component for each axis: the velocity of an agent who does nothing.
    source: the density of agents who enter in a unit of time.
    death, death_cost: the rate at which an agent leaves the game, and what it then pays.
    couplings: named `Convolution`s and `Moment`s of m.
    prices: named `Price`s, which the solver finds along with u and m.
    fields: named data, such as a cost read from a file. A function of (t, x), or `Data` with
        times, varies in time; g sees it at T.
    populations: named `Population`s. Each takes what it does not state from this Game.
    switching: the rate at which an agent changes population, under the key (from, to).
    derivatives: a function with the arguments of H that returns a dict of its derivatives, under
        the keys "p", "pp", "m", "pm", and NAME and "p" + NAME for each coupling. A missing key
        means zero. Without it, H is differentiated automatically.
    terminal_derivatives: the same for g, with the keys "m" and NAME.
    guess: a function of (t, x) that returns a dict with "u" and "m" near the wanted equilibrium,
        or one such dict under the name of each population. Newton tries it first, with no
        continuation. It chooses among several equilibria.
    exact: a known solution, exact(t, x), as a dict with any of the keys "u", "m" and
        "ergodic_constant". The run then reports its error.
    name: labels the results.

    H, g, the controls, the drift, the source and the rates receive the couplings, prices, fields
    and populations that they have an argument for, with a default or without. The source and the
    rates are numbers or functions of (t, x), and they and the drift may have an argument m as well.
    The viscosity, the densities, the sides and the obstacle may name fields.
    """

    box: Box
    _: KW_ONLY
    hamiltonian: Callable[..., Any] | None = None
    initial: SpatialData | None = None
    nu: Viscosity | None = None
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
    controls: Controls | None = None
    prices: Mapping[str, Price] = field(default_factory=dict)
    target: SpatialData | None = None
    source: Given | None = None
    death: Given | None = None
    death_cost: Given = 0.0
    populations: Mapping[str, Population] = field(default_factory=dict)
    switching: Mapping[tuple[str, str], Given] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.box, Box):
            raise InputError(f"The first argument of Game must be a Box, not {self.box!r}.")
        count(self.steps, "steps (-mfg_nt)")
        if self.horizon is not None:
            positive(self.horizon, "horizon (-mfg_horizon)")
        for name in ("derivatives", "terminal_derivatives", "guess", "exact"):
            _require_function(getattr(self, name), name)
        _check_names(self)
        for name, population in populations_of(self).items():
            try:
                _check_population(self, population)
            except InputError as error:
                raise InputError(f"Population {name!r}: {error}") if name else error from None
        if self.horizon is None:
            _check_stationary(self)


def populations_of(game: Game) -> dict[str, Population]:
    """Each population with what it takes from the game. A game without any has one, called ""."""
    shared = [f.name for f in dataclasses.fields(Population) if hasattr(game, f.name)]
    completed = {}
    for name, own in (game.populations or {"": Population()}).items():
        taken = {key: getattr(game, key) for key in shared if getattr(own, key) is None}
        # Either of a pair takes the place of both of the game's.
        if own.hamiltonian or own.controls is not None:
            taken |= {"hamiltonian": own.hamiltonian, "controls": own.controls}
        if own.terminal is not None or own.target is not None:
            taken |= {"terminal": 0.0 if own.terminal is None else own.terminal}
            taken |= {"target": own.target}
        if own.mass is None and game.normalize:
            taken["mass"] = 1.0
        completed[name] = replace(own, **taken)
    return completed


def sides_of(game: Game, population: Population) -> Sides:
    return changed_sides(game.box.sides, population.boundary or {}, game.box.axis_names)


def controls_of(population: Population) -> tuple[Control | None, ...]:
    given = () if population.controls is None else population.controls
    return tuple(given) if isinstance(given, tuple | list) else (given,)  # type: ignore[return-value]


def viscosities_of(population: Population, dim: int) -> tuple[Given, ...]:
    def check(nu: Any, name: str) -> Given:
        return nu if callable(nu) else non_negative(nu, name)

    return per_axis(population.nu, dim, "nu (-mfg_nu)", check)


def linked_groups(members: Iterable[T], pairs: Iterable[tuple[T, T]]) -> list[list[T]]:
    """The populations in groups, such that agents switch only within a group."""
    groups = [[member] for member in members]
    for pair in pairs:
        joined = [group for group in groups if set(pair) & set(group)]
        groups = [group for group in groups if group not in joined] + [sum(joined, [])]
    return groups


def _require_function(value: object, name: str) -> None:
    if value is not None and not callable(value):
        raise InputError(f"{name} must be a function, not {value!r}.")


def _check_names(game: Game) -> None:
    for what, kinds, table in (
        ("coupling", (Convolution, Moment), game.couplings),
        ("price", (Price,), game.prices),
        ("population", (Population,), game.populations),
    ):
        for name, item in table.items():
            if not isinstance(item, kinds):
                wanted = " or a ".join(kind.__name__ for kind in kinds)
                raise InputError(f"The {what} {name!r} must be a {wanted}.")
    if not all(isinstance(name, str) and name.isidentifier() for name in game.populations):
        raise InputError(f"Populations need names like a variable's, not {list(game.populations)}.")
    taken = RESERVED_NAMES | {"pm"} | {"p" + name for name in game.couplings}
    if any(own.controls is not None for own in populations_of(game).values()):
        taken.add("v")
    for name in [*game.couplings, *game.fields, *game.prices, *game.populations]:
        if name in taken:
            raise InputError(
                f"A coupling, field, price or population cannot be called {name!r}: it is taken."
            )
        taken.add(name)
    for pair in game.switching:
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"A key of switching names two populations, (from, to), not {pair!r}.")
    named = [c.of for c in game.couplings.values() if c.of is not None]
    for name in [*named, *(name for pair in game.switching for name in pair)]:
        if name not in game.populations:
            hint = suggestion(str(name), game.populations) if game.populations else ""
            raise InputError(f"There is no population {name!r}. {hint}".strip())


def _check_population(game: Game, population: Population) -> None:
    for name in ("hamiltonian", "drift"):
        _require_function(getattr(population, name), name)
    for name in ("initial", "nu"):
        if getattr(population, name) is None:
            raise InputError(f"`{name}` must be given.")
    if (population.hamiltonian is None) == (population.controls is None):
        raise InputError("Give either a hamiltonian, which must be a function, or controls.")
    if game.derivatives and game.hamiltonian is None:
        raise InputError("`derivatives` belong to the Game's hamiltonian, and it has none.")
    viscosities_of(population, game.box.dim)
    non_negative(population.discount, "discount")
    if population.mass is not None:
        positive(population.mass, "mass")
    controls = controls_of(population)
    are_controls = all(isinstance(control, Control | None) for control in controls)
    if population.controls is not None and not (
        len(controls) == game.box.dim and are_controls and any(controls)
    ):
        raise InputError(
            f"controls must list a Control or None for each of the {game.box.dim} axes, and at "
            "least one Control."
        )
    if population.target is not None and game.horizon is None:
        raise InputError("A target density needs a horizon, and this game is stationary.")
    if population.target is not None and not _is_zero(population.terminal):
        raise InputError("Give either a terminal cost or a target density, not both.")
    if population.death is None and not _is_zero(population.death_cost):
        raise InputError("death_cost has no effect without a rate of `death`.")
    for pair, own in zip(game.box.sides, sides_of(game, population), strict=True):
        for kinds in ({kind_of(a), kind_of(b)} for a, b in zip(pair, own, strict=True)):
            if len(kinds) > 1 and kinds != {"wall", "exit"}:
                raise InputError(
                    f"All populations share one grid, so a side cannot be both of {sorted(kinds)}."
                )


def _is_zero(value: object) -> bool:
    return isinstance(value, int | float) and value == 0


def _check_stationary(game: Game) -> None:
    populations = populations_of(game)
    pairs = [pair for pair, rate in game.switching.items() if not _is_zero(rate)]
    for group in linked_groups(populations, pairs):
        members = [populations[name] for name in group]
        if len({bool(member.discount) for member in members}) > 1:
            raise InputError(f"The populations {group} must all have a discount, or none of them.")


def target_mesh(game: Game, order: int = 1) -> Mesh:
    return Mesh.of(game.box, game.box.shape, int(game.steps), game.horizon, order)


def has_plain_viscosity(game: Game) -> bool:
    """Whether numbers in the game's own `nu` say all about it."""
    own = [population.nu for population in game.populations.values()]
    parts = game.nu if isinstance(game.nu, tuple | list) else [game.nu]
    return game.nu is not None and not any(map(callable, parts)) and own.count(None) == len(own)


def with_viscosity(game: Game, nu: Viscosity) -> Game:
    """The game in which every population has this viscosity."""
    populations = {name: replace(own, nu=None) for name, own in game.populations.items()}
    return replace(game, nu=nu, populations=populations)


def without_horizon(game: Game) -> Game:
    """The stationary game of its data at t = 0. A known solution stays only if it ignores t."""
    exact = game.exact
    if exact and game.horizon:
        mesh = target_mesh(game)
        x = mesh.coordinates([np.arange(0, n, 1 + n // 8) for n in mesh.shape])
        first, last = (exact(t, x) for t in mesh.times[[0, -1]])
        exact = exact if all(np.array_equal(first[k], last[k]) for k in first) else None
    return replace(game, horizon=None, exact=exact)
