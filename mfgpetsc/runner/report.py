"""What a run tells its user at the start and at the end."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from ..files.format import PAPER_RULES
from ..linear.methods import Linear, factorisation_seconds
from ..options.settings import Method, Settings
from ..results.solution import Solution
from ..strategies.journal import Journal, Stopped
from ..strategies.workspace import Workspace

NAME_WIDTH = 23


def opening(run: Workspace) -> str:
    problem = run.problem
    mesh = problem.mesh
    ranks = run.journal.comm.size
    grid = f"{mesh} stationary" if mesh.stationary else str(mesh)
    if run.settings.stationary:
        grid += " (data at t = 0)"
    parts = [grid, f"{mesh.unknowns * len(problem.populations):,} unknowns", f"nu {problem.nu:g}"]
    parts.append(f"method {run.settings.method}")
    if mesh.order == 2:
        parts.append("order 2")
    if problem.planner:
        parts.append("planner")
    parts.append("1 rank" if ranks == 1 else f"{ranks} ranks")
    return f"{problem.game.name}: {', '.join(parts)}"


def _verdict(solution: Solution, tol: float) -> str:
    rule = solution.attributes["stop_rule"]
    residual = f"residual {solution.residual:.2e}"
    if solution.residual < tol:
        return f"converged: {residual} < {tol:g}"
    if rule == "rounding":
        return f"converged to the rounding floor: {residual}; floating point cannot reach {tol:g}"
    return (
        f"stopped by the paper's rule, {PAPER_RULES[rule]} below {tol:g}. "
        f"The true {residual} is NOT below that."
    )


def closing(solution: Solution, settings: Settings) -> str:
    values = {
        "cost": f"{solution.cost[0]:.7g}",
        "mass": f"{solution.mass[0]:.7g}",
        "mass error": f"{solution.attributes['mass_error']:.1e}",
    }
    if solution.outflow[-1]:
        values["mass that left"] = f"{solution.outflow[-1]:.7g}"
    if solution.ergodic_constant is not None:
        values["ergodic constant"] = f"{solution.ergodic_constant:.7g}"
    values |= _further_values(solution)
    if solution.errors:
        when = " at T/2" if "horizon" in solution.attributes else ""
        listed = (f"{name.replace('_', ' ')} {size:.4g}" for name, size in solution.errors.items())
        values[f"largest error{when}"] = ", ".join(listed)
    if settings.exploitability:
        values["exploitability"] = f"{solution.exploitability():.2e}"
    if settings.spectrum:
        values |= _spectrum(solution, settings.theta)
    values |= _grid_error(solution) | _effort(solution)
    lines = [f"  {name:<{NAME_WIDTH}} {value}" for name, value in values.items()]
    return "\n".join([_verdict(solution, settings.tol), *lines])


def _further_values(solution: Solution) -> dict[str, str]:
    saved = solution.attributes
    values = {}
    if saved["planner"] or not math.isclose(saved["social_cost"], solution.cost[0], rel_tol=1e-7):
        values["social cost"] = f"{saved['social_cost']:.7g}"
        if "cost_correction" in saved:
            values["social cost"] += f", corrected for the grid by {saved['cost_correction']:+.2g}"
    for name, own in solution.populations.items():
        values[f"population {name}"] = f"cost {own.cost[0]:.7g}, mass {own.mass[0]:.7g}"
    for name, series in solution._view.scalars.items():
        kind = "price" if name in solution.prices else "moment"
        values[f"{kind} {name}"] = f"{series[0]:.7g}"
        if len(series) > 1:
            values[f"{kind} {name}"] += f" at first, {series[-1]:.7g} at last"
    for name in ("target_miss", "negative_mass"):
        if saved.get(name):
            values[name.replace("_", " ")] = f"{saved[name]:.1e}"
    return values


def _grid_error(solution: Solution) -> dict[str, str]:
    saved = solution.attributes
    if "estimate_doubt" not in saved:
        return {}
    if saved["estimate_doubt"]:
        return {"grid error": f"unknown, and it may be large: {saved['estimate_doubt']}"}
    cost = saved["estimated_cost_error"]
    density = saved["estimated_density_error"]
    share = _as_share(cost, saved["social_cost"])
    cells, steps = np.abs(
        saved["estimate_parts"][0] / (cost or 1) + 1e-3 * saved["estimate_parts"][1]
    )
    blame = "both the cells and the steps"
    if max(cells, steps) > 2 * min(cells, steps) or not steps:
        blame = "mostly the cells (-mfg_n)" if cells >= steps else "mostly the steps (-mfg_nt)"
    if saved["order"] == 1:
        blame += "; -mfg_order 2 or -mfg_accuracy lowers it"
    lines = [f"about {cost:.2g}{share} in the cost,", f"{_percent(density)} in the density,"]
    if "horizon" in saved:
        worst = _percent(saved["estimated_path_error"])
        lines[1] = f"{_percent(density)} in the final density and {worst} at its worst time,"
    errors = solution.estimated_price_errors
    for name, values in solution.prices.items():
        amount = "an unknown amount, which may be large,"
        if errors:
            amount = f"{errors[name]:.2g}{_as_share(errors[name], np.abs(values).max())}"
        lines.append(f"{amount} in the price {name},")
    return {"grid error": f"\n{'':{NAME_WIDTH + 3}}".join([*lines, f"from {blame}"])}


def _as_share(error: float, size: float) -> str:
    return f" ({_percent(error / abs(size))})" if abs(size) > error else ""


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


def inaccuracy(solution: Solution, settings: Settings, reason: str) -> str:
    saved = solution.attributes
    share = saved["estimated_cost_error"] / (abs(saved["social_cost"]) or math.nan)
    reached = f"an estimated relative error of {share:.2g} in the cost"
    return (
        f"not accurate enough: -mfg_accuracy {settings.accuracy:g} was not reached, "
        f"since {reason}\n"
        f"  The result is the best so far, on {'x'.join(map(str, saved['cells']))} cells, with "
        f"{'an error that is unknown' if saved['estimate_doubt'] else reached}."
    )


def _spectrum(solution: Solution, theta: float) -> dict[str, str]:
    spectrum = solution.picard_spectrum()
    dominant = spectrum.dominant
    best = spectrum.best_theta
    imaginary = f" +/- {abs(dominant.imag):.5g}i" if dominant.imag else ""
    advice = f"{best:.3g}, with radius {spectrum.radius(best):.4g}"
    return {
        "dominant eigenvalue": f"{dominant.real:.5g}{imaginary}",
        "spectral radius": f"{spectrum.radius(theta):.5g} at theta {theta:g}",
        "best theta": advice if spectrum.radius(best) < 1 else "none makes Picard converge",
    }


def _effort(solution: Solution) -> dict[str, str]:
    history = solution.history
    values = {}
    newton = history[history["method"] == b"newton"]
    if updates := newton["iterations"].sum():
        krylov = newton["linear_iterations"].sum() / updates
        values["Newton updates"] = f"{updates}, with {krylov:.1f} Krylov iterations each"
    phases: Counter[str] = Counter()
    for row in history:
        phases[row["phase"].decode()] += row["seconds"]
    parts = ", ".join(f"{phase} {seconds:.2f} s" for phase, seconds in phases.items())
    return values | {"time": f"{history['seconds'].sum():.2f} s ({parts})"}


def failure(journal: Journal, settings: Settings, stop: Stopped) -> str:
    """Where the solve stopped, with what residual, and what to try."""
    last = journal.latest
    if last is None:
        return f"not converged: no attempt could be made. {stop.cause}"
    place = f"{journal.attempts[-1].summary}, with residual {last.residual:.2e}"
    if stop.signal:
        return (
            f"not converged: stopped by {stop.signal} during {place}.\n"
            f"  Go on with -mfg_restart {settings.checkpoint}."
        )
    lines = [f"not converged: stopped at {place} ({last.failure or 'the path is too long'})."]
    if journal.good:
        state = journal.good.state
        lines.append(f"The last good state is on {state.system.mesh} at nu {state.regime.nu:.4g}.")
    return "\n  ".join([*lines, stop.cause or f"Try {_advice(journal, settings)}."])


def _advice(journal: Journal, settings: Settings) -> str:
    """Only what has not been tried, and what can help with this game and this failure."""
    last = journal.latest
    history = journal.history()
    assert last
    system = last.state.system
    ideas = []
    if settings.method != Method.AUTO:
        ideas.append("-mfg_method auto")
    if not settings.fallbacks and settings.method != Method.PICARD:
        ideas.append("-mfg_fallbacks true")
    if settings.method == Method.PICARD:
        ran_out = last.failure == "too many iterations"
        ideas.append(
            "a larger -mfg_picard_max_it" if ran_out else "a smaller -mfg_theta and -mfg_theta_min"
        )
    elif last.failure == "too many updates":
        ideas.append("a larger -snes_max_it")
    elif last.linear_failure and Linear.DIRECT not in journal.linear_solvers:
        if "its" in last.failure or "nowhere" in last.failure:
            ideas.append("a larger -ksp_max_it")
        if factorisation_seconds(system) < 600:
            ideas.append("-mfg_preconditioner direct")
    if system.problem.lax_friedrichs_speed:
        ideas += ["a larger -mfg_lax_friedrichs_speed", "-mfg_hamiltonian godunov"]
    if system.mesh.order == 2 and last.state.regime.correction:
        ideas += ["more cells and steps", "-mfg_order 1"]
    if (
        history["converged"] & (history["nu"] > system.problem.nu) & (history["strength"] == 1)
    ).any():
        ideas.append("a larger -mfg_nu")
    if system.problem.excess:
        names = " and ".join(map(repr, system.problem.excess))
        ideas.append(f"a better guess of {names}, after checking that the market can clear at all")
    elif not system.problem.game.guess and settings.method != Method.PICARD:
        ideas.append("a `guess` in the Game")
    if system.problem.parameters and not settings.continue_in:
        ideas.append("-mfg_continue_in a model parameter, from a value that is easier")
    return ", or ".join(ideas or ["checking that the game has a solution"])
