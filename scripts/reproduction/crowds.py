"""Congestion, the traffic light, and the solutions of the reference implementation."""

from __future__ import annotations

from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.trafficlight import trafficlight

import mfgpetsc as mfg

from . import references
from .ledger import Ledger, rounded
from .references import paper_run
from .validation import MACHINE, plot_changes

SMALL_CHANGES = "the paper's rule looks at changes only"


def solutions(ledger: Ledger) -> None:
    ledger.table("Cost, largest final density and final mean of x")
    for row in references.SOLUTIONS:
        solution = mfg.solve(row.model, row.options | {"mfg_quiet": True})
        ours = [round(value, 7) + 0.0 for value in references.figures(solution)]
        ledger.row(str(row), ours, reference=row.figures, rtol=1e-5)


def congestion_game(ledger: Ledger) -> None:
    ledger.table("Nonlocal congestion")
    picard = paper_run(congestion, "paper-picard", mfg_theta=0.2)
    picard.plot(ledger.folder / "figure08-congestion-1d.png")
    ledger.row("1D Picard iterations, θ 0.2", picard.history["iterations"], reference=57)
    first = rounded(picard.iterates["change_m"][1], 5)
    ledger.row("First change of M", first, reference=1.4611e-2, rtol=1e-4)
    ledger.row("True residual there", rounded(picard.residual, 2), why=SMALL_CHANGES)
    plane = paper_run(congestion, "congestion", mfg_dim=2, mfg_nt=20)
    plane.plot(ledger.folder / "figure09-congestion-2d.png")
    seconds = rounded(plane.history["seconds"].sum(), 2)
    why = "the Jacobian's dense blocks are applied by FFT, never stored"
    ledger.row("200x200x20 by Newton: seconds", seconds, "intractable", why=why)


def traffic_light(ledger: Ledger) -> None:
    ledger.table("The traffic light")
    failing, slow = (paper_run(trafficlight, "paper-picard", mfg_theta=t) for t in (0.3, 0.1))
    ledger.row("Picard converges with θ 0.3", failing.converged, False, False)
    why = "rounding turns the paper's light green a step early"
    ledger.row("Picard iterations, θ 0.1", slow.history["iterations"], 141, 137, why)
    ledger.row("True residual there", rounded(slow.residual, 2), why=SMALL_CHANGES)
    ledger.row("Picard's seconds", rounded(slow.history["seconds"], 2), 25.74, why=MACHINE)
    path = {"mfg_nu": 0.001, "mfg_nu_schedule": (0.2, 0.01), "mfg_tol": 1e-7}
    history = paper_run(trafficlight, "paper-newton", **path).history
    ledger.row("Newton updates at ν 0.2, 0.01, 0.001", history["iterations"], reference=(10, 8, 6))
    ledger.row("Newton's seconds", rounded(history["seconds"].sum(), 2), 7.55, why=MACHINE)
    with ledger.figure("figure10-trafficlight-picard") as (left, right):
        plot_changes(left, failing, "θ = 0.3")
        plot_changes(right, slow, "θ = 0.1")
    with ledger.figure("figure11-trafficlight", columns=2, rows=3) as panels:
        for axes, step in zip(panels, (0, 29, 50, 69, 80, 100), strict=True):
            axes.plot(slow.x[0], slow.m[step])
            axes.axvspan(0.475, 0.525, color="red" if 30 <= step <= 70 else "green", alpha=0.25)
            axes.set(xlabel="x", ylabel="m", title=f"t = {slow.t[step]:g}")
