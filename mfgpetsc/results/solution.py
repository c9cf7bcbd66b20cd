"""The result of a solve."""

from __future__ import annotations

import json
import os
from typing import TYPE_CHECKING, Any

from ..base.arrays import Array
from ..base.errors import InputError
from ..files.format import COORDINATES, POPULATIONS, SCALARS, unescaped
from ..files.record import Record
from ..problem.game import Game
from .pickling import HoldsGame
from .spectrum import PicardSpectrum

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution(HoldsGame):
    """An equilibrium with the record of how it was found. `solve` and `load` return one.

    Fields have the shape (steps + 1, nx[, ny[, nz]]), with no time axis if the game is stationary.
    Under MPI, call `save`, `plot` and `gather` on all ranks.
    """

    def __init__(self, record: Record, game: Game | None = None) -> None:
        self._record = record
        self.game = game
        # A game that comes with a file cannot be known to be the one that was solved.
        self._is_other_game = game is not None and record.comm is None

    @property
    def _whole(self) -> dict[str, Array] | None:
        return self._record.whole_fields

    def gather(self) -> Solution:
        """Copy the whole fields to every rank. `solve` does so by itself unless they are large."""
        self._record.gather()
        return self

    def _field(self, name: str) -> Array:
        if self._whole is None:
            raise RuntimeError(
                f"{name} is spread over the ranks. Use save() or plot(), or call gather() on all "
                "ranks to give each a whole copy."
            )
        return self._saved(self._whole, name)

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
        """The density."""
        return self._field("m")

    @property
    def drift(self) -> Array:
        """The agents' velocity during each step, of shape (steps, dim, nx, ...)."""
        return self._field("drift")

    @property
    def obstacle(self) -> Array | None:
        """True at the points inside obstacles; None if there are none."""
        return self._field("obstacle") > 0 if "obstacle" in self._record.fields else None

    @property
    def t(self) -> Array:
        return self._saved(self._record.tables, "t")

    @property
    def x(self) -> tuple[Array, ...]:
        """The grid points along each axis."""
        return tuple(self._record.tables[k] for k in COORDINATES if k in self._record.tables)

    @property
    def mass(self) -> Array:
        """∫ m at each time level."""
        return self._saved(self._record.tables, "mass")

    @property
    def outflow(self) -> Array:
        """The net mass that has left through exits and Dirichlet sides, by each time level."""
        return self._saved(self._record.tables, "outflow")

    @property
    def cost(self) -> Array:
        """∫ u m at each time level: the cost still to come. `cost[0]` is that of the game."""
        return self._saved(self._record.tables, "cost")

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
        return self._record.attributes.get("ergodic_constant")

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
        """Each population's own solution, with its u, m, drift, mass, outflow and cost."""
        root, found = self._record, {}
        for name in json.loads(root.attributes.get("populations", "[]")):
            own = root.groups[POPULATIONS].groups[name]
            found[name] = _PopulationView(root, own, self.game)
        return found  # type: ignore[return-value]

    @property
    def scalars(self) -> dict[str, Array]:
        """Each moment and price, with one value for each step, or one if the game is stationary."""
        group = self._record.groups.get(SCALARS)
        return {unescaped(name): values for name, values in group.tables.items()} if group else {}

    @property
    def prices(self) -> dict[str, Array]:
        return {k: self.scalars[k] for k in json.loads(self._record.attributes.get("prices", "[]"))}

    @property
    def attributes(self) -> dict[str, Any]:
        """The root attributes of the result file."""
        return dict(self._record.attributes)

    def exploitability(self) -> float:
        """What one agent could gain on average by deviating; zero at an exact equilibrium."""
        saved = self._record.attributes
        is_own = not self._is_other_game
        if is_own and "exploitability" in saved:
            return saved["exploitability"]
        from .analysis import exploitability

        gain = exploitability(*self._to_analyse())
        saved |= {"exploitability": gain} if is_own else {}
        return gain

    def picard_spectrum(self) -> PicardSpectrum:
        """The eigenvalues of the Picard map, linearised at this solution."""
        from .analysis import picard_spectrum

        return picard_spectrum(*self._to_analyse())

    def _to_analyse(self) -> tuple[Record, Game]:
        """With whole fields each rank works alone, so that one rank may ask without the rest."""
        if self.game is None:
            raise InputError("This needs the game, which a file does not hold: load(path, game).")
        record = self._record
        if self._whole is not None:
            record = Record(self._whole, record.tables, record.attributes, groups=record.groups)
        return record, self.game

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an HDF5 file, and an XDMF file beside it for ParaView."""
        from ..files.writing import write_record

        write_record(self._record, path, xdmf=True)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure | None:
        """Draw the solution: to a picture, to a .gif animation, or only for a notebook to show.

        Returns the figure on rank 0.
        """
        from .pictures import plot_record

        return plot_record(self._record, path)

    def __repr__(self) -> str:
        saved = self._record.attributes
        verdict = "converged" if self.converged else "NOT converged"
        return (
            f"<Solution of {saved['model']}, shape {self._record.shape_of('m')}, nu {self.nu:g}: "
            f"{verdict}, residual {self.residual:.1e}>"
        )


class _PopulationView(Solution):
    def __init__(self, root: Record, own: Record, game: Game | None) -> None:
        super().__init__(
            Record(
                own.fields,
                root.tables | own.tables,
                root.attributes | own.attributes,
                own.partition,
                own.comm,
            ),
            game,
        )
        self._record.attributes.pop("populations")


def load(path: str | os.PathLike[str], game: Game | None = None) -> Solution:
    """Read a result or a checkpoint. Its `game` is needed only for further analysis."""
    from ..files.reading import opened, read_record

    with opened(path) as file:
        return Solution(read_record(file), game)
