"""Explain why an array does not fit the grid."""

from __future__ import annotations


def shape_problem(found: tuple[int, ...], needed: tuple[int, ...]) -> str:
    problem = f"the shape is {found}, but the grid needs {needed}."
    if found[::-1] == needed:
        return f"{problem} Its transpose would fit: the first index, a table's row, is x."
    return problem
