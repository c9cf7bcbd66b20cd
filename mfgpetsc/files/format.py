"""The result file's format: its version and the names of its parts."""

from __future__ import annotations

FORMAT_VERSION = 1

# The datasets that are spread over the ranks. Their last axes are space.
FIELDS = ("u", "m", "drift", "obstacle")
COORDINATES = ("x", "y", "z")
# The group in which a checkpoint keeps the iterate that a signal cut short.
UNFINISHED = "unfinished"
# The stopping rules that may leave a large residual, and what each looks at.
PAPER_RULES = {"scaled_residual": "dt times the residual", "change": "the relative change"}
