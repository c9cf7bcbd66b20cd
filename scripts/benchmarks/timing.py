"""Time whole processes, as a user would."""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SCRIPTS = Path(__file__).parents[1]


@dataclass(frozen=True)
class Timing:
    """The median wall time, the sum of the ranks' peak memory, and the last stage's counts."""

    seconds: float
    gigabytes: float
    cost: float
    residual: float
    history: list[dict[str, Any]]

    @property
    def krylov(self) -> int:
        return self.history[-1]["linear_iterations"]

    @property
    def updates(self) -> int:
        return self.history[-1]["iterations"]

    def total(self, column: str, method: str) -> int:
        return sum(row[column] for row in self.history if row["method"] == method)


def _timed(command: Sequence[str | Path], folder: str | Path) -> tuple[float, str]:
    start = time.perf_counter()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return time.perf_counter() - start, done.stdout


def ours(app: str, options: str, ranks: int = 2, repeats: int = 1) -> Timing:
    command: list[str | Path] = [
        SCRIPTS / "run",
        "-n",
        str(ranks),
        SCRIPTS / "benchmarks/measured.py",
    ]
    with tempfile.TemporaryDirectory() as folder:
        words = [*command, "--app", app, "-mfg_quiet", *options.split()]
        runs = [_timed(words, folder) for _ in range(repeats)]
    record = json.loads(runs[-1][1].splitlines()[-1])
    return Timing(statistics.median(seconds for seconds, _ in runs), **record)


def baseline(module: str, arguments: str, python: str | Path = sys.executable) -> dict[str, Any]:
    seconds, printed = _timed([python, "-m", f"benchmarks.{module}", *arguments.split()], SCRIPTS)
    return json.loads(printed.splitlines()[-1]) | {"seconds": seconds}


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
