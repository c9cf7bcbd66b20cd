"""Take a result or a checkpoint as the start of a new solve."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..grid.transfer import Source
from ..inputs.hdf5_opening import open_hdf5
from ..problem.problem import Problem
from ..runtime.parallel import Comm, collectively
from .identity import require_fit, saved_mesh, saved_regime, saved_scalars
from .reading import opened, read_record
from .view import ResultView

LABEL = "-mfg_restart"


@dataclass(frozen=True)
class Restart:
    """`unfinished` is the iterate that a signal cut short. `theta` is None after Newton."""

    source: Source
    unfinished: Source | None
    is_finished: bool
    theta: float | None
    attributes: dict[str, Any]

    def differences(self, problem: Problem) -> list[str]:
        """The model parameters that had other values. The state is then only a guess."""
        saved = json.loads(self.attributes.get("parameters", "{}"))
        present = json.loads(json.dumps(problem.parameters, default=str))
        return [f"{k} was {saved.get(k)}" for k, value in present.items() if saved.get(k) != value]


def saved_value(path: str, comm: Comm) -> float | None:
    """Where a continuation in a parameter stood when the file was written."""
    with collectively(comm), opened(path, LABEL) as file:
        history = file["history"][()]
    values = history["parameter"][history["converged"]]
    return float(values[-1]) if len(values) and np.isfinite(values[-1]) else None


def read_restart(path: str, problem: Problem, comm: Comm) -> Restart:
    """Each rank will read only the block that it needs. Collective."""
    with collectively(comm):
        with opened(path, LABEL):
            # The file stays open while its sources live, since a checkpoint may replace it.
            file = open_hdf5(path)
            view = ResultView(read_record(file, leaves_fields=True))
        require_fit(f"{LABEL} {path}", view.attributes, problem.game)
        source = _source(view, file, path, problem, comm)
        cut_short = view.unfinished
        unfinished = _source(cut_short, file, path, problem, comm) if cut_short else None
    history = view.record.tables["history"]
    rows = history[history["converged"]] if history["converged"].any() else history
    by_picard = len(rows) and rows[-1]["method"] == b"picard"
    theta = float(rows[-1]["theta"]) if by_picard else None
    is_finished = bool(view.attributes.get("stop_rule"))
    return Restart(source, unfinished, is_finished, theta, view.attributes)


def _source(view: ResultView, file: Any, path: str, problem: Problem, comm: Comm) -> Source:
    mesh = saved_mesh(view, problem.game)
    fields = view.record.fields
    if fields["m"].shape[-mesh.dim :] != mesh.shape:
        raise InputError(f"{LABEL} {path} is damaged: /u does not match its cell counts.")

    def fetch(indices: Sequence[Array]) -> tuple[Array, Array, Array]:
        assert file, "the file must still be open"
        with collectively(comm):
            u = np.array([_block(path, own, indices) for own in view.at_nodes("u")], order="F")
            m = np.array([_block(path, own, indices) for own in view.at_nodes("m")], order="F")
            if (m < -1e-6 * np.abs(m).max()).any() and view.attributes.get("converged"):
                raise InputError(f"{LABEL} {path} is damaged: /m is negative.")
            present = np.ones(u.shape[2:])
            if "obstacle" in fields:
                present -= _block(path, fields["obstacle"], indices)[0]
        return u, np.maximum(m, 0.0), present

    return Source(mesh, saved_regime(view), saved_scalars(view, problem), fetch)


def _block(path: str, dataset: Any, indices: Sequence[Array]) -> Array:
    """The values at these points, a time level at a time: a periodic block can span an axis."""
    box = tuple(slice(index.min(), index.max() + 1) for index in indices)
    inside = np.ix_(*(index - index.min() for index in indices))
    levels = [(n,) for n in range(len(dataset))] if dataset.ndim > len(indices) else [()]
    try:
        values = np.array([dataset[(*level, *box)][inside] for level in levels], float, order="F")
    except OSError as error:
        raise InputError(f"{LABEL} {path} is damaged: {error}") from None
    if not np.isfinite(values).all():
        raise InputError(f"{LABEL} {path} is damaged: {dataset.name} holds a NaN or an infinity.")
    return values
