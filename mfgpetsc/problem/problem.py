"""A game made ready for the scheme: its files read, its functions bound and examined."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from ..base.arrays import Array
from ..base.errors import InputError
from .functions import Differentiable, NamedCall
from .game import Game, target_mesh, viscosities
from .sampling import sampler


class Problem:
    """Everything about a game that does not depend on the grid in use."""

    def __init__(self, game: Game, parameters: Mapping[str, object] | None = None) -> None:
        self.game = game
        # The values from which a model made the game, for the record.
        self.parameters = dict(parameters or {})
        self.mesh = mesh = target_mesh(game)
        self.viscosities = viscosities(game)
        self.initial = sampler(game.initial, mesh, "initial density", "density")
        self.fields = {
            name: sampler(source, mesh, f"field {name!r}", "number")
            for name, source in game.fields.items()
        }
        self.obstacle: Callable[[Array], Array] | None = None
        if game.box.obstacle is not None:
            self.obstacle = sampler(game.box.obstacle, mesh, "obstacle mask", "mask")
        terminal = game.terminal
        if not callable(terminal):
            terminal = sampler(terminal, mesh, "terminal cost", "number")
        self.hamiltonian = self._bind(game.hamiltonian, game.derivatives, "Hamiltonian", "txmp")
        self.terminal = self._bind(terminal, game.terminal_derivatives, "terminal cost", "xm")
        for name in (*game.couplings, *game.fields):
            if not (self.hamiltonian.value.takes(name) or self.terminal.value.takes(name)):
                raise InputError(
                    f"Neither H nor g has an argument {name!r}, which the Game offers."
                )
        # The names through which H and g see the population.
        self.densities = ("m", *game.couplings)
        # Set by `examine`. A quadratic H keeps the Jacobian to nearest neighbours.
        self.quadratic = False
        # Also set by `examine`: a cost such as log m has no useful tangent where m is tiny.
        self.steep_at_zero = False
        # Set by the solver for the Lax-Friedrichs Hamiltonian; None selects Godunov's.
        self.lax_friedrichs_speed: float | None = None

    @property
    def nu(self) -> float:
        """The one number that stands for the viscosity: the largest of the axes."""
        return max(self.viscosities)

    def viscosities_at(self, nu: float) -> tuple[float, ...]:
        """Each axis's viscosity when continuation has brought the largest to `nu`."""
        if nu == self.nu:
            return self.viscosities
        return tuple(max(target + nu - self.nu, 0.0) for target in self.viscosities)

    def _bind(
        self, value: Callable, derivatives: Callable | None, label: str, leading: str
    ) -> Differentiable:
        names = [*self.game.couplings, *self.game.fields]
        by_hand = derivatives and NamedCall(
            derivatives, f"derivative of the {label}", leading, names
        )
        return Differentiable(NamedCall(value, label, leading, names), by_hand)
