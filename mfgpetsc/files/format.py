"""The result file's format: its version and the names of its parts."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

# The newest. A file has format 1 unless it has several populations or is of order 2.
FORMAT_VERSION = 2

# The datasets that are spread over the ranks. Their last axes are space.
FIELDS = ("u", "m", "drift", "obstacle")
COORDINATES = ("x", "y", "z")
POPULATIONS, SCALARS, CONVOLUTIONS, DOORS = "populations", "scalars", "convolutions", "doors"
# The group with the values at the Radau nodes of a second-order solution.
NODES = "nodes"
# The group in which a checkpoint keeps the iterate that a signal cut short.
UNFINISHED = "unfinished"
# The stopping rules that may leave a large residual, and what each looks at.
PAPER_RULES = {"scaled_residual": "dt times the residual", "change": "the relative change"}


def listed(attributes: Mapping[str, Any], name: str) -> list[str]:
    """The names in an attribute such as `prices`, which older files lack."""
    return json.loads(attributes.get(name, "[]"))


def axis_names(attributes: Mapping[str, Any], dim: int) -> tuple[str, ...]:
    return tuple(listed(attributes, "axes")) or COORDINATES[:dim]


def escaped(name: str) -> str:
    """A user's name as HDF5 can hold it."""
    return {".": "%2E", "": "%"}.get(name) or name.replace("%", "%25").replace("/", "%2F")


def unescaped(name: str) -> str:
    return "" if name == "%" else unquote(name)
