"""Time Krusell and Smith's economy beside sequence-jacobian, on one core."""

from __future__ import annotations

import subprocess
import tempfile
import time
import venv
from collections.abc import Mapping
from pathlib import Path

from mfgpetsc.apps.krusell_smith import krusell_smith

import mfgpetsc as mfg

from .timing import baseline, table

QUIET = {"mfg_quiet": True}
# That release does not list what it needs.
PACKAGES = ("sequence-jacobian==1.0.0", "numba", "scipy")


def _ours() -> dict[str, float]:
    start = time.process_time()
    rest = mfg.solve(krusell_smith, QUIET)
    middle = time.process_time()
    path = mfg.solve(krusell_smith(shock=0.0111572, start=rest), QUIET)
    capital = rest.couplings["capital"][0]
    return {
        "stationary": middle - start,
        "transition": time.process_time() - middle,
        "capital": capital,
        "peak": path.couplings["capital"].max() - capital,
    }


def _theirs() -> dict[str, float]:
    """In an environment of its own, since Numba chooses its own NumPy."""
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "bin", "python")
        subprocess.run([python, "-m", "pip", "install", "-q", *PACKAGES], check=True)
        return baseline("sequence_jacobian_baseline", "", python)


def _row(name: str, found: Mapping[str, float]) -> tuple[str, ...]:
    times = (f"{found[part]:.2f} s" for part in ("stationary", "transition"))
    return name, *times, f"{found['capital']:.4f}", f"{found['peak']:.5f}"


def main() -> None:
    _ours()  # As for the other side, the first run pays for the imports.
    rows = [_row("mfgpetsc", _ours()), _row("sequence-jacobian 1.0.0", _theirs())]
    header = ("Solver", "Stationary state", "Transition", "Capital", "Its peak rise")
    table("Krusell and Smith's economy on 500 points and 300 steps", header, rows)
    print(
        "\nThe models differ: theirs passes in whole quarters, with capital that earns a quarter "
        "after it is saved,\nand its points of wealth crowd towards zero. Ours has continuous "
        "time and even cells."
    )


if __name__ == "__main__":
    main()
