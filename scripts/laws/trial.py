"""Try laws on one game, and write the script that repeats a fault."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

from .answers import answer_to
from .catalogue import FREE, LAWS, SOLVES
from .drawing import draw
from .recipe import Recipe
from .solving import Solver
from .verdicts import Failed, NotApplicable, Wrong

DRAWN_PER_GAME = 3


@dataclass(frozen=True)
class Finding:
    """The verdict is "held", "WRONG" or "FAILED"."""

    law: str
    verdict: str = "held"
    cause: str = ""


@dataclass(frozen=True)
class Trial:
    seed: int
    number: int
    recipe: Recipe
    findings: list[Finding]
    seconds: float

    @property
    def faults(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.verdict != "held"]

    def has(self, verdict: str) -> bool:
        return any(finding.verdict == verdict for finding in self.findings)

    def report(self, fault: Finding) -> str:
        """A script to run in scripts/, which opens with the cause."""
        return (
            f"# {fault.verdict} {fault.law}, seed {self.seed} game {self.number}: {fault.cause}\n"
            "from laws import Recipe, repeat\n"
            f"recipe = {self.recipe!r}\n"
            f"repeat(recipe, {fault.law!r})\n"
        )


def _fault(law: str, error: Wrong | Failed) -> Finding:
    verdict = "WRONG" if isinstance(error, Wrong) else "FAILED"
    return Finding(law, verdict, str(error))


def findings_on(recipe: Recipe, laws: Sequence[str], solver: Solver, drawn: int) -> list[Finding]:
    """Solve once. Then try the free laws, and the first `drawn` of the others that apply."""
    try:
        answer = answer_to(recipe, solver)
    except (Wrong, Failed) as error:
        return [_fault(SOLVES, error)]
    findings = [Finding(SOLVES)]
    for name in laws:
        if name not in FREE and drawn == 0:
            continue
        try:
            LAWS[name](answer, solver)
            findings.append(Finding(name))
        except NotApplicable:
            continue
        except (Wrong, Failed) as error:
            findings.append(_fault(name, error))
        if name not in FREE:
            drawn -= 1
    return findings


def try_game(
    seed: int,
    number: int,
    laws: Sequence[str] = tuple(LAWS),
    solver: Solver | None = None,
    drawn: int = DRAWN_PER_GAME,
) -> Trial:
    start = time.process_time()
    recipe = draw(seed, number)
    shuffled = Random(f"laws {seed} {number}").sample(laws, len(laws))
    findings = findings_on(recipe, shuffled, solver or Solver(), drawn)
    return Trial(seed, number, recipe, findings, time.process_time() - start)


def repeat(recipe: Recipe, law: str, *, log: bool = True, limit: float = 120.0) -> None:
    """Try one law with the solver's log shown. A fault is raised, with its traceback."""
    solver = Solver(limit, log)
    answer = answer_to(recipe, solver)
    if law != SOLVES:
        LAWS[law](answer, solver)
    print(f"The law {law} holds.")
