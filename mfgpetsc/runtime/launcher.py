"""What mpiexec or srun says about this process. Importing this starts no MPI."""

from __future__ import annotations

import os
from dataclasses import dataclass

# The variables that give the number of processes and this one's place. Slurm's come last, since
# an mpiexec inside a job step inherits them.
VARIABLES = {
    "Open MPI's mpiexec": ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    "MVAPICH's mpiexec": ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    "A PMI launcher, such as MPICH's or Intel's mpiexec,": ("PMI_SIZE", "PMI_RANK"),
    "Slurm's srun": ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
}


@dataclass(frozen=True)
class Launch:
    launcher: str = ""
    variable: str = ""
    size: int = 1
    rank: int = 0


def launch() -> Launch:
    for launcher, names in VARIABLES.items():
        size, rank = (os.environ.get(name, "") for name in names)
        # A command typed into the shell of `srun --pty` runs once, whatever the step's size.
        is_shell = names[0].startswith("SLURM") and "SLURM_PTY_PORT" in os.environ
        if size.isdigit() and not is_shell:
            return Launch(launcher, names[0], int(size), int(rank) if rank.isdigit() else 0)
    return Launch()
