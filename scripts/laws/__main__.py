"""Try the laws on seeded games, and print each fault as a script that repeats it.

Run it in scripts/. It exits with 1 on any wrong answer, or if more than 5 games in 1,000 fail.
"""

from __future__ import annotations

import argparse
import statistics
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from .catalogue import LAWS, SOLVES
from .solving import Solver
from .trial import DRAWN_PER_GAME, Trial, try_game

FAILURES_IN_A_THOUSAND = 5


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m laws", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000, help="the number of games")
    parser.add_argument("--first", type=int, default=0, help="the number of the first game")
    parser.add_argument("--jobs", type=int, default=1, help="games at a time, on one rank each")
    parser.add_argument("--limit", type=float, default=30, help="CPU seconds for one solve")
    parser.add_argument(
        "--laws",
        nargs="+",
        choices=LAWS,
        default=list(LAWS),
        metavar="LAW",
        help=f"some of: {', '.join(LAWS)}",
    )
    parser.add_argument(
        "--every-law",
        action="store_true",
        help=f"try each law that applies, not only {DRAWN_PER_GAME} of those that solve again",
    )
    parser.add_argument("--log", action="store_true", help="show the solver's log")
    return parser


def _trials(given: argparse.Namespace) -> Iterator[Trial]:
    drawn = len(given.laws) if given.every_law else DRAWN_PER_GAME
    solver = Solver(given.limit, given.log)
    attempt = partial(try_game, given.seed, laws=given.laws, solver=solver, drawn=drawn)
    numbers = range(given.first, given.first + given.count)
    if given.jobs == 1:
        yield from map(attempt, numbers)
        return
    with ProcessPoolExecutor(given.jobs) as pool:
        yield from pool.map(attempt, numbers)


def _print_table(trials: Sequence[Trial]) -> None:
    findings = [finding for trial in trials for finding in trial.findings]
    tried = Counter(finding.law for finding in findings)
    verdicts = Counter((finding.law, finding.verdict) for finding in findings)
    print("| Law | Tried | Wrong | Failed |\n|---|---|---|---|")
    for law in (SOLVES, *LAWS):
        if tried[law]:
            print(
                f"| {law} | {tried[law]} | {verdicts[law, 'WRONG']} | {verdicts[law, 'FAILED']} |"
            )


def main() -> int:
    parser = _parser()
    given = parser.parse_args()
    if min(given.count, given.jobs, given.limit) <= 0:
        parser.error("--count, --jobs and --limit must be positive")
    # The solver would read this program's arguments as its own options.
    del sys.argv[1:]
    trials = []
    for trial in _trials(given):
        trials.append(trial)
        for fault in trial.faults:
            print(trial.report(fault), flush=True)
    _print_table(trials)
    wrong = sum(trial.has("WRONG") for trial in trials)
    failed = sum(trial.has("FAILED") for trial in trials)
    seconds = [trial.seconds for trial in trials]
    print(
        f"\nOf {len(trials)} games, {wrong} had a wrong answer and {failed} a failure. "
        f"CPU time for a game: median {statistics.median(seconds):.1f} s, "
        f"mean {statistics.mean(seconds):.1f} s, longest {max(seconds):.0f} s."
    )
    return int(wrong > 0 or 1000 * failed > FAILURES_IN_A_THOUSAND * len(trials))


if __name__ == "__main__":
    sys.exit(main())
