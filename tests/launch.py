"""Run apps and scripts as users do, in processes of their own."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]

ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("PMIX")} | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "OMP_NUM_THREADS": "1",
}


def command(script, *arguments, ranks=1):
    path = script if str(script).endswith(".py") else ROOT / "apps" / f"{script}.py"
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    words = [word for a in arguments for word in (a.split() if isinstance(a, str) else [str(a)])]
    return [*launcher, sys.executable, str(path), *words]


def execute(words, expect=0, timeout=300, **more):
    more.setdefault("env", ENVIRONMENT)
    done = subprocess.run(words, capture_output=True, text=True, timeout=timeout, **more)
    assert expect is None or done.returncode == expect, done.stdout + done.stderr
    return done


def run(script, *arguments, ranks=1, **more):
    """Strings among the arguments are split at spaces; paths are not."""
    return execute(command(script, *arguments, ranks=ranks), **more)


def options_file(name):
    return ROOT / "options" / f"{name}.opts"
