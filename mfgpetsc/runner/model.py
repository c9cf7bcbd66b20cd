"""A model is a function that returns a Game. Its arguments become the -model_ options."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from ..base.errors import InputError, suggestion
from ..options import value_types
from ..options.settings import Settings
from ..problem.game import Game, has_plain_viscosity, with_viscosity, without_horizon

ModelLike: TypeAlias = Game | Callable[..., Game]

# A model that takes one of these gets it from the -mfg_ option of that name.
SHARED = ("dim", "nu", "horizon")


class Model:
    def __init__(self, source: ModelLike) -> None:
        if not isinstance(source, Game) and not callable(source):
            raise InputError(f"Expected a Game, or a function that returns one, not {source!r}.")
        self.function = (lambda: source) if isinstance(source, Game) else source
        signature = inspect.signature(self.function).parameters.values()
        self.arguments = {
            p.name: p for p in signature if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        }
        self.own = {k: p for k, p in self.arguments.items() if k not in SHARED}
        self.doc = inspect.getdoc(self.function) or ""

    def help_for(self, name: str) -> str:
        """The text after "name:" on a line of the docstring."""
        line = re.search(rf"^\s*{name}: (.*)$", self.doc, re.MULTILINE)
        return line[1] if line else ""

    def reader(self, name: str) -> value_types.Reader:
        argument = self.arguments[name]
        hint = getattr(argument.annotation, "__name__", str(argument.annotation))
        if argument.annotation is argument.empty:
            # An unannotated 1 is as likely a weight as a count, so it takes any number.
            hint = type(argument.default).__name__.replace("int", "number")
        for word, reader in (
            ("bool", value_types.flag),
            ("float", value_types.real),
            ("int", value_types.whole()),
        ):
            if re.match(rf"{word}\b", hint):
                return reader
        if re.search(r"str|Path", hint):
            return value_types.text
        return (
            value_types.list_of(value_types.real)
            if re.match("tuple|list", hint)
            else value_types.anything
        )

    def parameters(self, options: Mapping[str, str | None]) -> dict[str, Any]:
        """Every parameter's value: from its option, else its default."""
        values = {name: argument.default for name, argument in self.own.items()}
        names = {f"model_{name.lower()}": name for name in self.own}
        for option, text in options.items():
            if option in names:
                values[names[option]] = self.reader(names[option])(text, f"-{option}")
            elif option in [f"model_{name}" for name in SHARED]:
                meant = option.replace("model", "-mfg")
                raise InputError(f"There is no option -{option}. Did you mean {meant}?")
            elif value_types.is_meant_for(option, "model", names):
                hint = suggestion(f"-{option}", [f"-{name}" for name in names]) if names else ""
                raise InputError(f"This model has no option -{option}. {hint}".strip())
        return values

    def game(self, parameters: Mapping[str, Any], settings: Settings) -> Game:
        """The model's game, with the grid, viscosity and horizon that the options ask for."""
        for name, value in parameters.items():
            if value is inspect.Parameter.empty:
                raise InputError(f"-model_{name} has no default, so it must be given.")
        nu: Any = settings.nu[0] if settings.nu and len(settings.nu) == 1 else settings.nu
        shared = {"dim": settings.dim, "nu": nu, "horizon": settings.horizon}
        shared = {name: value for name, value in shared.items() if value is not None}
        game = self.function(
            **parameters, **{k: v for k, v in shared.items() if k in self.arguments}
        )
        if not isinstance(game, Game):
            raise InputError(f"The model must return a Game, not {game!r}.")
        if shared.pop("dim", game.box.dim) != game.box.dim:
            raise InputError(f"-mfg_dim {settings.dim}: {game.name} has only {game.box.dim}D.")
        # A model that takes nu may have made a function of it, or given it to some populations.
        is_plain = has_plain_viscosity(game)
        if "nu" in shared and (is_plain or "nu" not in self.arguments):
            game = with_viscosity(game, nu)
        changes: dict[str, Any] = {k: v for k, v in shared.items() if k != "nu"}
        if settings.n:
            changes["box"] = replace(game.box, cells=settings.n)
        if settings.nt:
            changes["steps"] = settings.nt
        game = replace(game, **changes)
        return without_horizon(game) if settings.stationary else game
