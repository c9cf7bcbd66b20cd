"""Fast, verified mean field game equilibria with PETSc.

The names listed here, and the models in `mfgpetsc.apps`, are the whole public API.
"""

import os

__version__ = "0.3.0"

# Ranks already fill the cores. BLAS reads this when it loads, hence before the imports.
if any(name in os.environ for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK")):
    os.environ.setdefault("OMP_NUM_THREADS", "1")

from .api import continue_in, solve
from .app import run_app
from .base.errors import ConvergenceError, InputError
from .inputs.data import Data
from .problem.agents import Control, Population
from .problem.box import Box, Dirichlet, Exit
from .problem.couplings import Convolution, Moment, Price
from .problem.game import Game
from .results.solution import Solution, load
from .results.transitions import transition
from .runtime.aborting import abort_on_uncaught_errors as _abort_on_uncaught_errors

# A script may start MPI itself, and fail on one rank, long before its first solve.
_abort_on_uncaught_errors()

__all__ = [
    "Box",
    "Control",
    "ConvergenceError",
    "Convolution",
    "Data",
    "Dirichlet",
    "Exit",
    "Game",
    "InputError",
    "Moment",
    "Population",
    "Price",
    "Solution",
    "continue_in",
    "load",
    "run_app",
    "solve",
    "transition",
]
