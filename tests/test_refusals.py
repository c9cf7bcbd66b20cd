"""Bad input is refused before solving, with a message that names the cause."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from games import prepared, solve
from launch import run
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.discounted import discounted
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.ergodic import ergodic
from mfgpetsc.apps.evacuation import evacuation

import mfgpetsc as mfg
from mfgpetsc.app import exit_code

BAD_OPTIONS = [
    ("-mfg_n 2", "-mfg_n must be 3 or more"),
    ("-mfg_n 32.5", "-mfg_n must be a whole number"),
    ("-mfg_n 8,8,8", "-mfg_n) has 3 values"),
    ("-mfg_n", "-mfg_n needs a value"),
    ("-mfg_nt 0", "-mfg_nt must be 1 or more"),
    ("-mfg_dim 4", "-mfg_dim must be from 1 to 3"),
    ("-mfg_nu -1", "-mfg_nu must be 0 or more"),
    ("-mfg_nu nan", "-mfg_nu must be a finite number"),
    ("-mfg_nu 0,1", "decimal comma"),
    ("-mfg_nu 1,5e-3", "decimal comma"),
    ("-mfg_nu 1,5", "decimal comma"),
    ("-mfg_tol 0,001", "decimal comma"),
    ("-model_kappa 1,5", "decimal comma"),
    ("-ksp_rtol 0,001", "decimal comma"),
    ("-mfg_tol 0", "-mfg_tol must be greater than 0"),
    ("-mfg_horizon inf", "-mfg_horizon must be a finite number"),
    ("-mfg_theta 1.5", "-mfg_theta must be above 0 and at most 1"),
    ("-mfg_nu_schedule 0.1,0.3", "must fall"),
    ("-mfg_methd newton", "Did you mean -mfg_method?"),
    ("-mgf_method newton", "Did you mean -mfg_method?"),
    ("-mfg_method newtn", "Did you mean newton?"),
    ("-mfg_positivity perhaps", "-mfg_positivity must be true or false"),
    ("-model_kapa 2", "Did you mean -model_kappa?"),
    ("-model_nu 2", "Did you mean -mfg_nu?"),
    ("-model_kappa much", "-model_kappa must be a finite number"),
    ("-model_alpha 0", "-model_alpha"),
    ("-mfg_continue_in kapa -mfg_continue_values 1.0,2.0", "Did you mean kappa?"),
    ("-mfg_continue_in alpha -mfg_continue_values 1.0,-1.0", "-model_alpha"),
    ("-mfg_continue_in kappa", "must be given together"),
    ("-mfg_picard_rescale", "-mfg_picard_stop change"),
    ("-options_file nowhere.opts", "nowhere.opts"),
    ("-mfg_restart nowhere.h5", "-mfg_restart nowhere.h5: there is no such file"),
    ("-mfg_output no/such/folder.h5", "-mfg_output no/such/folder.h5"),
    ("-mfg_checkpoint .", "-mfg_checkpoint ."),
    ("-mfg_output /proc/result.h5", "-mfg_output /proc/result.h5"),
    ("-mfg_plot picture.doc", "-mfg_plot picture.doc"),
    ("-pc_type lu -pc_factor_mat_solver_type mumsp", "lacks that package"),
    ("-ksp_type gmress", "Did you mean gmres?"),
    ("-mg_levels_pc_type jacoby", "-mg_levels_pc_type jacoby"),
    ("-snes_max_it 2.5", "-snes_max_it 2.5"),
    ("-snes_linesearch_type armijo", "-snes_linesearch_type armijo"),
    ("-hjb_ksp_rtol nan", "-hjb_ksp_rtol"),
    ("-pc_mg_levels 2", "-mfg_coarse_points"),
    ("-snes_mf_operator", "-snes_mf_operator is not supported"),
    ("-pc_mg_type foo", "-pc_mg_type foo"),
    ("-mat_type dense", "-mat_type"),
    ("-da_processors_x 2", "-da_processors"),
    ("-mfg_n 2000 -mfg_memory 8", "GB of memory; there are 8.0 GB"),
    ("-mfg_n 100000", "64-bit indices"),
    ("-mfg_stationary -mfg_method picard", "-mfg_method picard needs time steps"),
    ("stray", "stray"),
]
CASES = [(doublewell, *case) for case in BAD_OPTIONS] + [
    (congestion, "-mfg_dim 2 -mfg_n 200 -mfg_jacobian assembled", "GB of memory for the"),
    (congestion, "-model_radius -1", "-model_radius"),
    (discounted, "-model_rho 2", "product below 1"),
    (ergodic, "-mfg_spectrum", "-mfg_spectrum needs time steps"),
    (evacuation, "-mfg_dim 3", "has only 2D"),
    (evacuation, "-model_door 0.001", "opens no cell"),
    (evacuation, "-model_obstacle plan.csv", "plan.csv"),
]


@pytest.mark.parametrize(("model", "words", "message"), CASES, ids=[case[1] for case in CASES])
def test_bad_options(model, words, message, capfd):
    assert exit_code(model, None, words.split()) == 2
    printed = capfd.readouterr()
    assert message in printed.err and printed.err.count("error:") == 1
    assert "newton on" not in printed.out


def test_a_refusal_leaves_the_old_result_and_speaks_once():
    Path("result.h5").write_text("precious")
    done = run("doublewell", "-mfg_output result.h5 -mfg_nu -1", ranks=2, expect=2)
    assert done.stderr.count("-mfg_nu must be") == 1 and "Traceback" not in done.stderr
    assert [path.read_text() for path in Path().iterdir()] == ["precious"]


def test_unused_options_get_a_warning(capfd):
    assert exit_code(doublewell, None, ["-mfg_n", "8", "-kps_type", "cg", "-snes_rtol", "0.1"]) == 0
    warnings = capfd.readouterr().err
    assert "-kps_type was not used" in warnings and "-snes_rtol has no effect" in warnings


def test_a_run_that_does_not_converge_exits_with_3_and_keeps_its_last_good_state():
    words = "-mfg_n 12 -mfg_nu 1e-3 -mfg_method picard -mfg_nu_schedule 1 -mfg_picard_max_it 9"
    done = run("doublewell", words, "-mfg_theta_min 0.8 -mfg_output last.h5", ranks=2, expect=3)
    assert re.search(r"stopped at picard on 12x12 x 10, nu 0.001.* with residual \d", done.stderr)
    assert "Try -mfg_method auto" in done.stderr
    kept = mfg.load("last.h5")
    assert (kept.converged, kept.nu) == (False, 1) and kept.residual < 1e-6


def test_every_fallback_is_tried_and_named_before_giving_up(capsys):
    with pytest.raises(mfg.ConvergenceError, match="not converged"):
        mfg.solve(doublewell, {"mfg_n": 30, "mfg_nt": 3, "ksp_max_it": 1, "ksp_rtol": 1e-30})
    said = capsys.readouterr().out
    for fallback in (
        "stronger smoothing",
        "direct solver",
        "damped",
        "higher viscosity",
        "coupling",
    ):
        assert re.search(f"falling back to .*{fallback}", said)


GAME = mfg.Game(
    mfg.Box([(0, 1), (0, 1)], 6), hamiltonian=lambda t, x, m, p: p**2 / 2 - m, initial=1, nu=0.1
)
MEAN = {"mean": mfg.Moment(lambda x: x[0])}
BAD_GAMES = [
    ({"hamiltonian": lambda t, x, m, p: -(p**2)}, "decreases with p"),
    ({"hamiltonian": lambda t, x, m, p: (p - 1) ** 2}, "decreases with p"),
    ({"hamiltonian": lambda t, x, m, p: np.log(1 + p**2)}, "is not convex"),
    (
        {"hamiltonian": lambda t, x, m, p: p**2 + np.log(x[0] - 0.5)},
        "is nan at t = 0, x = (0.08333",
    ),
    ({"hamiltonian": lambda t, x, m, p: p**2 - np.mean(m)}, "point by point"),
    ({"hamiltonian": lambda t, x, m, p: p**2 - np.asarray(m)}, "cannot be differentiated"),
    ({"hamiltonian": lambda x, m, p: p**2}, "must take the arguments (t, x, m, p)"),
    ({"hamiltonian": lambda t, x, m, p, maen: p**2, "couplings": MEAN}, "Did you mean mean?"),
    ({"couplings": MEAN}, "Neither H nor g has an argument 'mean'"),
    ({"couplings": {"m": MEAN["mean"]}}, "it is taken"),
    (
        {"derivatives": lambda t, x, m, p: {"p": 2 * p, "pp": 2, "m": -1}},
        "derivative 'p' of the Ham",
    ),
    ({"derivatives": lambda t, x, m, p: {"p": p, "pp": 1}}, "derivative 'm' of the Ham"),
    ({"derivatives": lambda t, x, m, p: {"dp": p}}, "keys from"),
    ({"initial": lambda x: x[0] - 0.5}, "initial density is -0.416667 at x = (0.08333, 0.08333)"),
    ({"initial": 0}, "zero at every grid point"),
    ({"initial": lambda x: x}, "x[0], x[1] and x[2]"),
    ({"initial": np.ones((6, 5))}, "shape"),
    ({"terminal": lambda x: np.where(x[1] > 0.9, np.inf, 0)}, "terminal cost is inf"),
    ({"drift": lambda t, x: (1, 2, 3)}, "2 components"),
    ({"hamiltonian": lambda t, x, m, p: p**2 - np.linalg.norm(x)}, "Hamiltonian must act on x"),
    ({"initial": lambda x: np.exp(-np.sum(x**2))}, "initial density must act on x"),
    ({"terminal": lambda x: x[0] - x[0].mean()}, "terminal cost must act on x"),
    ({"drift": lambda t, x: x / np.linalg.norm(x)}, "drift along x must act on x"),
    ({"hamiltonian": lambda x, t, m, p: p**2}, "(t, x, m, p), in that order"),
    ({"terminal": lambda x, t: t}, "(x, m), in that order"),
    ({"drift": lambda x, t: x}, "(t, x), in that order"),
    ({"drift": lambda t, x: x[0]}, "2 components"),
    ({"initial": lambda x, y: x}, "must take the arguments (x)"),
    ({"hamiltonian": lambda t, x, m, p: p**2 - max(m, 1)}, "np.maximum"),
    ({"hamiltonian": lambda t, x, m, p: p**2 - math.sin(t)}, "t included, are arrays"),
    ({"hamiltonian": lambda t, x, m, p: p**2 - np.ones((6, 6))}, "one of its `fields`"),
    ({"hamiltonian": lambda t, x, m, p: p[0] ** 2 + p[1] ** 2}, "p is |∇u|"),
    (
        {"box": mfg.Box((0, 1), 9, obstacle=lambda x: abs(x[0] - 0.5) < 0.1), "horizon": None},
        "2 rooms",
    ),
    ({"guess": lambda t, x: 1}, 'keys "u" and "m"'),
    ({"nu": (0.1, 0.1, 0.1)}, "has 3 values"),
    ({"steps": 2.5}, "whole number"),
    ({"box": mfg.Box((0, 1), 6, obstacle=lambda x: x[0] < 2)}, "covers the whole box"),
    ({"box": mfg.Box((0, 1), 6, mfg.Dirichlet(0, -1))}, "Dirichlet value m is -1"),
    ({"box": mfg.Box((0, 1), 6, mfg.Exit()), "horizon": None}, "no inflow"),
]


@pytest.mark.parametrize(("changes", "message"), BAD_GAMES, ids=[case[1] for case in BAD_GAMES])
def test_bad_games(changes, message):
    with pytest.raises(mfg.InputError, match=re.escape(message)):
        solve(replace(GAME, **changes))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((1, 0), 5), "below its upper bound"),
        (([(0, 1)] * 4, 5), "up to three"),
        (((0, 1), 5, "peroidic"), "Did you mean periodic?"),
        (((0, 1), 5, {"y": "wall"}), "no side 'y'"),
        (((0, 1), 5, {"x-": "periodic"}), "on both sides or on neither"),
    ],
)
def test_bad_boxes(arguments, message):
    with pytest.raises(mfg.InputError, match=re.escape(message)):
        mfg.Box(*arguments)


def test_nothing_is_dropped_in_silence(capsys):
    solve(replace(GAME, box=mfg.Box((0, 1), 8, obstacle=lambda x: x[0] < 0.25)))
    assert "25% of the initial density lies inside obstacles" in capsys.readouterr().err
    solve(replace(GAME, box=mfg.Box((0, 1), 8, obstacle=lambda x: abs(x[0] - 0.5) < 0.01)))
    assert "covers no grid point" in capsys.readouterr().err
    with prepared(replace(GAME, hamiltonian=lambda t, x, m, p: p - m)):
        assert "corner at p = 0" in capsys.readouterr().err
