"""Make a `Problem` of a `Game`: read its data, and say what each of its functions may take."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.errors import InputError
from .agents import Control, Population
from .binding import Binder, Offer, needs_time
from .box import Dirichlet, Exit, Side, misleading_keys
from .couplings import Convolution, Moment
from .expressions import Expression, component
from .functions import Differentiable
from .game import Game, controls_of, populations_of, sides_of, target_mesh, viscosities_of
from .legendre import Choice
from .problem import Agents, Problem, Transition
from .sampling import Kind, Sampler, sampler


def bound(game: Game, order: int = 1, **more: Any) -> Problem:
    """The problem, before its traits are known. `more` sets further fields."""
    binding = _GameBinding(game, order)
    populations = [binding.agents(*pair) for pair in populations_of(game).items()]
    problem = Problem(
        game=game,
        mesh=binding.mesh,
        populations=tuple(populations),
        fields=binding.fields,
        obstacle=binding.data(game.box.obstacle, "obstacle mask", "mask"),
        weights=binding.weights(),
        excess=binding.excess(),
        doubts=tuple(binding.doubts()),
        **more,
    )
    _require_use(problem, binding.binder.used)
    return problem


class _GameBinding:
    def __init__(self, game: Game, order: int) -> None:
        self.game = game
        self.mesh = target_mesh(game, order)
        self.names = [*game.couplings, *game.fields, *game.prices, *game.populations]
        self.binder = Binder(self.names)
        self.fields = {name: self._field(name, data) for name, data in game.fields.items()}
        self.steady_fields = [name for name, data in self.fields.items() if not data.varies_in_time]

    def _field(self, name: str, source: Any) -> Sampler:
        what = f"field {name!r}"
        if callable(source):
            self.binder.bind(source, what, Offer("tx" if needs_time(source) else "x"))
        return sampler(source, self.mesh, what, "number")

    def _reading_fields(self, function: Expression, time: float = 0.0) -> Expression:
        """The function, which looks up the fields that it names at its own t and x."""
        names = [name for name in self.fields if name in function.keywords]

        def evaluate(variables: Mapping[Any, Any]) -> Any:
            t = variables["t"] if function.takes("t") else np.array(time)
            fields = {name: self.fields[name].at(t, variables["x"]) for name in names}
            return function({**variables, **fields})

        arguments = function.arguments.difference(names)
        return replace(function, evaluate=evaluate, arguments=arguments) if names else function

    def _of_place(self, source: Any, what: str, leading: str, time: float | None = None) -> Any:
        """Data as a plain function of x, or of (t, x). A number, an array or a file stays as it is.

        A function of x sees the fields at `time`. Without one, it sees those that never change.
        """
        if not callable(source):
            return source
        has_time = "t" in leading or time is not None
        offer = Offer(leading, list(self.fields) if has_time else self.steady_fields)
        function = self._reading_fields(self.binder.bind(source, what, offer), time or 0.0)
        return lambda *values: function(dict(zip(leading, values, strict=True)))

    def data(self, source: Any, what: str, kind: Kind, time: float | None = None) -> Any:
        if source is None:
            return None
        return sampler(self._of_place(source, what, "x", time), self.mesh, what, kind)

    def weights(self) -> dict[str, Expression]:
        """Those of the moments. A kernel sees only a displacement, so it takes nothing by name."""
        weights = {}
        names = [name for name in (*self.steady_fields, *self.game.prices) if name != "v"]
        offer = Offer("x", names, optional="v")
        for name, coupling in self.game.couplings.items():
            if isinstance(coupling, Convolution):
                self.binder.bind(coupling.kernel, f"kernel of {name!r}", Offer("x"))
            else:
                weight = self.binder.bind(coupling.weight, f"weight of {name!r}", offer)
                weights[name] = self._reading_fields(weight)
        return weights

    def excess(self) -> dict[str, Expression]:
        moments = [k for k, c in self.game.couplings.items() if isinstance(c, Moment)]
        offer = Offer("", ["t", *moments, *self.game.prices])
        # A price that only its own excess takes is of no use, so these are not counted as uses.
        binder = replace(self.binder, used=set())
        return {
            name: binder.bind(price.excess, f"excess of the price {name!r}", offer)
            for name, price in self.game.prices.items()
        }

    def doubts(self) -> list[str]:
        boundaries = [self.game.box.boundary, *(p.boundary for p in self.game.populations.values())]
        names = self.game.box.axis_names
        return self.binder.doubts + [text for b in boundaries for text in misleading_keys(b, names)]

    def agents(self, name: str, stated: Population) -> Agents:
        game = self.game
        dim = self.mesh.dim
        of = f" of {name!r}" if name else ""
        hamiltonian = None
        if stated.hamiltonian:
            by_hand = game.derivatives if stated.hamiltonian is game.hamiltonian else None
            offer = Offer("txmp", self.names, is_cost=True)
            hamiltonian = self._cost(stated.hamiltonian, by_hand, "Hamiltonian" + of, offer)
        drift = self._rate(stated.drift, "drift" + of)
        choices = [self._choice(own, of) if own else None for own in controls_of(stated)]
        return Agents(
            name=name,
            sides=tuple(
                (self._side(low), self._side(high)) for low, high in sides_of(game, stated)
            ),
            hamiltonian=hamiltonian,
            choices=tuple(choices),
            drift=tuple(component(drift, axis, dim, "drift") for axis in range(dim) if drift),
            viscosities=tuple(
                self._viscosity(nu, axis, of) for axis, nu in enumerate(viscosities_of(stated, dim))
            ),
            discount=float(stated.discount or 0.0),
            initial=self.data(stated.initial, "initial density" + of, "density", time=0.0),
            mass=stated.mass,
            terminal=self._terminal(stated, "terminal cost" + of),
            target=self.data(stated.target, "target density" + of, "density", game.horizon),
            source=self._rate(stated.source, "source" + of),
            transitions=tuple(self._transitions(name, stated, of)),
        )

    def _transitions(self, name: str, stated: Population, of: str) -> Iterator[Transition]:
        order = list(populations_of(self.game))
        rates = {to: rate for (start, to), rate in self.game.switching.items() if start == name}
        for number, (to, rate) in enumerate(rates.items(), start=1):
            bound = self._rate(rate, "switching rate" + of)
            yield Transition(f"switching rate {number}", bound, order.index(to))
        if stated.death is not None:
            rate = self._rate(stated.death, "rate of death" + of)
            cost = self._rate(stated.death_cost, "death cost" + of)
            yield Transition("rate of death", rate, None, cost, "death cost")

    def _rate(self, source: Any, what: str) -> Any:
        """A function of (t, x) and of anything that agents see, or None."""
        if source is None:
            return None
        return self.binder.bind(source, what, Offer("tx", ["m", *self.names]))

    def _cost(self, function: Any, by_hand: Any, what: str, offer: Offer) -> Differentiable:
        given = by_hand and self.binder.bind(by_hand, f"derivative of the {what}", offer)
        return Differentiable(self.binder.bind(function, what, offer), given)

    def _terminal(self, stated: Population, what: str) -> Differentiable:
        if not callable(stated.terminal):
            data = self.data(stated.terminal, what, "number")
            return Differentiable(
                Expression(lambda at: data(at["x"]), frozenset("x"), function=data)
            )
        is_shared = stated.terminal is self.game.terminal
        by_hand = self.game.terminal_derivatives if is_shared else None
        return self._cost(stated.terminal, by_hand, what, Offer("x", self.names, "m", is_cost=True))

    def _choice(self, control: Control, of: str) -> Choice:
        offer = Offer("txmv", self.names, is_cost=True)
        return Choice(
            self._cost(control.cost, None, "running cost" + of, offer),
            Differentiable(self._rate(control.lower, "lower bound" + of)),
            Differentiable(self._rate(control.upper, "upper bound" + of)),
        )

    def _side(self, side: Side) -> Side:
        if isinstance(side, Dirichlet):
            u = self._of_place(side.u, "Dirichlet value u", "tx")
            return Dirichlet(u, self._of_place(side.m, "Dirichlet value m", "tx"))
        if isinstance(side, Exit):
            where = self._of_place(side.where, "`where` of an exit", "x")
            return Exit(where, self._of_place(side.cost, "exit cost", "tx"))
        return side

    def _viscosity(self, source: Any, axis: int, of: str) -> Expression:
        """A function may give one value for all axes, or a list with one for each."""
        dim = self.mesh.dim
        offer = Offer("tx", list(self.fields))
        nu = self._reading_fields(self.binder.bind(source, "viscosity" + of, offer))

        def evaluate(variables: Mapping[Any, Any]) -> Any:
            values = nu(variables)
            t = variables["t"]
            x = variables["x"]
            is_stack = np.ndim(x) > 2 and getattr(values, "shape", ()) == x.shape
            if is_stack and t.shape[0] == dim and nu.takes("t"):
                # As many times as axes: a stack keeps its shape at a single time.
                is_stack = np.shape(nu({**variables, "t": t[:1]})) == values.shape
            if not (isinstance(values, tuple | list) or is_stack):
                return values
            return component(Expression(lambda _: values), axis, dim, "viscosity")(variables)

        return replace(nu, evaluate=evaluate)


def _require_use(problem: Problem, used: set[str]) -> None:
    game = problem.game
    for name in (*game.couplings, *game.fields, *game.prices):
        if name in used or any(e.takes(name) for own, e in problem.excess.items() if own != name):
            continue
        if name in game.prices:
            raise InputError(
                f"Nothing depends on the price {name!r}, so it cannot clear a market. Name it as "
                "an argument of a cost, a bound, the drift or the Hamiltonian."
            )
        raise InputError(
            f"Neither H nor g has an argument {name!r}, which the Game offers, and no other "
            f"function has either. {' '.join(problem.doubts)}".strip()
        )
    for name, excess in problem.excess.items():
        if not excess.arguments - {"t"}:
            raise InputError(f"The excess of the price {name!r} must take a moment or a price.")
