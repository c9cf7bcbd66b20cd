"""The result file's format: its version and its tables."""

from __future__ import annotations

import numpy as np

FORMAT_VERSION = 1

# The datasets that are spread over the ranks. Their last axes are space.
FIELDS = ("u", "m", "drift", "obstacle")
COORDINATES = ("x", "y", "z")
# The group in which a checkpoint keeps the iterate that a signal cut short.
UNFINISHED = "unfinished"
# The stopping rules that may leave a large residual, and what each looks at.
PAPER_RULES = {"scaled_residual": "dt times the residual", "change": "the relative change"}

HISTORY = np.dtype(
    [
        ("method", "S8"),
        ("nu", "f8"),
        ("theta", "f8"),
        ("iterations", "i8"),
        ("linear_iterations", "i8"),
        ("converged", "?"),
        ("residual", "f8"),
        ("seconds", "f8"),
        ("nx", "i8"),
        ("ny", "i8"),
        ("nz", "i8"),
        ("nt", "i8"),
        ("strength", "f8"),
        ("parameter", "f8"),
        ("phase", "S24"),
        ("rule", "S16"),
    ]
)

ITERATES = np.dtype(
    [
        ("attempt", "i8"),
        ("iteration", "i8"),
        ("residual", "f8"),
        ("change_u", "f8"),
        ("change_m", "f8"),
        ("inner_iterations", "i8"),
    ]
)
