"""What Newton tries after each kind of trouble, in order. The manual has the same table."""

from __future__ import annotations

from enum import StrEnum


class Trouble(StrEnum):
    SLOW_MULTIGRID = "multigrid is slow, and no cost is local"
    ATTRACTION = "a solve fails in a game that is not monotone"
    LINEAR_SOLVE = "a linear solve fails"
    FIRST_SOLVE = "the first solve on a grid fails"
    STEP_IN_VISCOSITY = "even short steps in the viscosity fail"
    STEP_IN_ORDER = "even short steps from order 1 to order 2 fail"
    STEP_IN_SMOOTHING = "even short steps towards a linear cost fail"


class Remedy(StrEnum):
    STRONGER_SMOOTHING = "stronger smoothing"
    SWEEP_PRECONDITIONER = "the sweep preconditioner"
    DIRECT_SOLVER = "a direct solver"
    DESCENT = "updates that leave out attraction"
    FIRST_ORDER = "order 1 first"
    PRICE_SEARCH = "a search for the prices"
    PSEUDO_TRANSIENT = "damped updates"
    LINE_SEARCH = "a line search"
    HIGHER_VISCOSITY = "a higher viscosity"
    WEAKER_COUPLING = "continuation in the coupling strength"


FALLBACKS = {
    Trouble.SLOW_MULTIGRID: (Remedy.SWEEP_PRECONDITIONER,),
    Trouble.ATTRACTION: (Remedy.DESCENT,),
    Trouble.LINEAR_SOLVE: (
        Remedy.STRONGER_SMOOTHING,
        Remedy.SWEEP_PRECONDITIONER,
        Remedy.DIRECT_SOLVER,
    ),
    Trouble.FIRST_SOLVE: (
        Remedy.FIRST_ORDER,
        Remedy.PRICE_SEARCH,
        Remedy.PSEUDO_TRANSIENT,
        Remedy.HIGHER_VISCOSITY,
        Remedy.WEAKER_COUPLING,
    ),
    Trouble.STEP_IN_VISCOSITY: (
        Remedy.PSEUDO_TRANSIENT,
        Remedy.LINE_SEARCH,
        Remedy.WEAKER_COUPLING,
    ),
    Trouble.STEP_IN_ORDER: (Remedy.PSEUDO_TRANSIENT,),
    Trouble.STEP_IN_SMOOTHING: (Remedy.PSEUDO_TRANSIENT,),
}
