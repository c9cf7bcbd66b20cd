"""The checks that an ordinary solve never trips, each tripped on purpose."""

import os
import signal
import subprocess
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from games import solve
from mfgpetsc.apps.doublewell import doublewell

import mfgpetsc as mfg
from mfgpetsc.files import atomic, record
from mfgpetsc.results import measures
from mfgpetsc.runner.outputs import Outputs
from mfgpetsc.runtime import database
from mfgpetsc.runtime.parallel import MPI
from mfgpetsc.scheme.stencil import M, U
from mfgpetsc.strategies.journal import Journal

SMALL = {"mfg_dim": 1, "mfg_n": 12, "mfg_nt": 3}
GAME = mfg.Game(
    mfg.Box((0, 1), 8, "wall"), hamiltonian=lambda t, x, m, p: p**2 - m, initial=1, nu=0.1, steps=2
)


@pytest.mark.parametrize(
    ("field", "fault"), [(U, "residual is above the tolerance"), (M, "density falls to")]
)
def test_a_false_claim_of_convergence_is_caught_before_it_is_written(field, fault, monkeypatch):
    solution = Outputs.solution

    def spoilt(self, *arguments, **keywords):
        self.journal.good.state.values[field][1, 5] = -7
        return solution(self, *arguments, **keywords)

    monkeypatch.setattr(Outputs, "solution", spoilt)
    with pytest.raises(mfg.ConvergenceError, match=fault):
        solve(doublewell, **SMALL, mfg_output="r.h5")
    assert not mfg.load("r.h5").converged and mfg.load("r.h5").residual > 1


def test_the_mass_error_shows_mass_that_is_unaccounted_for(monkeypatch):
    motion = measures.motion

    def leaking(*arguments):
        found = motion(*arguments)
        found.removed[0, 0] += 0.25 * GAME.steps / GAME.horizon
        return found

    monkeypatch.setattr(measures, "motion", leaking)
    assert solve(GAME).attributes["mass_error"] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("box", "name"),
    [(mfg.Box((0, 2), 8, "wall"), "bounds"), (mfg.Box((0, 1), 8, "periodic"), "boundary")],
)
def test_a_restart_from_another_box_is_refused(box, name):
    solve(GAME, mfg_output="first.h5")
    with pytest.raises(mfg.InputError, match=f"does not fit: its {name} "):
        solve(replace(GAME, box=box), mfg_restart="first.h5")


def test_a_restart_with_false_cell_counts_is_refused():
    solve(GAME, mfg_output="first.h5")
    with h5py.File("first.h5", "r+") as file:
        file.attrs["cells"] = [7]
    with pytest.raises(mfg.InputError, match="does not match its cell counts"):
        solve(GAME, mfg_restart="first.h5")


def test_a_restart_names_the_parameters_that_have_changed(capsys):
    solve(doublewell, **SMALL, model_kappa=1.5, mfg_output="first.h5")
    mfg.solve(doublewell, SMALL | {"model_kappa": 2, "mfg_restart": "first.h5"})
    assert "kappa was 1.5" in capsys.readouterr().out


def test_a_restart_keeps_picards_damping():
    picard = SMALL | {"mfg_method": "picard", "mfg_picard_acceleration": "none"}
    solve(doublewell, **picard, mfg_theta=0.6, mfg_output="first.h5")
    again = solve(doublewell, **picard, mfg_nu=0.2, mfg_restart="first.h5")
    assert again.history["theta"][0] == 0.6


def test_only_the_drafts_of_dead_processes_are_removed():
    with subprocess.Popen(["true"]) as dead:
        pass
    kept = {f".r.{os.getppid()}.partial.h5", f".other.{dead.pid}.partial.h5"}
    for name in (*kept, f".r.{dead.pid}.partial.h5"):
        Path(name).touch()
    atomic.require_writable("r.h5", "-mfg_output")
    assert set(os.listdir()) == kept


def test_a_file_written_in_several_batches_is_whole(monkeypatch):
    monkeypatch.setattr(record, "BATCH_VALUES", 36)
    solution = solve(doublewell, **SMALL, mfg_output="r.h5")
    assert np.array_equal(mfg.load("r.h5").u, solution.u)


def test_a_solve_restores_the_options_and_signal_handlers_that_it_replaced():
    handler = signal.getsignal(signal.SIGTERM)
    with database.overriding({"ksp_max_it": "77"}):
        solve(GAME, ksp_max_it=55, mfg_checkpoint="state.h5")
        assert database.current()["ksp_max_it"] == "77"
    assert signal.getsignal(signal.SIGTERM) == handler


def test_our_defaults_never_replace_the_users_options():
    with database.overriding({"ksp_type": "cg"}), database.defaults({"ksp_type": "fgmres"}):
        assert database.current()["ksp_type"] == "cg"


def test_a_warning_is_given_once(capsys):
    journal = Journal(MPI.COMM_SELF, quiet=True)
    for message in ("one", "two", "one"):
        journal.warn(message)
    assert capsys.readouterr().err == "warning: one\nwarning: two\n"
