"""PETSc builds, MPI libraries, launchers and memory limits other than this machine's."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from games import prepared, solve
from launch import ENVIRONMENT, ROOT, execute, run
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.doublewell import doublewell

import mfgpetsc as mfg
from mfgpetsc.base.errors import InstallationError
from mfgpetsc.linear import direct
from mfgpetsc.runner import capacity
from mfgpetsc.runtime import database, installation, launcher, memory
from mfgpetsc.runtime.parallel import MPI
from mfgpetsc.runtime.petsc import PETSc


@pytest.mark.parametrize(
    ("scalar", "kind"),
    [(np.complex128, "complex"), (np.complex64, "complex"), (np.float32, "single-precision")],
)
def test_other_numbers_than_real_doubles_are_refused(scalar, kind, monkeypatch):
    monkeypatch.setattr(PETSc, "ScalarType", scalar)
    with pytest.raises(InstallationError, match=f"built for {kind} numbers"):
        installation.checked_petsc()


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
@pytest.mark.parametrize(
    ("function", "module", "message"),
    [
        ("PMPI_Init", MPI, r"different MPI libraries.*\n.*libmpi.*\n  mpi4py: .*stand_in.so"),
        ("Petsc_MPI_Init", PETSc, "built without MPI.*no mpicc"),
    ],
)
def test_another_mpi_or_none_is_refused(function, module, message, tmp_path, monkeypatch):
    Path("stand_in.c").write_text(f"int {function}(void) {{ return 0; }}")
    execute(["cc", "-shared", "-fPIC", "stand_in.c", "-o", "stand_in.so"])
    owner, name = (MPI.__spec__, "origin") if module is MPI else (PETSc, "__file__")
    monkeypatch.setattr(owner, name, str(tmp_path / "stand_in.so"))
    monkeypatch.setattr("petsc4py.lib.ImportPETSc", lambda: PETSc)
    with pytest.raises(InstallationError, match=message):
        installation.checked_petsc()


@pytest.mark.parametrize("variable", [names[0] for names in launcher.VARIABLES.values()])
def test_the_launcher_of_another_mpi_is_refused(variable, monkeypatch):
    monkeypatch.setenv(variable, "4")
    with pytest.raises(InstallationError, match=f"started 4 processes.*unset {variable}"):
        solve(doublewell, mfg_n=8)
    assert mfg.solve(doublewell, {"mfg_n": 8}, comm=MPI.COMM_SELF).converged


def test_an_app_under_that_launcher_writes_nothing():
    foreign = ENVIRONMENT | {"PMI_SIZE": "2", "PMI_RANK": "0"}
    if "Open MPI" not in MPI.Get_library_version():
        foreign = ENVIRONMENT | {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
    done = run("doublewell", "-mfg_output r.h5", env=foreign, expect=1)
    assert "started 2 processes" in done.stderr and "Traceback" not in done.stderr
    assert not os.listdir()


@pytest.mark.parametrize("inner", ["SLURM_PTY_PORT", "OMPI_COMM_WORLD_SIZE"])
def test_one_process_inside_a_larger_job_step_may_solve(inner, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "8")
    monkeypatch.setenv(inner, "1")
    assert solve(doublewell, mfg_n=8).converged


@pytest.mark.parametrize(
    "imports",
    [
        "import mfgpetsc\nfrom mpi4py.MPI import COMM_WORLD as world",
        "from mpi4py.MPI import COMM_WORLD as world\nimport mfgpetsc",
        "import mfgpetsc\nfrom petsc4py import PETSc\nworld = PETSc.COMM_WORLD",
    ],
    ids=["before mpi4py", "after mpi4py", "before petsc4py"],
)
def test_an_error_on_one_rank_before_the_first_solve_ends_all(imports):
    failing = "\nif world.rank == 0:\n    {}['street']\nworld.barrier()"
    Path("script.py").write_text(imports + failing)
    assert "KeyError: 'street'" in run("script.py", ranks=2, expect=1, timeout=60).stderr


def test_petsc_prints_no_banner_for_our_options(capfd):
    solve(congestion, mfg_n=12, mfg_nt=3)
    assert capfd.readouterr() == ("", "")


def test_a_default_yields_to_the_users_option_under_its_old_name(monkeypatch):
    monkeypatch.setattr("mfgpetsc.runtime.petsc.RENAMED", {"ksp_old": ((3, 0), "ksp_new")})
    with database.defaults({"fp_ksp_old": "ours"}):
        assert database.current()["fp_ksp_new"] == "ours"
    with database.overriding({"ksp_old": "theirs"}), database.defaults({"ksp_old": "ours"}):
        assert "ours" not in database.current().values()


def test_the_stand_in_for_mumps_pivots_and_reports_a_singular_matrix():
    matrix = PETSc.Mat().createAIJ(2, nnz=2, comm=PETSc.COMM_SELF)
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    with database.overriding({"ksp_type": "preonly", **direct.PIVOTING_LU}):
        ksp.setFromOptions()
    found = []
    for values in ([0, 2, 4, 0], [1, 2, 2, 4], [0, np.nan, 1, 0], [0, 1, 1, 0]):
        matrix.setValues([0, 1], [0, 1], values)
        matrix.assemble()
        x, b = matrix.createVecs()
        b.array[:] = 6, 8
        ksp.setOperators(matrix)
        ksp.solve(b, x)
        found.append(x.array.tolist() if ksp.getConvergedReason() > 0 else None)
    assert found == [[2, 3], None, None, [8, 6]]


WITHOUT_PACKAGES = """
from mfgpetsc.runtime.petsc import PETSc
PETSc.Sys = type("Sys", (PETSc.Sys,), {"hasExternalPackage": staticmethod(lambda name: False)})
from games import solve
from mfgpetsc.apps.doublewell import doublewell
solve(doublewell, mfg_n=8, mfg_nt=3, pc_type="lu", ksp_type="preonly", mfg_output="lu.h5")
solve(doublewell, mfg_n=8, mfg_nt=3, mfg_method="picard", fp_pc_type="lu", mfg_output="fp.h5")
solve(doublewell, mfg_dim=1, mfg_stationary=True, mfg_n=60, mfg_nu=0.1, mfg_output="stationary.h5")
"""


def test_direct_solves_on_two_ranks_need_no_package():
    Path("script.py").write_text(WITHOUT_PACKAGES)
    done = run("script.py", ranks=2, env=ENVIRONMENT | {"PYTHONPATH": str(ROOT / "tests")})
    assert done.stderr.count("rank 0 factorises alone") == done.stderr.count("warning") == 2
    expected = solve(doublewell, mfg_n=8, mfg_nt=3).m
    for name in ("lu.h5", "fp.h5"):
        assert mfg.load(name).m == pytest.approx(expected, abs=1e-5)
    expected = solve(doublewell, mfg_dim=1, mfg_stationary=True, mfg_n=60, mfg_nu=0.1).m
    assert mfg.load("stationary.h5").m == pytest.approx(expected, abs=1e-5)


def control_groups(name, line, mount, files, root="/"):
    """A stand-in for /proc/self, with the tree that it names."""
    tree = Path("c group").resolve()
    for path, text in files.items():
        (tree / path).parent.mkdir(parents=True, exist_ok=True)
        (tree / path).write_text(f"{text}\n")
    Path(name).mkdir()
    Path(name, "cgroup").write_text(f"3:cpu,cpuacct:/other\n{line}\n")
    escaped = str(tree).replace(" ", r"\040")
    Path(name, "mountinfo").write_text(
        f"20 1 8:1 / / rw - ext4 /dev/sda rw\n30 20 0:9 {root} {escaped} rw shared:4 - {mount}\n"
    )
    return memory.limits(Path(name))


@pytest.mark.parametrize(
    ("line", "mount", "name", "unlimited"),
    [
        ("0:", "cgroup2 cgroup2 rw", "memory.max", "max"),
        ("4:memory", "cgroup cgroup rw,memory", "memory.limit_in_bytes", 2**63 - 4096),
    ],
    ids=["v2", "v1"],
)
@pytest.mark.parametrize(("of_task", "share"), [(None, 3000), (4000, 3000), (2000, 2000)])
def test_slurms_nested_limits_are_shared_out(line, mount, name, unlimited, of_task, share):
    files = {f"slurm/job_7/{name}": 6000, f"slurm/job_7/step_0/{name}": unlimited}
    files[f"slurm/job_8/{name}"] = 10
    ranks = []
    for task in ("slurm/job_7/step_0/task_0", "slurm/job_7/step_0/task_1"):
        files[f"{task}/{name}"] = of_task or unlimited
        ranks.append(control_groups(task[-6:], f"{line}:/{task}", mount, files))
    assert memory.smallest_share(ranks).size == share


def test_a_container_that_sees_only_its_own_group():
    mount, files = "cgroup cgroup rw,memory", {"memory.limit_in_bytes": 5000}
    limits = control_groups("self", "4:memory:/docker/ab", mount, files, root="/docker/ab")
    assert memory.smallest_share([limits]).size == 5000
    assert [limit.source for limit in memory.limits(Path("absent"))] == ["the machine"]


def test_a_refusal_names_the_limit(monkeypatch):
    monkeypatch.setattr(memory, "limits", lambda: [memory.Limit(2e8, "job_7/memory.max")])
    with pytest.raises(mfg.InputError, match="0.2 GB, according to job_7/memory.max"):
        solve(doublewell, mfg_n=200)


def test_the_estimate_counts_every_copy_of_the_factors(monkeypatch):
    with prepared(doublewell, mfg_n=16) as work:
        mesh, settings = work.target.mesh, work.settings

    def estimate(**options):
        with database.overriding(options):
            return capacity.memory_estimate(mesh, settings, ranks=8, machines=4)

    monkeypatch.setattr(capacity, "pivoting_package", lambda ranks: "mumps")
    none, one = estimate(pc_type="ilu"), estimate(pc_type="lu")
    options = [{"pc_type": "redundant"}, {"pc_type": "redundant", "pc_redundant_number": 2}]
    copies = [(estimate(**o) - none) / (one - none) for o in (*options, direct.PIVOTING_LU)]
    assert copies == pytest.approx([8, 2, 4])


@pytest.mark.parametrize("help_text", ["--sharens", "--bind"])
def test_the_slurm_job_shares_namespaces_where_apptainer_can(help_text, tmp_path):
    for name, text in {"srun": 'echo "$@"', "apptainer": f"echo ' {help_text} '"}.items():
        Path(name).write_text(f"#!/bin/sh\n{text}\n")
        Path(name).chmod(0o755)
    job = ENVIRONMENT | {"SLURM_JOB_ID": "7", "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    printed = execute([ROOT / "scripts" / "slurm-job.sh"], env=job).stdout
    assert f"apptainer exec {help_text}" in printed


def test_a_loaded_result_is_saved_drawn_and_pickled_without_mpi():
    solve(doublewell, mfg_dim=1, mfg_n=8, mfg_nt=2, mfg_output="r.h5")
    source = (
        "import pickle, sys, mfgpetsc as mfg\n"
        "s = pickle.loads(pickle.dumps(mfg.load('r.h5'))).gather()\n"
        "s.save('again.h5'), s.plot('again.png')\n"
        "print([name for name in sys.modules if name.startswith(('mpi4py', 'petsc4py'))])"
    )
    assert execute([sys.executable, "-c", source]).stdout == "[]\n"
    assert Path("again.png").exists() and (mfg.load("again.h5").m == mfg.load("r.h5").m).all()
