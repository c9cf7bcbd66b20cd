"""The discounted and the ergodic game: the paper's Figures 1 to 6."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from mfgpetsc.apps.discounted import discounted
from mfgpetsc.apps.ergodic import ergodic

import mfgpetsc as mfg

from . import references
from .ledger import Ledger, rounded
from .references import paper_run

MACHINE = "another machine and linear solver"


def _against_closed_form(ledger: Ledger, name: str, solution: Any, *, centred: bool) -> None:
    exact = solution.game.exact(0, np.array(solution.x))
    with ledger.figure(name) as panels:
        for axes, field in zip(panels, "mu", strict=True):
            curves = {"closed form": exact[field], "at T/2": getattr(solution, field)[100]}
            for (label, values), style in zip(curves.items(), ("k--", "-"), strict=True):
                shift = values.mean() if centred and field == "u" else 0
                axes.plot(solution.x[0], values - shift, style, label=label)
            axes.set(xlabel="x", ylabel=field)


def plot_changes(axes: Any, solution: mfg.Solution, title: str) -> None:
    iterates = solution.iterates[1:]
    for field in "um":
        axes.semilogy(iterates["iteration"], iterates[f"change_{field}"], label=field)
    axes.set(xlabel="Picard iteration", ylabel="relative change", title=title)


def _discounted_picard(ledger: Ledger) -> None:
    solution = paper_run(discounted, "paper-picard")
    iterates = solution.iterates[1:]
    edges = "we keep the drift at the Dirichlet nodes; the paper's run drops it"
    ledger.row("Picard iterations, θ 0.8", len(iterates), 30, 30)
    changes = rounded(iterates["change_m"][[0, -1]], 5)
    ledger.row(
        "First and last change of M",
        changes,
        (0.33963, 8.4672e-7),
        (0.33981, 8.546e-7),
        edges,
        rtol=1e-4,
    )
    checks = "the paper counts each step's last residual check too: 200 more"
    ledger.row(
        "HJB solves in the first iteration", iterates["inner_iterations"][0], 635, 435, checks
    )
    ledger.row("Picard's seconds", rounded(solution.history["seconds"], 2), 14.6, why=MACHINE)
    _against_closed_form(ledger, "figure01-discounted", solution, centred=False)
    with ledger.figure("figure02-discounted-picard") as (left, right):
        plot_changes(left, solution, "θ = 0.8")
        right.plot(iterates["iteration"], iterates["inner_iterations"], "o-")
        right.set(xlabel="Picard iteration", ylabel="linear solves in the HJB sweep")


def _discounted_newton(ledger: Ledger) -> None:
    path = {"mfg_continue_in": "nu", "mfg_continue_values": (1.0, 0.5)}
    history = paper_run(discounted, "paper-newton", **path, mfg_preconditioner="direct").history
    counts = len(history), int((~history["converged"]).sum()), history["iterations"].sum()
    why = "we move U with its data, backtrack in log ν, and end an attempt at its first NaN"
    ledger.row("Newton from ν 1: attempts, failures, updates", counts, (35, 24, 533), why=why)
    direct = paper_run(discounted, "paper-newton", mfg_nu_schedule=0.5).history
    ledger.row("Newton at ν 0.5 from U = g, M = m₀: updates", direct["iterations"], reference=3)
    ledger.row(
        "Its seconds", rounded(direct["seconds"], 2), 2007.8, why="no continuation, and multigrid"
    )
    with ledger.figure("figure03-discounted-newton") as panels:
        attempts = np.arange(1, len(history) + 1)
        for axes, column in zip(panels, ("nu", "iterations"), strict=True):
            axes.plot(attempts, history[column], color="0.7")
            for state, style, label in ((True, "ko", "converged"), (False, "rx", "failed")):
                chosen = history["converged"] == state
                axes.plot(attempts[chosen], history[column][chosen], style, label=label)
            axes.set(xlabel="attempt", ylabel=column)


def discounted_game(ledger: Ledger) -> None:
    ledger.table("The discounted game")
    _discounted_picard(ledger)
    _discounted_newton(ledger)
    for n, expected in references.DISCOUNTED_ERRORS.items():
        errors = paper_run(discounted, "discounted", mfg_n=n).errors
        ours = rounded([errors["u"], errors["m"]], 5)
        ledger.row(f"Errors of u and m at T/2, n = {n}", ours, reference=expected, rtol=3e-4)


def ergodic_game(ledger: Ledger) -> None:
    ledger.table("The ergodic game")
    turnpike = paper_run(ergodic, "paper-turnpike")
    ledger.row("Turnpike: Picard iterations", turnpike.history["iterations"], reference=29)
    errors = rounded([turnpike.errors["m"], turnpike.errors["centred_u"]], 3)
    ledger.row("Turnpike: errors of m and centred u", errors, reference=(0.0105, 0.0608), rtol=2e-3)
    why = "Figure 5 needs M rescaled after every step, which leaves the equations unsolved"
    ledger.row("Turnpike: true residual", rounded(turnpike.residual, 2), why=why)
    unscaled = paper_run(ergodic, "paper-turnpike", mfg_picard_rescale=False)
    ledger.row(
        "Mass at T/2 without rescaling",
        rounded(unscaled.mass[100], 1),
        1,
        7e-5,
        "it drains through the edges",
    )
    _against_closed_form(ledger, "figure05-turnpike", turnpike, centred=True)

    level, solutions = references.vanishing_discount()
    ledger.row("λ on the window, ν 2", level, 2.616867, 2.616867, rtol=4e-7)
    ledger.row("λ on the whole line", 1 + math.log(8 * math.pi) / 2, 2.612086)
    gaps = {rho: np.abs(rho * solution.u[50] - level) for rho, solution in solutions.items()}
    largest = rounded([gap.max() for gap in gaps.values()])
    expected = (0.08, 0.0098, 9.98e-4, 9.998e-5)
    ledger.row("Largest gap of ρu to λ, ρ = 1e-1…1e-4", largest, "O(ρ)", expected, rtol=1e-4)
    centre = rounded([gap[100] for gap in gaps.values()][:2])
    ledger.row("The first two at x = 0", centre, reference=(1.695e-2, 2.59e-4), rtol=2e-3)
    with ledger.figure("figure06-vanishing-discount") as (left, right):
        for rho, solution in solutions.items():
            left.plot(solution.x[0], rho * solution.u[50], label=f"ρ = {rho:g}")
        left.axhline(level, color="r", linestyle="--", label="λ")
        left.set(xlabel="x", ylabel="ρu at T/2")
        right.loglog(list(gaps), largest, "o-", label="largest gap to λ")
        right.loglog(list(gaps), [1.2 * rho for rho in gaps], "k--", label="O(ρ)")
        right.set(xlabel="ρ")
        right.invert_xaxis()
