"""Compare the estimated errors with the true ones, and try -mfg_accuracy, on seeded games.

cd scripts && python -m benchmarks.estimates [--seed S] [--count N] [--requests N] [--truths FILE]

One game in five has a closed form. The others are the generator's, and count only if their true
cost is known to a third of the error that it measures.
"""

from __future__ import annotations

import argparse
import itertools
import json
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from laws.building import build

import mfgpetsc as mfg

from .known_costs import known
from .true_costs import Truth, mean_prices, recipes, solved, truth_of

REQUEST = 1e-3
SECONDS = 30.0
# Below this relative error the tolerance of the solve counts for as much as the grid.
SMALLEST_ERROR = 1e-6


class Case(NamedTuple):
    """A game by its number among those of its kind."""

    seed: int
    is_known: bool
    number: int

    def game(self) -> tuple[mfg.Game, int]:
        """With the order at which it is solved."""
        if self.is_known:
            return known(self.seed, self.number)[0], 1 + (self.number % 3 == 0)
        recipe = next(itertools.islice(recipes(self.seed), self.number, None))
        return build(recipe), recipe.order

    def truth(self) -> Truth | None:
        if self.is_known:
            return known(self.seed, self.number)[1]
        return truth_of(next(itertools.islice(recipes(self.seed), self.number, None)))

    def __str__(self) -> str:
        return f"{'known' if self.is_known else 'drawn'} {self.seed} {self.number}"


def cases(seed: int) -> Iterator[Case]:
    for fifth in itertools.count():
        yield from (Case(seed, False, 4 * fifth + k) for k in range(4))
        yield Case(seed, True, fifth)


def _ratios(case: Case, truth: Truth) -> tuple[float, bool, list[float]] | None:
    """The estimate over the true error, whether the run warned, and the same for its prices."""
    game, order = case.game()
    solution = solved(game, SECONDS, order=order)
    if not (solution and solution.converged):
        return None
    error = abs(solution.social_cost - truth.cost)
    if error < max(3 * truth.doubt, SMALLEST_ERROR * abs(truth.cost)):
        return None
    estimate = solution.estimated_cost_error
    errors = solution.estimated_price_errors or {}
    prices = [errors[k] / abs(mean_prices(solution)[k] - truth.prices[k]) for k in errors]
    return np.nan if estimate is None else estimate / error, bool(solution.warnings), prices


def _requested(case: Case, truth: Truth) -> tuple[bool, float] | None:
    """Whether the run reported success, and its error as a multiple of the request."""
    allowed = REQUEST * abs(truth.cost)
    if truth.doubt > allowed / 2:
        return None
    solution = solved(case.game()[0], SECONDS, accuracy=REQUEST, memory=2)
    if not solution:
        return False, np.nan
    estimate = solution.estimated_cost_error
    is_met = solution.converged and estimate is not None and estimate <= 1.01 * allowed
    return bool(is_met), abs(solution.social_cost - truth.cost) / allowed


def _measured(measure: Any, saved: dict[str, Any], case: Case) -> tuple[Truth | None, Any]:
    truth = (saved[str(case)] and Truth(*saved[str(case)])) if str(case) in saved else case.truth()
    return truth, truth and measure(case, truth)


def _results(measure: Any, count: int, given: argparse.Namespace, truths: dict) -> dict[Case, Any]:
    """Those of the first so many cases that count."""
    found: dict[Case, Any] = {}
    remaining = cases(given.seed)
    with ProcessPoolExecutor(given.jobs) as pool:
        while len(found) < count:
            batch = list(itertools.islice(remaining, min(count - len(found), 40)))
            results = pool.map(partial(_measured, measure, truths), batch)
            for case, (truth, result) in zip(batch, results, strict=True):
                truths[str(case)] = truth
                found |= {case: result} if result else {}
            if given.truths:
                given.truths.write_text(json.dumps(truths))
    return found


def _report_estimates(found: dict[Case, Any]) -> None:
    for case, (ratio, has_warned, _) in found.items():
        if not 0.5 <= ratio <= 4:
            print(f"{case}: {ratio:.2g} times the error{', with a warning' * has_warned}")
    ratios, warned = (np.array([own[k] for own in found.values()]) for k in (0, 1))
    prices = np.array([ratio for own in found.values() for ratio in own[2]])
    low = ratios < 0.5
    print(
        f"Of {len(found)} estimates, {((ratios <= 4) & ~low).sum()} are 0.5 to 4 times the error, "
        f"{(ratios > 4).sum()} higher, {np.isnan(ratios).sum()} unknown, and {low.sum()} lower, "
        f"{(low & ~warned).sum()} of them with no warning. "
        f"The median is {np.nanmedian(ratios):.1f}."
        f"\nOf {len(prices)} for prices, {(prices < 0.5).sum()} are below half the error of the "
        "price's mean over time."
    )


def _report_requests(found: dict[Case, Any]) -> None:
    for case, (is_met, error) in found.items():
        if error > 1 or not is_met:
            print(f"{case}: {'success' if is_met else 'not met'}, {error:.2g} times the request")
    errors = np.array([error for is_met, error in found.values() if is_met])
    print(
        f"Of {len(found)} requests for {REQUEST:g}, {len(errors)} report success within "
        f"{SECONDS:g} s and 2 GB. {(errors > 1).sum()} of those miss it, and "
        f"{(errors > 1.5).sum()} by more than half. "
        f"The worst error is {errors.max():.2f} times the request, and the "
        f"median {np.median(errors):.2f}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=202)
    parser.add_argument("--count", type=int, default=200, help="estimates")
    parser.add_argument("--requests", type=int, default=100)
    parser.add_argument("--truths", type=Path, help="a file that keeps the true costs")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    truths = json.loads(given.truths.read_text()) if given.truths and given.truths.exists() else {}
    if given.count:
        _report_estimates(_results(_ratios, given.count, given, truths))
    if given.requests:
        _report_requests(_results(_requested, given.requests, given, truths))


if __name__ == "__main__":
    main()
