"""Solutions and iteration counts from an independent implementation of the scheme."""

import numpy as np
import pytest
from benchmarks.double_well import DoubleWell
from games import solve
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.discounted import discounted
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.ergodic import ergodic
from mfgpetsc.apps.trafficlight import trafficlight
from reproduction import references
from reproduction.references import SOLUTIONS, paper_run


@pytest.mark.parametrize("row", SOLUTIONS, ids=str)
def test_solutions(row):
    solution = solve(row.model, **row.options)
    assert solution.converged and solution.residual < 1e-6
    assert references.figures(solution) == pytest.approx(row.figures, rel=1e-5, abs=1e-7)
    assert solution.m.min() >= 0
    assert solution.attributes["mass_error"] < 1e-6


def test_the_reported_residual_is_that_of_a_separate_code():
    solution = solve(doublewell, mfg_n=21, mfg_nu=0.01, mfg_tol=1e-3)
    u, m = solution.u[:-1].reshape(10, -1), solution.m[1:].reshape(10, -1)
    theirs = DoubleWell(2, 21, 10).residual(u, m, 0.01)
    assert solution.residual == pytest.approx(theirs, rel=1e-5)


def accepted(solution):
    return solution.history[solution.history["converged"]]


def test_discounted_picard_history():
    iterates = paper_run(discounted, "paper-picard").iterates
    assert iterates["iteration"][-1] == 30
    assert iterates["change_m"][1] == pytest.approx(3.3981e-1, rel=1e-4)
    assert iterates["change_m"][-1] == pytest.approx(8.546e-7, rel=1e-3)
    assert iterates["inner_iterations"][1] == 435


@pytest.mark.parametrize(("n", "errors"), references.DISCOUNTED_ERRORS.items())
def test_discounted_errors(n, errors):
    found = solve(discounted, mfg_n=n).errors
    assert (found["u"], found["m"]) == pytest.approx(errors, abs=6e-6)


def test_discounted_needs_no_continuation():
    solution = paper_run(discounted, "paper-newton", mfg_nu_schedule=0.5)
    assert solution.history["iterations"].tolist() == [3]


def test_ergodic_constant():
    solution = solve(ergodic, mfg_nu=2)
    assert solution.ergodic_constant == pytest.approx(2.616867, abs=1e-6)
    assert solution.errors["ergodic_constant"] == pytest.approx(2.616867 - 2.612086, abs=2e-6)


def test_vanishing_discount():
    level, solutions = references.vanishing_discount()
    gaps = [np.abs(rho * s.u[50] - level) for rho, s in solutions.items()]
    assert [gap.max() for gap in gaps] == pytest.approx([0.08, 0.0098, 9.98e-4, 9.998e-5], rel=1e-4)
    assert [gap[100] for gap in gaps[:2]] == pytest.approx([1.695e-2, 2.59e-4], rel=2e-3)


def test_turnpike():
    solution = paper_run(ergodic, "paper-turnpike")
    assert solution.history["iterations"].tolist() == [29]
    assert solution.errors["m"] == pytest.approx(0.0105, abs=5e-5)
    assert solution.errors["centred_u"] == pytest.approx(0.0608, abs=6e-5)
    assert solution.attributes["stop_rule"] == "change" and solution.residual > 0.1


def test_nonlocal_picard_history():
    solution = paper_run(congestion, "paper-picard", mfg_theta=0.2)
    assert solution.history["iterations"].tolist() == [57]
    assert solution.iterates["change_m"][1] == pytest.approx(1.4611e-2, rel=1e-4)
    assert solution.residual == pytest.approx(1e-3, rel=0.1)


def test_traffic_light_newton_counts():
    path = {"mfg_nu": 0.001, "mfg_nu_schedule": (0.2, 0.01), "mfg_tol": 1e-7}
    assert paper_run(trafficlight, "paper-newton", **path).history["iterations"].tolist() == [
        10,
        8,
        6,
    ]


def test_double_well_picard_counts():
    rows = accepted(paper_run(doublewell, "paper-hybrid", mfg_n=16, mfg_nu=0.01))
    expected = [(0.8, 11), (0.8, 11), (0.8, 11), (0.5, 26), (0.3, 50)]
    assert list(zip(rows["theta"], rows["iterations"], strict=True)) == expected


def test_double_well_newton_counts():
    solution = paper_run(doublewell, "paper-newton", mfg_n=64, mfg_nu=1e-4)
    assert solution.history["iterations"].tolist() == [7, 4, 4, 4, 4, 4, 3, 3, 3]


@pytest.mark.parametrize(("nu", "eigenvalue"), references.EIGENVALUES.items())
def test_dominant_eigenvalue(nu, eigenvalue):
    spectrum = solve(doublewell, mfg_dim=1, mfg_n=100, mfg_nt=30, mfg_nu=nu).picard_spectrum()
    assert spectrum.dominant == pytest.approx(eigenvalue, abs=6e-5)
    assert spectrum.best_theta == pytest.approx(2 / (2 - eigenvalue), rel=1e-2)
    assert spectrum.radius(1.0) == pytest.approx(-eigenvalue, abs=6e-5)
