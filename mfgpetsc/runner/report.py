"""What a run tells its user at the start and at the end."""

from __future__ import annotations

from collections import Counter

from ..files.format import PAPER_RULES
from ..options.settings import Settings
from ..results.solution import Solution
from ..strategies.journal import Journal
from ..strategies.workspace import Workspace


def opening(run: Workspace) -> str:
    mesh, ranks = run.target.mesh, run.journal.comm.size
    kind = " stationary" * mesh.stationary + " (data at t = 0)" * run.settings.stationary
    return (
        f"{run.problem.game.name}: {mesh}{kind}, "
        f"{mesh.unknowns:,} unknowns, nu {run.problem.nu:g}, method {run.settings.method}, "
        f"{ranks} rank{'s' * (ranks > 1)}"
    )


def _verdict(solution: Solution, tol: float) -> str:
    rule, residual = solution.attributes["stop_rule"], f"residual {solution.residual:.2e}"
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
    if solution.errors:
        when = " at T/2" if "horizon" in solution.attributes else ""
        listed = (f"{name.replace('_', ' ')} {size:.4g}" for name, size in solution.errors.items())
        values[f"largest error{when}"] = ", ".join(listed)
    if settings.exploitability:
        values["exploitability"] = f"{solution.exploitability():.2e}"
    if settings.spectrum:
        values |= _spectrum(solution, settings.theta)
    values |= _effort(solution)
    lines = [f"  {name:<24}{value}" for name, value in values.items()]
    return "\n".join([_verdict(solution, settings.tol), *lines])


def _spectrum(solution: Solution, theta: float) -> dict[str, str]:
    spectrum = solution.picard_spectrum()
    dominant, best = spectrum.dominant, spectrum.best_theta
    imaginary = f" +/- {abs(dominant.imag):.5g}i" if dominant.imag else ""
    advice = f"{best:.3g}, with radius {spectrum.radius(best):.4g}"
    return {
        "dominant eigenvalue": f"{dominant.real:.5g}{imaginary}",
        "spectral radius": f"{spectrum.radius(theta):.5g} at theta {theta:g}",
        "best theta": advice if spectrum.radius(best) < 1 else "none makes Picard converge",
    }


def _effort(solution: Solution) -> dict[str, str]:
    history, values = solution.history, {}
    newton = history[history["method"] == b"newton"]
    if updates := newton["iterations"].sum():
        krylov = newton["linear_iterations"].sum() / updates
        values["Newton updates"] = f"{updates}, with {krylov:.1f} Krylov iterations each"
    phases: Counter[str] = Counter()
    for row in history:
        phases[row["phase"].decode()] += row["seconds"]
    parts = ", ".join(f"{phase} {seconds:.2f} s" for phase, seconds in phases.items())
    return values | {"time": f"{history['seconds'].sum():.2f} s ({parts})"}


def failure(journal: Journal, settings: Settings, signal: str) -> str:
    """Where the solve stopped, with what residual, and what to try."""
    last = journal.latest
    assert last
    place = f"{journal.attempts[-1].summary}, with residual {last.residual:.2e}"
    if signal:
        return (
            f"not converged: stopped by {signal} during {place}.\n"
            f"  Go on with -mfg_restart {settings.checkpoint}."
        )
    lines = [f"not converged: stopped at {place} ({last.failure or 'the path is too long'})."]
    if journal.good:
        state = journal.good.state
        lines.append(f"The last good state is on {state.system.mesh} at nu {state.regime.nu:.4g}.")
    return "\n  ".join([*lines, f"Try {_advice(journal, settings)}."])


def _advice(journal: Journal, settings: Settings) -> str:
    assert journal.latest
    if settings.method == "picard":
        return "-mfg_method auto, or a smaller -mfg_theta with a larger -mfg_picard_max_it"
    if journal.latest.linear_failure:
        return "a larger -ksp_max_it, -mfg_preconditioner direct, or a larger -mfg_nu"
    if settings.hamiltonian == "lax_friedrichs":
        return "a larger -mfg_lax_friedrichs_speed, or -mfg_hamiltonian godunov"
    general = "a larger -snes_max_it, a larger -mfg_nu, or -mfg_continue_in a model parameter"
    return general if settings.method == "auto" else f"-mfg_method auto, {general}"
