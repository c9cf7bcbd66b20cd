"""Every method and solver option reaches the same equilibrium, and copes with failure."""

import functools

import numpy as np
import pytest
from games import small_game, solve
from launch import options_file
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.discounted import discounted
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.evacuation import evacuation
from mfgpetsc.apps.lq import lq
from mfgpetsc.apps.trafficlight import trafficlight
from packages import needs

import mfgpetsc as mfg
from mfgpetsc import kernels

WELL = {"mfg_n": "19,17", "mfg_nt": 6, "mfg_nu": 0.05}


@functools.cache
def well():
    return solve(doublewell, **WELL, mfg_tol=1e-10)


def assert_same(first, second, tolerance=1e-5):
    assert first.converged and second.converged
    assert np.abs(first.u - second.u).max() < tolerance
    assert np.abs(first.m - second.m).max() < tolerance


PICARD, NEWTON = {"mfg_method": "picard"}, {"mfg_method": "newton"}
VARIANTS = [
    NEWTON,
    PICARD,
    {"mfg_method": "hybrid"},
    {"mfg_method": "hybrid", "mfg_handoff": "failure"},
    PICARD | {"mfg_picard_acceleration": "none"},
    PICARD | {"mfg_picard_acceleration": "anderson"},
    PICARD | {"mfg_picard_hjb": "global"},
    PICARD | {"mfg_picard_solver": "lu"},
    PICARD | {"hjb_ksp_type": "gmres", "fp_pc_type": "sor", "mfg_nu_schedule": "1,0.2"},
    NEWTON | {"mfg_preconditioner": "sweep"},
    NEWTON | {"mfg_preconditioner": "sweep", "mfg_picard_solver": "ilu"},
    NEWTON | {"mfg_preconditioner": "direct"},
    NEWTON | {"mat_type": "baij"},
    NEWTON | {"mfg_adaptive": False, "mfg_nu_ratio": 0.5},
    NEWTON | {"options_file": options_file("multigrid")},
    *(
        pytest.param(NEWTON | {"options_file": options_file(name)}, marks=needs(name))
        for name in ("mumps", "superlu")
    ),
    *({"snes_linesearch_type": name} for name in ("bt", "cp")),
    {"snes_ksp_ew": True},
    {"mat_type": "aij"},
    {"mg_levels_pc_type": "asm"},
    {"pc_mg_cycle_type": "w", "mfg_coarse_points": 4},
    {"pc_type": "ilu", "ksp_type": "gmres"},
    {"snes_lag_preconditioner": 2},
    {"mfg_coarse_points": 1000},
]


@pytest.mark.parametrize("options", VARIANTS, ids=lambda o: " ".join(map(str, o.values()))[-50:])
def test_variants_agree(options, capfd):
    assert_same(solve(doublewell, **WELL, **options), well())
    assert "not used" not in capfd.readouterr().err


def test_without_the_compiled_kernels(monkeypatch):
    monkeypatch.setattr(kernels, "library", lambda: None)
    assert_same(solve(doublewell, **WELL), well())


@pytest.mark.parametrize("method", ["picard", "newton", "hybrid"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (trafficlight, {"mfg_n": 41, "mfg_nt": 10, "mfg_nu": 0.1, "model_kappa": 0.3}),
        (congestion, {"mfg_n": 41, "mfg_nt": 10, "model_radius": 0, "mfg_nu": 0.05}),
        (congestion, {"mfg_dim": 2, "mfg_n": 13, "mfg_nt": 5}),
        (discounted, {"mfg_n": 41, "mfg_nt": 20}),
        (lq, {"mfg_n": 41, "mfg_nt": 10}),
        (evacuation, {"mfg_n": 17, "mfg_nt": 6, "mfg_nu": 0.05}),
        (small_game("mixed", "cubic", "moment"), {}),
    ],
)
def test_every_model_by_every_method(model, options, method):
    assert_same(solve(model, **options, mfg_method=method), solve(model, **options), 1e-4)


@pytest.mark.parametrize("extra", [{}, {"ksp_type": "preonly", "pc_type": "lu"}])
def test_assembled_couplings(extra):
    options = {"mfg_n": 40, "mfg_nt": 10}
    assert_same(
        solve(congestion, **options, **extra, mfg_jacobian="assembled"),
        solve(congestion, **options),
    )


def test_a_direct_solver_with_matrix_free_couplings_gets_a_krylov_method(capsys):
    solution = solve(congestion, mfg_n=40, mfg_nt=10, ksp_type="preonly", pc_type="lu")
    assert solution.history["converged"].all()
    assert capsys.readouterr().err.count("warning") == 1


def test_lax_friedrichs_finds_its_own_speed():
    options = {"mfg_n": 200, "mfg_nt": 20, "mfg_nu": 0.05}
    godunov = solve(congestion, **options)
    solution = solve(congestion, **options, mfg_hamiltonian="lax_friedrichs")
    assert solution.attributes["lax_friedrichs_speed"] > np.abs(solution.drift).max()
    assert 1e-4 < abs(solution.cost[0] / godunov.cost[0] - 1) < 0.03
    assert solution.m.min() >= 0 and solution.attributes["mass_error"] < 1e-7


def methods(solution):
    return [(row["method"].decode(), bool(row["converged"])) for row in solution.history]


def test_the_hybrid_has_three_phases():
    paper = {"options_file": options_file("paper-hybrid"), "mfg_theta_min": 0.7}
    solution = solve(doublewell, **paper, mfg_n=16, mfg_nu=0.01)
    rows = [(row["phase"].decode()[0], row["nu"]) for row in solution.history]
    assert rows == [
        ("1", 1),
        ("1", 0.3),
        ("1", 0.1),
        ("2", 0.03),
        ("2", 0.03),
        ("3", 0.1),
        ("3", 0.03),
        ("3", 0.01),
    ]
    assert solution.residual < 1e-6


def test_the_hybrid_copes_when_picard_fails_at_once():
    solution = solve(doublewell, **WELL, mfg_method="hybrid", mfg_picard_max_it=1, mfg_theta=0.1)
    assert methods(solution)[:3] == [("picard", False), ("picard", False), ("newton", True)]
    assert_same(solution, well())


def test_the_hybrid_backtracks_when_newton_fails():
    paper = {"options_file": options_file("paper-hybrid"), "mfg_theta_min": 0.8, "snes_max_it": 4}
    solution = solve(doublewell, **paper, mfg_n=20, mfg_nu=1e-3, mfg_nu_schedule=1)
    newton = solution.history[solution.history["method"] == b"newton"]
    assert newton["nu"][1:3].tolist() == [1e-3, pytest.approx(0.5005)]
    assert not newton["converged"][1] and solution.residual < 1e-6


def test_the_handoff_by_cost_comes_sooner_and_repeats():
    options = {"mfg_n": 20, "mfg_nu": 0.01, "mfg_method": "hybrid"}
    runs = [
        solve(doublewell, **options, mfg_handoff=h).history for h in ("cost", "cost", "failure")
    ]
    picard = [rows["iterations"][rows["method"] == b"picard"].sum() for rows in runs]
    assert picard[0] == picard[1] < picard[2]


def test_anderson_and_adaptive_damping_beat_fixed_damping():
    counts = [
        solve(doublewell, **WELL, **PICARD, mfg_picard_acceleration=name)
        .history["iterations"]
        .sum()
        for name in ("anderson", "adaptive", "none")
    ]
    assert max(counts[:2]) < counts[2]


def test_the_spectrum_predicts_picards_rate_with_a_lagged_density():
    undamped = PICARD | {"mfg_theta": 1, "mfg_picard_acceleration": "none", "mfg_tol": 1e-10}
    solution = solve(small_game("wall", "congested", "convolution", (30,)), **undamped)
    changes = solution.iterates["change_m"]
    rate = (changes[-2] / changes[-122]) ** (1 / 120)
    assert rate == pytest.approx(solution.picard_spectrum().radius(1), rel=0.005)


def test_picard_detects_a_stall():
    fixed = {"mfg_picard_acceleration": "none", "mfg_theta_min": 0.8}
    with pytest.raises(mfg.ConvergenceError, match="stalled") as caught:
        solve(doublewell, mfg_n=16, mfg_nu=0.01, **PICARD, **fixed)
    assert not caught.value.solution.converged and caught.value.solution.residual > 1e-3


def test_positivity_allows_a_jump_that_plain_newton_cannot_make():
    jump = {"mfg_nu": 0.001, "mfg_nu_schedule": 0.2, "mfg_fallbacks": False, **NEWTON}
    assert solve(trafficlight, **jump).history["converged"].tolist() == [True, True]
    assert not solve(trafficlight, **jump, mfg_positivity=False).history["converged"][1]


def test_an_impossible_tolerance_stops_at_the_rounding_floor(capsys):
    solution = mfg.solve(doublewell, WELL | {"mfg_tol": 1e-18})
    assert solution.converged and solution.attributes["stop_rule"] == "rounding"
    assert 1e-18 < solution.residual < 1e-11
    assert "rounding floor" in capsys.readouterr().out


def test_a_very_fine_viscous_grid_converges_in_single_precision_kernels():
    solution = solve(doublewell, mfg_dim=1, mfg_n=20000, mfg_nt=5, mfg_nu=1)
    assert solution.residual < 1e-6 and solution.history["converged"].all()


def test_continuation_in_a_model_parameter():
    path = mfg.continue_in(doublewell, "kappa", [0, 3, 1], WELL | {"mfg_quiet": True})
    assert path[0].cost[0] < path[2].cost[0] < path[1].cost[0]
    assert_same(path[2], well())


def test_continuation_in_a_parameter_shortens_a_step_that_fails():
    options = WELL | {"mfg_quiet": True, "snes_max_it": 6, **NEWTON, "mfg_nu_start": 0.05}
    history = mfg.continue_in(doublewell, "kappa", [0.01, 300], options)[-1].history
    assert not history["converged"].all() and history["parameter"][-1] == 300
    assert ((history["parameter"] > 0.01) & (history["parameter"] < 300)).any()
