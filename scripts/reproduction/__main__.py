"""Make the paper's figures and tables again."""

from __future__ import annotations

import argparse
import sys
import time
from pathlib import Path

from . import crowds, double_well, fill_in, validation
from .ledger import Ledger

EXPERIMENTS = {
    "solutions": crowds.solutions,
    "discounted": validation.discounted_game,
    "ergodic": validation.ergodic_game,
    "congestion": crowds.congestion_game,
    "trafficlight": crowds.traffic_light,
    "pictures": double_well.pictures,
    "spectrum": double_well.spectral_radius,
    "sparsity": fill_in.sparsity,
    "fill-in": fill_in.fill_in,
    "run-times": double_well.run_times,
}
# For all experiments, by whether --full is given, on one core of a recent server.
MINUTES = {False: 4, True: 10}


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    parser.add_argument("experiments", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}")
    parser.add_argument("--full", action="store_true", help="also run the paper's largest sizes")
    parser.add_argument("--out", type=Path, default=Path("results/paper"), help="output folder")
    arguments = parser.parse_args()
    if unknown := set(arguments.experiments) - EXPERIMENTS.keys():
        parser.error(f"no experiment {unknown.pop()}; choose from {', '.join(EXPERIMENTS)}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    print(f"All experiments take about {MINUTES[arguments.full]} minutes on one core.", flush=True)
    ledger, start = Ledger(arguments.out, arguments.full), time.perf_counter()
    for name in arguments.experiments or EXPERIMENTS:
        EXPERIMENTS[name](ledger)
    (arguments.out / "tables.md").write_text("\n".join(ledger.lines).lstrip() + "\n", "utf-8")
    seconds = time.perf_counter() - start
    print(f"\nWrote the figures and tables.md to {arguments.out} in {seconds:.0f} s.")
    for name in ledger.mismatches:
        print(f"MISMATCH: {name}", file=sys.stderr)
    return int(bool(ledger.mismatches))


if __name__ == "__main__":
    sys.exit(main())
