"""Users' own functions, options and apps."""

import gc
import inspect
import sys
from dataclasses import replace

import numpy as np
import pytest
from games import solve
from launch import ROOT, execute, run
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.doublewell import doublewell
from packages import needs
from scipy.special import erf

import mfgpetsc as mfg
from mfgpetsc.app import exit_code
from mfgpetsc.problem.binding import Binder, Offer
from mfgpetsc.problem.functions import Differentiable

FUNCTIONS = {
    "powers": (lambda m, p: p**1.5 * m**3, lambda m, p: 4.5 * p**0.5 * m**2),
    "where": (lambda m, p: np.where(p > 1, p * m, 0), lambda m, p: p > 1),
    "clip": (lambda m, p: np.clip(m, 0, 1) * p, lambda m, p: m < 1),
    "maximum": (lambda m, p: np.maximum(m - 1, 0) ** 2 * p, lambda m, p: 2 * np.maximum(m - 1, 0)),
    "hypot": (lambda m, p: np.hypot(p, 1) * np.log(m), lambda m, p: p / np.hypot(p, 1) / m),
    "scipy": (lambda m, p: erf(m) * p, lambda m, p: 2 / np.sqrt(np.pi) * np.exp(-(m**2))),
    "exponent": (lambda m, p: 2.0**m * abs(p), lambda m, p: np.log(2) * 2.0**m),
    "separable": (lambda m, p: np.cosh(p) - m, lambda m, p: 0 * m),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_automatic_derivatives_are_exact(name):
    function, mixed = FUNCTIONS[name]
    m, p = np.random.default_rng(0).uniform(0.1, 2, (2, 4, 5))
    automatic = Differentiable(Binder().bind(function, "H", Offer("mp")), None)
    found = automatic.derivatives({"m": m, "p": p}, [("p", "m")]).get(("p", "m"), 0 * m)
    assert found.dtype == float and found == pytest.approx(1.0 * mixed(m, p), rel=1e-14, abs=1e-15)


@pytest.mark.parametrize("radius", [0, 0.1])
def test_derivatives_by_hand_give_the_same_solution(radius):
    game, small = congestion(radius=radius), {"mfg_n": 30, "mfg_nt": 5}
    by_hand, automatic = solve(game, **small), solve(replace(game, derivatives=None), **small)
    assert np.abs(by_hand.m - automatic.m).max() < 1e-9


def test_a_built_in_model_loads_neither_autograd_nor_matplotlib():
    check = "assert not {'autograd', 'matplotlib', 'scipy'} & sys.modules.keys()"
    solving = (
        "import sys, mfgpetsc, mfgpetsc.apps.doublewell as app; mfgpetsc.solve(app.doublewell)"
    )
    assert (
        "converged" in execute([sys.executable, "-c", f"{solving}; {check}", "-mfg_n", "8"]).stdout
    )


def test_the_apps_use_only_the_public_api():
    for path in (ROOT / "apps").glob("*.py"):
        imports = [
            line
            for line in path.read_text().splitlines()
            if "import" in line and "mfgpetsc" in line
        ]
        assert imports == ["import mfgpetsc as mfg"] * (path.stem != "__init__")


def test_the_public_api_keeps_its_names():
    """Programs written against a release must keep working: add to these, never change them."""
    signatures = {
        mfg.Box: "bounds cells boundary obstacle",
        mfg.Dirichlet: "u m",
        mfg.Exit: "where cost",
        mfg.Convolution: "kernel normalize",
        mfg.Moment: "weight",
        mfg.Game: "box hamiltonian initial nu terminal horizon steps discount normalize drift "
        "couplings fields derivatives terminal_derivatives guess exact name",
        mfg.solve: "game options comm",
        mfg.continue_in: "model name values options comm",
        mfg.run_app: "model options",
        mfg.load: "path game",
    }
    for function, names in signatures.items():
        assert list(inspect.signature(function).parameters)[: len(names.split())] == names.split()


def test_the_command_line_overrides_the_dict_and_a_notebooks_arguments_are_ignored(
    monkeypatch, capsys
):
    monkeypatch.setattr(sys, "argv", ["kernel", "-f", "kernel.json", "--ip=1", "-mfg_n", "9"])
    assert solve(doublewell, mfg_n=7, mfg_nt=2).u.shape == (3, 9, 9)
    assert capsys.readouterr().err == ""


def test_options_reach_petsc_even_if_it_was_imported_first(tmp_path):
    script = tmp_path / "early.py"
    script.write_text(
        "from petsc4py import PETSc\nimport mfgpetsc\nfrom mfgpetsc.apps.lq import lq\n"
        "mfgpetsc.solve(lq, {'mfg_n': 20, 'ksp_type': 'bcgs'}, comm=PETSc.COMM_WORLD)"
    )
    printed = run(script, "-snes_view -log_view").stdout
    assert "type: bcgs" in printed and "MFGJacobian" in printed


def test_snes_view_shows_the_solver_and_log_view_our_stages():
    printed = run("doublewell", "-mfg_n 64 -mfg_nt 3 -snes_view -log_view -options_left").stdout
    for text in (
        "multigrid V-cycle",
        "Coarse grid",
        "Refinement",
        "Target grid",
        "MFGJacobian",
        "no unused",
    ):
        assert text in printed


@needs("superlu_dist")
def test_snes_view_shows_the_direct_solver():
    direct = (
        "-mfg_n 8 -ksp_type preonly -pc_type lu -pc_factor_mat_solver_type superlu_dist -snes_view"
    )
    printed = run("doublewell", direct, ranks=2).stdout
    assert "factorization: superlu_dist" in printed and "type: mpiaij" in printed


def test_a_function_becomes_an_app(capsys):
    def street(Rent=1, lanes: int = 2, lit=False, nu=0.3):
        """A street.

        Rent: what a crowd costs
        """
        assert (type(lanes), type(lit)) == (int, bool)
        return mfg.Game(
            mfg.Box((0, lanes), 8),
            hamiltonian=lambda t, x, m, p: p**2 - Rent * m - lit,
            initial=1,
            nu=nu,
        )

    with pytest.raises(SystemExit, match="0"):
        exit_code(street, None, ["-help"])
    shown = " ".join(capsys.readouterr().out.split())
    assert "-model_Rent X what a crowd costs [1]" in shown and "or for each [0.3]" in shown
    assert exit_code(street, {"model_lanes": 3}, ["-model_rent", "0.5", "-model_lit"]) == 0
    assert "cost 4.5 " in " ".join(capsys.readouterr().out.split())
    assert exit_code(street, None, ["-model_lanes", "2.5"]) == 2


def test_repeated_solves_leak_neither_memory_nor_options():
    import resource

    from mfgpetsc.runtime.petsc import PETSc

    def resident_megabytes():
        gc.collect()
        with open("/proc/self/statm") as status:
            return int(status.read().split()[1]) * resource.getpagesize() / 1e6

    def round_of_solves():
        solve(congestion, mfg_dim=2, mfg_n=30, mfg_nt=8, ksp_rtol=1e-3)
        solve(doublewell, mfg_n=30, mfg_method="hybrid", mat_type="baij").exploitability()

    options = PETSc.Options().getAll()
    for _ in range(3):
        round_of_solves()
    before = resident_megabytes()
    for _ in range(10):
        round_of_solves()
    assert resident_megabytes() - before < 5
    assert PETSc.Options().getAll() == options


def test_ctrl_c_inside_multigrid_leaves_the_process_usable(monkeypatch):
    from mfgpetsc.kernels.level import Level
    from mfgpetsc.runtime.petsc import PETSc

    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises((KeyboardInterrupt, PETSc.Error)):
        patched.setattr(Level, "smooth", interrupted)
        solve(doublewell, mfg_n=16)
    gc.collect()
    assert solve(doublewell, mfg_n=16).converged
