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
from ..scheme.variables import Regime
from .format import NODES, POPULATIONS, SCALARS, UNFINISHED
from .identity import require_fit, saved_mesh, saved_scalars
from .reading import attributes_of, opened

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
        file = _KeptOpen(path)
        attributes = attributes_of(file.root)
        require_fit(f"{LABEL} {path}", attributes, problem.game)
        groups = [file.root, *([file.root[UNFINISHED]] if UNFINISHED in file.root else [])]
        sources = [_source(file, group, problem, comm) for group in groups]
        history = file.root["history"][()]
    rows = history[history["converged"]] if history["converged"].any() else history
    by_picard = len(rows) and rows[-1]["method"] == b"picard"
    return Restart(
        sources[0],
        sources[1] if len(sources) > 1 else None,
        bool(attributes.get("stop_rule")),
        float(rows[-1]["theta"]) if by_picard else None,
        attributes,
    )


class _KeptOpen:
    """Holds the file while its sources live, since a checkpoint may replace it meanwhile."""

    def __init__(self, path: str) -> None:
        self.path = path
        with opened(path, LABEL):
            self.root = open_hdf5(path)


def _source(file: _KeptOpen, group: Any, problem: Problem, comm: Comm) -> Source:
    saved, game = attributes_of(group), problem.game
    mesh = saved_mesh(saved, group["t"][()] if "t" in group else None, game)
    if group["m"].shape[-mesh.dim :] != mesh.shape:
        raise InputError(f"{LABEL} {file.path} is damaged: /u does not match its cell counts.")
    owns = [group[POPULATIONS][name] for name in game.populations] or [group]
    fields = [own[NODES] if mesh.time.order == 2 else own for own in owns]

    def fetch(indices: Sequence[Array]) -> tuple[Array, Array, Array]:
        with collectively(comm):
            u, m = (
                np.array([_block(file.path, own[name], indices) for own in fields], order="F")
                for name in "um"
            )
            if (m < -1e-6 * np.abs(m).max()).any() and saved.get("converged"):
                raise InputError(f"{LABEL} {file.path} is damaged: /m is negative.")
            present = np.ones(u.shape[2:])
            if "obstacle" in group:
                present -= _block(file.path, group["obstacle"], indices)[0]
        return u, np.maximum(m, 0.0), present

    correction = float(saved["blend"]) if mesh.order == 2 else 1.0
    strength, penalty_divisor = (float(saved.get(name, 1.0)) for name in ("strength", "slack"))
    regime = Regime(
        float(saved["nu"]), strength, correction, penalty_divisor, float(saved.get("softness", 1.0))
    )
    tables = group.get(NODES, group).get(SCALARS, {})
    return Source(mesh, regime, saved_scalars(problem, tables, [own.attrs for own in owns]), fetch)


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
