"""The result of a solve."""

from __future__ import annotations

import copy
import json
import math
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..files.record import Record
from ..files.view import ResultView, door_outflows, whole_fields
from ..problem.game import Game
from ..problem.mesh import stacked_grid
from ..problem.sampling import Formula
from .pickling import HoldsGame
from .spectrum import PicardSpectrum

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

    from .paths import Paths


class Solution(HoldsGame):
    """An equilibrium with the record of how it was found. `solve` and `load` return one.

    Fields have the shape (steps + 1, nx[, ny[, nz]]), with no time axis if the game is stationary.
    Under MPI, call `save`, `plot` and `gather` on all ranks.
    """

    # Set in the solutions that `populations` gives, which share the record of the whole game.
    _population: str | None = None

    def __init__(self, record: Record, game: Game | None = None) -> None:
        self._record = record
        self.game = game
        # A game that comes with a file cannot be known to be the one that was solved.
        self._is_other_game = game is not None and record.comm is None

    @property
    def _view(self) -> ResultView:
        return ResultView(self._record)

    @property
    def _own(self) -> Record:
        """The part of the record with this solution's u, m and mass."""
        return self._view.part(self._population)

    def _require_whole_game(self, method: str) -> None:
        if self._population is not None:
            raise InputError(
                f"{method}() concerns the whole game, not the population {self._population!r} "
                "alone. Call it on the solution that the population came from."
            )

    def gather(self) -> Solution:
        """Copy the whole fields to every rank. `solve` does so by itself unless they are large."""
        self._record.gather()
        return self

    def _field(self, name: str) -> Array:
        if name in ("u", "drift") and self.populations:
            raise AttributeError(
                f"Each population has its own {name}. Use solution.populations[NAME].{name}, with "
                f"one of the names {', '.join(self.populations)}."
            )
        return self._saved(whole_fields(self._own, name), name)

    @staticmethod
    def _saved(items: dict[str, Any], name: str) -> Any:
        if name not in items:
            raise AttributeError(f"This solution has no {name}: it is stationary or a checkpoint.")
        return items[name]

    @property
    def u(self) -> Array:
        """The value function; 0 inside obstacles."""
        return self._field("u")

    @property
    def m(self) -> Array:
        """The density; that of all populations together, if there are several."""
        return self._field("m")

    @property
    def drift(self) -> Array:
        """The agents' velocity during each step, of shape (steps, dim, nx, ...)."""
        return self._field("drift")

    @property
    def obstacle(self) -> Array | None:
        """True at the points inside obstacles; None if there are none."""
        return self._view.obstacle

    @property
    def t(self) -> Array:
        return self._saved(self._record.tables, "t")

    @property
    def x(self) -> tuple[Array, ...]:
        """The grid points along each axis."""
        return self._view.points

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the axes: those given to the Box, or x, y and z."""
        return self._view.axes

    @property
    def cell_volume(self) -> float:
        """The product of the grid's spacings."""
        return math.prod(float(np.ptp(points)) / (len(points) - 1) for points in self.x)

    def mean(self, function: Callable[..., Any]) -> Array:
        """∫ f m / ∫ m at each time level, for a function f(x) or f(t, x); NaN where no one is."""
        if not callable(function):
            raise InputError(f"mean() takes a function of x or of (t, x), not {function!r}.")
        times = self._view.times
        values = Formula(function, "function given to mean()", "number")(
            stacked_grid(self.x), times
        )
        masses = self.m * self._view.cell_shares
        space = tuple(range(-len(self.x), 0))
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.atleast_1d((values * masses).sum(axis=space) / masses.sum(axis=space))

    @property
    def mass(self) -> Array:
        """∫ m at each time level."""
        return self._saved(self._own.tables, "mass")

    @property
    def outflow(self) -> Array:
        """The net mass that has left through exits and Dirichlet sides, by each time level."""
        return self._saved(self._own.tables, "outflow")

    @property
    def doors(self) -> dict[str, Array]:
        """The outflow of each opening, under a name such as "x+", or "x+ 2" for a side's second."""
        return door_outflows(self._own)

    @property
    def cost(self) -> Array:
        """∫ u m at each time level: the cost still to come. `cost[0]` is that of the game."""
        return self._saved(self._own.tables, "cost")

    @property
    def social_cost(self) -> float:
        """What all agents pay together; in an ergodic game, in a unit of time."""
        if "social_cost" in self._own.attributes:
            return float(self._own.attributes["social_cost"])
        # Version 0.1 did not save it, and had no planner, target or source to make it differ.
        constant = self.ergodic_constant
        return float(self.cost[0] if constant is None else constant * self.mass[0])

    @property
    def estimated_cost_error(self) -> float | None:
        """The absolute grid error of the whole game's social cost; None if it is not known."""
        return self._estimate("estimated_cost_error")

    @property
    def estimated_density_error(self) -> float | None:
        """The relative L¹ grid error of the whole game's final density; None if it is not known."""
        return self._estimate("estimated_density_error")

    @property
    def estimated_path_error(self) -> float | None:
        """The same at the time when it is largest."""
        return self._estimate("estimated_path_error")

    @property
    def estimated_price_errors(self) -> dict[str, float] | None:
        """Each price's largest absolute grid error; None if they are not known."""
        return self._estimate("estimated_price_errors", json.loads)

    def _estimate(self, name: str, read: Callable[[Any], Any] = float) -> Any:
        saved = self._record.attributes
        return None if name not in saved or saved.get("estimate_doubt") else read(saved[name])

    @property
    def history(self) -> Array:
        """A structured array with one row for each attempt."""
        return self._record.tables["history"]

    @property
    def iterates(self) -> Array:
        """A structured array with one row for each iteration of each attempt."""
        return self._saved(self._record.tables, "iterates")

    @property
    def converged(self) -> bool:
        return bool(self._record.attributes["converged"])

    @property
    def residual(self) -> float:
        return float(self._record.attributes["residual"])

    @property
    def nu(self) -> float:
        """The viscosity that u and m belong to; the largest, if the axes differ."""
        return float(self._record.attributes["nu"])

    @property
    def ergodic_constant(self) -> float | None:
        return self._own.attributes.get("ergodic_constant")

    @property
    def errors(self) -> dict[str, float]:
        """The largest errors at mid-horizon, if the game has an `exact` solution."""
        items = self._record.attributes.items()
        return {k.removeprefix("error_"): v for k, v in items if k.startswith("error_")}

    @property
    def warnings(self) -> list[str]:
        """What the run warned of, in order."""
        return json.loads(self._record.attributes.get("warnings", "[]"))

    @property
    def populations(self) -> dict[str, Solution]:
        """Each population's own solution, with its u, m, drift, mass, cost, outflow and doors."""
        names = [] if self._population else self._view.names
        views = {name: copy.copy(self) for name in names}
        for name, view in views.items():
            view._population = name
        return views

    @property
    def prices(self) -> dict[str, Array]:
        """Each price during each step; one value if the game is stationary."""
        return self._view.prices

    @property
    def couplings(self) -> dict[str, Array]:
        """What agents saw during each step: a number for a moment, a field for a convolution."""
        return self._view.moments | self._view.convolutions

    @property
    def attributes(self) -> dict[str, Any]:
        """The root attributes of the result file, with a population's own in their place."""
        return self._record.attributes | self._own.attributes

    def to_xarray(self) -> Dataset:
        """The fields and series with named axes. It needs the extra `mfgpetsc[xarray]`."""
        from .labelled import labelled

        return labelled(self._view, self._population)

    def paths(
        self, count: int, seed: int = 0, *, substeps: int = 10, duration: float | None = None
    ) -> Paths:
        """Follow `count` agents, drawn from the initial density, as they play the equilibrium.

        seed: the same seed gives the same paths, on every rank.
        substeps: the number of Euler-Maruyama steps in each time step.
        duration: how long to follow them in a stationary game. It is cut into 100 time steps.
        """
        self._require_whole_game("paths")
        from .paths import sample_paths

        with np.errstate(all="ignore"):
            return sample_paths(*self._to_analyse(), count, seed, substeps, duration)

    def exploitability(self) -> float:
        """What one agent could gain on average by deviating; zero at an exact equilibrium."""
        self._require_whole_game("exploitability")
        saved = self._record.attributes
        is_own = not self._is_other_game
        if is_own and "exploitability" in saved:
            return saved["exploitability"]
        from .analysis import exploitability

        gain = exploitability(*self._to_analyse())
        if is_own:
            saved["exploitability"] = gain
        return gain

    def picard_spectrum(self) -> PicardSpectrum:
        """The eigenvalues of the Picard map, linearised at this solution."""
        self._require_whole_game("picard_spectrum")
        from .analysis import picard_spectrum

        return picard_spectrum(*self._to_analyse())

    def _to_analyse(self) -> tuple[ResultView, Game]:
        """With whole fields each rank works alone, so that one rank may ask without the rest."""
        if self.game is None:
            raise InputError("This needs the game, which a file does not hold: load(path, game).")
        record = self._record
        if record.whole_fields is not None:
            record = record.alone()
        return ResultView(record), self.game

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an HDF5 file, and an XDMF file beside it for ParaView."""
        self._require_whole_game("save")
        from ..files.writing import write_record

        write_record(self._record, path, xdmf=True)

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, paths: Paths | None = None
    ) -> Figure | None:
        """Draw the solution: to a picture, to a .gif animation, or only for a notebook to show.

        paths: agents to draw on the density, from `paths()`.

        Returns the figure on rank 0.
        """
        self._require_whole_game("plot")
        from .pictures import plot_record

        return plot_record(self._record, path, paths)

    def __repr__(self) -> str:
        name = self._record.attributes["model"]
        name += f", population {self._population}" if self._population else ""
        verdict = "converged" if self.converged else "NOT converged"
        return (
            f"<Solution of {name}, shape {self._record.shape_of('m')}, nu {self.nu:g}: "
            f"{verdict}, residual {self.residual:.1e}>"
        )


def load(path: str | os.PathLike[str], game: Game | None = None) -> Solution:
    """Read a result or a checkpoint. Its `game` is needed only for further analysis."""
    from ..files.reading import opened, read_record

    with opened(path) as file:
        return Solution(read_record(file), game)
