"""Bind the user's functions to the variables of their game. One rule holds for all of them.

The *leading* arguments, such as t and x, go by position and may be called anything. Any further
argument that names something of the game receives it, whether it has a default or not. One that
names nothing keeps its default, and is refused if it has none.
"""

from __future__ import annotations

import difflib
import inspect
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from inspect import Parameter
from typing import Any

import numpy as np

from ..base.errors import InputError, suggestion
from .expressions import Expression

# How alike two names must be, by difflib's measure, for one to pass for a slip in the other.
NEAR_MISS = 0.8
NO_U = "No function sees the value u; a term in it is a `discount` or a rate of `death`."


@dataclass(frozen=True)
class Offer:
    """What one kind of function may take.

    leading: one letter for each argument that it must take, in order.
    optional: a last leading argument that it may leave out, such as the m of g(x, m).
    names: what it may take by name.
    is_cost: it gets all names even as a wrapper with (*args, **kwargs).
    """

    leading: str
    names: Collection[str] = ()
    optional: str = ""
    is_cost: bool = False


@dataclass
class Binder:
    """`known` has the names of all that the game defines. `used` and `doubts` grow as it binds."""

    known: Collection[str] = ()
    used: set[str] = field(default_factory=set)
    doubts: list[str] = field(default_factory=list)

    @property
    def defined(self) -> list[str]:
        """The names that mean something in the game, so that no argument may borrow them."""
        return ["t", "m", *self.known]

    def bind(self, source: Any, what: str, offer: Offer) -> Expression:
        """From a number or a function."""
        if isinstance(source, numbers.Real) and not np.isnan(float(source)):
            return Expression(lambda _: float(source), constant=float(source))
        if not callable(source):
            raise InputError(f"The {what} must be a number or a function, not {source!r}.")
        by_position, by_name = self._arguments(source, what, offer)
        self.used.update(by_name)

        def evaluate(variables: Mapping[Any, Any]) -> Any:
            keywords = {name: variables[name] for name in by_name}
            return source(*(variables[name] for name in by_position), **keywords)

        arguments = frozenset([*by_position, *by_name])
        return Expression(evaluate, arguments, function=source, keywords=tuple(by_name))

    def _arguments(
        self, function: Callable[..., Any], what: str, offer: Offer
    ) -> tuple[str, list[str]]:
        """The variables that go to the function by position, and those that go by name."""
        parameters = _parameters(function)
        kinds = {parameter.kind for parameter in parameters}
        by_position = _leading(parameters, what, offer, self.defined)
        in_front = _positional(parameters)[: len(by_position)]
        further = [p for p in _named(parameters) if p not in in_front]
        offered = [*offer.names, *offer.optional]
        by_name = [parameter.name for parameter in further if parameter.name in offered]
        # A wrapper with (*args, **kwargs) may pass the names to a function that cannot take them.
        if Parameter.VAR_KEYWORD in kinds and (
            offer.is_cost or Parameter.VAR_POSITIONAL not in kinds
        ):
            taken = [parameter.name for parameter in in_front]
            by_name += [k for k in offer.names if k in self.known and k not in by_name + taken]
        missing = [name for name in offer.names if name not in by_name]
        for parameter, meaning in zip(in_front, by_position, strict=False):
            self._check_leading(parameter.name, meaning, what, missing)
        for parameter in further:
            if parameter.name not in offered:
                self._check_unbound(parameter, what, offer, missing)
        return by_position, by_name

    def _check_leading(self, name: str, meaning: str, what: str, missing: Sequence[str]) -> None:
        place = f"The {what} has an argument {name} in the place of {meaning}, and receives that."
        if name == meaning:
            return
        if name == "u" and meaning in "mpv":
            self.doubts.append(f"{place} {NO_U}")
        elif meant := _near_miss(name, missing):
            self.doubts.append(
                f"{place} To get the game's {meant!r}, add it as a further argument."
            )

    def _check_unbound(
        self, parameter: Parameter, what: str, offer: Offer, missing: Sequence[str]
    ) -> None:
        name = parameter.name
        if parameter.default is parameter.empty:
            raise InputError(_refusal(name, what, offer, self.defined))
        kept = f"The {what} keeps the default of its argument {name!r}"
        if name in self.defined:
            self.doubts.append(f"{kept}, since it cannot depend on the game's {name!r}.")
        elif meant := _near_miss(name, missing):
            self.doubts.append(f"{kept}, which names nothing in the game. Did you mean {meant}?")


def require_arguments(function: Callable[..., Any], leading: str, what: str) -> None:
    """For a function that takes nothing by name."""
    Binder().bind(function, what, Offer(leading))


def needs_time(source: Any) -> bool:
    """Whether data that may be a function of x, or of (t, x), are the second."""
    parameters = _positional(_parameters(source)) if callable(source) else []
    return sum(parameter.default is parameter.empty for parameter in parameters) == 2


def _parameters(function: Callable[..., Any]) -> list[Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except ValueError:  # NumPy's own functions have no signature.
        return [Parameter("arguments", Parameter.VAR_POSITIONAL)]


def _positional(parameters: Sequence[Parameter]) -> list[Parameter]:
    return [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def _named(parameters: Sequence[Parameter]) -> list[Parameter]:
    return [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


def _leading(
    parameters: Sequence[Parameter], what: str, offer: Offer, defined: Collection[str]
) -> str:
    """The variables that go by position, after checking that the function has places for them."""
    leading = offer.leading
    positional = _positional(parameters)
    for spare in positional[len(leading) :][: len(offer.optional)]:
        is_alias = spare.default is spare.empty and spare.name not in defined
        if is_alias or spare.name == offer.optional:
            leading += offer.optional
    wanted = f"The {what} must take the arguments ({', '.join(leading)})"
    takes_any = any(parameter.kind == parameter.VAR_POSITIONAL for parameter in parameters)
    for parameter, meaning in zip(positional, leading, strict=False):
        # One of our letters in another's place would get the wrong values.
        if parameter.name != meaning and parameter.name in [*"txmp", *leading]:
            raise InputError(f"{wanted}, in that order.")
        if parameter.name in offer.names and meaning in "mpv" and parameter.name != meaning:
            raise InputError(f"{wanted} before {parameter.name!r}.")
    if len(positional) < len(leading) and not takes_any:
        raise InputError(f"{wanted}.")
    return leading


def _refusal(name: str, what: str, offer: Offer, defined: Collection[str]) -> str:
    """Of an argument that has no default, and that the function cannot be given."""
    wanted = ", ".join(offer.leading + offer.optional)
    if name in ("t", "m"):
        return (
            f"The {what} takes {name!r}, which it cannot have. "
            f"Its leading arguments are ({wanted}), in that order."
        )
    if name in defined:
        return f"The {what} takes {name!r}, which it cannot have."
    if name == "u":
        hint = NO_U
    elif offer.names:
        hint = suggestion(name, offer.names)
    else:
        hint = f"It must take the arguments ({wanted}). Declare anything else in the Game."
    return f"The {what} takes {name!r}, which is no coupling or field. {hint}"


def _near_miss(name: str, names: Sequence[str]) -> str | None:
    lowered = {other.lower(): other for other in names}
    found = difflib.get_close_matches(name.lower(), lowered, n=1, cutoff=NEAR_MISS)
    return lowered[found[0]] if found else None
