"""The double well: pictures, the spectral radius, and the tables of run times."""

from __future__ import annotations

import numpy as np
from mfgpetsc.apps.doublewell import doublewell

import mfgpetsc as mfg

from . import references
from .ledger import Ledger, rounded
from .references import paper_run

VISCOSITIES = (1, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001)
# The published values. By viscosity: the spectral radius undamped, and with θ = 0.8.
RADII = {
    0.3: (0.2936, 0.2238),
    0.2: (0.4527, 0.2154),
    0.17: (0.6112, 0.2882),
    0.15: (0.7646, 0.4237),
    0.12: (1.1139, 0.6966),
    0.1: (1.5561, 1.0450),
    0.09: (1.8320, 1.2657),
    0.08: (2.2007, 1.5607),
}
# By cells: Picard's damping and seconds at each viscosity that it reached, and Newton's seconds.
PICARD_THETAS = {
    16: (0.8, 0.8, 0.8, 0.5, 0.3, 0.3, 0.3, 0.3, 0.3),
    32: (0.8, 0.8, 0.8, 0.5, 0.3, 0.2),
    64: (0.8, 0.8, 0.8, 0.5, 0.3),
    128: (0.8, 0.8, 0.8, 0.5, 0.3),
}
PICARD_SECONDS = {
    16: (0.5, 0.5, 0.5, 4.9, 4.7, 2.3, 2.3, 2.4, 2.3),
    32: (1.2, 1.3, 1.3, 8.6, 12.6, 14.3),
    64: (5.2, 5.6, 6.4, 39.9, 51.1),
    128: (39.9, 43.7, 76.7, 616.1, 413.9),
}
NEWTON_SECONDS = {
    16: (1.4, 2.3, 3.2, 3.8, 4.4, 5.0, 5.4, 5.9, 6.3),
    32: (34.9, 57.5, 82.8, 106.2, 127.8, 148.3, 163.8, 174.2, 184.5),
    64: (632.8, 988.4, 1344.5, 1713.1, 2079.9, 2449.3, 2730.9, 3009.1, 3289.2),
    128: (7032.8, 12061.5, 18171.6, 23203.2, 28672.5, 33524.0, 38452.6, 42384.0, 46410.5),
}
FASTER = "ILU and multigrid in place of SuperLU, on another machine"


def pictures(ledger: Ledger) -> None:
    quiet = {"mfg_quiet": True}
    mfg.solve(doublewell, quiet | {"mfg_dim": 1}).plot(ledger.folder / "figure12-doublewell-1d.png")
    plane = mfg.solve(doublewell, quiet | {"mfg_n": 200, "mfg_nt": 20})
    plane.plot(ledger.folder / "figure14-doublewell-2d.png")


def spectral_radius(ledger: Ledger) -> None:
    ledger.table("The Picard map of the 1D double well")
    grid = {"mfg_dim": 1, "mfg_n": 100, "mfg_nt": 30, "mfg_quiet": True}
    spectra = {nu: mfg.solve(doublewell, grid | {"mfg_nu": nu}).picard_spectrum() for nu in RADII}
    radii = {nu: (spectrum.radius(1), spectrum.radius(0.8)) for nu, spectrum in spectra.items()}
    why = "the paper estimates by differences and power iteration, between walls"
    for nu, published in RADII.items():
        ledger.row(f"Radius at θ 1 and 0.8, ν {nu}", rounded(radii[nu]), published, why=why)
        why = "the same"
    dominant = [round(spectra[nu].dominant.real, 4) for nu in references.EIGENVALUES]
    name = f"Dominant eigenvalue, ν {', '.join(map(str, references.EIGENVALUES))}"
    ledger.row(name, dominant, reference=list(references.EIGENVALUES.values()), rtol=1e-4)
    with ledger.figure("figure13-spectral-radius") as panels:
        for k, (axes, theta) in enumerate(zip(panels, (1, 0.8), strict=True)):
            axes.plot(list(RADII), [pair[k] for pair in radii.values()], "o-", label="ours")
            axes.plot(list(RADII), [pair[k] for pair in RADII.values()], "x:", label="paper")
            axes.axhline(1, color="r", linestyle="--")
            axes.set(xlabel="ν", ylabel="spectral radius", title=f"θ = {theta}")
            axes.invert_xaxis()


def _picard_rows(ledger: Ledger, n: int, history: np.ndarray) -> None:
    picard = history[history["method"] == b"picard"]
    solved = picard[picard["converged"]]
    same = tuple(solved["theta"]) == PICARD_THETAS[n]
    why = "" if same else "near its limit, whether Picard stalls turns on small differences"
    ledger.row(f"n = {n}: Picard's θ at each ν reached", solved["theta"], PICARD_THETAS[n], why=why)
    seconds = [picard["seconds"][picard["nu"] == nu].sum() for nu in solved["nu"]]
    ledger.row(f"n = {n}: Picard's seconds", rounded(seconds, 2), PICARD_SECONDS[n], why=FASTER)
    if n == 16:
        ledger.row(
            "n = 16: its iterations", solved["iterations"][:5], reference=(11, 11, 11, 26, 50)
        )


def _hybrid_rows(ledger: Ledger, history: np.ndarray) -> None:
    phases = [history[[row["phase"].startswith(k) for row in history]] for k in (b"1", b"2", b"3")]
    descent = phases[0]["iterations"][phases[0]["converged"]]
    why = (
        ""
        if tuple(descent) == (11, 11, 19, 102, 51)
        else "slow contraction magnifies small differences"
    )
    ledger.row("Hybrid, n = 128: Picard iterations", descent, (11, 11, 19, 102, 51), why=why)
    ledger.row("Hybrid: ν at which Picard fails", phases[1]["nu"][-1:], 0.003)
    ledger.row("Hybrid: Newton updates", phases[2]["iterations"], (1, 4, 4, 3, 3))
    seconds = rounded(np.cumsum([phase["seconds"].sum() for phase in phases]), 3)
    ledger.row("Hybrid: seconds after each phase", seconds, (1221.5, 1644.3, 19563.5), why=FASTER)


def run_times(ledger: Ledger) -> None:
    ledger.table("The 2D double well down the nine viscosities (Tables 4 to 6)")
    for n in (16, 32, 64, 128) if ledger.full else (16, 32, 64):
        hybrid = paper_run(doublewell, "paper-hybrid", mfg_n=n, mfg_nu=VISCOSITIES[-1]).history
        _picard_rows(ledger, n, hybrid)
        newton = paper_run(doublewell, "paper-newton", mfg_n=n, mfg_nu=VISCOSITIES[-1]).history
        expected = (7, 4, 4, 4, 4, 4, 3, 3, 3) if n == 64 else None
        ledger.row(f"n = {n}: Newton updates", newton["iterations"], "7, then 2 to 5", expected)
        seconds = rounded(np.cumsum(newton["seconds"]), 2)
        ledger.row(f"n = {n}: Newton's seconds so far", seconds, NEWTON_SECONDS[n], why=FASTER)
        if n == 128:
            _hybrid_rows(ledger, hybrid)
