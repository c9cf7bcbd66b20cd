"""Our values beside the published ones, checked against the references."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure


def shown(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, tuple | list | np.ndarray):
        return ", ".join(map(shown, value))
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def rounded(values: Any, digits: int = 4) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in np.atleast_1d(values)]


@dataclass
class Ledger:
    folder: Path
    full: bool
    lines: list[str] = field(default_factory=list)
    mismatches: list[str] = field(default_factory=list)

    def say(self, line: str) -> None:
        print(line, flush=True)
        self.lines.append(line)

    def table(self, title: str, header: Sequence[str] = ()) -> None:
        header = header or ("Quantity", "Ours", "Paper", "Reference", "Why they differ")
        self.say(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")

    def cells(self, *values: Any) -> None:
        self.say(f"| {' | '.join(map(shown, values))} |")

    def row(
        self,
        name: str,
        ours: Any,
        paper: Any = None,
        reference: Any = None,
        why: str = "",
        *,
        rtol: float = 0.0,
    ) -> None:
        """`reference` is what a correct solver gives, within `rtol`."""
        if reference is not None:
            same_length = np.shape(np.atleast_1d(ours)) == np.shape(np.atleast_1d(reference))
            if not (same_length and np.allclose(ours, reference, rtol=rtol, atol=rtol / 100)):
                self.mismatches.append(name)
                why = "MISMATCH with the reference"
        self.cells(name, ours, paper, reference, why)

    @contextlib.contextmanager
    def figure(self, name: str, columns: int = 2, rows: int = 1) -> Iterator[Any]:
        figure = Figure(figsize=(4.6 * columns, 3.5 * rows), layout="constrained")
        yield figure.subplots(rows, columns, squeeze=False).ravel()
        for axes in figure.axes:
            axes.grid(alpha=0.3)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(fontsize="small")
        figure.savefig(self.folder / f"{name}.png", dpi=130)
