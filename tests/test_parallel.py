"""One rank against several, and failures that must not leave ranks waiting."""

import textwrap
from pathlib import Path

import numpy as np
import pytest
from games import solve
from launch import ENVIRONMENT, ROOT, run
from mfgpetsc.apps.doublewell import doublewell
from parallel_cases import CASES

import mfgpetsc as mfg

ESTIMATES = ("estimated_cost_error", "estimated_path_error", "estimated_price_errors")


@pytest.fixture(scope="module")
def on_one_rank():
    return {name: solve(model, **options, mfg_tol=1e-9) for name, (model, options) in CASES.items()}


@pytest.mark.alone
@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_ranks_agree(ranks, on_one_rank, tmp_path):
    with_scripts = ENVIRONMENT | {"PYTHONPATH": str(ROOT / "scripts")}
    run(ROOT / "tests" / "parallel_cases.py", tmp_path, ranks=ranks, env=with_scripts)
    for rank in range(ranks):
        assert np.array_equal(np.load(f"m_on_rank_{rank}.npy"), mfg.load("continued.h5").m)
    for name, expected in on_one_rank.items():
        found = mfg.load(f"{name}.h5")
        assert found.attributes["ranks"] == ranks
        has_room = "fewer than four points" not in found.attributes.get("estimate_doubt", "")
        for estimate in ESTIMATES if has_room else ():
            # Their linear solves are loose.
            wanted = getattr(expected, estimate)
            wanted = wanted and pytest.approx(wanted, rel=0.3, abs=1e-8)
            assert getattr(found, estimate) == wanted, (name, estimate)
        for population, own in (expected.populations or {"": expected}).items():
            other = found.populations.get(population, found)
            for field in ("u", "m", "mass", "cost", "outflow"):
                assert getattr(other, field) == pytest.approx(getattr(own, field), abs=1e-7), name
            assert other.social_cost == pytest.approx(own.social_cost, abs=1e-7), name
            assert other.drift == pytest.approx(own.drift, abs=1e-6), name
    handed_over = [
        s.history["method"].tolist() for s in (mfg.load("hybrid.h5"), on_one_rank["hybrid"])
    ]
    assert handed_over[0] == handed_over[1]


def test_many_ranks_merge_their_points_and_need_few_more_iterations():
    options = {"mfg_n": 40, "mfg_nt": 5, "mfg_nu": 1e-3, "mfg_coarse_points": 4}
    words = " ".join(f"-{name} {value}" for name, value in options.items())
    run("doublewell", words, "-mfg_output many.h5", ranks=9)
    many, one = mfg.load("many.h5"), solve(doublewell, **options)
    assert np.abs(many.m - one.m).max() < 1e-5
    assert many.history["linear_iterations"][-1] <= 2 * one.history["linear_iterations"][-1]


def test_the_processor_grid_can_be_chosen():
    done = run("doublewell", "-mfg_n 8 -da_processors_x 2 -dm_view", ranks=2)
    assert "M 8 N 8 m 2 n 1" in done.stdout


def script(text):
    Path("script.py").write_text(
        "import numpy as np, mfgpetsc as mfg\nfrom mpi4py import MPI\nworld = MPI.COMM_WORLD\n"
        "def game(hamiltonian=lambda t, x, m, p: p**2 - m):\n"
        "    return mfg.Game(mfg.Box((0, 1), 30), hamiltonian=hamiltonian, initial=1, nu=0.1,\n"
        "                    terminal=lambda x: x[0])\n" + textwrap.dedent(text)
    )
    return "script.py"


FAULTY = """
    calls = []
    def hamiltonian(t, x, m, p):
        calls.append(t)
        if world.rank == 1 and len(calls) == {}:
            raise {}
        return p**2 - m
"""


@pytest.mark.parametrize(
    ("method", "call"), [("auto", 1), ("auto", 25), ("auto", 27), ("picard", 40)]
)
def test_an_error_in_h_on_one_rank_ends_all_with_one_message(method, call):
    source = (
        FAULTY.format(call, "KeyError('no such street')") + "    mfg.run_app(game(hamiltonian))"
    )
    done = run(script(source), f"-mfg_method {method}", ranks=3, expect=1, timeout=60)
    assert done.stderr.count("error: KeyError: 'no such street'") == 1
    assert "rank 1 in hamiltonian" in done.stderr and "Traceback" not in done.stderr


def test_all_ranks_can_catch_that_error_and_go_on():
    source = (
        FAULTY.format(27, "KeyError('x')")
        + """
    try:
        mfg.solve(game(hamiltonian), {"mfg_quiet": True})
    except KeyError:
        np.save(f"converged_{world.rank}", mfg.solve(game(), {"mfg_quiet": True}).converged)
    """
    )
    run(script(source), ranks=2, timeout=60)
    assert np.load("converged_0.npy") and np.load("converged_1.npy")


def test_an_exit_on_one_rank_ends_all():
    source = FAULTY.format(27, "SystemExit('enough')") + "    mfg.solve(game(hamiltonian))"
    assert (
        run(script(source), ranks=2, expect=1, timeout=60).stderr.count("SystemExit: enough") == 1
    )


def test_an_error_between_solves_ends_all():
    source = """
    mfg.solve(game())
    if world.rank > 0:
        raise OSError("the printer is on fire")
    mfg.solve(game())
    """
    done = run(script(source), ranks=3, expect=1, timeout=60)
    assert done.stderr.count("OSError: the printer is on fire") == 1


def test_each_communicator_solves_its_own_game():
    source = """
    group = world.Split(world.rank // 2)
    nu = (0.1, 0.3)[world.rank // 2]
    solution = mfg.solve(game(), {"mfg_nu": nu, "mfg_quiet": True}, comm=group)
    solution.save(f"{nu}.h5")
    if group.rank == 0:
        assert abs(solution.exploitability()) < 1e-9
    """
    run(script(source), ranks=3, timeout=60)
    found = [(s.nu, s.attributes["ranks"]) for s in map(mfg.load, ("0.1.h5", "0.3.h5"))]
    assert found == [(0.1, 2), (0.3, 1)]


def test_too_many_ranks_are_refused_once():
    done = run("doublewell", "-mfg_dim 1 -mfg_n 5", ranks=3, expect=2)
    assert done.stderr.count("3 ranks are more than this grid") == 1
