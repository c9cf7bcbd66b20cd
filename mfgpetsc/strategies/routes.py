"""The route that each -mfg_method takes to the equilibrium, as a list of legs.

`auto` lowers the viscosity on a coarse grid, and then refines the grid. At order 2 its coarse grids
are of order 1, and one of them places the time steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..options.settings import Method
from ..problem.mesh import Mesh
from .continuation import Coordinate, Leg, Position, follow
from .given_guess import from_given_guess, warn_if_far_from_guess
from .guesses import refined_guess
from .hybrid import handing_over, picard_leg
from .journal import Stopped
from .ladder import meshes_below, placing_mesh, sees_every_crowd
from .legs import legs_on, tolerance_leg, viscosity_leg
from .near_rest import from_rest, is_near_rest
from .start import Start
from .step_placement import Placement, with_steps_like
from .viscosities import negligible_viscosity
from .workspace import Workspace

TARGET_GRID = "Target grid"


def find_equilibrium(run: Workspace, start: Start | None = None) -> Position:
    """The end of the route: the solution of the game on its own grid. Raises `Stopped` if none."""
    settings = run.settings
    is_by_newton = settings.method in (Method.AUTO, Method.NEWTON)
    takes_guess = run.problem.game.guess and is_by_newton and not (start or settings.nu_schedule)
    end = Position(is_lost=True)
    if takes_guess:
        grid_leg, *others = final_legs(run, "Newton")
        end = follow([from_given_guess(run, grid_leg), *others], Position(), run.journal)
        if end.is_lost:
            run.journal.say("  falling back to continuation, without the game's guess")
    elif settings.method == Method.AUTO and not start and is_near_rest(run.target):
        grid_leg, *others = final_legs(run, TARGET_GRID)
        route = [*_placing_legs(run, None, halvings=2), from_rest(run, grid_leg), *others]
        end = follow(route, _first_position(run, None, route), run.journal)
    if end.is_lost:
        route = route_from(run, start)
        end = follow(route, _first_position(run, start, route), run.journal)
    if end.is_lost:
        raise Stopped(cause=end.cause)
    if takes_guess:
        warn_if_far_from_guess(run, end.solution)
    return end


def route_from(run: Workspace, start: Start | None) -> list[Leg]:
    method = run.settings.method
    if method == Method.AUTO:
        return _auto_route(run, start)
    if method == Method.NEWTON:  # The paper's Algorithm 3.
        return [*_placing_legs(run, start, halvings=0), *final_legs(run, "Newton")]
    if method == Method.PICARD:
        return [picard_leg(run, start)]
    if start and start.theta is None:  # Newton had already taken over.
        return final_legs(run, "3 Newton")
    return [handing_over(run, picard_leg(run, start)), *final_legs(run, "3 Newton")]


def final_legs(run: Workspace, phase: str) -> list[Leg]:
    """Those on the game's own grid."""
    return [*legs_on(run, run.problem.mesh, run.problem.nu, phase), tolerance_leg(run, phase)]


def _auto_route(run: Workspace, start: Start | None) -> list[Leg]:
    target = run.problem.mesh
    nu = run.problem.nu
    if target.order == 2:
        legs = _placing_legs(run, start, halvings=2)
        between = placing_mesh(run, halvings=1)
        if not start and between.cells not in (target.cells, placing_mesh(run, 2).cells):
            legs += _coarse_legs(run, [between], nu, is_first=not legs)
        return [*legs, *final_legs(run, TARGET_GRID)]
    below = meshes_below(run, target)
    if start:
        below = [mesh for mesh in below if mesh.unknowns >= start.source.mesh.unknowns]
    elif target.stationary and not run.problem.starts_at_own_viscosity:
        # Without noise, an interpolated U leaves the stationary equations singular.
        nu = max(nu, float(f"{negligible_viscosity(run.problem, target):.1g}"))
    return [
        *_coarse_legs(run, below, nu, is_first=not start),
        *legs_on(run, target, nu, TARGET_GRID),
        replace(viscosity_leg(run, target, run.problem.nu), phase=TARGET_GRID),
        tolerance_leg(run, TARGET_GRID),
    ]


def _coarse_legs(run: Workspace, meshes: Sequence[Mesh], nu: float, *, is_first: bool) -> list[Leg]:
    legs: list[Leg] = []
    for mesh in meshes:
        if sees_every_crowd(run, mesh):
            legs += legs_on(run, mesh, nu, "Coarse grid" if is_first and not legs else "Refinement")
    return legs


def _placing_legs(run: Workspace, start: Start | None, halvings: int) -> list[Leg]:
    """For a game of order 2: solve it at order 1, and place the time steps by that solution."""
    if run.problem.mesh.order == 1 or _has_order_2(start):
        return []
    nu = run.problem.nu
    top = placing_mesh(run, halvings)
    refines = halvings and not start
    below = meshes_below(run, top) if refines else []
    if top.stationary:
        return _coarse_legs(run, [*below, top], nu, is_first=True) if refines else []

    def with_measured_steps(position: Position) -> Position:
        placement = Placement.measured_on(position.solution, run.discontinuities)
        return replace(position, place_steps=placement.on)

    # It converges in full, so that the steps do not depend on the number of ranks.
    measuring = replace(
        tolerance_leg(run, "Refinement"), may_stop_short=True, afterwards=with_measured_steps
    )
    legs = _coarse_legs(run, below, nu, is_first=True)
    for _ in range(2):
        if own := _coarse_legs(
            run, [_on_discontinuities(run, top)], nu, is_first=not (legs or start)
        ):
            legs += [*own, measuring]
    return legs


def _on_discontinuities(run: Workspace, mesh: Mesh) -> Mesh:
    """With steps that are as even as they can be, if some end where the data are discontinuous."""
    if not mesh.horizon:
        return mesh
    return Placement.like([0, mesh.horizon], run.discontinuities).on(mesh)


def _has_order_2(start: Start | None) -> bool:
    return start is not None and start.source.mesh.order == 2


def _first_position(run: Workspace, start: Start | None, route: Sequence[Leg]) -> Position:
    """A start becomes a state on the route's first grid."""
    target = run.problem.mesh
    like = start.source.mesh if start and _has_order_2(start) else None

    def place_steps(mesh: Mesh) -> Mesh:
        if like:
            return with_steps_like(mesh, like, run.discontinuities)
        return _on_discontinuities(run, mesh) if mesh.order == 2 else mesh

    position = Position(place_steps=place_steps)
    if start is None:
        return position
    first = next((leg.goal for leg in route if leg.coordinate == Coordinate.GRID), target)
    system = run.system(position.place_steps(first))
    state = refined_guess(run, start.source, system)
    is_solved = start.is_solution and start.source.mesh == system.mesh
    if is_solved:
        run.adopt(state)
    # A finished game is solved once more, so that it meets this run's tolerance.
    return replace(position, state=state, is_solved=is_solved and not run.is_final(state))
