"""Solves many games in one launch, and saves each to the folder named first."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from games import crowded_controls, market, small_game, solve, two_crowds
from laws import Recipe
from laws.building import build
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.ergodic import ergodic
from mfgpetsc.apps.price import price
from mfgpetsc.apps.segregation import segregation

from mfgpetsc.runtime.parallel import MPI
from mfgpetsc.runtime.petsc import PETSc

WELL = {"mfg_n": "31,29", "mfg_nt": 5, "mfg_nu": 0.01}
TINY = {"mfg_n": "11,9", "mfg_nt": 3}
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}
STRONG_KERNEL = {"mfg_n": 133, "mfg_nt": 12, "mfg_nu": 1e-3, "mfg_horizon": 4, "model_zeta": 8}
STRONG_KERNEL |= {"model_radius": 0.16, "model_beta": 0.3}
STREET = Recipe((17,), (("wall", "wall"),), (0.02,), (0.3,), (0.7,), by_controls=True)
PLANE = Recipe((11, 13), STREET.sides * 2, (0.05, 0), (0.3, 0.4), (0.7, 0.6), by_controls=True)
FOR_EVER = {"horizon": None, "discount": 0.5}
MIXTURES = {
    "types_and_rooms": replace(PLANE, last_axis="type", obstacle="partition", **FOR_EVER),
    "births": replace(STREET, source="newborns", death=0.5, **FOR_EVER),
    "barrier": replace(STREET, crowding="jam", crowding_weight=0.01, attraction=9, drift="humped"),
    "jam": replace(PLANE, motion="jamming", by_controls=False, attraction=9, crowding="linear"),
    "speed_limit": replace(STREET, motion="absolute", crowding="linear", terminal="fixed"),
    "half_cells": replace(
        STREET, sides=(("constraint", "dirichlet"),), edge_density=0.3, moment="velocity", order=2
    ),
}
CASES = {
    "auto": (doublewell, WELL),
    "newton": (doublewell, WELL | {"mfg_method": "newton"}),
    "picard": (doublewell, TINY | {"mfg_method": "picard"}),
    "hybrid": (doublewell, TINY | {"mfg_method": "hybrid", "mfg_nu": 0.01}),
    "sweep": (doublewell, TINY | {"mfg_preconditioner": "sweep", "mfg_nu": 1}),
    "sweeps_take_over": (congestion, STRONG_KERNEL),
    "descent": (segregation, {"mfg_n": "15,14", "mfg_nt": 6, "mfg_nu": 0.02, "model_cross": 1.5}),
    "swept_prices": (price, {"mfg_n": 41, "mfg_nt": 19}),
    "lu": (doublewell, TINY | DIRECT),
    **{
        package: (doublewell, TINY | DIRECT | {"pc_factor_mat_solver_type": package})
        for package, parallel in (("mumps", "mumps"), ("superlu", "superlu_dist"))
        if PETSc.Sys.hasExternalPackage(package) and PETSc.Sys.hasExternalPackage(parallel)
    },
    "merged_ranks": (doublewell, WELL | {"mfg_coarse_points": 1}),
    "merged_ranks_aij": (doublewell, WELL | {"mfg_coarse_points": 1, "mat_type": "aij"}),
    "cube": (small_game("room", "cubic", "moment", (6, 9, 5)), {}),
    "mixed": (
        small_game("mixed", "congested", "convolution", (13, 11), steps=2),
        {"mfg_exploitability": True},
    ),
    "dense": (
        small_game("dirichlet", "relativistic", "convolution", (19,)),
        {"mfg_jacobian": "assembled"},
    ),
    "logarithm": (
        replace(
            small_game("room", "quadratic", "local", (17, 15)),
            hamiltonian=lambda t, x, m, p: p**2 / 2 - np.log(m),
            initial=lambda x: np.exp(-(x**2).sum(axis=0) / 0.02),
        ),
        {},
    ),
    "lax_friedrichs": (congestion, {"mfg_n": 53, "mfg_nt": 7, "mfg_hamiltonian": "lax_friedrichs"}),
    "window": (ergodic, {"mfg_dim": 2, "mfg_n": 15, "mfg_nu": 1}),
    "closed": (congestion, {"mfg_n": 31, "mfg_stationary": True, "mfg_nu": 0.1}),
    "second_order": (small_game("room", "congested", "convolution", (15, 13)), {"mfg_order": 2}),
    "controls": (crowded_controls("wall", (13, 11)), {}),
    "prices": (market("wall", (13, 11)), {}),
    "populations": (two_crowds("room", (13, 11)), {}),
    "planner": (small_game("wall", "congested", "convolution", (13, 11)), {"mfg_planner": True}),
    **{
        name: (build(recipe), {"mfg_order": recipe.order, "mfg_planner": recipe.order == 2})
        for name, recipe in MIXTURES.items()
    },
    "continued": (
        doublewell,
        TINY | {"mfg_continue_in": "tilt", "mfg_continue_values": "0.1,-0.5"},
    ),
}

if __name__ == "__main__":
    for name, (model, options) in CASES.items():
        solution = solve(model, **options, mfg_tol=1e-9)
        solution.save(Path(sys.argv[1], f"{name}.h5"))
    # A file each: mpiexec mixes what several ranks print, even within a line.
    np.save(Path(sys.argv[1], f"m_on_rank_{MPI.COMM_WORLD.rank}"), solution.m)
