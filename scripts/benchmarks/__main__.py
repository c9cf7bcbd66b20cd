"""The parts of scripts/benchmark. Every run goes to the residual 1e-6."""

from __future__ import annotations

import importlib.util
import subprocess
import sys
from collections.abc import Iterator

from .error_against_time import accuracy
from .timing import SCRIPTS, Timing, baseline, ours, table

Rows = Iterator[tuple[object, ...]]
HEADLINE = "-mfg_nu 1e-4"


def _against(name: str, module: str, dim: int, n: int, steps: int, nu: float) -> tuple[object, ...]:
    theirs = baseline(module, f"--dim {dim} --n {n} --nt {steps} --nu {nu}")
    options = f"-mfg_dim {dim} -mfg_n {n} -mfg_nt {steps} -mfg_nu {nu}"
    run = ours("doublewell", options, repeats=11)
    if abs(run.cost / theirs["cost"] - 1) > 1e-5:
        raise RuntimeError(f"The costs differ: {run.cost} and {name}'s {theirs['cost']}.")
    times = f"{theirs['seconds']:.1f} s", f"{run.seconds:.2f} s"
    grid = "x".join([str(n)] * dim + [str(steps)])
    return f"{grid}, ν {nu:g}", name, *times, f"{theirs['seconds'] / run.seconds:.0f}×"


def _baseline_rows() -> Rows:
    yield _against("sweep baseline", "sweep_baseline", 2, 128, 10, 1e-4)
    if not importlib.util.find_spec("mfgsolver"):
        # Its own pin on NumPy is left out, since petsc4py needs the NumPy that it has.
        install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "mfgsolver==0.4.4"]
        subprocess.run(install, check=True)
    yield _against("mfgsolver 0.4.4", "mfgsolver_baseline", 2, 64, 10, 0.1)
    yield _against("mfgsolver 0.4.4", "mfgsolver_baseline", 1, 500, 100, 0.1)


def baselines() -> None:
    header = ("Double well", "Alternative", "Its time", "Ours", "Ratio")
    table("Against the alternatives", header, _baseline_rows())


# The app, its options, the ranks and the repeats.
TARGETS = [
    ("doublewell", HEADLINE, 2, 11),
    ("doublewell", f"{HEADLINE} -mfg_accuracy 1e-2", 2, 3),
    ("doublewell", f"{HEADLINE} -mfg_accuracy 1e-3", 2, 3),
    ("doublewell", f"{HEADLINE} -mfg_accuracy 1e-4", 2, 1),
    ("doublewell", f"{HEADLINE} -mfg_n 286 -mfg_nt 20", 2, 3),
    ("doublewell", f"{HEADLINE} -mfg_n 200 -mfg_nt 100", 2, 1),
    ("doublewell", "-mfg_dim 3 -mfg_n 64 -mfg_nt 20 -mfg_nu 0.01", 2, 1),
    ("doublewell", "-mfg_stationary -mfg_nu 0.2 -mfg_n 500", 2, 1),
    ("congestion", "-mfg_dim 2 -mfg_n 200 -mfg_nt 20", 2, 1),
    ("congestion", "-mfg_dim 2 -mfg_n 128 -mfg_nt 20 -mfg_planner", 2, 1),
    ("congestion", "-mfg_dim 2 -mfg_n 128 -mfg_nt 20 -mfg_planner -model_radius 0", 2, 1),
    ("evacuation", "-mfg_n 128 -mfg_nt 50", 2, 1),
    ("segregation", "-mfg_n 128 -mfg_nt 20", 2, 1),
    ("planning", "-mfg_dim 2 -mfg_n 128 -mfg_nt 32", 2, 1),
    ("traffic", "", 2, 3),
    ("price", "", 2, 3),
    ("cournot", "", 2, 3),
    ("aiyagari", "", 1, 3),
    ("aiyagari", "-mfg_n 1000,40", 2, 1),
    ("huggett", "-mfg_n 10000", 1, 3),
]


def _target_rows() -> Rows:
    for app, options, ranks, repeats in TARGETS:
        run = ours(app, options, ranks, repeats)
        usage = f"{run.seconds:.2f} s", f"{run.gigabytes:.2f} GB"
        yield f"`{app} {options}`".replace(" `", "`"), ranks, *usage, run.updates, run.krylov


def targets() -> None:
    header = ("Run", "Ranks", "Time", "Memory", "Updates", "Krylov iterations")
    table("Default options", header, _target_rows())


VARIANTS = ["-mfg_method auto", "-mat_type baij", "-mfg_method newton", "-mfg_method hybrid"]


def _variant_row(variant: str, run: Timing) -> tuple[object, ...]:
    updates = run.total("iterations", "newton")
    krylov = f"{run.total('linear_iterations', 'newton') / updates:.1f}" if updates else ""
    return (
        f"`{variant}`",
        f"{run.seconds:.1f} s",
        run.total("iterations", "picard"),
        updates,
        krylov,
    )


def variants() -> None:
    header = ("Options", "Time", "Picard iterations", "Newton updates", "Krylov an update")
    rows = (_variant_row(v, ours("doublewell", f"{HEADLINE} {v}")) for v in VARIANTS)
    table(f"`doublewell {HEADLINE}` on two ranks", header, rows)


def transition() -> None:
    subprocess.run([sys.executable, "-m", "benchmarks.transition"], cwd=SCRIPTS, check=True)


def reach() -> None:
    print("\n### Reach\n", flush=True)
    options = ["--seed", "68", "--limit", "60"]
    subprocess.run([sys.executable, "-m", "benchmarks.reach", *options], cwd=SCRIPTS, check=True)


def laws() -> None:
    print("\n### Laws\n", flush=True)
    options = ["--seed", "14", "--count", "1000", "--jobs", "2"]
    subprocess.run([sys.executable, "-m", "laws", *options], cwd=SCRIPTS, check=True)


def ablation() -> None:
    print("\n### Heuristics\n", flush=True)
    subprocess.run([sys.executable, "-m", "benchmarks.ablation"], cwd=SCRIPTS, check=True)


def estimates() -> None:
    subprocess.run([sys.executable, "-m", "benchmarks.estimates"], cwd=SCRIPTS, check=True)


def kernels() -> None:
    subprocess.run([sys.executable, "-m", "benchmarks.kernels"], cwd=SCRIPTS, check=True)


# The sweep and the laws come last, since a fault in one of their games ends the run.
PARTS = {
    part.__name__: part
    for part in (
        baselines,
        transition,
        accuracy,
        estimates,
        targets,
        variants,
        kernels,
        ablation,
        reach,
        laws,
    )
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= PARTS.keys():
        sys.exit(f"usage: scripts/benchmark [{'] ['.join(PARTS)}]")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
