"""Every law by name. A law takes the answer to a game and a solver, and raises a verdict."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from . import balances, horizons, planners, restatements
from .answers import Answer
from .restatements import in_unit, same_answer
from .solving import Solver

Law: TypeAlias = Callable[[Answer, Solver], None]

# The name under which the first solve of a game is judged.
SOLVES = "solves"
# These need no further solve, so every game gets them.
FREE: dict[str, Law] = {
    "not_negative": balances.not_negative,
    "below_pole": balances.below_pole,
    "mass_balance": balances.mass_balance,
    "kept_masses": balances.kept_masses,
}
# Each game gets a few of these.
DRAWN: dict[str, Law] = {
    "moved": same_answer(restatements.moved),
    "mirrored": same_answer(restatements.mirrored),
    "swapped": same_answer(restatements.swapped),
    "split": same_answer(restatements.split),
    "idle_axis": same_answer(restatements.with_idle_axis),
    "zero_terms": same_answer(restatements.with_zeros),
    "zero_switching": same_answer(restatements.with_zero_switching),
    "defaults": same_answer(restatements.with_defaults),
    "hamiltonian_or_controls": restatements.hamiltonian_or_controls,
    "stands_still": horizons.stands_still,
    "stationary_cost": horizons.stationary_cost,
    "long_horizon": horizons.long_horizon,
    "planner_pays_less": planners.planner_pays_less,
    "planner_cannot_steer": planners.planner_cannot_steer,
    "stock_balance": balances.stock_balance,
    "paths_pay": balances.paths_pay,
    "time_unit": same_answer(in_unit("time")),
    "length_unit": same_answer(in_unit("length")),
    "cost_unit": same_answer(in_unit("cost")),
    "mass_unit": same_answer(in_unit("mass")),
}
LAWS = FREE | DRAWN
