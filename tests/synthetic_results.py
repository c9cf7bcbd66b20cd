"""Plausible result files, made without solving anything."""

import h5py
import numpy as np

HISTORY_ROW = np.dtype(
    [
        ("method", "S8"),
        ("nu", "f8"),
        ("theta", "f8"),
        ("iterations", "i4"),
        ("linear_iterations", "i4"),
        ("converged", "?"),
        ("residual", "f8"),
        ("seconds", "f8"),
        *((name, "i4") for name in ("nx", "ny", "nz", "nt")),
    ]
)
ITERATE_ROW = np.dtype(
    [
        ("attempt", "i4"),
        ("iteration", "i4"),
        ("residual", "f8"),
        ("change_u", "f8"),
        ("change_m", "f8"),
        ("inner_iterations", "i4"),
    ]
)
# No two axes are alike, so that a transposed or mirrored field shows.
BOUNDS = ((-1.0, 2.0), (0.0, 2.0), (3.0, 4.5))
START, GOAL = (-0.3, 0.5, 3.4), (1.3, 1.4, 4.0)
HORIZON = 2.0


def density(time, *position):
    """A crowd that walks from START to GOAL and spreads on the way."""
    progress = time / HORIZON
    width = 0.2 + 0.15 * progress
    values = 1.0
    for along, start, goal in zip(position, START, GOAL, strict=False):
        offset = along - start - progress * (goal - start)
        values = values * np.exp(-0.5 * (offset / width) ** 2) / (width * np.sqrt(2 * np.pi))
    return values


def value(time, *position):
    """A bowl around GOAL that steepens with time."""
    distance = sum((along - goal) ** 2 for along, goal in zip(position, GOAL, strict=False))
    return distance / (1 + HORIZON - time) + 0.4 * (HORIZON - time)


def attempt(method, nu, residuals, converged=True, points=24):
    """One entry for the `attempts` of `write_result`."""
    return method, nu, list(residuals), converged, points


HYBRID_RUN = (
    attempt("picard", 0.5, 3 * 0.55 ** np.arange(9)),
    attempt("newton", 0.1, [0.8, 2.0, 30.0, np.inf], converged=False),
    attempt("newton", 0.2, [0.4, 0.05, 1e-3, 6e-7]),
    attempt("newton", 0.1, [0.6, 0.2, 0.01, 4e-5, 3e-9], points=48),
)


def write_result(
    path, points=(12, 8), steps=4, *, obstacle=False, attempts=HYBRID_RUN, drift=True, **attributes
):
    """Write a result with `points` per axis; `steps=None` makes it stationary."""
    axes = [np.linspace(*bounds, n) for bounds, n in zip(BOUNDS, points, strict=False)]
    position = np.meshgrid(*axes, indexing="ij")
    walls = obstacle & (np.abs(position[0] - 0.5) < 0.2)
    if len(points) > 1:
        walls &= position[1] < 0.7
    times = [HORIZON] if steps is None else np.linspace(0, HORIZON, steps + 1)
    levels = 0 if steps is None else slice(None)
    with h5py.File(path, "w") as file:
        for name, axis in zip("xyz", axes, strict=False):
            file[name] = axis
        for name, field in (("u", value), ("m", density)):
            file[name] = np.array([np.where(walls, 0, field(t, *position)) for t in times])[levels]
        if steps is not None:
            file["t"] = times
        if obstacle:
            file["obstacle"] = walls.astype(np.uint8)
        if drift:
            heading = np.array([goal - along for along, goal in zip(position, GOAL, strict=False)])
            file["drift"] = heading if steps is None else [heading] * steps
        file["history"], file["iterates"] = _tables(attempts, len(points), steps or 0)
        defaults = {"converged": True, "residual": 3e-9, "nu": 0.1, "model": "doublewell"}
        file.attrs.update({"format_version": 1} | defaults | attributes)
    return path


def _tables(attempts, dimension, steps):
    history, iterates = [], []
    for index, (method, nu, residuals, converged, points) in enumerate(attempts):
        theta = 0.5 if method == "picard" else np.nan
        grid = [points] * dimension + [1] * (3 - dimension)
        last = residuals[-1] if residuals else np.nan
        history.append((method, nu, theta, len(residuals), 0, converged, last, 0.1, *grid, steps))
        iterates += [(index, k, residual, 0, 0, 0) for k, residual in enumerate(residuals)]
    return np.array(history, HISTORY_ROW), np.array(iterates, ITERATE_ROW)
