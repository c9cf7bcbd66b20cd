"""Space-time multigrid as the preconditioner of Newton's method."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

from ..base.arrays import Array
from ..grid.compiled_matrix import CompiledMatrix
from ..grid.system import System
from ..runtime import database
from ..scheme.stencil import Stencil
from .coarsest import CoarsestFactors
from .cycle import VCycle
from .pcmg import CompiledLevels, PetscLevels


def asks_for_pcmg(options: Iterable[str]) -> bool:
    return any(name == "pc_type" or name.startswith(("mg_", "pc_mg_")) for name in options)


class Multigrid:
    """Through PCMG, on PETSc's own matrices of the given kind."""

    def __init__(self, system: System, kind: str, coarsest: int) -> None:
        self.system = system
        self.kind = kind
        self.coarsest = coarsest

    @functools.cached_property
    def levels(self) -> PetscLevels | VCycle:
        return PetscLevels(self.system, self.kind, self.coarsest)

    def attach(self, pc: Any) -> None:
        """Call this before the PC reads its options."""
        self.pc = pc
        self.levels.attach(pc)

    def add(self, stencil: Stencil) -> None:
        """Take the fine operator's rows on the next slab."""
        self.levels.add(stencil)

    def update(self) -> None:
        """Rebuild the coarse operators, once the fine one is complete."""
        self.levels.update()

    def keep_smoothers(self, keep: bool) -> None:
        """Whether the finest level goes on with its factorisation when its matrix changes."""
        self.levels.keep_smoothers(keep)

    def coarsest_numbers(self) -> Array:
        """Each local point's global number on the coarsest level; −1 if it holds data."""
        return self.levels.coarsest_numbers()

    def coarsest_factors(self) -> CoarsestFactors:
        """Collective. They solve for (fields, nodes, points, right-hand sides) on every rank."""
        return self.levels.coarsest_factors()

    def destroy(self) -> None:
        self.pc.destroy()
        if "levels" in vars(self):
            self.levels.destroy()


class CompiledMultigrid(Multigrid):
    """On the compiled kernels' matrices: our own V-cycle, unless there are options for PCMG.

    The levels are built at their first use, when the solver's own options are in force too.
    """

    def __init__(self, system: System, fine: CompiledMatrix, coarsest: int) -> None:
        super().__init__(system, "stencil", coarsest)
        self.fine = fine

    @functools.cached_property
    def levels(self) -> PetscLevels | VCycle:
        kind = CompiledLevels if asks_for_pcmg(database.current()) else VCycle
        levels = kind(self.system, self.fine, self.coarsest)
        self.pc.setType("none")  # Drops what -pc_type mg has made before there were levels.
        levels.attach(self.pc)
        self.pc.setFromOptions()
        return levels

    def attach(self, pc: Any) -> None:
        self.pc = pc
        pc.setType("none")

    def add(self, stencil: Stencil) -> None:
        """The kernels coarsen the fine matrix itself, so no slab has to wait for other ranks."""
