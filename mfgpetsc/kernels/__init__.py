"""The compiled multigrid kernels. They are optional: without them PETSc's own take over."""

from __future__ import annotations

import ctypes
import functools
from importlib.util import find_spec


@functools.cache
def library() -> ctypes.CDLL | None:
    """level.c as pip built it, or None if there was no C compiler."""
    spec = find_spec(f"{__name__}._level")
    return ctypes.CDLL(spec.origin) if spec else None
