"""The tables in which a solve's attempts and their iterations are kept."""

import numpy as np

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
        ("blend", "f8"),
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
