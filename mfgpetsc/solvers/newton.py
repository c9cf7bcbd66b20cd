"""Newton's method on the whole system F(U, M, scalars) = 0, through SNES.

Each update solves F′ δ = F inexactly, and takes x − δ, except that no point loses more than nine
tenths of its density or goes more than nine tenths of the way to a pole of its costs.
`Safeguard` lists the further ways to keep updates short.
"""

from __future__ import annotations

import contextlib
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from ..base.arrays import Array, largest
from ..base.tuning import TUNING
from ..grid.conserved_masses import with_conserved_masses
from ..grid.jam_guard import JamGuard
from ..grid.pole_guard import before_poles, on_near_side
from ..grid.system import Residual, State, System
from ..linear.damping import Damping
from ..linear.linearisation import Linearisation
from ..linear.methods import Linear
from ..options.settings import Settings
from ..runtime import database
from ..runtime.parallel import global_largest, global_sum
from ..runtime.petsc import PETSc, reason_name
from ..scheme.stencil import ALL_M, ALL_U, M
from ..scheme.variables import Role, Variable
from .descent import Descent
from .outcome import INTERRUPTED, Interrupt, Iterate, Outcome, Rule
from .pseudo_transient import PseudoTransient
from .stopping import NEGLIGIBLE_UPDATE, Goal

REASON = PETSc.SNES.ConvergedReason
LIBRARY_ERROR = 76


class Safeguard(Enum):
    NONE = auto()
    PSEUDO_TRANSIENT = auto()
    LINE_SEARCH = auto()
    DESCENT = auto()


@dataclass(frozen=True)
class Variant:
    """`is_on_trial`: a linear solve fails as soon as it is slow, since a better solver waits."""

    linear: Linear
    safeguard: Safeguard = Safeguard.NONE
    is_on_trial: bool = False


@dataclass
class Progress:
    """All that changes during one solve."""

    outcome: Outcome
    goal: Goal
    interrupt: Interrupt
    damping: PseudoTransient | None
    held: list[int]
    descent: Descent | None = None
    update_size: float = np.inf
    earlier_sizes: list[float] = field(default_factory=list)
    density_changes: list[float] = field(default_factory=list)
    secant: float = 0.0
    right_side: float = np.inf
    is_in_ksp: bool = False
    unfinished_solves: int = 0
    tangents: dict[Any, Any] = field(default_factory=dict)


class Newton:
    """A SNES for one grid. Its matrices and preconditioner serve any number of solves."""

    def __init__(self, system: System, settings: Settings, variant: Variant) -> None:
        self.system = system
        self.settings = settings
        self.variant = variant
        given = database.current()
        self.chooses_accuracy = not {"ksp_rtol", "snes_ksp_ew"} & given.keys()
        self.chooses_limit = "snes_max_it" not in given
        self.chooses_reuse = "snes_lag_preconditioner" not in given
        self.linearisation = Linearisation(system, settings, variant.linear)
        self.jacobian = self.linearisation.jacobian
        search = "bt" if variant.safeguard == Safeguard.LINE_SEARCH else "basic"
        self.linearisation.options |= {"snes_linesearch_type": search, "snes_max_funcs": 10**9}
        if variant.is_on_trial:
            self.linearisation.options["ksp_max_it"] = TUNING.slow_multigrid
            self.linearisation.options["ksp_converged_maxits"] = False
        self.x, self.f = self.jacobian.vector(), self.jacobian.vector()
        self.jam_guard = JamGuard(system)
        self.progress: Any = None
        self.snes = PETSc.SNES().create(system.comm)
        self.snes.setFunction(self._residual, self.f)
        self.snes.setJacobian(self._linearise, *self.linearisation.matrices)
        self.snes.setConvergenceTest(self._test)
        self.snes.setLineSearchPreCheck(self._limit_update)
        self.linearisation.configure(self.snes, self.snes.getKSP())

    def solve(self, guess: State, goal: Goal, interrupt: Interrupt) -> Outcome:
        if self.system.mesh.stationary:
            guess = with_conserved_masses(guess)
        if self.system.problem.has_poles:
            guess = before_poles(on_near_side(guess), guess)
        is_damped = self.variant.safeguard == Safeguard.PSEUDO_TRANSIENT
        held = [
            self.system.numbers[name] for name in self.system.problem.excess if goal.holds_prices
        ]
        self.progress = Progress(
            Outcome(guess), goal, interrupt, PseudoTransient.at(guess) if is_damped else None, held
        )
        if self.variant.safeguard == Safeguard.DESCENT:
            densities = slice(M, guess.values.size, 2)
            self.progress.descent = Descent(self.system.comm, densities)
        if not self.system.problem.quadratic:
            # Until an update has shown otherwise, any slope may change by its own size.
            self.progress.secant = self._steepest_slope(guess.u) or self.system.problem.scales.slope
        self.linearisation.put(self.x, guess.values, guess.scalars)
        if self.chooses_limit:
            self.snes.setTolerances(max_it=goal.max_iterations)
        inner_iterations = self.linearisation.inner_iterations
        try:
            with database.defaults(self.linearisation.options):
                self.snes.solve(None, self.x)
        except BaseException as error:
            _release_callback_arguments(error)
            cause = error.__cause__ or error
            if self.progress.is_in_ksp and getattr(cause, "ierr", None) == LIBRARY_ERROR:
                # MUMPS reports some singular matrices in this way, on all ranks.
                return replace(
                    self.progress.outcome,
                    failure="the direct solver broke down",
                    linear_failure=True,
                )
            if self.progress.is_in_ksp:
                # Cut short by Ctrl-C, PCMG holds borrowed vectors, and destroying it would crash.
                self.snes.incRef()
            if isinstance(error, PETSc.Error) and error.__cause__:
                raise error.__cause__ from None  # Newer petsc4py wraps what a callback raised.
            raise
        outcome = self.progress.outcome
        last = self._state(self.x)
        outcome.state = replace(last, values=last.values.copy("F"))
        if outcome.rule in (Rule.RESIDUAL, Rule.ROUNDING):
            outcome.state = self.system.with_moments(outcome.state)
        outcome.linear_iterations = self.snes.getLinearSolveIterations()
        outcome.linear_iterations += self.linearisation.inner_iterations - inner_iterations
        if not outcome.converged and not outcome.failure:
            self._explain(outcome, self.snes.getConvergedReason())
        return outcome

    def _explain(self, outcome: Outcome, reason: int) -> None:
        name = reason_name(REASON, reason)
        outcome.failure = "the residual is not finite" if "NAN" in name else name.lower()
        if reason == REASON.DIVERGED_LINEAR_SOLVE:
            code = self.snes.getKSP().getConvergedReason()
            cause = reason_name(PETSc.KSP.ConvergedReason, code).lower()
            outcome.failure = f"the linear solve failed ({cause})"
            outcome.linear_failure = True
        elif reason == REASON.DIVERGED_MAX_IT:
            outcome.failure = "too many updates"

    def _state(self, x: Any) -> State:
        values = self.jacobian.fields(x.array_r)
        scalars = self.jacobian.scalars(x.array_r)
        return State(self.system, self.progress.outcome.state.regime, values, scalars)

    def _residual(self, _: Any, x: Any, f: Any) -> None:
        closing = self.system.residual(self._state(x), out=self.jacobian.fields(f.array)).closing
        closing[self.progress.held] = 0.0
        self.jacobian.put_scalars(f.array, closing)

    def _linearise(self, snes: Any, x: Any, *_: Any) -> None:
        now = self.progress
        state = self._state(x)
        is_steady = now.update_size < TUNING.small_update and not now.damping
        # A small update may still change a thin density, and so its weights, many times over.
        is_steady &= not self.jacobian.is_relative
        is_steady &= snes.getKSP().getIterationNumber() < TUNING.iterations_with_old_factors
        keep = is_steady if self.chooses_reuse else None
        damping = Damping(
            is_monotone=bool(now.descent and not now.descent.is_exact),
            secant=now.secant,
            tangents=now.tangents,
        )
        if now.damping:
            crowding = now.damping.level * now.damping.crowding
            relaxation = now.damping.level * now.damping.relaxation
            damping = replace(damping, crowding=crowding, relaxation=relaxation)
        now.is_in_ksp = True
        self.linearisation.update(state, damping, held=now.held, keep=keep)
        if self.jacobian.is_weighted:
            self.jacobian.weigh(self.f.array)
            now.right_side = self.f.norm()
        if self.chooses_accuracy:
            snes.getKSP().setTolerances(rtol=self._linear_accuracy())

    def _linear_accuracy(self) -> float:
        """Loose while the linearisation is poor, and never much tighter than the goal needs."""
        now = self.progress
        problem = self.system.problem
        if self.linearisation.is_direct and not self.system.convolutions:
            return 1e-8  # One or two iterations get there.
        # Without the couplings the preconditioner misses slow modes, and a loose solve skips them.
        tightest, loosest = TUNING.linear_accuracy
        if problem.game.couplings:
            loosest = tightest
        wanted = min(max(now.update_size, tightest), loosest)
        if self._has_limiters:
            # Their kinks let an update gain only a digit or so, however well it is solved for.
            residuals = [iterate.residual for iterate in now.outcome.iterates[-2:]]
            share, most = TUNING.accuracy_at_limiters
            wanted = max(wanted, min(share * residuals[-1] / (residuals[0] or 1.0), most))
        enough = 0.1 * now.goal.residual / now.outcome.residual
        return max(wanted, enough) if enough <= 0.1 else wanted

    @property
    def _has_limiters(self) -> bool:
        return self.system.mesh.order == 2 and self.progress.outcome.state.regime.correction > 0

    def _limit_update(self, x: Any, y: Any) -> bool:
        """SNES steps from x to x − y."""
        now = self.progress
        jacobian = self.jacobian
        patch = self.system.patch
        fields = jacobian.fields(x.array_r)
        update = jacobian.fields(y.array)
        update[(slice(None), *patch.touching_data(patch.centre))] = 0.0
        if self.system.mesh.stationary:
            # μ is zero at every state, and only keeps the linear system square.
            kept = [
                [not (isinstance(k, Variable) and k.role == Role.BALANCE)]
                for k in self.system.numbers
            ]
            jacobian.put_scalars(y.array, jacobian.scalars(y.array) * np.reshape(kept, (-1, 1)))
        of_u, of_m = self._relative_sizes(update, fields)
        now.earlier_sizes.append(now.update_size)
        now.update_size = max(of_u, of_m)
        now.density_changes.append(of_m)
        now.is_in_ksp = False
        if not self.system.problem.quadratic:
            now.secant = TUNING.secant_width * self._steepest_slope(update[ALL_U])
        if now.damping:
            now.damping = now.damping.after(of_m)
            y.scale(now.damping.step_length(of_m))
        if now.descent:
            now.descent.adjust(x.array_r, y.array, now.update_size)
        elif (length := self._step_length()) != 1:
            y.scale(length)
        if self.settings.positivity and self.system.problem.steep_at_zero:
            # Where the density falls, take the step in log M, in which such a cost is linear.
            m = fields[ALL_M]
            is_falling = (update[ALL_M] > 0) & (fields[ALL_M] > 0)
            share = update[ALL_M][is_falling] / m[is_falling]
            update[ALL_M][is_falling] = -m[is_falling] * np.expm1(-share)
        if self.settings.positivity:
            # Near the solution a place may empty at once, unless its cost is steep there.
            is_near = (
                now.update_size < TUNING.small_update and not self.system.problem.steep_at_zero
            )
            cut = 1 - now.update_size if is_near else TUNING.largest_cut
            np.minimum(update[ALL_M], cut * fields[ALL_M], out=update[ALL_M])
        if self.jam_guard.critical:
            y.scale(self.jam_guard.step_length(fields[ALL_M], -update[ALL_M]))
        if self.system.mesh.stationary:
            self._adjust(x, y, lambda _, end: with_conserved_masses(end))
        if self.system.problem.has_poles:
            self._adjust(x, y, before_poles)
        return True

    def _adjust(self, x: Any, y: Any, adjusted: Callable[[State, State], State]) -> None:
        """Let the update lead to what `adjusted` makes of the states before and after it."""
        start = self._state(x)
        update = self._state(y)
        values = start.values - update.values
        scalars = start.scalars - update.scalars
        end = replace(start, values=values, scalars=scalars)
        if (better := adjusted(start, end)) is not end:
            self.jacobian.fields(y.array)[...] = start.values - better.values
            self.jacobian.put_scalars(y.array, start.scalars - better.scalars)

    def _step_length(self) -> float:
        """Full updates can hop for ever between the two sides of a kink. Shorter ones get out."""
        now = self.progress
        residuals = [iterate.residual for iterate in now.outcome.iterates]
        if len(residuals) < 3 or self._ran_out() or now.update_size < NEGLIGIBLE_UPDATE / 1e3:
            return 1.0
        # Far from the solution the residual may rise on a good way, but the updates then shrink.
        # The limiters of order 2 have kinks that hold Newton even there.
        keeps_its_size = now.update_size > now.earlier_sizes[-2] / 2 and not now.damping
        is_stuck = now.update_size < TUNING.close_update or (self._has_limiters and keeps_its_size)
        is_cycling = is_stuck and residuals[-1] > residuals[-3] / 2
        return TUNING.short_steps[len(residuals) % len(TUNING.short_steps)] if is_cycling else 1.0

    def _steepest_slope(self, values: Array) -> float:
        axes = enumerate(self.system.mesh.axes, start=2)
        slopes = [largest(np.diff(values, axis=k)) / axis.spacing for k, axis in axes]
        return global_largest(self.system.comm, max(slopes))

    def _relative_sizes(self, update: Array, fields: Array) -> Array:
        """For U and for M, in the 1-norm, which one spike in the density cannot dominate.

        A constant in U moves no one, so U counts from its mean.
        """
        system = self.system
        sums = []
        for values in (update, fields):
            u = np.array(values[ALL_U], order="F")
            u -= system.per_population(system.integral(u).mean(axis=1)) / system.volume
            for sizes in (np.abs(u, out=u), np.abs(values[ALL_M])):
                sums.append(system.local_sum(sizes, system.quadrature).sum())
        change, size = global_sum(system.comm, np.array(sums)).reshape(2, 2)
        usual = sum(agents.scales.value for agents in system.problem.populations)
        size += (1e-3 * usual * system.volume * system.shape[1], 1e-300)
        return change / size

    def _test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        now = self.progress
        outcome = self.progress.outcome
        f = self.f.array_r
        residual = Residual(self.jacobian.fields(f), self.jacobian.scalars(f))
        sizes = self.system.sizes(residual, outcome.state.regime.penalty_divisor)
        outcome.iterates.append(Iterate(float(sizes.max())))
        # A damped update is short by design, and says nothing of the distance to the solution.
        size = np.inf if now.damping and not now.damping.has_faded else now.update_size
        if iteration and self._ran_out():
            now.unfinished_solves += 1
        outcome.rule = now.goal.rule_met(outcome, self._state(self.x), sizes, size)
        if (
            outcome.rule in (Rule.NONE, Rule.UPDATE)
            and iteration
            and self._got_nowhere(snes.getKSP())
        ):
            outcome.rule = Rule.NONE
            outcome.failure = "the linear solve got nowhere"
            outcome.linear_failure = True
        elif not outcome.converged:
            stop = INTERRUPTED if now.interrupt() else ""
            reason = self._reason_to_give_up()
            outcome.failure = reason or stop
            # Updates from unfinished linear solves cannot show that Newton's method itself fails.
            outcome.has_unfinished_solves = bool(reason) and now.unfinished_solves > 1
        now.right_side = norms[2]
        if outcome.converged:
            return REASON.CONVERGED_FNORM_ABS
        return REASON.DIVERGED_DTOL if outcome.failure else REASON.ITERATING

    def _reason_to_give_up(self) -> str:
        """With a stiff end, the residual says little once the crowd has settled.

        As a penalty grows, it pays to set out for the target from ever further away. Agents who
        stand still do not feel a linearised change next to them, so in empty places the edge of
        that region advances by a cell an update, and the residual stays high until it arrives.
        """
        now = self.progress
        changes = now.density_changes
        has_settled = min(changes, default=np.inf) < TUNING.settled_density
        if self._has_limiters:
            # At a kink, each of the short steps needs its turn.
            turns = len(TUNING.short_steps) if now.update_size < TUNING.close_update else 0
            patience = now.goal.patience and now.goal.patience + 2 * turns
            return replace(now.goal, patience=patience).reason_to_give_up(now.outcome)
        if not (self.system.problem.has_stiff_end and has_settled):
            return now.goal.reason_to_give_up(now.outcome)
        # From there on the iterates run away, and their linear solves are the dearest of all.
        if now.goal.patience and changes[-1] > max(changes[0], TUNING.settled_density):
            return "the density lost its place"
        is_advancing = changes[-1] < TUNING.settled_density and now.update_size > NEGLIGIBLE_UPDATE
        return now.goal.reason_to_give_up(now.outcome, is_advancing=is_advancing)

    def _ran_out(self) -> bool:
        """Whether the last linear solve used all its iterations."""
        ksp = self.snes.getKSP()
        return ksp.getIterationNumber() >= max(ksp.getTolerances()[-1], 2)

    def _got_nowhere(self, ksp: Any) -> bool:
        """A linear solve may be allowed to end unfinished, but not with so little done."""
        return (
            self._ran_out()
            and ksp.getResidualNorm() > TUNING.no_progress * self.progress.right_side
        )

    def linearised_at(self, state: State) -> Linearisation:
        """That of the last update serves, if it was undamped and led to this very state."""
        last = self.progress.outcome if self.progress else None
        is_in_hand = last and last.iterations and last.state.values is state.values
        is_in_hand = is_in_hand and state.regime.limits_fluxes
        if not (is_in_hand and self.linearisation.is_exact):
            self.linearisation.update(state)
        self.linearisation.state = state
        return self.linearisation

    def destroy(self) -> None:
        for item in (self.snes, self.linearisation, self.x, self.f):
            item.destroy()
        self.progress = None


def _release_callback_arguments(error: BaseException | None) -> None:
    """A traceback would keep PETSc objects alive until Python ends, too late to destroy them."""
    while error:
        for frame, _ in traceback.walk_tb(error.__traceback__):
            if frame.f_code.co_filename == __file__:
                with contextlib.suppress(RuntimeError):  # A frame that is still running.
                    frame.clear()
        error = error.__cause__
