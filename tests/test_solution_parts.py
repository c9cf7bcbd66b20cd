"""Means, couplings, doors and populations: in Python, in files, in xarray and in pictures."""

import pickle
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from games import solve
from launch import ROOT, run
from mfgpetsc.apps.huggett import huggett
from mfgpetsc.apps.lq import lq
from test_xdmf import read

import mfgpetsc as mfg

TWO_DOORS = mfg.Exit(where=lambda x: np.abs(np.abs(x[1] - 1) - 0.5) < 0.25)


def hall():
    """Guests leave by two doors in one wall, and the staff stay."""
    return mfg.Game(
        mfg.Box([(0, 1), (0, 2)], (6, 8), names=("east", "north")),
        hamiltonian=lambda t, x, m, p, near, east: p**2 / 2 - 1 - 0.1 * near - 0.1 * east * x[1],
        couplings={
            "near": mfg.Convolution(lambda z: 1 + 0 * z[0], of="guests"),
            "east": mfg.Moment(lambda x: x[0]),
        },
        populations={
            "guests": mfg.Population(initial=lambda x: x[1], mass=1, boundary={"x+": TWO_DOORS}),
            "staff": mfg.Population(initial=lambda x: 1 - x[0], mass=0.5),
        },
        nu=0.1,
        steps=3,
    )


@pytest.fixture(scope="module")
def solved():
    return solve(hall(), mfg_estimate=False)


@pytest.fixture(params=["solved", "loaded", "pickled"])
def solution(request, solved):
    if request.param == "loaded":
        solved.save("hall.h5")
        return mfg.load("hall.h5")
    return pickle.loads(pickle.dumps(solved)) if request.param == "pickled" else solved


def test_each_population_has_its_own_results(solution):
    guests, staff = solution.populations.values()
    assert (solution.axes, guests.cell_volume) == (("east", "north"), pytest.approx(1 / 24))
    assert guests.m + staff.m == pytest.approx(solution.m)
    assert staff.mass == pytest.approx(0.5) and guests.mass + guests.outflow == pytest.approx(1)
    assert guests.cost == pytest.approx((guests.u * guests.m).sum(axis=(1, 2)) / 24)
    assert guests.social_cost + staff.social_cost == pytest.approx(solution.social_cost)
    assert guests.drift.shape == (3, 2, 6, 8) and not guests.populations
    assert list(solution.doors) == ["x+ 1", "x+ 2"]
    assert sum(guests.doors.values()) == pytest.approx(guests.outflow)
    assert guests.doors["x+ 2"][-1] > guests.doors["x+ 1"][-1] > 0 == staff.doors["x+ 1"][-1]
    assert staff.mean(lambda x: x[0])[0] == pytest.approx(1 / 3, abs=0.01)
    assert np.array_equal(pickle.loads(pickle.dumps(staff)).u, staff.u)
    assert "population staff" in repr(staff)


def test_couplings_are_those_of_the_density_at_the_end_of_each_step(solution):
    east = solution.mean(lambda x: x[0]) * solution.mass
    assert solution.couplings["east"] == pytest.approx(east[1:], abs=1e-6)
    near = solution.couplings["near"]
    assert near.shape == (3, 6, 8) and solution.prices == {}
    assert near[:, 2, 5] == pytest.approx(solution.populations["guests"].mass[1:])


def test_what_has_no_meaning_is_refused(solved):
    for name in ("u", "drift"):
        with pytest.raises(AttributeError, match=rf"populations\[NAME\].{name}.*guests, staff"):
            getattr(solved, name)
    staff = solved.populations["staff"]
    calls = {
        "save": ["a.h5"],
        "plot": [],
        "paths": [1],
        "exploitability": [],
        "picard_spectrum": [],
    }
    for name, arguments in calls.items():
        with pytest.raises(mfg.InputError, match=f"{name}.. concerns the whole game"):
            getattr(staff, name)(*arguments)
    with pytest.raises(mfg.InputError, match="function of x"):
        solved.mean(staff.m)
    with pytest.raises(mfg.InputError, match="must be finite"):
        solved.mean(lambda x: np.inf * x[0])


def test_two_ranks_give_the_populations_of_one(solved):
    Path("spread.py").write_text(f"""
import pickle, sys
sys.path.insert(0, {str(ROOT / "tests")!r})
import mfgpetsc as mfg
from mfgpetsc.runtime.parallel import MPI
from games import solve
from test_solution_parts import hall
mfg.api.GATHER_LIMIT = 2 * 4 * 6 * 8  # Room for the total density, not for each population's.
solution = solve(hall(), mfg_estimate=False)
staff = solution.populations["staff"]
try:
    staff.u
except RuntimeError as error:
    print(error)
staff.gather()
if MPI.COMM_WORLD.rank == 1:
    found = staff, staff.mean(lambda x: x[1]), solution.couplings
    open("staff.pickle", "wb").write(pickle.dumps(found))
""")
    assert "u is spread over the ranks" in run("spread.py", ranks=2).stdout
    staff, mean, couplings = pickle.loads(Path("staff.pickle").read_bytes())
    assert staff.u == pytest.approx(solved.populations["staff"].u, abs=1e-5)
    assert mean == pytest.approx(staff.mean(lambda x: x[1]))
    assert couplings["near"] == pytest.approx(solved.couplings["near"], abs=1e-5)


def test_the_mean_has_the_weights_of_the_mass_at_order_2():
    game = replace(lq(), box=replace(lq().box, bounds=(-1, 0.5), cells=24), steps=4)
    solution = solve(game, mfg_order=2, mfg_output="r.h5")
    (x,), m = solution.x, solution.m
    trapezoid = ((m * x)[:, 1:] + (m * x)[:, :-1]).sum(axis=1) / 2 * solution.cell_volume
    found = solution.mean(lambda t, x: x[0] - t)
    assert found == pytest.approx(trapezoid / solution.mass - solution.t)
    with h5py.File("r.h5") as file:
        assert [axis[0].name for axis in file["nodes/m"].dims] == ["/nodes/t", "/x"]


def test_an_estimate_in_doubt_is_none(solved):
    assert solved.estimated_cost_error is None
    solved.save("r.h5")
    for doubt, expected in (("", (0.5, 0.25)), ("the grids disagree", (None, None))):
        with h5py.File("r.h5", "a") as file:
            file.attrs.update(
                estimated_cost_error=0.5, estimated_density_error=0.25, estimate_doubt=doubt
            )
        loaded = mfg.load("r.h5")
        assert (loaded.estimated_cost_error, loaded.estimated_density_error) == expected


def test_files_of_the_first_release_have_all_that_they_can():
    old = mfg.load(ROOT / "tests/data/format1-result.h5")
    assert (old.axes, old.social_cost) == (("x", "y"), old.cost[0])
    assert old.doors == old.couplings == old.prices == old.populations == {}
    assert old.estimated_cost_error is None and old.mean(lambda x: 2) == pytest.approx(2)
    assert old.to_xarray().m.dims == ("t", "x", "y")
    assert "mass" in [axes.get_title() for axes in old.plot().axes]
    checkpoint = mfg.load(ROOT / "tests/data/format1-checkpoint.h5")
    assert {"u", "m"} <= set(checkpoint.to_xarray()) and checkpoint.plot().axes


def test_xarray_names_every_axis(solved):
    data = solved.to_xarray()
    assert data.m.dims == ("population", "t", "east", "north")
    staff = solved.populations["staff"]
    assert np.array_equal(data.drift.sel(population="staff", axis="north"), staff.drift[:, 1])
    assert np.array_equal(
        data.door_outflow.sum("population").sel(door="x+ 2"), solved.doors["x+ 2"]
    )
    assert (data.near.dims, data.east_coupling.dims) == (("step", "east", "north"), ("step",))
    assert np.array_equal(staff.to_xarray().u, staff.u)
    data.to_netcdf("hall.nc", engine="scipy")


def test_a_stationary_game_has_no_time_in_xarray(monkeypatch):
    solution = solve(huggett, mfg_n=40, mfg_estimate=False)
    data = solution.to_xarray()
    assert data.u.dims == ("population", "wealth") and data.mass.dims == ("population",)
    assert float(data.rate) == solution.prices["rate"][0]
    assert solution.mean(lambda x: x[0]) == pytest.approx([0], abs=1e-6)
    assert f"rate = {float(data.rate):.4g}" in solution.plot().texts[0].get_text()
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r"mfgpetsc\[xarray\]"):
        solution.to_xarray()


def test_files_label_the_axes_and_list_the_populations(solved):
    solved.save("r.h5")
    with h5py.File("r.h5") as file:
        for name in ("m", "populations/staff/u"):
            assert [axis[0].name for axis in file[name].dims] == ["/t", "/x", "/y"]
            assert [axis.label for axis in file[name].dims] == ["t", "east", "north"]
        assert [axis.label for axis in file["convolutions/near"].dims] == ["", "east", "north"]
    arrays = read("r.xdmf", 1.0)[2]
    assert set(arrays) == {"m", "m_guests", "u_guests", "m_staff", "u_staff"}
    assert np.array_equal(arrays["u_staff"], solved.populations["staff"].u[-1].ravel())
    notes = ElementTree.parse("r.xdmf").findall(".//Information")
    assert [note.get("Value") for note in notes] == ["east", "north"]


def test_the_picture_shows_each_population_with_its_doors(solved):
    figure = solved.plot()
    panels = [axes for axes in figure.axes if axes.images]
    guests, staff = panels[0], panels[4]
    assert np.array_equal(staff.images[0].get_array().T, solved.populations["staff"].m[0])
    assert not staff.lines
    marks = [(*set(line.get_xdata()), *sorted(set(line.get_ydata()))) for line in guests.lines]
    assert marks == [(1, 0.25, 0.75), (1, 1.25, 1.75)]
    charts = {axes.get_title(): axes for axes in figure.axes}
    lines = {line.get_label(): line.get_ydata() for line in charts["mass"].lines}
    assert np.array_equal(lines["guests"], solved.populations["guests"].mass)
    assert np.array_equal(lines["out through door x+ 1"], solved.doors["x+ 1"])
    assert np.array_equal(charts["moment: east"].patches[0].get_data()[0], solved.couplings["east"])
