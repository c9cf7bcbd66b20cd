"""The numbers that steer a solve. None of them changes the scheme or the rule for convergence.

Each is a count, a share, or a multiple of the game's own scales. `scripts/benchmark ablation`
turns off the heuristics that they belong to, one at a time, and shows what each one gains.
"""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Steps along a leg.
    # The first is a factor of ten, unless the options or the leg say otherwise.
    first_step: float = math.log(10)
    first_smoothing_step: float = math.log(4)
    # A leg gives up below this share of its first step, or after so many attempts.
    shortest_step: float = 1 / 64
    attempts_on_a_leg: int = 100
    # A step is easy if Newton needs no more updates than this. The next one grows by these factors.
    easy_updates: int = 4
    growth_after_easy_step: float = 2.0
    growth_after_hard_step: float = 1.2
    # The first step and those two factors, for a stiff terminal cost among obstacles.
    first_step_by_walls: float = math.log(3)
    growths_by_walls: tuple[float, float] = (1.3, 1.0)
    # Steps in the strength of the coupling are taken in log(strength + this).
    coupling_offset: float = 1e-3

    # A bounded control's cost is nearly linear if it bends this much less than what is at stake.
    nearly_linear: float = 100.0

    # Viscosities.
    # The first, as a multiple of that which spreads a crowd over the box in the game's own time.
    first_viscosity: float = 0.5
    # This share of what upwinding adds changes little. Steps are taken in log(ν + that).
    negligible_viscosity: float = 0.01
    # The factor by which a remedy raises the viscosity.
    raised_viscosity: float = 16.0

    # Grids.
    # Coarser grids than these, in one, two and three dimensions, say too little about the next.
    fewest_cells: tuple[int, int, int] = (24, 14, 8)
    fewest_steps: int = 8
    # On so few points, a stationary solve spends its time in Python whatever their number.
    few_points: int = 1500
    # A coarser grid must have no more than this share of the unknowns.
    worthwhile_coarsening: float = 0.6
    # The fewest and the most Euler steps of the solution that places those of order 2.
    placing_steps: tuple[int, int] = (16, 48)
    # The share of those steps that is spread evenly, wherever the solution bends.
    evenly_placed: float = 0.2
    # The passes of pointwise relaxation that mend an interpolated U at its kinks.
    relaxations: int = 2
    # If the last pass changes U somewhere by this share of its range, HJB is solved in full.
    rough_value: float = 0.4
    # The same with doors or obstacles, whose fronts are slower to move.
    rough_beside_walls: float = 0.15

    # A guess that the game gives.
    # A solution whose density differs from it by this share is another one than was meant.
    far_from_guess: float = 0.3
    responses_to_guess: int = 8
    # Data are a guess if their residuals add up to less than this share of the values and the mass.
    near_rest: float = 1.0

    # When a solve ends.
    # One that only supplies the next guess may stop after an update of this relative size.
    waypoint_update: float = 0.02
    # The same, where the next solve is dear or needs a close guess.
    close_update: float = 1e-3
    # The most updates, and the most without a new lowest residual: plain, and damped.
    update_limits: tuple[int, int] = (100, 6)
    damped_update_limits: tuple[int, int] = (200, 60)
    # With a stiff end, updates that change the density by less than this share only move fronts.
    settled_density: float = 0.02
    # An iterate whose residual has grown by more than this is no guess for another attempt.
    strayed: float = 3.0

    # Newton's updates.
    # An update may take no more than this share of a density, or of the way to a pole.
    largest_cut: float = 0.9
    # An update may fill a jam by this share of its critical density, or of half its crowd.
    rise_in_jam: float = 0.5
    # After an update of this relative size, the solution is near.
    small_update: float = 0.005
    # The lengths for updates that hop across a kink, taken in turn, since each has its own cycles.
    short_steps: tuple[float, ...] = (0.5, 0.3, 0.7)
    # Slopes below this multiple of their last change get secants, where H bends too little.
    secant_width: float = 2.0
    # The relative accuracy of a linear solve follows the size of the last update, within these.
    linear_accuracy: tuple[float, float] = (1e-3, 1e-2)
    # At order 2 it is no tighter than this share of what the last update left of the residual,
    # up to the second number.
    accuracy_at_limiters: tuple[float, float] = (0.1, 0.03)
    # Near the solution, multigrid keeps its factors while it needs fewer iterations than this.
    iterations_with_old_factors: int = 8
    # An unfinished linear solve has failed if it leaves more than this share of its residual.
    no_progress: float = 0.9

    # Damped updates.
    # The relative change of M in one update that they aim for.
    damped_update: float = 0.2
    # The first cost of added density, and the first rate of relaxation, in the game's scales.
    damping_cost: float = 0.03
    damping_rate: float = 0.1
    # The least and the greatest factor by which one update changes the damping.
    damping_factors: tuple[float, float] = (1 / 3, 4.0)
    # As multiples of the first: the damping that counts as none, and the greatest.
    damping_levels: tuple[float, float] = (1e-3, 100.0)

    # Failed attempts. Their work is counted in Krylov iterations on the game's own grid.
    # An update costs so many besides its own, and a grid as if it had so many more unknowns.
    update_work: int = 10
    overhead_unknowns: int = 10_000
    # The work after which a likely cause is named, and that after which the run ends.
    work_before_warning: int = 3000
    work_before_stopping: int = 30_000

    # Updates that leave out attraction.
    # The most in one solve, and the relative size below which exact updates are tried.
    descent_limit: int = 300
    small_descent: float = 0.002
    # Those end at a larger one than this, or after so many without a new smallest.
    largest_exact_update: float = 0.1
    exact_patience: int = 3
    # The fewest and the most updates before they are tried again.
    descent_pauses: tuple[int, int] = (5, 20)

    # Linear solvers.
    # The most Krylov iterations and those between restarts: in general, and for plain multigrid.
    krylov_limits: tuple[int, int] = (100, 40)
    plain_multigrid_limits: tuple[int, int] = (40, 20)
    # GMRES stagnates if so many iterations leave more than this share of the residual.
    stagnation: tuple[int, float] = (8, 1 / 3)
    # Multigrid's smoother then damps the links from U to M by up to so much more.
    stiff_damping: float = 0.5
    # Around compiled sweeps: the most inner iterations in each outer one, the most outer ones,
    # and the largest share of its residual that an inner solve may leave.
    inner_limit: int = 500
    outer_limit: int = 20
    loosest_inner_solve: float = 0.1
    # The unknowns a rank up to which a fallback may use PETSc's matrices, at a kilobyte for each.
    affordable_unknowns: int = 1_500_000
    # Sweeps are far from exact if noise crosses more cells than this in a step, along two axes.
    sparse_spread: float = 3.0
    # The unknowns up to which every rank may sweep the whole grid, at some 250 bytes for each.
    whole_unknowns: int = 3_000_000
    # The Schur complement of so few scalars is formed exactly.
    few_scalars: int = 8
    # That of more is taken to be their own block, while the fields feed back less than this.
    weak_feedback: float = 1.5
    # It is first taken from a steady state, if the first and last steps differ by less than this.
    steady_steps: float = 0.25
    # Of each step's solve in a preconditioning sweep. A strong coupling magnifies its error.
    sweep_accuracy: float = 1e-6
    # Up to this many points, times those on a cut across them, times the ranks, LU solves a step.
    small_step: float = 1.3e6
    # By dimension, the points up to which it solves one stationary equation.
    small_stationary_step: tuple[int, int, int] = (10**7, 300_000, 30_000)
    # Beyond this many Krylov iterations in a solve, multigrid gives way to sweeps that suit.
    slow_multigrid: int = 25
    # Seconds for a factorisation: below the first it comes before sweeps, above the second never.
    quick_factorisation: float = 2.0
    slowest_factorisation: float = 60.0
    # Below this it is worth trying after any attempt whose linear solves were in trouble.
    trifling_factorisation: float = 0.05
    # By dimension, the points up to which factorising a stationary game beats multigrid.
    small_stationary: tuple[int, int, int] = (10**7, 6000, 1000)
    # What the preconditioner of a stationary game adds to its singular matrix, in the game's
    # rate: little for a factorisation, and more for multigrid in single precision.
    direct_shift: float = 1e-9
    multigrid_shift: float = 1e-3
    # At order 2, what multiplies the speeds, and their curvatures, in multigrid's star.
    star_gains: tuple[float, float] = (1.2, 2.0)

    # The error estimate.
    # By order, the relative accuracy of its linear solves, and that where the cost is corrected.
    estimate_accuracies: tuple[float, float] = (0.1, 0.05)
    correction_accuracy: float = 0.005
    # That which they aim for with a cost that is linear in v, and the most iterations of each.
    accuracy_where_agents_mix: float = 1e-6
    estimate_iterations: int = 100
    # What multiplies the sum of its shares, and the sum of their sizes, since none is exact.
    margin_of_sum: float = 1.2
    margin_of_sizes: float = 0.45
    # Beyond this relative error, the grid does not resolve a density or a price.
    unresolved: float = 0.5

    # Accuracy on request.
    # What a correction may leave, as a multiple of itself: at the very least, until three grids
    # have shown less, and at an unknown order.
    left_by_correction: tuple[float, float, float] = (0.2, 0.5, 2.5)
    # The shares of the limiters' correction, and of changes of u that cancel in the cost, that
    # count towards its size.
    left_by_limiters: float = 0.1
    left_by_cancelling: float = 0.2
    # The least and the greatest factor by which a round refines an axis, or time.
    refinements: tuple[float, float] = (1.3, 2.5)
    # The most rounds, and the most that double everything because the error is unknown.
    refinement_rounds: int = 12
    blind_rounds: int = 4
    # The share of the allowed error that the next grid aims for. A near miss costs a whole round.
    refinement_aim: float = 0.65
    # The share of the old spacing that is kept when the steps are placed anew.
    kept_spacing: float = 0.15

    # The search for stationary prices.
    price_trials: int = 40
    price_trial_accuracy: float = 1e-4
    # A price may first change by this share of its guess. A trial that fails, or one that
    # succeeds, multiplies that by these factors.
    first_price_change: float = 0.25
    price_change_factors: tuple[float, float] = (1 / 3, 1.5)
    # Newton takes over when its update would change the density by less than this share.
    near_clearing: float = 0.1

    # Picard and the hybrid.
    least_theta: float = 0.02
    anderson_depth: int = 10
    # The sweeps that Newton's method needs for one viscosity, with multigrid.
    newton_stage_work: float = 10.0


TUNING = Tuning()
