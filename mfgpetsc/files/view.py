"""The one reading of a result's layout, for restarts, analyses, paths, pictures and xarray.

A file has no population axis if the game has one population, and no time axis if it is stationary.
Its fields of order 2 are kept twice. The view hides all that.
"""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.arrays import Array
from .format import (
    CONVOLUTIONS,
    COORDINATES,
    DOORS,
    NODES,
    POPULATIONS,
    SCALARS,
    UNFINISHED,
    axis_names,
    listed,
    unescaped,
)
from .record import Record


@dataclass(frozen=True)
class ResultView:
    """The record's fields may be whole, one rank's blocks, or datasets that are still on disk."""

    record: Record

    @property
    def attributes(self) -> dict[str, Any]:
        return self.record.attributes

    @property
    def times(self) -> Array | None:
        """The time levels; None if the game is stationary."""
        return self.record.tables.get("t")

    @property
    def is_stationary(self) -> bool:
        return self.times is None

    @property
    def points(self) -> tuple[Array, ...]:
        """The grid points along each axis."""
        return tuple(self.record.tables[k] for k in COORDINATES if k in self.record.tables)

    @property
    def axes(self) -> tuple[str, ...]:
        return axis_names(self.attributes, len(self.points))

    @property
    def sides(self) -> list[str]:
        """The kind of the lower and of the upper side of each axis in turn."""
        return self.attributes.get("boundary", "wall " * 2 * len(self.points)).split()

    @property
    def order(self) -> int:
        return int(self.attributes.get("order", 1))

    @property
    def cell_shares(self) -> Array:
        """What each point counts for in the mass. At order 2 a Dirichlet side counts half."""
        shares = np.ones([len(points) for points in self.points])
        for j, kind in enumerate(self.sides):
            if kind == "dirichlet" and self.order == 2:
                np.moveaxis(shares, j // 2, 0)[-(j % 2)] /= 2
        return shares

    @property
    def names(self) -> list[str]:
        """Those of the populations; none if the game does not name any."""
        return listed(self.attributes, "populations")

    def part(self, name: str | None) -> Record:
        """The items of the population with this name, or those of the whole game."""
        return self.record.groups[POPULATIONS].groups[name] if name else self.record

    @property
    def populations(self) -> list[Record]:
        """The parts that have a u of their own. There is at least one."""
        return [self.part(name) for name in self.names] or [self.record]

    def with_time_axis(self, field: Array) -> Array:
        return field[None] if self.is_stationary else field

    def at_levels(self, name: str) -> list[Array]:
        """The whole u, m or drift, by population and time."""
        return [self.with_time_axis(whole_fields(own, name)[name]) for own in self.populations]

    def at_nodes(self, name: str) -> list[Any]:
        """u or m by population, as it is stored: at t = 0 and at the solver's nodes, if any."""
        return [own.groups.get(NODES, own).fields[name] for own in self.populations]

    @property
    def scalars(self) -> dict[str, Array]:
        """Each moment and price during each step."""
        return _scalars_of(self.record)

    @property
    def scalars_at_nodes(self) -> dict[str, Array]:
        return _scalars_of(self.record.groups.get(NODES, self.record))

    @property
    def prices(self) -> dict[str, Array]:
        return {name: self.scalars[name] for name in listed(self.attributes, "prices")}

    @property
    def moments(self) -> dict[str, Array]:
        return {name: values for name, values in self.scalars.items() if name not in self.prices}

    @property
    def convolutions(self) -> dict[str, Array]:
        if CONVOLUTIONS not in self.record.groups:
            return {}
        fields = whole_fields(self.record.groups[CONVOLUTIONS], "A convolution")
        return {unescaped(name): values for name, values in fields.items()}

    @property
    def obstacle(self) -> Array | None:
        """True at the points inside obstacles; None if there are none."""
        if "obstacle" not in self.record.fields:
            return None
        return whole_fields(self.record, "obstacle")["obstacle"][()] > 0

    @property
    def unfinished(self) -> ResultView | None:
        """The iterate that a signal cut short, if this is a checkpoint that has one."""
        if (own := self.record.groups.get(UNFINISHED)) is None:
            return None
        names = {"populations": json.dumps(self.names)}
        return ResultView(replace(own, attributes=names | own.attributes))


def door_outflows(part: Record) -> dict[str, Array]:
    """The outflow through each opening, by its name."""
    if DOORS not in part.groups:
        return {}
    tables = part.groups[DOORS].tables
    return dict(zip(map(bytes.decode, tables["name"]), tables["outflow"], strict=True))


def whole_fields(record: Record, wanted: str) -> dict[str, Array]:
    if record.whole_fields is None:
        raise RuntimeError(
            f"{wanted} is spread over the ranks. Use save() or plot(), or call gather() on all "
            "ranks to give each a whole copy."
        )
    return record.whole_fields


def _scalars_of(record: Record) -> dict[str, Array]:
    if SCALARS not in record.groups:
        return {}
    return {unescaped(name): values for name, values in record.groups[SCALARS].tables.items()}
