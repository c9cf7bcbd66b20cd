"""Warn of walls, doors, crowds, kernels and tolls that are finer than the grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from ..base.arrays import Array, filled
from ..problem.box import AXIS_NAMES, Dirichlet, Exit
from ..problem.mesh import Axis, Mesh
from ..problem.problem import Agents, Problem
from ..problem.sampling import Formula, Sampler
from .narrow_features import WIDE, Feature, Scan

Subject = Literal["number", "density", "obstacle", "door"]
Check: TypeAlias = Callable[[], list[str]]

# What to call a peak and a dip. A narrow dip in a density holds no one, and is passed over.
NOUNS: dict[Subject, dict[int, str]] = {
    "number": {1: "a peak", -1: "a dip"},
    "density": {1: "a peak"},
    "obstacle": {1: "a wall", -1: "a gap"},
    "door": {1: "a door", -1: "a wall between doors"},
}
# Samples along each axis: in proportion to the solve, within these bounds.
FEWEST_SAMPLES = 2**13
MOST_SAMPLES = 2**17
# One line can leak alone, and one spot can hold a crowd, so those are sought this much harder.
MORE = 8


def checks(problem: Problem) -> Iterator[Check]:
    """One check for each ingredient of the game, so that ranks can share them."""
    mesh = problem.mesh
    yield from _data_checks(problem.obstacle, mesh, "obstacle")
    for field in problem.fields.values():
        yield from _data_checks(field, mesh, "number")
    for agents in problem.populations:
        yield from _population_checks(problem, agents)
    for name, convolution in problem.convolutions.items():
        yield partial(unresolved, convolution.kernel, displacements(mesh), f"kernel of {name!r}")
    for name, weight in problem.fixed_weights.items():
        yield partial(unresolved, weight, mesh, f"weight of {name!r}")


def _population_checks(problem: Problem, agents: Agents) -> Iterator[Check]:
    mesh = problem.mesh
    terminal = agents.terminal.value
    yield from _data_checks(agents.initial, mesh, "density")
    yield from _data_checks(agents.target, mesh, "density")
    for what, function in agents.running_functions():
        moving = partial(agents.at_ordinary_speed, function)
        yield partial(unresolved_in_time, _frozen(moving, problem), mesh, what)
    if isinstance(given := terminal.function, Sampler):
        yield from _data_checks(given, mesh, "number")
    elif not mesh.stationary:
        at_horizon = partial(_frozen(terminal, problem), mesh.times[-1])
        yield partial(unresolved, at_horizon, mesh, agents.label("terminal cost"))
    for k, sides in enumerate(agents.sides):
        for end, side in enumerate(sides):
            name = agents.label(AXIS_NAMES[k] + "-+"[end])
            yield from _side_checks(side, on_side(mesh, k, end), name)


def _data_checks(data: Any, mesh: Mesh, subject: Subject) -> Iterator[Check]:
    """`data` is a sampler, or None."""
    if data is not None:
        yield partial(list, data.warnings)
        if data.varies_in_time:
            yield partial(unresolved_in_time, data.at, mesh, data.what)
        elif isinstance(data, Formula):
            yield partial(unresolved, data.source, mesh, data.what, subject)


def _side_checks(side: Any, wall: Mesh, name: str) -> Iterator[Check]:
    if isinstance(side, Exit):
        yield partial(unresolved, side.where, wall, f"exit on side {name}", "door")
        yield partial(unresolved_in_time, side.cost, wall, f"exit cost on side {name}")
    elif isinstance(side, Dirichlet):
        yield partial(unresolved_in_time, side.u, wall, f"Dirichlet value u on side {name}")
        yield partial(unresolved_in_time, side.m, wall, f"Dirichlet value m on side {name}")


def _frozen(function: Callable[..., Any], problem: Problem) -> Callable[[Any, Array], Any]:
    """A cost, bound or rate as a function of t and x. The fields have checks of their own."""

    mesh = problem.mesh
    at_one_point = problem.probe.at(mesh.times[:1], mesh.lattice(1), p=0.0, v=0.0)
    held = {name: values.flat[0] for name, values in at_one_point.items()}
    held |= {name: _typical(field, mesh) for name, field in problem.fields.items()}

    def value(t: Any, x: Array) -> Any:
        return function({k: np.full(x.shape[1:], v) for k, v in held.items()} | {"t": t, "x": x})

    return value


def _typical(field: Sampler, mesh: Mesh) -> float:
    """A value that the field takes, and if possible not zero, which could hide a factor of it."""
    x = mesh.coordinates([np.arange(0, n, 1 + n // 8) for n in mesh.shape])
    values = np.ravel(field.at(np.array(mesh.times[-1] / 2), x))
    return float(values[np.abs(values).argmax()])


def on_side(mesh: Mesh, axis: int, end: int) -> Mesh:
    """The points on the lower (0) or upper (1) side of an axis."""
    axes = list(mesh.axes)
    axes[axis] = replace(axes[axis], first=axes[axis].interval[end], size=1)
    return replace(mesh, axes=tuple(axes))


def displacements(mesh: Mesh) -> Mesh:
    """The points at which a kernel is taken."""
    axes = []
    for axis in mesh.axes:
        size = axis.size if axis.periodic else 2 * axis.size - 1
        first = -(size // 2) * axis.spacing
        interval = first, first + (size - (not axis.periodic)) * axis.spacing
        axes.append(replace(axis, first=first, size=size, interval=interval))
    return replace(mesh, axes=tuple(axes))


def unresolved(function: Any, mesh: Mesh, what: str, subject: Subject = "number") -> list[str]:
    """Warnings of what the mesh misjudges in a function of x. A number or None has none."""
    if not callable(function):
        return []
    return _warnings(function, list(mesh.axes), mesh, what, subject)


def unresolved_in_time(function: Any, mesh: Mesh, what: str) -> list[str]:
    """The same for a function of (t, x), in both time and space."""
    if not callable(function):
        return []
    if not mesh.horizon:
        return unresolved(lambda x: function(np.zeros(x.shape[1:]), x), mesh, what)
    time = Axis(0.0, mesh.horizon / mesh.steps, mesh.steps + 1, False, (0.0, mesh.horizon))
    return _warnings(lambda at: function(at[-1], at[:-1]), [*mesh.axes, time], mesh, what, "number")


def _warnings(
    function: Callable[[Array], Any], axes: list[Axis], mesh: Mesh, what: str, subject: Subject
) -> list[str]:
    def values(points: Array) -> Array:
        try:
            return filled(function(points), (1, points.shape[1]))
        except (ValueError, IndexError):
            # An interpolant of the grid's own points ends half a cell before a wall.
            ends = np.array([axis.points[[0, -1]] for axis in axes])
            return filled(function(points.clip(ends[:, :1], ends[:, 1:])), (1, points.shape[1]))

    is_obstacle = subject == "obstacle"
    samples = min(max(mesh.unknowns // 32, FEWEST_SAMPLES), MOST_SAMPLES)
    lattice = samples * (2 if subject == "number" else MORE)
    scan = Scan(values, axes, samples * MORE**is_obstacle, lattice, mesh.dim, is_obstacle)
    try:
        with np.errstate(all="ignore"):
            features = scan.narrowest(list(NOUNS[subject]))
    except Exception as error:  # The solve never goes where it failed, and so may well succeed.
        return [f"The {what} fails between the grid points ({error}), so its detail is unchecked."]
    if is_obstacle and any(feature.sign > 0 for feature in features):
        # The corner that a thin wall makes with a side of the box would pass for a gap.
        features = [feature for feature in features if feature.sign > 0 or not feature.at_end]
    # A wall and a gap are two faults; a peak and the dips beside it are one.
    groups: dict[tuple[bool, bool], list[Feature]] = {}
    for feature in features:
        key = feature.axis == mesh.dim, is_obstacle and feature.sign < 0
        groups.setdefault(key, []).append(feature)
    return [_message(group, axes, mesh, what, subject) for group in groups.values()]


def _message(
    found: list[Feature], axes: list[Axis], mesh: Mesh, what: str, subject: Subject
) -> str:
    worst = min(found, key=lambda feature: feature.width)
    # Rounding would print a position at the origin as 3e-17.
    point = [
        round(at / axis.spacing, 2) * axis.spacing + 0.0
        for at, axis in zip(worst.position, axes, strict=True)
    ]
    where = f"x = ({', '.join(f'{at:.3g}' for at in point[: mesh.dim])})"
    noun = NOUNS[subject][worst.sign]
    spacing = axes[worst.axis].spacing
    if worst.axis == mesh.dim:
        feature = (
            f"a pulse about {worst.width * spacing:.2g} long near t = {point[-1]:.3g}, {where}"
        )
        grid = "Time steps"
        needed = f"-mfg_nt {_enough(mesh.steps, worst.width)}"
    else:
        feature = f"{noun} about {worst.width * spacing:.2g} wide along {AXIS_NAMES[worst.axis]}"
        feature += f" near {where}"
        widths = [
            min((f.width for f in found if f.axis == k), default=WIDE) for k in range(mesh.dim)
        ]
        grid = "Cells"
        needed = "-mfg_n " + ",".join(map(str, map(_enough, mesh.cells, widths)))
    return (
        f"The {what} has {feature}. {grid} of {spacing:.2g} {_effect(worst, subject)}. "
        f"Widen it, or use about {needed}."
    )


def _effect(feature: Feature, subject: Subject) -> str:
    if feature.sampled_share >= 0.01:
        is_lucky = abs(feature.sampled_share - 1) < 0.1
        return (
            "cannot show its shape"
            if is_lucky
            else f"give it {feature.sampled_share:.2g} times its size"
        )
    if subject == "obstacle" and feature.sign > 0:
        return "miss it, so agents walk through it"
    is_opening = (subject, feature.sign) in (("obstacle", -1), ("door", 1))
    return "miss it, so it is closed" if is_opening else "miss it"


def _enough(count: int, width: float) -> int:
    """The cells or steps at which a feature is wide, rounded up to two digits."""
    needed = count * WIDE / width
    unit = 10 ** max(int(math.log10(needed)) - 1, 0)
    return count if width >= WIDE else math.ceil(needed / unit) * unit
