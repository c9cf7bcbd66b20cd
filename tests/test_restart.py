"""Checkpoints, kills, signals and restarts."""

import functools
import resource
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from games import solve
from launch import ENVIRONMENT, command, run
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.ergodic import ergodic
from mfgpetsc.apps.evacuation import evacuation
from mfgpetsc.apps.trafficlight import trafficlight

import mfgpetsc as mfg

PROBLEM = {"mfg_n": 60, "mfg_nt": 8, "mfg_nu": 0.01}
SCHEDULE = {"mfg_nu_schedule": "1,0.5,0.3,0.2,0.1,0.05,0.02"}
ROUTES = {"auto": {}, "newton": SCHEDULE, "hybrid": SCHEDULE}


@functools.cache
def uninterrupted():
    return solve(doublewell, **PROBLEM, mfg_tol=1e-9)


def words(options):
    return " ".join(f"-{name} {value}" for name, value in options.items())


def started(options, ranks=1, lines=1):
    """A run that has printed so many lines."""
    arguments = command("doublewell", words(options), "-mfg_checkpoint state.h5", ranks=ranks)
    process = subprocess.Popen(
        arguments, env=ENVIRONMENT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    for _ in range(lines):
        assert process.stdout.readline()
    return process


def stages(history):
    return {(row["method"], row["nu"], row["nx"]) for row in history if row["converged"]}


@pytest.mark.parametrize("seed", range(9))
def test_a_run_killed_at_a_random_moment_restarts_to_the_same_solution(seed):
    random, method = np.random.default_rng(seed), list(ROUTES)[seed % 3]
    options = PROBLEM | ROUTES[method] | {"mfg_method": method}
    with started(options, lines=random.integers(3, 6)) as process:
        time.sleep(random.uniform(0, 0.05))
        process.kill()
    saved = mfg.load("state.h5")
    ranks = 1 + seed // 3
    run("doublewell", words(options), "-mfg_restart state.h5 -mfg_output end.h5", ranks=ranks)
    end = mfg.load("end.h5")
    assert end.converged and np.abs(end.m - uninterrupted().m).max() < 1e-5
    repeated = end.history[[stages([row]) <= stages(saved.history) for row in end.history]]
    assert not repeated["iterations"][repeated["converged"]].any()


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGTERM, 1), (signal.SIGUSR1, 1), (signal.SIGUSR1, 2)]
)
def test_a_signal_saves_the_unfinished_iterate(number, ranks):
    slow = {"mfg_method": "picard", "mfg_picard_acceleration": "none", "mfg_theta": 0.02}
    options = {"mfg_n": 12, "mfg_nt": 4, "mfg_picard_max_it": 10**5, "mfg_picard_stall": 0, **slow}
    with started(options | {"mfg_tol": 1e-300}, ranks) as process:
        time.sleep(1)
        process.send_signal(number)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 3 and f"stopped by {number.name}" in errors
    saved = mfg.load("state.h5")
    assert not saved.converged and saved.history["iterations"][0] > 0
    again = solve(doublewell, mfg_n=12, mfg_nt=4, mfg_method="picard", mfg_restart="state.h5")
    assert again.iterates["residual"][0] == pytest.approx(saved.residual, rel=1e-6, abs=1e-12)


def test_a_restart_takes_up_the_stage_that_a_signal_cut_short(monkeypatch):
    from mfgpetsc.strategies.journal import Journal

    def on_the_target_grid(journal):
        if journal.good and journal.good.state.system.mesh.cells == (30, 30):
            signal.raise_signal(signal.SIGUSR1)
        return bool(journal.stop_request.name())

    with monkeypatch.context() as patched, pytest.raises(mfg.ConvergenceError, match="SIGUSR1"):
        patched.setattr(Journal, "interrupted", on_the_target_grid)
        solve(doublewell, **PROBLEM, mfg_checkpoint="state.h5")
    with h5py.File("state.h5") as file:
        assert (file["u"].shape, file["unfinished/u"].shape) == ((9, 30, 30), (9, 60, 60))
        stopped_at = file["history"][-1]["residual"]
    again = solve(doublewell, **PROBLEM, mfg_restart="state.h5", mfg_checkpoint="state.h5")
    assert again.iterates["residual"][0] == pytest.approx(stopped_at)
    assert len(again.history) == 1 and mfg.load("state.h5").converged


@pytest.mark.parametrize("method", ["auto", "newton", "hybrid", "picard"])
@pytest.mark.parametrize(
    "change", [{"mfg_nu": 0.05}, {"mfg_nu": 0.5}, {"mfg_n": 37, "mfg_nt": 9}, {"model_kappa": 2}]
)
def test_a_result_starts_another_solve(method, change):
    base = {"mfg_n": 16, "mfg_nt": 4}
    solve(doublewell, **base, mfg_output="first.h5")
    warm = solve(doublewell, **base | change, mfg_method=method, mfg_restart="first.h5")
    assert np.abs(warm.m - solve(doublewell, **base | change).m).max() < 1e-5
    assert warm.history["nu"].max() <= max(0.1, change.get("mfg_nu", 0))


@pytest.mark.parametrize(
    ("model", "options"), [(evacuation, {"mfg_n": 20, "mfg_nt": 5}), (ergodic, {"mfg_n": 50})]
)
def test_a_result_restarts_to_itself_without_work(model, options):
    first = solve(model, **options, mfg_output="first.h5")
    again = solve(model, **options, mfg_restart="first.h5")
    assert again.history["iterations"].tolist() == [0] and np.array_equal(again.u, first.u)


def test_a_continuation_in_a_parameter_goes_on_from_its_checkpoint():
    small = {"mfg_n": 12, "mfg_continue_in": "kappa", "mfg_checkpoint": "state.h5"}
    solve(doublewell, **small, mfg_continue_values="1.0,2.0")
    again = solve(doublewell, **small, mfg_continue_values="1.0,2.0,3.0", mfg_restart="state.h5")
    assert again.history["parameter"].tolist() == [2, 3] and again.history["iterations"][0] == 0


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (trafficlight, {}, "its model is doublewell, and this game's is trafficlight"),
        (doublewell, {"mfg_dim": 1}, "its dimension is 2, and this game's is 1"),
        (doublewell, {"mfg_horizon": 2}, "its horizon is 1.0, and this game's is 2.0"),
        (doublewell, {"mfg_stationary": True}, "stationary"),
    ],
)
def test_a_result_that_does_not_fit_is_refused(model, options, message):
    solve(doublewell, mfg_n=8, mfg_output="first.h5")
    with pytest.raises(mfg.InputError, match=message):
        solve(model, mfg_n=8, **options, mfg_restart="first.h5")


DAMAGE = {
    "truncated": "is damaged, or is not an HDF5 result",
    "text": "is damaged, or is not an HDF5 result",
    "nan": "is damaged: /m holds a NaN",
    "negative": "is damaged: /m is negative",
    "no_u": "is damaged: it lacks /u",
    "short_x": "is damaged: /u and /m do not match",
    "newer": "has format 99",
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_result_is_refused(damage):
    path = Path("first.h5")
    solve(doublewell, mfg_n=8, mfg_output=path)
    if damage in ("truncated", "text"):
        path.write_bytes(path.read_bytes()[:9000] if damage == "truncated" else b"hello")
    else:
        with h5py.File(path, "r+") as file:
            if damage in ("nan", "negative"):
                file["m"][3, 3, 3] = np.nan if damage == "nan" else -1
            elif damage == "newer":
                file.attrs["format_version"] = 99
            elif damage == "no_u":
                del file["u"]
            else:
                del file["x"]
                file["x"] = np.arange(7.0)
    with pytest.raises(mfg.InputError, match=f"first.h5 {DAMAGE[damage]}"):
        solve(doublewell, mfg_n=8, mfg_restart=path)


def test_a_forged_result_is_not_taken_on_trust():
    solve(doublewell, mfg_n=8, mfg_output="first.h5")
    with h5py.File("first.h5", "r+") as file:
        true_u = file["u"][()]
        file["u"][2] += 1
    assert solve(doublewell, mfg_n=8, mfg_restart="first.h5").u == pytest.approx(true_u, abs=1e-5)


@pytest.mark.parametrize("limit", [0, 3000, 30000])
def test_a_full_disk_leaves_the_last_good_file(limit):
    solution = solve(doublewell, mfg_n=20, mfg_output="result.h5")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limits[1]))
    try:
        with pytest.raises(OSError, match="could not write result.h5"):
            solution.save("result.h5")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
