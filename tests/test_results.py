"""The solution object and its file."""

import json
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from games import small_game, solve
from launch import ROOT, execute, run
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.ergodic import ergodic
from mfgpetsc.apps.evacuation import evacuation
from mfgpetsc.apps.segregation import segregation

import mfgpetsc as mfg

ARRAYS = ("u", "m", "drift", "obstacle", "t", "mass", "cost", "outflow")


def test_the_file_keeps_its_contract():
    solve(doublewell, mfg_n="9,7", mfg_nt=4, model_kappa=2, mfg_output="r.h5", mfg_method="hybrid")
    with h5py.File("r.h5") as file:
        for name in "um":
            assert (file[name].shape, file[name].dtype) == ((5, 9, 7), np.float64)
            assert [axis[0].name for axis in file[name].dims] == ["/t", "/x", "/y"]
        assert file["x"][()] == pytest.approx(-2.5 + 5 * np.arange(9) / 9)
        x, y = file["x"][()][:, None], file["y"][()]
        assert file["u"][-1] == pytest.approx(2 * (x**2 - 1) ** 2 + 0.3 * x + y**2 / 2)
        columns = "method nu theta iterations linear_iterations converged residual seconds nx ny nt"
        assert set(columns.split()) <= set(file["history"].dtype.names)
        assert (file["history"][0]["method"], file["history"][0]["theta"]) == (b"picard", 0.8)
        saved = file.attrs
        assert (saved["format_version"], saved["converged"], saved["nu"]) == (1, True, 0.1)
        assert (saved["model"], saved["ranks"]) == ("doublewell", 1)
        assert json.loads(saved["parameters"])["kappa"] == 2
        assert json.loads(saved["options"])["mfg_tol"] == 1e-6
        assert "petsc" in json.loads(saved["versions"])
    assert Path("r.xdmf").exists()


def test_a_stationary_file_has_no_time():
    solution = solve(ergodic, mfg_n=50, mfg_output="r.h5", mfg_plot="r.png")
    with h5py.File("r.h5") as file:
        assert file["u"].shape == (51,) and "t" not in file
        assert file.attrs["ergodic_constant"] == solution.ergodic_constant
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("order", "steps", "error"), [(1, 100, 1e-2), (2, 10, 1e-4)])
def test_the_file_counts_those_who_entered_and_died(order, steps, error):
    source, death = 0.3, 0.8
    game = mfg.Game(
        mfg.Box((0, 2), 8),
        hamiltonian=lambda t, x, m, p: p**2 / 2 - x[0],
        initial=1,
        source=source,
        death=death,
        nu=0.1,
        steps=steps,
    )
    t = solve(game, mfg_order=order, mfg_output="r.h5").t
    # The mass relaxes from 2 to the level at which deaths equal entries.
    level = 2 * source / death
    died = death * level * t + (2 - level) * (1 - np.exp(-death * t))
    with h5py.File("r.h5") as file:
        assert file["entered"][()] == pytest.approx(2 * source * t, abs=1e-9)
        assert file["died"][()] == pytest.approx(died, abs=error)


def test_save_and_load_lose_nothing():
    game = small_game("room", "congested", "moment")
    solution = solve(game)
    solution.save("first.h5")
    mfg.load("first.h5").save("second.h5")
    loaded = mfg.load("second.h5", game)
    for name in ARRAYS:
        assert np.array_equal(getattr(loaded, name), getattr(solution, name))
    assert loaded.history.tobytes() == solution.history.tobytes()
    assert loaded.attributes.keys() == solution.attributes.keys()
    assert loaded.exploitability() == solution.exploitability()
    with pytest.raises(mfg.InputError, match="needs the game"):
        mfg.load("second.h5").exploitability()


def test_format_1_still_opens():
    """The files in tests/data were written by the first release, and must never be replaced."""
    result = mfg.load(ROOT / "tests/data/format1-result.h5")
    fresh = solve(evacuation, mfg_n=10, mfg_nt=3)
    assert result.converged and result.attributes["format_version"] == 1
    for name in ARRAYS:
        assert getattr(result, name) == pytest.approx(getattr(fresh, name), abs=1e-5)
    assert result.history["method"][-1] == b"newton" and len(result.iterates) > 1
    checkpoint = ROOT / "tests/data/format1-checkpoint.h5"
    assert not mfg.load(checkpoint).converged
    resumed = solve(evacuation, mfg_n=10, mfg_nt=3, mfg_restart=checkpoint)
    assert resumed.m == pytest.approx(fresh.m, abs=1e-5)


def test_format_2_still_opens():
    """Steps are placed by a rough solution, so only on the file's own steps is the answer exact."""
    path = ROOT / "tests/data/format2-result.h5"
    result = mfg.load(path)
    options = {"mfg_dim": 1, "mfg_n": 24, "mfg_nt": 3, "mfg_order": 2}
    assert result.converged and result.attributes["format_version"] == 2
    assert list(result.populations) == ["left", "right"]
    assert result.t == pytest.approx(solve(segregation, **options).t, abs=1e-3)
    polished = solve(segregation, **options, mfg_restart=path, mfg_tol=1e-10)
    assert result.t == pytest.approx(polished.t, abs=1e-14)
    for name, own in result.populations.items():
        assert own.u == pytest.approx(polished.populations[name].u, abs=1e-6)
        assert own.m == pytest.approx(polished.populations[name].m, abs=1e-6)


def test_pictures_from_a_run_and_from_its_file():
    run("evacuation", "-mfg_n 12 -mfg_nt 3 -mfg_output r.h5 -mfg_plot now.png", ranks=2)
    for picture in ("later.png", "film.gif"):
        execute([sys.executable, "-m", "mfgpetsc", "plot", "r.h5", picture])
    assert Path("now.png").read_bytes() == Path("later.png").read_bytes()
    assert Path("film.gif").read_bytes().startswith(b"GIF")


def test_data_from_arrays_and_files_equal_data_from_functions():
    def game(initial, obstacle, cost, terminal):
        return mfg.Game(
            mfg.Box([(0, 1), (0, 2)], (30, 33), obstacle=obstacle),
            hamiltonian=lambda t, x, m, p, rent: p**2 / 2 - rent * (1 + m),
            fields={"rent": cost},
            initial=initial,
            terminal=terminal,
            nu=0.05,
            steps=4,
        )

    functions = [
        lambda x: x[0] * (x[1] < 1),
        lambda x: x[1] > 1.5 + x[0],
        lambda x: x[1],
        lambda x: x[0],
    ]
    expected = solve(game(*functions))
    x = np.array(np.meshgrid(*expected.x, indexing="ij"))
    np.save("crowd.npy", functions[0](x))
    np.savetxt("plan.csv", functions[1](x), fmt="%d", delimiter=";")
    with h5py.File("city.h5", "w") as file:
        file["rent"] = functions[2](x)
    found = solve(game("crowd.npy", Path("plan.csv"), "city.h5:/rent", functions[3](x)))
    assert np.abs(found.m - expected.m).max() < 1e-5
