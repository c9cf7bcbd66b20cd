"""Turn off each heuristic in turn, on those games of the reach sweep that it acts on.

cd scripts && python -m benchmarks.ablation [--seed S] [--count N] [--games N] [HEURISTIC ...]

A first sweep finds out which games each heuristic acts on. A sample of those is then solved again
without it. Work and time are relative to those with it. The work is the geometric mean over the
games that converge both ways, and repeats exactly. The time is the total, in which a game that
fails counts with the whole limit.
"""

from __future__ import annotations

import argparse
import contextlib
import math
import random
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from statistics import geometric_mean
from typing import Any
from unittest import mock

from mfgpetsc.base.tuning import TUNING
from mfgpetsc.strategies.fallbacks import FALLBACKS, Remedy

from .reach import FAMILIES, Result, attempt, problems
from .seeded_games import Problem


@dataclass(frozen=True)
class Heuristic:
    """`tuning`, `remedy` and `stand_ins` turn it off.

    acts_on: a test of a game's name, options and log, all in one text.
    stand_ins: for each name in the package, what takes its place.
    """

    acts_on: Callable[[str], bool]
    tuning: dict[str, Any] = field(default_factory=dict)
    remedy: Remedy | None = None
    stand_ins: dict[str, Any] = field(default_factory=dict)

    @contextlib.contextmanager
    def turned_off(self) -> Iterator[None]:
        table = {k: tuple(r for r in own if r != self.remedy) for k, own in FALLBACKS.items()}
        with contextlib.ExitStack() as stack:
            assert self.tuning.keys() <= vars(TUNING).keys()
            stack.enter_context(mock.patch.dict(vars(TUNING), self.tuning))
            stack.enter_context(mock.patch.dict(FALLBACKS, table))
            for name, stand_in in self.stand_ins.items():
                stack.enter_context(mock.patch(f"mfgpetsc.{name}", stand_in))
            yield


def _with(*words: str) -> Callable[[str], bool]:
    return lambda text: any(word in text for word in words)


ALL = _with("")
STEEP = _with("entropy", "root")
NOT_QUADRATIC = _with("cubic", "bounded")
HEURISTICS = {
    "growing steps": Heuristic(ALL, {"growth_after_easy_step": 1, "growth_after_hard_step": 1}),
    "growing steps after a hard one": Heuristic(ALL, {"growth_after_hard_step": 1}),
    "early ends on the way": Heuristic(ALL, {"waypoint_update": 0.0, "close_update": 0.0}),
    "relaxing an interpolated u": Heuristic(
        ALL, stand_ins={"strategies.guesses._with_mended_value": lambda _, guess: guess}
    ),
    "solving for a rough u": Heuristic(
        ALL, {"rough_value": math.inf, "rough_beside_walls": math.inf}
    ),
    "slow filling of a jam": Heuristic(_with("jammed"), {"rise_in_jam": math.inf}),
    "looser linear solves": Heuristic(ALL, {"linear_accuracy": (1e-3, 1e-3)}),
    "looser linear solves at order 2": Heuristic(
        _with("order 2"), {"accuracy_at_limiters": (0.0, 0.0)}
    ),
    "a stiffer star at order 2": Heuristic(_with("order 2"), {"star_gains": (1.0, 1.0)}),
    "special steps near the solution": Heuristic(ALL, {"small_update": 0.0}),
    "short steps at kinks": Heuristic(ALL, {"short_steps": (1.0,)}),
    "giving up after six idle updates": Heuristic(_with("stalled"), {"update_limits": (100, 0)}),
    "secants where H bends little": Heuristic(NOT_QUADRATIC, {"secant_width": 0.0}),
    "starting at the game's viscosity": Heuristic(
        _with("aiyagari", "huggett", "price", "cournot"),
        stand_ins={"problem.problem.Problem.starts_at_own_viscosity": False},
    ),
    "care for costs like log m": Heuristic(
        STEEP, stand_ins={"problem.problem.Problem.steep_at_zero": False}
    ),
    "fitted moments": Heuristic(
        _with("felt mean", "price"),
        stand_ins={"strategies.guesses.with_fitted_moments": lambda guess: None},
    ),
    "a final density that fits the penalty": Heuristic(
        _with("planning"),
        stand_ins={"strategies.legs.tightened_guess": lambda s, d, _: s.changed(penalty_divisor=d)},
    ),
    "short steps in a penalty among obstacles": Heuristic(
        _with("aim target"),
        {"first_step_by_walls": TUNING.first_step, "growths_by_walls": None},
    ),
    "waiting for a front of u": Heuristic(_with("penalty"), {"settled_density": 0.0}),
    "starting near rest": Heuristic(_with("shocked"), {"near_rest": 0.0}),
    "a steady state's Schur complement": Heuristic(_with("shocked"), {"steady_steps": 0.0}),
    "no coarser grids for a small economy": Heuristic(
        _with("aiyagari", "huggett"), {"few_points": 0}
    ),
    "easing a nearly linear cost": Heuristic(_with("charging"), {"nearly_linear": math.inf}),
    "more damping if GMRES stagnates": Heuristic(ALL, {"stiff_damping": 0.0}),
    "sweeps if multigrid is slow": Heuristic(_with("sweep"), {"slow_multigrid": 200}),
    **{
        f"falling back to {remedy}": Heuristic(_with(f"back to {remedy}"), remedy=remedy)
        for remedy in Remedy
        if remedy != Remedy.SWEEP_PRECONDITIONER
    },
}


def _without(name: str, problem: Problem, order: int, limit: float) -> Result:
    with HEURISTICS[name].turned_off():
        return attempt(problem, order, limit)


def _text(problem: Problem, result: Result) -> str:
    model, options = problem
    return " ".join([model.__name__, *(f"{k} {v}" for k, v in options.items()), result.log])


def _row(name: str, before: Sequence[Result], after: Sequence[Result], limit: float) -> str:
    def seconds(results: Sequence[Result]) -> float:
        return sum(result.seconds if result.unknowns else limit for result in results)

    def converged(results: Sequence[Result]) -> int:
        return sum(bool(result.unknowns) for result in results)

    cells = [name, len(before), converged(before), converged(after)]
    pairs = [(a, b) for a, b in zip(before, after, strict=True) if a.unknowns and b.unknowns]
    if pairs:
        cells.append(f"{geometric_mean(b.work / a.work for a, b in pairs):.2f}")
        cells.append(f"{seconds(after) / seconds(before):.2f}")
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="HEURISTIC", help="any part of its name")
    parser.add_argument("--family", choices=["all", *FAMILIES], default="all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=400, help="games in the first sweep")
    parser.add_argument("--games", type=int, default=30, help="the most for one heuristic")
    parser.add_argument("--order", type=int, default=1)
    parser.add_argument("--limit", type=float, default=10, help="seconds for one game")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    del sys.argv[1:]
    games = list(problems(given.seed, given.count, given.family))
    how = {"order": given.order, "limit": given.limit}
    print("| Heuristic | Games | Converged with it | Without | Work without | Time without |")
    print("|---|---|---|---|---|---|")
    with ProcessPoolExecutor(given.jobs) as pool:
        first = list(pool.map(partial(attempt, **how), games))
        for name, heuristic in HEURISTICS.items():
            if given.names and not any(part in name for part in given.names):
                continue
            acted = [
                k
                for k, pair in enumerate(zip(games, first, strict=True))
                if heuristic.acts_on(_text(*pair))
            ]
            chosen = random.Random(given.seed).sample(acted, min(len(acted), given.games))
            after = list(pool.map(partial(_without, name, **how), [games[k] for k in chosen]))
            print(_row(name, [first[k] for k in chosen], after, given.limit), flush=True)


if __name__ == "__main__":
    main()
