"""Keep the ranks in step, above all when only some of them fail."""

from __future__ import annotations

import contextlib
import pickle
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from ..base.arrays import Array, largest
from ..base.errors import ConvergenceError, InputError, OutputError, origin
from .startup import start_mpi

MPI: Any = start_mpi()
Comm: TypeAlias = Any


@contextlib.contextmanager
def collectively(comm: Comm) -> Iterator[None]:
    """Run a block that does not communicate; if it raises on any rank, raise on all."""
    if comm.size == 1:
        yield
        return
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    culprit = np.array(comm.rank if failure else comm.size)
    comm.Allreduce(MPI.IN_PLACE, culprit, op=MPI.MIN)
    if culprit == comm.size:
        return
    mine = failure if culprit == comm.rank else None
    shared = comm.bcast(mine and _portable(mine, comm.rank), root=int(culprit))
    raised: Any = mine or shared
    raised.raised_on_all_ranks = True
    raise raised


def _portable(error: Exception, rank: int) -> Exception:
    """A copy that survives the trip to other ranks, with the place that its traceback names."""
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note(f"Raised on rank {rank} {origin(error)}")
    return copy


def is_shared(error: BaseException) -> bool:
    """Whether every rank is known to have raised this error."""
    ours = isinstance(error, InputError | ConvergenceError | OutputError)
    return ours or hasattr(error, "raised_on_all_ranks")


def global_sum(comm: Comm, values: Array | float) -> Any:
    result = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, result)
    return result if result.ndim else float(result)


def global_largest(comm: Comm, values: Array | float, *, each: bool = False) -> Any:
    """The largest absolute value on any rank, or that of each entry; infinite for a NaN."""
    values = np.asarray(values, dtype=float)
    result = (
        np.where(np.isnan(values), np.inf, np.abs(values)) if each else np.array(largest(values))
    )
    comm.Allreduce(MPI.IN_PLACE, result, op=MPI.MAX)
    return result if each else float(result)


def global_norm(comm: Comm, values: Array) -> float:
    flat = values.ravel(order="K")
    return float(np.sqrt(global_sum(comm, flat @ flat)))
